"""Counts the households that are in no building of their rule, and names the rules and the zones."""

from collections import Counter, defaultdict

import numpy as np

from popsmith.model.errors import listed, plural
from popsmith.model.geography import Geography
from popsmith.model.population import Population
from popsmith.stages.homes.buildings import Housing

UNMET = " unmet in "
"""Stands between a rule's index and a zone's, in a key of the stage's counts."""


def unmet_rules(housing: Housing, population: Population, building: np.ndarray) -> Counter[str]:
    """`building` is the row of each household's building, or -1."""
    if housing.buildings is None or not housing.rules:
        return Counter()
    rule, zones = housing.rule_of(population.columns()["households"]), population.units["households"].zone
    unmet = (rule < len(housing.rules)) & ((building < 0) | ~housing.buildings.allows(rule, building))
    return Counter(f"{index}{UNMET}{zone}" for index, zone in zip(rule[unmet], zones[unmet], strict=True))


def unmet_rule_warnings(housing: Housing, geography: Geography, counts: Counter[str]) -> list[str]:
    by_rule = defaultdict[int, dict[int, int]](dict)
    for key, count in counts.items():
        if UNMET in key:
            index, zone = map(int, key.split(UNMET))
            by_rule[index][zone] = count
    return [
        f"homes.rules[{index + 1}] ({housing.rules[index].text}) is not met for "
        f"{plural(sum(by_zone.values()), 'household')}, in {geography.smallest} "
        f"{listed(geography.zones[zone] for zone in sorted(by_zone))}. Add buildings that it allows, or widen it. "
        "Its key 'strict' says whether they may take other buildings."
        for index, by_zone in sorted(by_rule.items())
    ]
