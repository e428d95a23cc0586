"""Each household's building and point."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.stages.homes.apportioning import apportioned
from popsmith.stages.homes.buildings import BUILDING, HOME_COLUMNS, Buildings, Homes, X, Y

_IN_ZONE = "households are in no building, and got a point inside their zone"
_NOWHERE = "households found neither a building nor an outline of their zone, and have no point"
_INSET = 1e-4
"""A point keeps this share of its triangle from each side."""


def placed(problem: Problem, population: Population, taken: pl.Series | None = None) -> Population:
    """`taken` lists the building of each household that has its home already."""
    homes, households = problem.homes, population.units["households"]
    if homes is None or problem.settings.weights_only:
        return population
    rule, columns = np.full(len(households), len(homes.rules)), population.columns()["households"]
    for index, test in reversed(list(enumerate(homes.rules))):
        rule[columns.holds(test)] = index
    site, points = np.full(len(households), -1), np.full((len(households), 2), np.nan)
    held = _held(homes.buildings, taken) if homes.buildings else np.zeros(0)
    order = np.argsort(households.zone, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(households.zone[order])) + 1) if len(order) else ():
        zone = int(households.zone[rows[0]])
        rng = generator(problem.settings.seed, "homes", problem.geography.zones[zone])
        if homes.buildings is not None:
            site[rows] = _in_buildings(homes.buildings, zone, rule[rows], held, rng)
            points[rows] = homes.buildings.points[site[rows]]
        left = rows[site[rows] < 0]
        points[left] = _inside(homes.triangles[zone], len(left), rng) if zone in homes.triangles else np.nan
    nowhere = np.isnan(points[:, 0])
    events = Counter(population.events) + Counter(
        {_IN_ZONE: int(((site < 0) & ~nowhere).sum()), _NOWHERE: int(nowhere.sum())}
    )
    frame = households.frame.rename({name: f"sample_{name}" for name in HOME_COLUMNS if name in households.frame})
    frame = pl.DataFrame([*frame, *_columns(homes, site, points)])
    return replace(population, units=population.units | {"households": replace(households, frame=frame)}, events=events)


def _held(buildings: Buildings, taken: pl.Series | None) -> np.ndarray:
    if taken is None:
        return np.zeros(len(buildings.ids))
    counts = taken.cast(pl.String).drop_nulls().alias("id").value_counts()
    return (
        buildings.ids.cast(pl.String).replace_strict(counts["id"], counts["count"], default=0).to_numpy().astype(float)
    )


def _in_buildings(
    buildings: Buildings, zone: int, rule: np.ndarray, held: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Households with the fewest buildings to choose from go first."""
    own, site = slice(*buildings.starts[zone : zone + 2]), np.full(len(rule), -1)
    suits = np.vstack([buildings.suits[:, own], np.ones(own.stop - own.start, bool)])
    for index in np.argsort(suits.sum(axis=1), kind="stable"):
        if len(rows := np.flatnonzero(rule == index)):
            numbers = apportioned(len(rows), buildings.weight[own] * suits[index], buildings.capacity[own], held[own])
            site[rng.permutation(rows)[: numbers.sum()]] = np.repeat(np.arange(own.start, own.stop), numbers)
            held[own] += numbers
    return site


def _inside(triangles: np.ndarray, number: int, rng: np.random.Generator) -> np.ndarray:
    first, second = (triangles[:, corner] - triangles[:, 0] for corner in (1, 2))
    areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    chosen = triangles[rng.choice(len(areas), number, p=areas / areas.sum())]
    shares = _INSET + (1 - 3 * _INSET) * rng.dirichlet((1, 1, 1), number)
    return chosen[:, 0] + sum(shares[:, [corner]] * (chosen[:, corner] - chosen[:, 0]) for corner in (1, 2))


def _columns(homes: Homes, site: np.ndarray, points: np.ndarray) -> list[pl.Series]:
    ids = homes.buildings.ids if homes.buildings else pl.Series(BUILDING, [None], pl.String)
    rows = pl.Series(site).scatter(np.flatnonzero(site < 0), None)
    return [
        ids.gather(rows),
        *(pl.Series(name, own, nan_to_null=True) for name, own in zip((X, Y), points.T, strict=True)),
    ]
