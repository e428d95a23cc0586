"""Array code that stands in for a library's, compared with that library."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from popsmith.fitting.groups import distinct_keys, stable_order
from popsmith.fitting.incidence import Incidence
from popsmith.fitting.logit import fit_logit, probabilities_of
from popsmith.fitting.rounding import round_two_way
from popsmith.measure.housemates import housemates_in
from popsmith.methods.attributes.raking import Cells, Groups, rake

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(0, 50), st.sampled_from([(2, bool), (9, np.uint8), (10**6, np.int32), (2**62, np.int64)]))
def test_keys_are_ordered_and_grouped_as_by_numpy(seed, length, sort):
    rng = np.random.default_rng(seed)
    keys = rng.choice(rng.integers(sort[0], size=20), length).astype(sort[1])
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    expected = np.unique(keys, return_index=True, return_inverse=True)[1:]
    assert [own.tolist() for own in distinct_keys(keys)] == [own.tolist() for own in expected]


@given(seeds, st.integers(2, 6), st.integers(2, 30))
def test_two_way_rounding_keeps_whole_totals_and_moves_nothing_by_one(seed, height, width):
    rng = np.random.default_rng(seed)
    table = rng.dirichlet(np.full(height, 0.5), width).T * rng.integers(0, 9, width)
    rounded = round_two_way(table)
    assert rounded.sum(axis=0).tolist() == table.sum(axis=0).round().tolist()
    assert np.abs(rounded - table).max() < 1 and np.abs(rounded.sum(axis=1) - table.sum(axis=1)).max() < 1


@settings(max_examples=6)
@given(seeds, st.sampled_from([2, 8, 11]))
def test_the_logit_reaches_the_optimum_that_scipy_finds(seed, width):
    rng, units = np.random.default_rng(seed), 300
    bases = [np.eye(3), rng.normal(0, 0.5, (4, 2))]
    levels = np.array([rng.integers(3, size=units), 3 + rng.integers(4, size=units)], np.int32)
    observed = np.eye(width)[(levels[0] + rng.poisson(levels[1] / 3)) % width]
    weights, offsets, basis = rng.uniform(0.5, 2, units), rng.normal(0, 0.3, (units, width)), block_diag(*bases)

    def sums(terms):
        return offsets + (basis @ terms.reshape(-1, width))[levels].sum(axis=0)

    def loss(terms):
        return terms @ terms / 2 - weights @ (observed * log_softmax(sums(terms), axis=1)).sum(axis=1)

    best = minimize(loss, np.zeros(basis.shape[1] * width)).x
    found = fit_logit(levels, bases, observed, weights, offsets, once=True).coefficients
    assert probabilities_of(found, levels, offsets, np.arange(len(offsets))) == pytest.approx(
        softmax(sums(best), axis=1), abs=0.01
    )


@given(st.lists(st.integers(-1, 6), max_size=25))
def test_housemates_are_paired_as_by_itertools(homes):
    expected = [(a, b) for a, b in combinations(range(len(homes)), 2) if homes[a] == homes[b] >= 0]
    pairs = housemates_in(np.array(homes, np.int64))
    assert sorted(zip(pairs.first, pairs.second, strict=True)) == expected


@settings(max_examples=20)
@given(seeds, st.integers(1, 8))
def test_raking_by_runs_is_plain_raking(seed, passes):
    """Each unit is on one of three lines in a first table, and one of two in a second."""
    rng, units, width = np.random.default_rng(seed), 40, 4
    profile, sizes = np.sort(rng.integers(6, size=units)), rng.integers(1, 9, units).astype(float)
    lines, targets = np.column_stack([profile // 2, 3 + profile % 2]), rng.uniform(1, 30, (5, width))
    expected = rng.dirichlet(np.ones(width), units)
    groups = Groups(Incidence(2 * np.arange(units + 1), lines.ravel(), np.ones(2 * units)), sizes, expected.astype("f"))
    cells = Cells(np.arange(20).reshape(5, width), np.array([0, 0, 0, 1, 1]), targets.ravel(), *np.ones((2, 20)))
    rake(groups, np.flatnonzero(np.diff(profile, prepend=-1)), cells, np.ones(2), passes)
    for line in list(lines.T) * passes:
        expected *= targets[line] / ((line[:, None] == line) @ (expected * sizes[:, None]))
        expected /= expected.sum(axis=1, keepdims=True)
    assert groups.probabilities == pytest.approx(expected, abs=1e-4)
