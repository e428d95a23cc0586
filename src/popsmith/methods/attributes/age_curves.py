"""Each label's chance by single year of age, as a smooth curve through what the tables give by band."""

import numpy as np

from popsmith.model.columns import Columns
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST
from popsmith.model.totals import label_places

_OPEN_BAND_YEARS = 10
_SURE_ZERO = 3.0
"""A band's zero is no accident if the label's overall share would have put this many persons in it."""

_FADING_YEARS, _FADING = 3, 2.0
"""Within so many years of a sure zero a label fades, by this much a year in logarithms."""

_LEAST_SHARE = 1e-3


def age_curves(problem: Problem, attribute: Attribute) -> np.ndarray | None:
    """Years by labels, from the finest table of this attribute by age. Only the ratios within a year have meaning."""
    crossed = [
        (table, age.bands, own)
        for table in problem.tables
        if table.fitted and table.sum_of is None and attribute.unit == "persons"
        if (age := table.dimension(problem.rules.age)) and age.bands and (own := table.dimension(attribute.name))
    ]
    if not crossed:
        return None
    table, bands, own = max(crossed, key=lambda found: (len(found[1]), found[0].where is None))
    counts = table.margin(problem.rules.age or "", attribute.name).sum(axis=0)
    low, high = np.array(bands, float).T
    middles, years = (low + np.where(np.isinf(high), low + _OPEN_BAND_YEARS, high)) / 2, np.arange(OLDEST + 1)
    totals, curves = counts.sum(axis=1), np.ones((len(years), len(own.labels) + 1))
    for label, by_band in enumerate(counts.T):
        if (seen := by_band > 0).any():
            curve = np.interp(years, middles[seen], np.log(by_band[seen] / totals[seen]))
            sure = ~seen & (totals * by_band.sum() / totals.sum() >= _SURE_ZERO)
            away = np.maximum(low[sure, None] - years, years - high[sure, None]).clip(0).min(axis=0, initial=OLDEST)
            curves[:, label] = np.exp(curve - _FADING * np.maximum(_FADING_YEARS - away, 0))
        else:
            curves[:, label] = _LEAST_SHARE
    return curves[:, label_places(own, attribute)]


def years_of(problem: Problem, persons: Columns) -> np.ndarray:
    return np.nan_to_num(persons.numbers(problem.rules.age or "")).clip(0, OLDEST).astype(np.int64)
