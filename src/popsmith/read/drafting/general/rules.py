"""Drafts the rules of persons and households that go with the planned tables, and says what they assume."""

import math
from typing import Any

import numpy as np

from popsmith.model.bands import Band
from popsmith.model.errors import listed
from popsmith.model.population import SIZE
from popsmith.read.drafting.general.planning import Planned
from popsmith.read.drafting.household_rules import ASSUMED_HOUSEHOLDS_NOTE, RESIDENTS_NOTE, with_residents
from popsmith.read.drafting.housemates import PRESET_FAMILY, housemates_for
from popsmith.read.drafting.writing import section_lines, toml_of

_ADULT_AGE = 18
_MIN_SHARE_OF_RESIDENTS = 0.002
"""If more than this share of the persons cannot fit into their zone's households, they live outside them."""

_PRESET_COMMENT = [
    "# Ordinary households: one person, couples, parents with children, and others. Each has a head of 18 or more, and",
    "# each child lives with a parent. It adds the columns household_type and role. To state your own rules, replace",
    "# the preset with [[households.types]] sections.",
]


def rule_lines(plans: list[Planned]) -> list[str]:
    lines, oldest, largest = [], _top(plans, "age"), _top(plans, SIZE)
    if ages := next((plan.plan.ages for plan in plans if plan.plan.ages), None):
        lines += ["", "[attributes.age]", f"labels = {toml_of(list(map(str, ages)))}"]
    if any("persons" in plan.plan.totals for plan in plans) and not _has_only_children(plans):
        # Cells that are listed one by one say nothing about any beyond the last.
        section: dict[str, Any] = {"preset": "ordinary"} | ({"max_size": int(largest)} if largest < math.inf else {})
        if any(map(_has_residents, plans)):
            section = with_residents(section, "age" in _attributes(plans))
        if ties := _housemates(plans, []):
            section["housemates"] = ties
        lines += ["", *_PRESET_COMMENT, *section_lines("[households]", section)]
    if oldest < math.inf and not ages:
        lines += ["", "[persons]", f'impossible = ["age > {oldest:.0f}"]']
    return lines


def _housemates(plans: list[Planned], notes: list[str]) -> list[dict[str, Any]]:
    if _has_only_children(plans) or not any("persons" in plan.plan.totals for plan in plans):
        return []
    tables = [table for plan in plans for table in plan.plan.fitted]
    of_households = {name for table in tables if table.counts != "persons" for name in table.attributes}
    return housemates_for(_attributes(plans) - of_households, PRESET_FAMILY, notes)


def _attributes(plans: list[Planned]) -> set[str]:
    return {name for plan in plans for table in plan.plan.fitted for name in table.attributes}


def _has_residents(plan: Planned) -> bool:
    """Returns whether the persons exceed what the households hold, even if those of the open band are large."""
    persons = plan.plan.totals.get("persons")
    for table in plan.plan.fitted:
        bands = [band for labels in table.cells.values() if isinstance(band := labels.get(SIZE), Band)]
        if persons and bands and table.counts == "households":
            sizes = [2 * band.low + 2 if band.high == math.inf else band.high for band in bands]
            excess = plan.counts.total(persons) - plan.counts.values[:, list(table.cells)] @ np.array(sizes)
            return bool(np.nansum(excess.clip(0)) > _MIN_SHARE_OF_RESIDENTS * plan.counts.sums[persons].sum())
    return False


def _top(plans: list[Planned], name: str) -> float:
    """Returns where the fitted bands of an attribute end."""
    cells = (labels for plan in plans for table in plan.plan.fitted for labels in table.cells.values())
    return max((band.high for labels in cells if isinstance(band := labels.get(name), Band)), default=math.inf)


def _has_only_children(plans: list[Planned]) -> bool:
    return _top(plans, "age") < _ADULT_AGE and not any(plan.plan.ages for plan in plans)


def assumptions(plans: list[Planned]) -> list[str]:
    attributes = _attributes(plans)
    units, notes = {unit for plan in plans for unit in plan.plan.totals}, []
    if _has_only_children(plans):
        notes.append("The tables count only children, who are not put into households.")
    elif "households" not in units:
        notes.append(ASSUMED_HOUSEHOLDS_NOTE)
    elif SIZE not in attributes:
        notes.append("No table is by household size, so the mix of sizes is assumed.")
    if any(map(_has_residents, plans)):
        notes.append(RESIDENTS_NOTE)
    if "persons" in units and (absent := [name for name in ("age", "sex") if name not in attributes]):
        notes.append(f"No table is by {' or '.join(absent)}, so persons have none. If codes hide one, give --codebook.")
    tied = {tie["attribute"] for tie in _housemates(plans, notes)}
    if others := sorted(attributes - {"age", "sex", "household_type", SIZE} - tied):
        notes.append(
            f"No rule ties {' or '.join(others)} to who lives with whom. If one should, write rules of your own."
        )
    if left_out := [table.attributes[-1] for plan in plans for table in plan.plan.tables if table.reason]:
        notes.append(
            f"Other tables are in the draft's comments, each with the reason: {listed(dict.fromkeys(left_out), 4)}."
        )
    return notes
