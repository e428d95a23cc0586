"""Flat arrays that map a person's context and codes to a cell in each table."""

from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import tight_step
from popsmith.fitting.groups import distinct_rows
from popsmith.methods.assemble.tendencies import Ages
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.common.space import AGE, ROLE, SEX

SAME_CELLS, SAME_OPTIONS = 0, 1


class Lookup(NamedTuple):
    """A person's cell in grid g is `cells[base[context, g] + codes · strides[g]]`.

    There is a grid for each person table, and a last one for the rules, which gives the cell `forbidden` or `nobody`.
    `age_grid` is the grid that ages are drawn from, or -1 when the options include age. `pools` is indexed by context
    and role. Persons of one pool and sex can be swapped without changing any table (`pools[SAME_CELLS]`), or the
    solution (`pools[SAME_OPTIONS]`).
    """

    cells: np.ndarray
    base: np.ndarray
    strides: np.ndarray
    lengths: np.ndarray
    age_grid: int
    class_share: np.ndarray
    pools: np.ndarray
    nobody: int
    forbidden: int


def lookup_of(variables: Variables, ages: Ages) -> Lookup:
    space, nobody = variables.space, int(variables.starts[-1])
    grids = [np.where(grid < 0, nobody, grid + variables.starts[index]) for index, grid in variables.grids.items()]
    grids.append(np.where(space.allowed, nobody, nobody + 1))
    used = np.array([grid.shape[1:] for grid in grids]) > 1
    offsets = np.cumsum([0, *(grid.size for grid in grids)])
    base = np.array(
        [offset + np.arange(len(grid)) * grid[0].size for grid, offset in zip(grids, offsets, strict=False)]
    )
    strides = np.array([np.cumprod([1, *grid.shape[:1:-1]])[::-1] for grid in grids]) * used

    roles, contexts = len(space.roles), len(space.context_composition)
    keys = [np.tile(np.arange(roles), contexts)]
    for grid in np.flatnonzero(np.delete(used, [ROLE, SEX], axis=1).any(axis=1)).tolist():
        by_role = np.broadcast_to(grids[grid], (contexts, roles, *grids[grid].shape[2:]))
        keys.append(distinct_rows(by_role.reshape(contexts * roles, -1))[1])
    same_cells = distinct_rows(np.array(keys).T)[1]
    same_options = same_cells if variables.age_deferred else np.arange(len(same_cells))
    return Lookup(
        np.concatenate([grid.ravel() for grid in grids]).astype(np.int32),
        np.ascontiguousarray(base.T),
        strides,
        np.array([len(axis.labels) for axis in space.axes]),
        list(variables.grids).index(variables.age_grids[0]) if variables.age_deferred else -1,
        _class_shares(variables, ages),
        np.array([same_cells, same_options]).reshape(2, contexts, roles),
        nobody,
        nobody + 1,
    )


def _class_shares(variables: Variables, ages: Ages) -> np.ndarray:
    """Returns each age class's share of the band that it lies in, for drawing from a table of wider bands."""
    class_totals = np.bincount(ages.class_of, ages.pyramid)
    for table in variables.tables:
        if (dimension := table.dimension(variables.space.axes[AGE].name)) and dimension.bands:
            band = np.searchsorted([band.low for band in dimension.bands], ages.class_starts[:-1], side="right")
            return class_totals / np.bincount(band, class_totals)[band]
    return class_totals


@tight_step
def flat_index_in(lookup: Lookup, grid: int, context: int, codes: np.ndarray, person: int) -> int:
    """Returns the index in `lookup.cells` of the person's cell in this grid."""
    index = lookup.base[context, grid]
    for axis in range(codes.shape[1]):
        index += codes[person, axis] * lookup.strides[grid, axis]
    return index


@tight_step
def cell_in(lookup: Lookup, grid: int, context: int, codes: np.ndarray, person: int) -> int:
    return lookup.cells[flat_index_in(lookup, grid, context, codes, person)]
