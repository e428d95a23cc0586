"""The building blocks, on arrays and on labelled series and frames."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from popsmith.fitting.incidence import incidence
from popsmith.fitting.ipf import IpfResult, Margin, as_margins, checked_amounts, fit_dense, fit_sparse
from popsmith.fitting.ipu import updated
from popsmith.model.errors import InputError, suggest

_MISSED = 0.01
"""The share of a target by which `ipu` may miss it unremarked."""


def _may_have_labels(*given: Any) -> bool:
    """Plain arrays are spared the import of Polars."""
    return any(isinstance(own, Mapping) or hasattr(own, "to_frame") or hasattr(own, "columns") for own in given)


def ipf(seed: Any, margins: Any, *, tolerance: float = 1e-8, max_passes: int = 1000, count: str = "count") -> IpfResult:
    """Scales an N-way table to any overlapping margins, each a `Margin` or a pair (axes, target).

    Series and frames are paired by label, and their axes may be named. In a long frame the counts are in the column
    `count`. The values come back in the seed's own order.

    Margins whose totals differ are first scaled to the grand total, if that is among them, or else to the first.
    A cell of a margin is met when it is within `tolerance` times its target (or times one, if that is more).
    """
    if not _may_have_labels(seed):
        return fit_dense(seed, _in_one_order(margins, count), tolerance, max_passes)
    from popsmith.api.labels import labelled, places

    if (cells := labelled(seed, "The seed", count)) is None:
        return fit_dense(seed, _in_one_order(margins, count), tolerance, max_passes)
    known = [list(dict.fromkeys(own)) for own in cells.labels]
    codes = np.column_stack([places(own, axis, "", "") for own, axis in zip(cells.labels, known, strict=True)])
    aligned = [_aligned(index, own, cells.names, known, count) for index, own in enumerate(_listed(margins))]
    for index, margin in enumerate(as_margins(aligned)):
        if not margin.bands and np.shape(margin.target) != (
            needed := tuple(len(known[a]) for a in np.ravel(margin.axes))
        ):
            raise InputError(f"Margin {index} has the shape {np.shape(margin.target)}; its axes need {needed}.")
    fit = fit_sparse(codes, aligned, cells.values, None, tolerance, max_passes)
    return replace(fit, values=fit.values.reshape(cells.shape))


def _listed(margins: Any) -> list[Margin]:
    """A series or frame that stands alone names its own axes."""
    if isinstance(margins, Mapping):
        return as_margins(list(margins.items()))
    alone = [(None, own) if _may_have_labels(own) else own for own in margins] if isinstance(margins, Sequence) else 0
    return as_margins(alone)


def _aligned(index: int, margin: Margin, names: list[str | None], known: list[list[str]], count: str) -> Margin:
    from popsmith.api.labels import gridded, in_order_of, labelled

    what = f"Margin {index}"
    cells = None if margin.bands else labelled(margin.target, what, count, unknown=True)
    axes: Any = (cells.names if cells else [None]) if margin.axes is None else margin.axes
    places = []
    for axis in [axes] if isinstance(axes, str | int | np.integer) else axes:
        if axis not in (*filter(None, names), *range(len(names))):
            hint = suggest(str(axis), filter(None, names)) or "Give it as (axes, target), with the axes by number."
            raise InputError(f"{what} has the axis {axis!r}, which the seed lacks. {hint}")
        places.append(names.index(axis) if isinstance(axis, str) else int(axis))
    if cells is None:
        return margin._replace(axes=places)
    cells = in_order_of(cells, [names[at] for at in places])
    return margin._replace(axes=places, target=gridded(cells, [known[at] for at in places], what, "the seed"))


def _in_one_order(margins: Any, count: str) -> list[Margin]:
    """Beside a plain seed, labels that are 0, 1, 2... are its places, and others go as the first margin has them."""
    plain, known = as_margins(margins), dict[int, list[str]]()
    for index, margin in enumerate(plain):
        if margin.bands or not _may_have_labels(margin.target):
            continue
        from popsmith.api.labels import gridded, labelled

        axes = np.ravel(margin.axes).tolist()
        cells = labelled(margin.target, f"Margin {index}", count, unknown=True)
        if cells is not None and len(cells.labels) == len(axes):
            for axis, own in zip(axes, cells.labels, strict=True):
                numbers = list(map(str, range(len(set(own)))))
                known.setdefault(axis, numbers if set(own) == set(numbers) else list(dict.fromkeys(own)))
            target = gridded(cells, [known[axis] for axis in axes], f"Margin {index}", "an earlier margin")
            plain[index] = margin._replace(target=target)
    return plain


def ipf_sparse(
    categories: ArrayLike,
    margins: Sequence[Any],
    weights: ArrayLike | None = None,
    *,
    zones: Literal["separately", "together"] | None = None,
    tolerance: float = 1e-8,
    max_passes: int = 1000,
) -> IpfResult:
    """IPF on a list: `categories` has a row for each sample record and a column, or axis, for each attribute.

    With `zones`, every target has a leading dimension of zones, and so have the weights that come back. They are
    fitted "separately", or "together" by Beckman's two stages: first to the sum of all zones, then zone by zone with
    each record's total held.
    """
    return fit_sparse(
        categories, margins if zones else _in_one_order(margins, "count"), weights, zones, tolerance, max_passes
    )


def ipu(
    frequencies: Any,
    targets: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    tolerance: float = 1e-7,
    max_passes: int = 1000,
) -> np.ndarray:
    """Household weights that meet household and person targets together, from the best pass.

    `frequencies` has a row for each household and a column for each target. It ends when a pass changes the mean
    relative deviation by no more than `tolerance`, and warns if a target is then missed by over 1%. Series are paired
    with a frame of frequencies by label.
    """
    if hasattr(frequencies, "columns"):
        targets = _by_label(targets, frequencies.columns, "The targets")
        weights = _by_label(weights, getattr(frequencies, "index", None), "The weights")
    matrix, wanted = checked_amounts(frequencies, "The frequencies"), checked_amounts(targets, "The targets")
    start = np.ones(len(matrix)) if weights is None else checked_amounts(weights, "The weights")
    if wanted.ndim != 1 or start.ndim != 1 or matrix.shape != (len(start), len(wanted)) or max_passes < 1:
        raise InputError("ipu needs a row for each weight, a column for each target, and at least one pass.")
    households, kinds = np.nonzero(matrix)
    types = incidence(kinds, households, matrix[households, kinds], len(wanted))
    fitted = updated(types, wanted, start, float(tolerance), max_passes)
    reached = fitted @ matrix
    misses = np.abs(reached - wanted) / np.maximum(wanted, 1)
    if misses.max(initial=0) > _MISSED:
        worst = int(misses.argmax())
        warnings.warn(
            f"ipu missed {(misses > _MISSED).sum()} of {len(wanted)} targets. Target {worst} is {wanted[worst]:,.6g}, "
            f"and the weights give {reached[worst]:,.6g}. The method reweight meets targets that IPU cannot.",
            stacklevel=2,
        )
    return fitted


def _by_label(given: Any, labels: Any, what: str) -> Any:
    from popsmith.api.labels import gridded, labelled, refuse_repeated

    if labels is None or (cells := labelled(given, what, "count")) is None:
        return given
    refuse_repeated(known := list(map(str, labels)), "The frame of frequencies")
    if len(cells.values) != len(known):
        raise InputError(f"{what} number {len(cells.values)}, where the frequencies need {len(known)}. Match them.")
    return gridded(cells, [known], what, "the frame of frequencies")
