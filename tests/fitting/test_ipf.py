import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from ipfn.ipfn import ipfn
from support import refusal

import popsmith
from popsmith import Margin


def summed(table, axes):
    return np.einsum(table, range(table.ndim), list(axes))


@st.composite
def problems(draw):
    """A seed, and overlapping margins that some table meets."""
    # A long last axis is fitted in runs, and a short one cell by cell.
    shape = [*draw(st.lists(st.integers(2, 4), min_size=1, max_size=3)), draw(st.sampled_from([2, 3, 4, 17, 26]))]
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    choices = [axes for n in range(1, len(shape)) for axes in itertools.combinations(range(len(shape)), n)]
    truth = rng.uniform(1, 9, shape)
    chosen = draw(st.lists(st.sampled_from(choices), min_size=1, max_size=4, unique=True))
    return rng.uniform(0.5, 2, shape), [(axes, summed(truth, axes)) for axes in chosen]


@given(problems())
def test_dense_equals_ipfn(problem):
    seed, margins = problem
    axes, targets = [list(axes) for axes, _ in margins], [target for _, target in margins]
    expected = ipfn(seed.copy(), targets, axes, convergence_rate=1e-10, rate_tolerance=0).iteration()
    fitted = popsmith.ipf(seed, margins)
    assert fitted.status == "converged"
    np.testing.assert_allclose(fitted.values, expected, rtol=1e-5)


@given(problems(), st.integers(0, 1000))
def test_sparse_equals_dense(problem, draw):
    seed, margins = problem
    rng = np.random.default_rng(draw)
    rows, weights = rng.integers(0, seed.shape, (3 * seed.size, seed.ndim)), rng.uniform(1, 2, 3 * seed.size)

    def dense(amounts):
        table = np.zeros(seed.shape)
        np.add.at(table, tuple(rows.T), amounts)
        return table

    sparse = popsmith.ipf_sparse(rows, margins, weights, max_passes=30)
    np.testing.assert_allclose(
        dense(sparse.values), popsmith.ipf(dense(weights), margins, max_passes=30).values, atol=1e-5
    )


def test_a_large_table_meets_its_margins():
    truth = np.random.default_rng(0).random((40, 30, 32, 30))
    margins = [(axes, summed(truth, axes)) for axes in [(0, 1), (3, 1), (2,)]]
    fitted = popsmith.ipf(np.ones(truth.shape), margins).values
    for axes, target in margins:
        np.testing.assert_allclose(summed(fitted, axes), target, rtol=1e-6)


def test_margins_with_different_totals_are_reconciled_and_stay_in_counts():
    fitted = popsmith.ipf(np.ones((2, 2)), [(0, [4, 6]), (1, [5, 6])])
    np.testing.assert_allclose(fitted.values, np.outer([4, 6], [5, 6]) / 11)
    assert fitted.adjustments == ("Margin 1 summed to 11, and was scaled to 10 to agree with the margins before it.",)


def test_a_seed_that_meets_its_margins_is_unchanged():
    seed = np.arange(1.0, 25).reshape(2, 3, 4)
    fitted = popsmith.ipf(seed, [(axes, summed(seed, axes)) for axes in [(0, 1), (1, 2), (0, 2)]])
    assert (fitted.values == seed).all() and fitted.passes == 1


def test_every_margin_is_tested_for_convergence():
    seed, margins = [[9, 1], [1, 1]], [(0, [5, 5]), (1, [2, 8])]
    early, fitted = popsmith.ipf(seed, margins, max_passes=1), popsmith.ipf(seed, margins)
    assert (early.status, early.worst_margin, fitted.status) == ("stalled", 0, "converged")
    # The odds ratio stays 9, so the first cell solves x (3 + x) = 9 (5 - x) (2 - x).
    assert fitted.values[0, 0] == pytest.approx((66 - 1476**0.5) / 16)


def test_conflicting_margins_stall_and_an_empty_slice_is_infeasible():
    stalled = popsmith.ipf(np.eye(2), [(0, [5, 5]), (1, [2, 8])])
    assert (stalled.status, stalled.errors) == ("stalled", pytest.approx((3, 0)))
    assert stalled.passes < 10
    assert popsmith.ipf([[1, 1], [0, 0]], [(1, [5, 5]), (0, [5, 5])]).status == "infeasible"


def test_rounded_margins_are_met_within_their_base():
    margins = [Margin(0, [5, 10], rounding=5), Margin(1, [10, 10], rounding=5), Margin((), 15)]
    fitted = popsmith.ipf(np.eye(2), margins)
    assert fitted.status == "converged" and fitted.values.sum() == pytest.approx(15)


def test_margins_may_band_an_axis_or_leave_a_cell_unknown():
    margins = [Margin(0, [10, 30], bands={0: [0, 0, 1, 1]}), (0, [2, np.nan, np.nan, 5])]
    np.testing.assert_allclose(popsmith.ipf(np.ones(4), margins).values, [2, 8, 25, 5], rtol=1e-6)
    np.testing.assert_allclose(popsmith.ipf_sparse([[0], [1], [2], [3]], margins).values, [2, 8, 25, 5], rtol=1e-6)


def test_zones_fitted_together_keep_the_samples_association_in_their_sum():
    rows, start = [[0, 0], [0, 1], [1, 0], [1, 1]], [4, 1, 1, 4]
    margins = [(0, [[80, 20], [20, 80]]), (1, [[70, 30], [30, 70]])]
    apart, together = (
        popsmith.ipf_sparse(rows, margins, start, zones=how).values for how in ("separately", "together")
    )
    for fitted in (apart, together):
        np.testing.assert_allclose(fitted.reshape(2, 2, 2).sum(axis=2), margins[0][1], rtol=1e-6)
    np.testing.assert_allclose(apart[:, 0] * apart[:, 3] / (apart[:, 1] * apart[:, 2]), 16)
    np.testing.assert_allclose(together.sum(axis=0), [80, 20, 20, 80], rtol=1e-6)


def test_bad_margins_are_refused():
    assert "Margin 0 has the shape (3,)" in refusal(popsmith.ipf, np.ones((2, 2)), [(0, [1, 2, 3])])
    assert "negative" in refusal(popsmith.ipf, np.ones((2, 2)), [(0, [1, -2])])
    assert "axes" in refusal(popsmith.ipf, np.ones((2, 2)), [(2, [1, 2])])


@pytest.mark.parametrize(
    ("passes", "expected"),
    [
        (1, [12.37, 14.61, 8.05, 16.28, 16.91, 8.97, 13.78, 8.97]),
        (638, [1.36, 25.66, 7.98, 27.79, 18.45, 8.64, 1.47, 8.64]),
    ],
)
def test_ipu_gives_the_weights_of_ye_et_al(passes, expected):
    rows = [list(map(int, row)) for row in ["10111", "10101", "10210", "01102", "01021", "01110", "01212", "01110"]]
    weights = popsmith.ipu(rows, [35, 65, 91, 65, 104], tolerance=0, max_passes=passes)
    assert weights.round(2).tolist() == expected


def test_rounding_halves_keeps_the_margins():
    rounded = popsmith.round_table(np.full((2, 2), 0.5))
    assert rounded.sum(axis=0).tolist() == rounded.sum(axis=1).tolist() == [1, 1]


@given(arrays(float, st.tuples(st.integers(1, 5), st.integers(1, 5)), elements=st.floats(0, 50)))
def test_rounding_moves_no_cell_or_total_by_one(table):
    error = popsmith.round_table(table) - table
    assert max(np.abs(error).max(), *np.abs(error.sum(axis=0)), *np.abs(error.sum(axis=1))) < 1


def test_zones_of_one_population_converge_when_fitted_together():
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 9, (60, 3, 4, 5)) * rng.uniform(1, 30, (3, 4, 5))
    margins = [(axes, summed(truth, [0, *np.add(axes, 1)])) for axes in [(0, 1), (1, 2), (0, 2)]]
    fitted = popsmith.ipf_sparse(np.argwhere(truth[0]), margins, zones="together", tolerance=1e-6)
    assert fitted.status == "converged"
