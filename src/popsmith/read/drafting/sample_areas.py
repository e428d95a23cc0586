"""Drafts the keys that tie each zone to its area of the sample, if the crosswalk and the sample agree on the areas."""

import re
from pathlib import Path
from typing import Any

from popsmith.model.errors import listed
from popsmith.read.drafting.levels import Levels
from popsmith.read.drafting.sample_files import SampleFiles
from popsmith.read.offices.spec import Microdata, match, matching
from popsmith.read.tables.codes import columns_in

_STATE_DIGITS = 2


def locate_sample(
    files: SampleFiles,
    spec: Microdata,
    sample: dict[str, Any],
    sections: dict[str, Any],
    levels: Levels,
    notes: list[str],
) -> None:
    """Adds the keys that give the sample's areas, and sets the geography to match, if the crosswalk allows it."""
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
    elif mismatch := _mismatch(files, spec, code):
        notes.append(f"{mismatch} Until then, every zone draws on {_keep_to_states(files, spec, sample, levels)}.")
    else:
        sections["geography"] = _geography(files.names["crosswalk"][0], spec, levels)
        sample |= {"area": spec.area, "area_column": code}


def _mismatch(files: SampleFiles, spec: Microdata, code: str) -> str | None:
    """Says why the sample's areas are not the crosswalk's, and what to do, or returns None if they are."""
    crosswalk, column = Path(files.names["crosswalk"][0]).name, columns_in(code)[-1]
    if matching(spec.no_area, files.labels.get(column, ())):
        return (
            f"The sample's older records have no {column}, as they are in the {spec.area}s of an earlier census. So as "
            f"to keep them, {crosswalk} was not used. A sample with one set of {spec.area}s can use it."
        )
    # A sample of several years that has one column of areas gives those of its last year throughout.
    years = [
        int(found[1]) for record in files.labels.get(spec.keys["id"], ()) if (found := re.fullmatch(spec.year, record))
    ]
    drawn = max((census for census, first in spec.vintages.items() if years and first <= max(years)), default=None)
    named = match(spec.vintage_in_name, crosswalk)
    if drawn is None or drawn == (wanted := named[1] if named else max(spec.vintages)):
        return None
    return (
        f"The sample ends in {max(years)}, so it has the {spec.area}s of {drawn}, but {crosswalk} "
        f"{'has' if named else 'is taken to have'} those of {wanted}, where a code may be another area. Give a sample "
        f"with the {spec.area}s of {wanted}, or the file for {drawn}'s, with {drawn}_{spec.area} in its name."
    )


def _keep_to_states(files: SampleFiles, spec: Microdata, sample: dict[str, Any], levels: Levels) -> str:
    """Selects the records of the zones' own states, if the sample has others. Returns what is drawn on, in words."""
    column = next((name for name in spec.state_columns if name in files.labels), "")
    wanted = {zone[:_STATE_DIGITS] for zone in levels.zones}
    if not (states := sorted(state for state in files.labels.get(column, ()) if state.zfill(_STATE_DIGITS) in wanted)):
        return "the whole sample"
    if len(states) < len(files.labels[column]):
        unit = "households" if "households" in sample else "persons"
        source = sample[unit] if isinstance(sample[unit], dict) else {"file": sample[unit]}
        sample[unit] = source | {"select": {column: states}}
    return f"all the records of {column} {listed(states)}"


def _geography(crosswalk: str, spec: Microdata, levels: Levels) -> dict[str, Any]:
    columns = {
        name: levels.prefix + spec.crosswalk[office_name or ""]
        for name, office_name in zip(levels.names, levels.office_names, strict=True)
    }
    nests = all(office_name in spec.located for office_name in levels.office_names)
    geography = {"levels": [spec.area] * nests + levels.names, "crosswalk": crosswalk, "zones_from_tables": True}
    if recoded := [levels.prefix + start for pattern, start in spec.recoded.items() if matching(pattern, levels.zones)]:
        geography["recoded"] = recoded
        # The crosswalk has the old codes of the higher levels too, so these are cut from the zones' codes.
        columns |= levels.geography.get("columns", {})
    return geography | {"columns": {spec.area: spec.crosswalk[spec.area]} | columns}
