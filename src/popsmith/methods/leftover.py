"""For the published sample-free methods: attributes that their algorithms do not place."""

from dataclasses import replace

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.columns import labelled
from popsmith.model.population import SIZE, Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.table import Dimension


def with_other_attributes(problem: Problem, population: Population, placed: set[str | None], seed: int) -> Population:
    """Each is shared out by the first table that has it, given that table's attributes already settled."""
    settled = {*placed, SIZE, *problem.rules.type_attributes}
    for attribute in problem.attributes.values():
        agents = population.units.get(attribute.unit)
        if agents is not None and attribute.name not in settled:
            codes = _shared_out(problem, population, attribute, settled, seed)
            frame = agents.frame.with_columns(labelled(attribute.name, codes, attribute.labels))
            population = replace(population, units=population.units | {attribute.unit: replace(agents, frame=frame)})
            settled.add(attribute.name)
    return population


def _shared_out(
    problem: Problem, population: Population, attribute: Attribute, settled: set[str | None], seed: int
) -> np.ndarray:
    zone, columns = population.units[attribute.unit].zone, population.columns()[attribute.unit]
    zones, group, sizes = np.unique(zone, return_inverse=True, return_counts=True)
    streams = [generator(seed, problem.geography.zones[own], attribute.name) for own in zones]
    lots = np.concatenate([np.zeros(0), *(rng.random(size) for rng, size in zip(streams, sizes, strict=True))])
    tables = (t for t in problem.zone_tables if t.counts == attribute.unit and t.complete and t.where is None)
    table = next((t for t in tables if t.dimension(attribute.name)), None)
    if table is None or not len(zone):
        return (lots * len(attribute.labels)).astype(np.int64)
    given, own = [d for d in table.dimensions if d.name in settled], table.dimension(attribute.name)
    assert own is not None
    for dimension in given:
        group = group * len(dimension.labels) + np.maximum(dimension.positions(columns), 0)
    shares = table.margin(*(d.name for d in given), own.name, areas=zones).reshape(-1, len(own.labels)) + 1e-9
    order, rank = np.lexsort((lots, group)), np.zeros(len(zone))
    rank[order] = np.arange(len(zone)) - np.searchsorted(group[order], group[order])
    points = (rank + 0.5) / np.bincount(group)[group]
    chosen = (points[:, None] > (shares.cumsum(axis=1) / shares.sum(axis=1, keepdims=True))[group]).sum(axis=1)
    return _places(own, attribute)[np.minimum(chosen, len(own.labels) - 1)]


def _places(dimension: Dimension, attribute: Attribute) -> np.ndarray:
    if dimension.bands and attribute.bands:
        return np.searchsorted([band.low for band in attribute.bands], [band.low for band in dimension.bands])
    return np.array([attribute.labels.index(label) for label in dimension.labels])
