"""The distinct ways in which households add to the cells of some tables, indexed for the search."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.groups import distinct_keys, stable_order
from popsmith.fitting.incidence import Incidence

_HOUSEHOLDS_INDEXED = 20_000
"""The search proposes a pattern about as often as it occurs among this many households."""


class Patterns(NamedTuple):
    """`rows` has a row for each pattern, and a last, empty one for a place that no household takes.

    The other arrays list only the patterns that may be copied: by a cell that they add to, by their `kind`, and by
    their `key`, which is the sum of their cells' `cell_keys`. So the pattern with one member in another cell can be
    looked up.
    """

    rows: Incidence
    by_cell: np.ndarray
    cell_starts: np.ndarray
    kind: np.ndarray
    by_kind: np.ndarray
    kind_starts: np.ndarray
    key: np.ndarray
    cell_keys: np.ndarray
    by_key: np.ndarray
    sorted_keys: np.ndarray

    @property
    def vacant(self) -> int:
        return len(self.kind) - 1


def with_cells(rows: Incidence, wanted: np.ndarray) -> Incidence:
    """Returns the rows without their entries in the cells that are not marked."""
    kept = wanted[rows.cells]
    return Incidence(np.append(0, np.cumsum(kept))[rows.starts], rows.cells[kept], rows.amounts[kept])


def _listed_by(keys: np.ndarray, patterns: np.ndarray, key_count: int) -> tuple[np.ndarray, np.ndarray]:
    return patterns[stable_order(keys)], np.append(0, np.cumsum(np.bincount(keys, minlength=key_count)))


def patterns_of(households: Incidence, may_copy: np.ndarray, of_kind: np.ndarray) -> tuple[Patterns, np.ndarray]:
    """Returns the patterns, and each household's. Patterns of one kind agree in the cells that `of_kind` marks."""
    rows, pattern = households.merged()
    rows = rows._replace(starts=np.append(rows.starts, rows.starts[-1]))
    kind, copied = with_cells(rows, of_kind).merged()[1], pattern[may_copy]
    distinct = copied[distinct_keys(copied)[0]]
    listed = np.append(distinct, copied[:: len(copied) // _HOUSEHOLDS_INDEXED + 1])
    entries = rows.take(listed)
    cell_keys = np.random.default_rng(0).integers(1 << 40, size=len(of_kind))
    key = np.zeros(len(kind), np.int64)
    np.add.at(key, rows.rows, cell_keys[rows.cells] * np.rint(rows.amounts).astype(np.int64))
    by_key = distinct[np.argsort(key[distinct], kind="stable")]
    by_cell = _listed_by(entries.cells, listed[entries.rows], len(of_kind))
    by_kind = _listed_by(kind[listed], listed, len(kind))
    return Patterns(rows, *by_cell, kind, *by_kind, key, cell_keys, by_key, key[by_key]), pattern
