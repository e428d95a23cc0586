"""The [sample] section for an office's microdata, and the crosswalk that locates them."""

from dataclasses import dataclass, field
from typing import Any

from popsmith.model.errors import listed
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD
from popsmith.read.drafting.levels import Levels
from popsmith.read.offices.spec import Microdata, offices
from popsmith.read.tables.codes import columns_in
from popsmith.read.tables.sheet import Sheet

_ALWAYS = ("age", "sex")


@dataclass
class SampleFiles:
    """By what they hold, the names of the files in the draft. `columns` are those of them all."""

    spec: Microdata | None = None
    names: dict[str, list[str]] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)

    def take(self, sheet: Sheet, name: str) -> bool:
        """Whether the file is one of an office's microdata."""
        titles = {title for own in sheet.names for title in own}
        for spec in filter(None, (office.sample for office in offices())):
            for kind in (kind for kind, marks in spec.marks.items() if titles.issuperset(marks)):
                self.spec, self.columns = spec, self.columns | titles
                self.names.setdefault(kind, []).append(name)
                return True
        return False

    def file(self, kind: str) -> str | list[str]:
        return self.names[kind] if len(self.names[kind]) > 1 else self.names[kind][0]

    def first_usable(self, choices: list[Any]) -> Any:
        def needs(choice: str | dict[str, str]) -> set[str]:
            texts = choice.values() if isinstance(choice, dict) else [choice]
            return {name for text in texts for name in parse_expression(text, "").columns}

        return next((choice for choice in choices if needs(choice) <= self.columns), None)


def with_sample(
    files: SampleFiles, sections: dict[str, Any], used: set[str], of_persons: bool, levels: Levels, notes: list[str]
) -> bool:
    """Adds to `sections` if the sample can serve. `used` are the names in the tables."""
    spec, units = files.spec, [unit for unit in ("households", "persons") if unit in files.names]
    defined = sections.get("attributes", {})
    following = {name for name, own in defined.items() if own.keys() & {"count", "any", "member"}}
    if spec is None or not units:
        notes += [f"{listed(files.names['crosswalk'])} only locates a sample, and was left out."] if spec else []
        return False
    lacking = "persons" if "persons" not in units and (of_persons or following) else None
    if lacking := lacking or (None if spec.keys["weight"] in files.columns else "households"):
        notes.append(f"The sample was left out, as these tables also need its file of {lacking}. Give both files.")
        return False
    sample = {unit: files.file(unit) for unit in units} | spec.keys
    if "persons" not in units:
        sample["households"] = {"file": sample["households"]} | spec.households_alone
    elif outside := files.first_usable(spec.outside):
        sample |= {"outside": outside, "outside_weight": spec.outside_weight}
    wanted = (used | {*defined, *_ALWAYS}) - following - {IN_HOUSEHOLD} - ({SIZE} if "persons" in units else set())
    columns = {name: files.first_usable(spec.columns.get(name, [])) for name in sorted(wanted)}
    defined |= {name: own for name, own in spec.attributes.items() if name in defined}
    for name in (name for name, own in columns.items() if own is None and name in used | defined.keys()):
        defined[name] = defined.get(name, {}) | {"in_sample": False}
        notes.append(f"The sample has no column for {name}, which is added from the tables alone.")
    sample |= _location(files, spec, sections, levels, notes)
    sections |= {"attributes": defined, "sample": sample | {"columns": {k: v for k, v in columns.items() if v}}}
    return True


def _location(
    files: SampleFiles, spec: Microdata, sections: dict[str, Any], levels: Levels, notes: list[str]
) -> dict[str, str]:
    code = next((own for own in spec.area_codes if files.columns.issuperset(columns_in(own))), None)
    if "crosswalk" not in files.names or code is None or not levels.kinds or levels.kinds[-1] not in spec.located:
        notes.append(
            f"Every zone draws on the whole sample. For each to draw on its own {spec.area}, give tables by "
            f"{spec.located[0]} and the file that ties these to {spec.area}s."
        )
        return {}
    columns = {
        name: levels.prefix + spec.crosswalk[kind or ""] for name, kind in zip(levels.names, levels.kinds, strict=True)
    }
    nests = all(kind in spec.located for kind in levels.kinds)
    sections["geography"] = {
        "levels": [spec.area] * nests + levels.names,
        "crosswalk": files.names["crosswalk"][0],
        "zones_from_tables": True,
        "columns": {spec.area: spec.crosswalk[spec.area]} | columns,
    }
    return {"area": spec.area, "area_column": code}
