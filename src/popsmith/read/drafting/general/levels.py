"""Names the levels of geography, and relates the systems of zones that the files have."""

import re
from dataclasses import dataclass
from pathlib import Path

from popsmith.model.errors import listed
from popsmith.model.population import IDS, SIZE
from popsmith.read.drafting.choices import Findings
from popsmith.read.drafting.general.planning import Planned
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.files.grid import in_use
from popsmith.read.tables.sheet import Sheet

_RESERVED = frozenset([SIZE, "age", "sex", "count", "role", "household_type", *IDS.values()])


@dataclass(frozen=True)
class Levels:
    """`names` run from largest to smallest. `above` has each zone's code at each higher level that the tables give."""

    names: list[str]
    of_plan: dict[Planned, str | None]
    above: dict[str, list[str]]
    crosswalk: Path | None

    def codes(self, plan: Planned) -> dict[str, list[str]]:
        """Returns the codes of a plan's zones, at its own level and any above it that they must name."""
        level = self.of_plan[plan]
        if level is None:
            return {}
        return (self.above if level == self.names[-1] else {}) | {level: plan.counts.zones}


def levels_of(plans: list[Planned], crosswalk: tuple[FoundGrid, Sheet] | None, findings: Findings) -> Levels:
    """`plans` have the smallest zones first. One whose zones cannot be related to those is left out."""
    smallest = plans[0].counts
    if smallest.zone_title is None:
        return Levels([], dict.fromkeys(plans), {}, None)
    columns = {title: set(labels) for title, labels in smallest.details.items() if len(set(labels)) < len(labels)}
    name = smallest.zone_title
    if crosswalk is not None:
        sheet = crosswalk[1]
        listed_codes = {sheet.title(c): set(in_use(sheet.body.columns[c]).labels) for c in sheet.filled()}
        if found := [title for title, codes in listed_codes.items() if codes >= set(smallest.zones)]:
            columns, name = listed_codes, found[0]
        else:
            findings.notes.append(f"{crosswalk[0].path.name} does not list the tables' zones, and was left out.")
            crosswalk = None
    if crosswalk is None and (name in _RESERVED or len(name) > 40 or re.search(r"^column \d+$|[{}]", name)):
        name = "zone"
    of_plan: dict[Planned, str | None] = {plans[0]: name}
    above = {}
    for plan in plans[1:]:
        zones = plan.counts.zones
        title = next((title for title, codes in columns.items() if codes >= set(zones)), None)
        if title is None and plan.counts.zone_title and crosswalk is None:
            lengths = {len(zone) for zone in zones}
            prefixes = [code[: min(lengths)] for code in smallest.zones]
            if len(lengths) == 1 and set(prefixes) == set(zones):
                title = plan.counts.zone_title + "_above" * (plan.counts.zone_title == name)
                above[title], columns[title] = prefixes, set(zones)
        if title is None and plan.counts.zone_title is not None:
            is_new = set(plan.plan.totals) - {unit for other in of_plan for unit in other.plan.totals}
            (findings.doubts if is_new else findings.notes).append(
                f"{plan.counts.source}: its zones ({listed(zones, 3)}) are not those of {smallest.source} "
                f"({listed(smallest.zones, 3)}), so it was left out. Name a column that both have with --zone, or add "
                "a file called crosswalk.csv with a column for each."
            )
            continue
        of_plan[plan] = title
        if title and title != name and crosswalk is None:
            above.setdefault(title, smallest.details.get(title, []))
    higher = sorted(
        {title for title in of_plan.values() if title and title != name}, key=lambda t: (len(columns[t]), t)
    )
    return Levels(
        [*higher, name],
        of_plan,
        {title: above[title] for title in higher if title in above},
        crosswalk[0].path if crosswalk else None,
    )
