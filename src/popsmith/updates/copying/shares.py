"""Shares what a higher table still lacks among the zones, in proportion to their counts."""

import numpy as np

from popsmith.fitting.groups import summed_columns

_CHANCE = (3.0, 5.0)
"""A gap below the first multiple of the root of the newcomers' count is left to the zones that changed, as chance could
have made it. One above the second is shared in full."""

_STEP, _LARGEST_RELATIVE_STEP = 25.0, 0.1
"""An area's counts are scaled in steps of this many units, so that two scenarios that differ little mostly give the
other zones the same shares. The zone that grows most takes the rest, which larger steps would distort. Chosen on a region
of six zones, the case update-scenarios-differ-elsewhere."""

_RAKING_ROUNDS = 30


def _by_area(values: np.ndarray, areas: np.ndarray, count: int) -> np.ndarray:
    return summed_columns(values.T, areas, count).T


def scaled(counts: np.ndarray, factors: np.ndarray, keeps_totals: bool) -> np.ndarray:
    product = counts * factors
    if not keeps_totals:
        return product
    totals = product.sum(axis=1, keepdims=True)
    return np.where(totals > 0, product * counts.sum(axis=1, keepdims=True) / np.maximum(totals, 1e-12), counts)


def area_factors(
    targets: np.ndarray,
    areas: np.ndarray,
    counts: np.ndarray,
    of_newcomers: np.ndarray,
    of_old: np.ndarray,
    old_errors: np.ndarray,
    keeps_totals: bool,
) -> np.ndarray:
    """Returns the factors for the `counts` of each area's zones. `targets` and `old_errors` have a row for each area.

    With `keeps_totals`, the zones' own tables settle how many they have, and the table only says of which kinds.
    """
    present, newcomers, old = (_by_area(np.abs(v), areas, len(targets)) for v in (counts, of_newcomers, of_old))
    targets = np.where(np.isnan(targets), present, np.abs(targets))
    if keeps_totals:
        targets = scaled(present, targets / np.maximum(present, 1e-12), True)
    beyond_chance = ((np.abs(targets - present) - old_errors[:, None] / 2) / np.sqrt(newcomers + 1e-9)).max(
        axis=1, keepdims=True
    )
    targets = present + (targets - present) * np.interp(beyond_chance, _CHANCE, (0, 1))
    factors = np.ones(targets.shape)
    for _ in range(_RAKING_ROUNDS if keeps_totals else 1):
        reached = _by_area(scaled(np.abs(counts), factors[areas], keeps_totals), areas, len(targets))
        factors *= np.divide(targets, reached, np.ones(targets.shape), where=reached > 0).clip(1e-3, 1e3)
    step = np.minimum(_STEP / np.maximum(old, 1), _LARGEST_RELATIVE_STEP)
    return np.exp(np.rint(np.log(factors) / step) * step)
