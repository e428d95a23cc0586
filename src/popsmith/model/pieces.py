"""The columns that say in which area of each crossing level a household lives."""

from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.columns import coded, labelled
from popsmith.model.geography import Crossing
from popsmith.model.population import Population
from popsmith.model.table import IN_HOUSEHOLD, Unit


def areas_of(crossing: Crossing, level: str, population: Population, unit: Unit) -> np.ndarray:
    """Returns each agent's area at a crossing level, or -1. Members of a household have that of the household."""
    agents, areas = population.units[unit], np.full(len(population.units[unit]), -1)
    if level in agents.frame.columns:
        series = agents.frame[level]
        values = coded(series if isinstance(series.dtype, pl.Enum) else series.cast(pl.String))
        areas = values.through((crossing.area_with_code[level].get(code, -1) for code in values.labels), -1)
    if (household := agents.within.get("households")) is not None:
        of_households = np.append(areas_of(crossing, level, population, "households"), -1)
        areas = np.where(household >= 0, of_households[household], areas)
    return areas


def pieces_of(crossing: Crossing, population: Population, unit: Unit) -> np.ndarray:
    """Returns each agent's piece, or -1 if it lacks an area, or has one that its zone does not overlap."""
    areas = {level: areas_of(crossing, level, population, unit) for level in crossing.levels}
    return crossing.piece_at(population.units[unit].zone, areas)


def units_with_areas(population: Population) -> list[Unit]:
    """Returns the units that have the columns: households, and persons if some may live outside households."""
    persons = population.units.get("persons")
    outside = persons is not None and (
        IN_HOUSEHOLD in persons.frame.columns or (persons.within.get("households", np.zeros(0)) < 0).any()
    )
    return ["households", "persons"] if outside else ["households"]


def area_columns(crossing: Crossing, pieces: np.ndarray) -> list[pl.Series]:
    """Returns a column for each crossing level, with the code of the area that each of these pieces lies in."""
    columns = []
    for level in crossing.levels:
        used, rows = np.unique(crossing.pieces.parents[level][pieces], return_inverse=True)
        codes = tuple(crossing.pieces.codes[level][area] for area in used)
        columns.append(labelled(level, rows, codes).cast(pl.String))
    return columns


def in_zones(crossing: Crossing, by_piece: Population) -> Population:
    """Turns a population whose zones are pieces into one of the zones, with a column for each crossing level."""
    for unit in units_with_areas(by_piece):
        for column in area_columns(crossing, by_piece.units[unit].zone):
            by_piece = by_piece.with_column(unit, column)
    extras = {
        name: replace(
            rows,
            frame=pl.DataFrame([*area_columns(crossing, rows.zone), *rows.frame.drop(crossing.levels, strict=False)]),
            zone=crossing.zone[rows.zone],
        )
        for name, rows in by_piece.extras.items()
    }
    units = {unit: replace(agents, zone=crossing.zone[agents.zone]) for unit, agents in by_piece.units.items()}
    return replace(by_piece, units=units, extras=extras)
