"""Estimates each label's probability by single year of age, by log-linear interpolation between a table's age bands."""

import numpy as np

from popsmith.model.columns import Columns
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST
from popsmith.model.totals import label_places

_OPEN_BAND_YEARS = 10
_STRUCTURAL_ZERO_COUNT = 3.0
"""A band's zero is taken as structural if the label's overall share would have put this many persons in the band."""

_FADING_YEARS, _FADING_RATE = 3, 2.0
"""Within this many years of a structural zero, a label's log probability falls by this much a year."""

_MIN_SHARE = 1e-3

_LIFE_YEARS = 85
"""A label with no age profile is spread as if over this many years."""

_OUTSIDE_PROFILE, _OUTSIDE_YEARS = 1e-5, 4.0
"""An age just outside a label's profile keeps this share, which falls by a factor of e in so many years. Where too few
are of the right age, a table is then met by those nearest to it. They are not tuned."""


def age_curves(problem: Problem, attribute: Attribute) -> np.ndarray | None:
    """Returns an array of years by labels, from the finest table of this attribute by age.

    Without such a table they come from the project's age profiles, or else are None. Only the ratios within a year
    have meaning.
    """
    candidates = [
        (table, age.bands, dimension)
        for table in problem.tables
        if table.fitted and table.sum_of is None and attribute.unit == "persons"
        if (age := table.dimension(problem.rules.age)) and age.bands and (dimension := table.dimension(attribute.name))
    ]
    if not candidates:
        return _from_profiles(problem, attribute)
    table, bands, dimension = max(candidates, key=lambda found: (len(found[1]), found[0].where is None))
    counts = table.margin(problem.rules.age or "", attribute.name).sum(axis=0)
    low, high = np.array(bands, float).T
    midpoints, years = (low + np.where(np.isinf(high), low + _OPEN_BAND_YEARS, high)) / 2, np.arange(OLDEST + 1)
    totals, curves = counts.sum(axis=1), np.ones((len(years), len(dimension.labels) + 1))
    for label, by_band in enumerate(counts.T):
        if (seen := by_band > 0).any():
            curve = np.interp(years, midpoints[seen], np.log(by_band[seen] / totals[seen]))
            structural_zero = ~seen & (totals * by_band.sum() / totals.sum() >= _STRUCTURAL_ZERO_COUNT)
            years_from_zero = (
                np.maximum(low[structural_zero, None] - years, years - high[structural_zero, None])
                .clip(0)
                .min(axis=0, initial=OLDEST)
            )
            curves[:, label] = np.exp(curve - _FADING_RATE * np.maximum(_FADING_YEARS - years_from_zero, 0))
        else:
            curves[:, label] = _MIN_SHARE
    return curves[:, label_places(dimension, attribute)]


def _from_profiles(problem: Problem, attribute: Attribute) -> np.ndarray | None:
    if not (profiles := problem.rules.label_ages.get(attribute.name)):
        return None
    years, any_age = np.arange(OLDEST + 1), np.full(OLDEST + 1, 1 / _LIFE_YEARS)
    shares = np.array([profiles.get(label, any_age) for label in attribute.labels])
    years_outside = np.array([np.abs(years[:, None] - years[row >= _OUTSIDE_PROFILE]).min(axis=1) for row in shares])
    curves = (shares + _OUTSIDE_PROFILE * np.exp(-years_outside / _OUTSIDE_YEARS)).T
    return curves / curves.max(axis=1, keepdims=True)


def years_of(problem: Problem, persons: Columns) -> np.ndarray:
    """Returns each person's age as an integer index into the curves. A missing age counts as zero."""
    return np.nan_to_num(persons.numbers(problem.rules.age or "")).clip(0, OLDEST).astype(np.int64)
