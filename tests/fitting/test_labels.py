"""The building blocks on labelled series and frames, and rounding in any number of dimensions."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import counted, made, refusal

import popsmith

WIDE = pd.DataFrame(
    [[1, 1], [1, 1]], index=pd.Index(["old", "young"], name="age"), columns=pd.Index(["f", "m"], name="sex")
)
AGES, SEXES = pd.Series({"young": 70, "old": 30}).rename_axis("age"), pd.Series({"m": 60, "f": 40}).rename_axis("sex")
LONG = WIDE.stack().rename("count").reset_index()


@pytest.mark.parametrize("seed", [WIDE, WIDE.stack(), LONG, pl.DataFrame(LONG.to_dict("list"))], ids=type)
@pytest.mark.parametrize(
    "margins",
    [
        [(0, AGES), (1, SEXES)],
        [("sex", SEXES), ("age", dict(AGES))],
        [AGES, SEXES.rename("count").reset_index()],
        {"age": AGES, "sex": SEXES},
        [
            (
                ("age", "sex"),
                pd.Series({("m", "old"): 18, ("f", "old"): 12, ("f", "young"): 28, ("m", "young"): 42}).rename_axis(
                    ["sex", "age"]
                ),
            )
        ],
    ],
)
def test_ipf_pairs_cells_by_label(seed, margins):
    assert popsmith.ipf(seed, margins).values.ravel() == pytest.approx([12, 18, 28, 42])


def test_ipf_names_a_label_or_an_axis_that_the_seed_lacks():
    assert "'yuong' (nearest: 'young')" in refusal(popsmith.ipf, WIDE, [(0, {"yuong": 1, "old": 2})])
    assert "Did you mean 'age'?" in refusal(popsmith.ipf, WIDE, [("ages", AGES)])
    assert "(axes, target)" in refusal(popsmith.ipf, np.ones((2, 2)), {0: [5, 5]})


def test_counts_of_codes_are_placed_by_code():
    counts = pd.Series([1] * 7 + [0] * 3).value_counts()
    assert popsmith.ipf_sparse([[0], [1]], [(0, counts)]).values == pytest.approx([3, 7])


def test_tiny_cells_grow_until_the_margins_are_met():
    fit = popsmith.ipf([[500, 1e-9], [1e-9, 400]], [(0, [600, 400]), (1, [500, 500])])
    assert fit.status == "converged" and fit.values.ravel() == pytest.approx([500, 100, 0, 400], abs=1e-3)


def test_a_status_that_the_errors_do_not_explain_is_put_into_words():
    margins = [(0, [[0, 9], [5, 5]]), (1, [[4, 5], [10, 0]])]
    fit = popsmith.ipf_sparse([[0, 0], [0, 1], [1, 0], [1, 1]], margins, zones="together")
    assert fit.status != "converged" and "over the zones" in fit.adjustments[0]


@given(st.lists(st.integers(2, 5), min_size=1, max_size=4), st.integers(0, 99))
def test_rounding_a_fit_keeps_its_margins(shape, seed):
    rng = np.random.default_rng(seed)
    truth, axes = rng.integers(1, 300, shape), range(len(shape))
    margins = [(axis, truth.sum(axis=tuple(set(axes) - {axis}))) for axis in axes]
    fitted = popsmith.ipf(rng.random(shape) + 0.05, margins).values
    whole = popsmith.round_table(fitted)
    assert np.abs(whole - fitted).max() < 1
    assert all((whole.sum(axis=tuple(set(axes) - {axis})) == target).all() for axis, target in margins)


@pytest.mark.parametrize(("shape", "ways"), [((4, 4, 3), 2), ((70, 60), 1), ((20, 18, 16), 1)])
def test_rounding_keeps_overlapping_margins_and_those_of_large_tables(shape, ways):
    rng, every = np.random.default_rng(1), set(range(len(shape)))
    truth = rng.integers(1, 300, shape)
    margins = [(axes, truth.sum(axis=tuple(every - set(axes)))) for axes in itertools.combinations(every, ways)]
    whole = popsmith.round_table(popsmith.ipf(rng.random(shape) + 0.05, margins).values)
    assert all((whole.sum(axis=tuple(every - set(axes))) == target).all() for axes, target in margins)


def test_ipu_warns_of_missed_targets_and_pairs_them_by_label():
    with pytest.warns(UserWarning, match="Target 0 is 100, and the weights give 128.571"):
        popsmith.ipu([[1, 1], [1, 2], [1, 4]], [100, 300])
    assert popsmith.ipu(pd.DataFrame({"a": [1, 0], "b": [0, 1]}), pd.Series({"b": 7, "a": 3})).tolist() == [3, 7]


def test_measures_pair_cells_by_label_and_refuse_an_unknown_result():
    assert popsmith.fit_measures(AGES, AGES[::-1]).absolute_error == 0
    table = WIDE * np.array([[1, 2], [3, 4]])
    assert popsmith.fit_measures(table, table.iloc[::-1, ::-1] + 1).absolute_error == 4
    assert "NaN" in refusal(popsmith.fit_measures, [1, 2], [1, np.nan])


def test_pandas_frames_are_taken_as_they_come():
    ages = pd.DataFrame({"zone": "a", "age": pd.cut([5, 30], [0, 18, 65], right=False), "count": [6, 17]})
    persons = made({"file": ages.set_index("zone", drop=False), "counts": "persons"}).persons
    assert counted(persons.with_columns(minor=pl.col("age") < 18), "minor") == {True: 6, False: 17}
    assert "two columns are named" in refusal(made, {"file": pd.concat([ages, ages], axis=1), "counts": "persons"})
