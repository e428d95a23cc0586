"""Matches users' codes to the region's areas, and finds the areas that places lie in."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from popsmith.model.columns import coded
from popsmith.model.geography import Geography
from popsmith.read.words import folded
from popsmith.stages.homes.buildings import Housing, smallest_areas
from popsmith.stages.homes.checking import outline_at


def positions_of(labels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Returns each label's position among `known`, or -1. Case and leading zeros count only if a code needs them."""
    exact = {code: position for position, code in enumerate(known)}
    loose = {folded(code).lstrip("0"): position for code, position in exact.items()}
    loose = loose if len(loose) == len(exact) else {}
    return np.array([exact.get(label, loose.get(folded(label).lstrip("0"), -1)) for label in labels], np.int64)


def areas_of(codes: pl.Series, known: Sequence[str]) -> np.ndarray:
    values = coded(codes)
    return values.through(positions_of(values.labels, known), -1).astype(np.int64)


def codes_at(areas: np.ndarray, known: Sequence[str]) -> pl.Series:
    return pl.Series([*known, None], dtype=pl.String)[areas % (len(known) + 1)]


def located(
    geography: Geography, housing: Housing, level: str, points: np.ndarray, given: dict[str, pl.Series]
) -> tuple[np.ndarray, pl.Series, pl.Series]:
    """Returns the places' zones, the codes of those, and the codes of their areas at `level`.

    `given` has the codes that the places' file states, by level. Where it states none, the outlines decide.
    """
    pieces, piece = smallest_areas(geography), outline_at(housing.outlines, points)

    def at(name: str, implied: np.ndarray) -> tuple[np.ndarray, pl.Series]:
        known = geography.codes[name]
        stated = given.get(name, codes_at(np.full(len(points), -1), known)).cast(pl.String).str.strip_suffix(".0")
        areas = np.where(stated.is_null().to_numpy(), implied, areas_of(stated, known))
        return areas, codes_at(areas, known).fill_null(stated)

    zone, zone_codes = at(geography.smallest, np.append(pieces.areas_of(geography.smallest), -1)[piece])
    if level == geography.smallest:
        return zone, zone_codes, zone_codes
    owner, rows = (geography, zone) if level in geography.levels else (pieces, piece)
    return zone, zone_codes, at(level, np.append(owner.areas_of(level), -1)[rows])[1]
