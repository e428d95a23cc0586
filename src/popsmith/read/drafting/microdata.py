"""Drafts the [sample] section for an office's microdata, and the crosswalk from zones to the sample's areas."""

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

_ALWAYS_WANTED = ("age", "sex")


@dataclass
class SampleFiles:
    """The microdata files found so far. `names` lists them by what they hold, and `columns` has all their columns."""

    spec: Microdata | None = None
    names: dict[str, list[str]] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)

    def take(self, sheet: Sheet, name: str) -> bool:
        """Records the file if it is part of an office's microdata, and returns whether it is."""
        titles = {title for column_names in sheet.names for title in column_names}
        for spec in filter(None, (office.sample for office in offices())):
            for kind in (kind for kind, marks in spec.marks.items() if titles.issuperset(marks)):
                self.spec, self.columns = spec, self.columns | titles
                self.names.setdefault(kind, []).append(name)
                return True
        return False

    def file(self, kind: str) -> str | list[str]:
        return self.names[kind] if len(self.names[kind]) > 1 else self.names[kind][0]

    def first_usable(self, choices: list[Any]) -> Any:
        """Returns the first choice whose expressions use only columns that the files have, or None."""

        def needs(choice: str | dict[str, str]) -> set[str]:
            texts = choice.values() if isinstance(choice, dict) else [choice]
            return {name for text in texts for name in parse_expression(text, "").columns}

        return next((choice for choice in choices if needs(choice) <= self.columns), None)


def add_sample(
    files: SampleFiles, sections: dict[str, Any], used: set[str], counts_persons: bool, levels: Levels, notes: list[str]
) -> bool:
    """Adds the sample to `sections` if it is usable, and returns whether it is. `used` are the names in the tables."""
    spec, units = files.spec, [unit for unit in ("households", "persons") if unit in files.names]
    defined = sections.get("attributes", {})
    derived = {name for name, definition in defined.items() if definition.keys() & {"count", "any", "member"}}
    if spec is None or not units:
        notes += [f"{listed(files.names['crosswalk'])} only locates a sample, and was left out."] if spec else []
        return False
    lacking = "persons" if "persons" not in units and (counts_persons or derived) else None
    if lacking := lacking or (None if spec.keys["weight"] in files.columns else "households"):
        notes.append(f"The sample was left out, as these tables also need its file of {lacking}. Give both files.")
        return False
    sample = {unit: files.file(unit) for unit in units} | spec.keys
    if "persons" not in units:
        sample["households"] = {"file": sample["households"]} | spec.households_alone
    elif outside := files.first_usable(spec.outside):
        sample |= {"outside": outside, "outside_weight": spec.outside_weight}
    wanted = (used | {*defined, *_ALWAYS_WANTED}) - derived - {IN_HOUSEHOLD} - ({SIZE} if "persons" in units else set())
    columns = {name: files.first_usable(spec.columns.get(name, [])) for name in sorted(wanted)}
    defined |= {name: definition for name, definition in spec.attributes.items() if name in defined}
    for name in (name for name, definition in columns.items() if definition is None and name in used | defined.keys()):
        defined[name] = defined.get(name, {}) | {"in_sample": False}
        notes.append(f"The sample has no column for {name}, which is added from the tables alone.")
    sample |= _location(files, spec, sections, levels, notes)
    sections |= {"attributes": defined, "sample": sample | {"columns": {k: v for k, v in columns.items() if v}}}
    return True


def _location(
    files: SampleFiles, spec: Microdata, sections: dict[str, Any], levels: Levels, notes: list[str]
) -> dict[str, str]:
    """Returns the keys that give the sample's areas, and sets the geography to match, if the crosswalk allows it."""
    code = next((template for template in spec.area_codes if files.columns.issuperset(columns_in(template))), None)
    if (
        "crosswalk" not in files.names
        or code is None
        or not levels.office_names
        or levels.office_names[-1] not in spec.located
    ):
        notes.append(
            f"Every zone draws on the whole sample. For each to draw on its own {spec.area}, give tables by "
            f"{spec.located[0]} and the file that ties these to {spec.area}s."
        )
        return {}
    columns = {
        name: levels.prefix + spec.crosswalk[office_name or ""]
        for name, office_name in zip(levels.names, levels.office_names, strict=True)
    }
    nests = all(office_name in spec.located for office_name in levels.office_names)
    sections["geography"] = {
        "levels": [spec.area] * nests + levels.names,
        "crosswalk": files.names["crosswalk"][0],
        "zones_from_tables": True,
        "columns": {spec.area: spec.crosswalk[spec.area]} | columns,
    }
    return {"area": spec.area, "area_column": code}
