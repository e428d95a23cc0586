"""Finds the series that are sums of others in every zone, within rounding and suppression."""

from typing import NamedTuple

import numpy as np

_STRIDES = (1, 2, 3, 4, 6)
"""Offices put a table's cells side by side, or interleave them with those of each sex, percentages and margins."""

_ZONES_FIRST_TRIED, _MAX_RUNS_TRIED = 16, 24
_MAX_SERIES, _MAX_ZONES, _MAX_ROUNDS = 2500, 500, 4
_PERTURBATION, _MAX_PERTURBED_SHARE = 2.5, 0.005
"""Some offices perturb each cell by about the first of these. No more than the second is allowed for, of a total."""

_MAX_HIDDEN_SHARE = 0.03
_MIN_EVIDENCE = 12
"""A sum must hold for so many zones, counted by the digits of their totals, that chance would not explain it."""


class Sum(NamedTuple):
    total: int
    parts: list[int]


def allowance(totals: np.ndarray, terms: int | np.ndarray, rounding: int) -> np.ndarray:
    """Returns the usual difference between a total and the sum of its terms."""
    spread = np.sqrt(terms + 1)
    return 0.45 * rounding * spread + np.minimum(_PERTURBATION * spread, _MAX_PERTURBED_SHARE * totals) + 2e-4 * totals


def misfit(total: np.ndarray, parts: np.ndarray, rounding: int) -> float:
    """Returns the difference between a total and its parts, over all zones, as a multiple of the allowance.

    `parts` has a column for each. In a zone with a hidden part, the others may fall short of the total.
    """
    known, hidden = ~np.isnan(total), np.isnan(parts).any(axis=1)
    gap = total - np.nansum(parts, axis=1)
    # If few zones are whole, anything would pass for a part, so the hidden parts must be small.
    hidden_share = _MAX_HIDDEN_SHARE if np.nansum(total[~hidden]) < 0.2 * np.nansum(total) else 1.0
    gap[hidden] -= gap[hidden].clip(0, hidden_share * total[hidden])
    allowed = allowance(total[known], parts.shape[1], rounding)[total[known] > 0].sum()
    return float(np.abs(gap[known]).sum() / allowed) if allowed > 0 else np.inf


def adds_up(total: np.ndarray, parts: np.ndarray, rounding: int) -> bool:
    return misfit(total, parts, rounding) <= 1


def find_sums(values: np.ndarray, candidates: list[int], rounding: int) -> list[Sum]:
    """Returns the sums among the `candidates`, which are columns of `values`. Parts are as fine as can be found."""
    values = values[:: len(values) // _MAX_ZONES + 1]
    remaining, sums = candidates[:_MAX_SERIES], dict[tuple[int, tuple[int, ...]], None]()
    for _ in range(_MAX_ROUNDS):
        found = [
            s
            for s in _runs(values, candidates[:_MAX_SERIES], remaining, rounding)
            if (s.total, tuple(s.parts)) not in sums
        ]
        sums |= dict.fromkeys((total, tuple(parts)) for total, parts in found)
        # Without the subtotals, the parts of a larger total stand side by side.
        subtotals = {
            total for total, parts in found if min(abs(total - parts[0]), abs(total - parts[-1])) <= _STRIDES[-1]
        }
        if subtotals.isdisjoint(remaining):
            break
        remaining = [index for index in remaining if index not in subtotals]
    return [Sum(total, list(parts)) for total, parts in sums]


def _runs(values: np.ndarray, totals: list[int], terms: list[int], rounding: int) -> list[Sum]:
    """Returns the runs of `terms` that add up to one of `totals`."""
    filled = np.nan_to_num(values)
    sizes = filled.sum(axis=0)
    hidden_share = min(_MAX_HIDDEN_SHARE, 3 * float(np.isnan(values[:, terms]).mean())) if terms else 0
    slack = (0.006 + hidden_share) * sizes + 2 * rounding * np.sqrt(len(values))
    evidence = np.log1p(filled / max(rounding, 1) / 2).sum(axis=0)
    varies = (np.ptp(filled, axis=0) > 0) | (len(values) < 3)
    wanted = np.array(
        [t for t in totals if evidence[t] >= _MIN_EVIDENCE and varies[t] and sizes[t] > 6 * slack[t]], int
    )
    best: dict[tuple[int, int], tuple[float, int, list[int]]] = {}
    for run in (np.array(terms[offset::stride]) for stride in _STRIDES for offset in range(min(stride, len(terms)))):
        for total, start, end in _likely_runs(values, run, wanted, sizes, slack, rounding):
            # Any empty categories at the end belong to the run too.
            while end < len(run) and sizes[run[end]] == 0 and run[end] != total:
                end += 1
            parts = run[start:end]
            largest = int(parts[sizes[parts].argmax()])
            if total in parts or np.count_nonzero(sizes[parts]) < 2 or sizes[largest] >= sizes[total]:
                continue
            error = misfit(values[:, total], values[:, parts], rounding)
            if error <= 1 and error < 0.5 * misfit(values[:, total], values[:, [largest]], rounding):
                found = error, -len(parts), parts.tolist()
                best[total, largest] = min(best.get((total, largest), found), found)
    return [Sum(total, parts) for (total, _), (_, _, parts) in best.items()]


def _likely_runs(
    values: np.ndarray, run: np.ndarray, totals: np.ndarray, sizes: np.ndarray, slack: np.ndarray, rounding: int
) -> list[tuple[int, int, int]]:
    """Returns a total, a start and an end for each part of `run` that adds up over all zones, and in a few of them.

    This rules out nearly all runs at little cost.
    """
    running = np.append(0, np.cumsum(sizes[run]))
    targets = sizes[totals][:, None] + running[:-1]
    above = np.searchsorted(running, targets).clip(1, len(run))
    nearest = above - (targets - running[above - 1] < running[above] - targets)
    rows, starts = np.nonzero(
        (np.abs(running[nearest] - targets) <= slack[totals][:, None]) & (nearest > np.arange(len(run)) + 1)
    )
    total, ends = totals[rows], nearest[rows, starts]
    misses = np.zeros(len(total))
    for zone in values[
        np.argsort(-np.nansum(values[:, run], axis=1))[:: max(1, len(values) // 2 // _ZONES_FIRST_TRIED)][
            :_ZONES_FIRST_TRIED
        ]
    ]:
        in_zone, hidden = (np.append(0, np.cumsum(cells)) for cells in (np.nan_to_num(zone[run]), np.isnan(zone[run])))
        miss = np.abs(in_zone[ends] - in_zone[starts] - zone[total]) * (hidden[ends] == hidden[starts])
        fits = ~(miss > 4 * allowance(zone[total], ends - starts, rounding) + 1)
        total, starts, ends, misses = total[fits], starts[fits], ends[fits], (misses + np.nan_to_num(miss))[fits]
    order = np.lexsort((misses, total))
    rank = np.arange(len(order)) - np.searchsorted(total[order], total[order])
    return [(int(total[n]), int(starts[n]), int(ends[n])) for n in order[rank < _MAX_RUNS_TRIED]]
