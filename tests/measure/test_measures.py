import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import cli, frame, misses, refusal, table

import popsmith


def test_values_worked_by_hand():
    measures = popsmith.fit_measures([16, 4, 0, 20], [9, 9, 1, 20])
    assert measures.absolute_error == 13
    assert measures.pgp == pytest.approx(1 - 13 / 80)
    assert measures.srmse == pytest.approx((75 / 4) ** 0.5 / 10)
    assert measures.apd == pytest.approx(100 * (7 / 16 + 5 / 4) / 3)
    assert measures.chi_square.tolist() == pytest.approx([49 / 16 + 25 / 4])
    assert measures.freeman_tukey.tolist() == pytest.approx([12])
    assert measures.freeman_tukey_p.tolist() == pytest.approx([stats.chi2.sf(12, 3)])


@given(st.integers(0, 1000), st.integers(2, 9))
def test_the_statistics_equal_scipys(seed, cells):
    rng = np.random.default_rng(seed)
    target = rng.integers(5, 40, (6, cells))
    result = np.array([rng.multinomial(row.sum(), row / row.sum()) for row in target + 3 * np.eye(6, cells, dtype=int)])
    result = (result + 1) * target.sum(axis=1, keepdims=True) / (result + 1).sum(axis=1, keepdims=True)
    measures = popsmith.fit_measures(target, result)
    pearson, tukey = (stats.power_divergence(result, target, axis=1, lambda_=n) for n in ("pearson", "freeman-tukey"))
    np.testing.assert_allclose([measures.chi_square, measures.chi_square_p], pearson, atol=1e-7)
    np.testing.assert_allclose([measures.freeman_tukey, measures.freeman_tukey_p], tukey, atol=1e-6)
    assert measures.chi_square_pass == (pearson.pvalue > 0.05).mean()


@pytest.mark.parametrize("cells", [2, 3, 144, 1001, 75_000])
def test_p_values_equal_scipys_from_a_perfect_fit_to_a_hopeless_one(cells):
    target = np.full((7, cells), 1000.0)
    result = target + np.sqrt(1000 * np.array([0, 1e-9, 0.5, 0.99, 1.01, 3, 1e6]))[:, None]
    measures = popsmith.fit_measures(target, result)
    np.testing.assert_allclose(measures.chi_square_p, stats.chi2.sf(measures.chi_square, cells - 1), 1e-8, 1e-300)


def test_long_frames_are_aligned_by_label():
    target = frame("area sex count", ("a", "F", 10), ("a", "M", 10), ("b", "F", 40))
    result = frame("area sex count", ("b", "M", 40), ("a", "M", 10), ("a", "F", 10))
    measures = popsmith.fit_measures(target, result, zone="area")
    assert (measures.absolute_error, measures.freeman_tukey_pass) == (80, 0.5)


def test_unknown_cells_are_left_out_and_unlike_shapes_refused():
    assert popsmith.fit_measures([5, np.nan], [5, 99]).absolute_error == 0
    assert "same cells" in refusal(popsmith.fit_measures, [1, 2], [1, 2, 3])


def test_the_true_population_fits_exactly_and_a_changed_one_does_not(village):
    problem = village.problem()
    totals = popsmith.evaluate(problem, (village.households, village.persons)).record["summary"]
    assert (totals["absolute_error"], totals["households_breaking_a_rule"]) == (0, 0)
    first_head = (pl.col("household_id") == 1) & (pl.col("role") == "head")
    changed = village.persons.with_columns(age=pl.when(first_head).then(3).otherwise("age"))
    result = popsmith.evaluate(problem, (village.households, changed))
    assert (misses(result, "people"), result.record["summary"]["rule_breaches"]["age for role"]) == (2, 1)


def test_evaluate_takes_another_tools_files_and_leaves_them_alone(village, tmp_path):
    project, folder = village.write(tmp_path / "project"), tmp_path / "theirs"
    folder.mkdir()
    village.households.write_csv(folder / "households.csv")
    village.persons.write_parquet(folder / "persons.parquet")
    for _ in range(2):
        assert "chi-square pass" in cli("evaluate", project, folder).stdout
    assert pl.read_csv(folder / "households.csv").equals(village.households)
    fit = pl.read_csv(folder / "fit.csv")
    assert (fit["target"] == fit["result"]).all() and (folder / "report.html").exists()


def test_only_a_whole_number_loses_the_point_zero_of_its_id(village):
    def renamed(rows, whole):
        ids = pl.col("household_id")
        return rows.with_columns(ids.replace_strict({1: "a", 2: "a.0"}, default=pl.format(whole, ids)))

    fit = popsmith.evaluate(
        village.problem(), (renamed(village.households, "{}"), renamed(village.persons, "{}.0"))
    ).fit
    assert fit["result"].to_list() == fit["target"].to_list()


def test_in_household_follows_from_the_ids_of_a_population_without_that_column():
    tables = [table("persons", "sex", ("F", 2), ("M", 1), where="in_household")]
    persons = frame("household_id sex", (1, "F"), (1, "M"), (None, "M"))
    fit = popsmith.evaluate(popsmith.define(tables=tables), (frame("household_id", (1,)), persons)).fit
    assert fit["result"].to_list() == [1, 1]


def test_evaluate_names_what_a_population_lacks(village):
    problem = village.problem()
    assert "no column 'sex'" in refusal(popsmith.evaluate, problem, (village.households, village.persons.drop("sex")))
    assert "'1' is not in" in refusal(popsmith.evaluate, problem, (village.households[1:], village.persons))
