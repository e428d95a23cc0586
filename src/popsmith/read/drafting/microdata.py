"""Drafts the [sample] section for an office's microdata."""

import re
from fnmatch import fnmatchcase
from typing import Any

from popsmith.model.columns import number_in
from popsmith.model.errors import listed
from popsmith.model.population import SIZE
from popsmith.model.table import IN_HOUSEHOLD
from popsmith.read.drafting.levels import Levels
from popsmith.read.drafting.sample_areas import locate_sample
from popsmith.read.drafting.sample_files import SampleFiles
from popsmith.read.offices.spec import Microdata

__all__ = ["SampleFiles", "add_sample"]

_ALWAYS_WANTED = ("age", "sex")
_FILLERS_NAMED = 6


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
    for factor, expressions in spec.with_decimals.items():
        if any("." in label.removesuffix(".0") or label in ("1", "1.0") for label in files.labels.get(factor, ())):
            columns |= {name: text for name, text in expressions.items() if columns.get(name)}
    if fillers := _fillers(files, spec):
        sample["missing"] = fillers
        codes = ", ".join(f"{' or '.join(codes)} in {name}" for name, codes in list(fillers.items())[:_FILLERS_NAMED])
        notes.append(
            f"The sample's codes for 'does not apply', such as {codes}, are read as blanks. See sample.missing."
        )
    if "households" not in units:
        sample["household_columns"] = [name for name in spec.household_columns if name in files.labels]
    locate_sample(files, spec, sample, sections, levels, notes)
    sections |= {"attributes": defined, "sample": sample | {"columns": {k: v for k, v in columns.items() if v}}}
    return True


def _fillers(files: SampleFiles, spec: Microdata) -> dict[str, list[str]]:
    """Returns, by column, the codes that an extract has where the office's own files are blank."""
    found = {}
    for name, labels in sorted(files.labels.items()):
        too_low = [label for label in labels if number_in(label) < spec.smallest[name]] if name in spec.smallest else []
        dropped = name == spec.keys["id"] or any(fnmatchcase(name, pattern) for pattern in spec.keys["drop"])
        if not dropped and (codes := sorted({*too_low, *filter(re.compile(spec.filler).fullmatch, labels)})):
            found[name] = codes
    return found
