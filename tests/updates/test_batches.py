"""A large population is updated a batch of zones at a time, to the same standard as a small one."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import contents, error, refusal
from village import Village

import popsmith
from popsmith.api.running import Request
from popsmith.api.updating import update_to_folder
from popsmith.updates import batched, batches


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batched, "MOST_HOUSEHOLDS_IN_MEMORY", 100)
    monkeypatch.setattr(batches, "HOUSEHOLDS_PER_BATCH", 200)


@pytest.fixture(scope="module")
def place():
    return Village(zones=6, households=100)


def grown(name, rows):
    return rows.with_columns((pl.col("count") * 1.2).round()) if "count" in rows.columns else rows


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_batches_give_one_consistent_population_on_any_workers(place, tmp_path, file_format):
    old, problem, steps = popsmith.synthesize(place.problem()), place.problem(grown), []
    old.write(tmp_path / "old", format=file_format, report=False)
    for workers in (1, 2):
        request = Request(tmp_path / str(workers), file_format, workers=workers, report=False)
        record = update_to_folder(problem, tmp_path / "old", False, request, lambda *step: steps.append(step), False)
    assert [done for name, done, _ in steps if name == "Updating zones"] == [2, 4, 6] * 2
    names = [f"{name}.{file_format}" for name in ("households", "persons", "changes", "fit")]
    assert contents(tmp_path / "1", *names) == contents(tmp_path / "2", *names)
    assert sorted(record["population_hashes"]) == names[:2]
    new = popsmith.update(problem, old)
    assert_frame_equal(popsmith.evaluate(problem, tmp_path / "1").fit, new.fit)
    assert error(new) <= 1.1 * error(popsmith.synthesize(problem)) + 3
    stayers = old.persons.join(new.persons, on="person_id", how="semi", maintain_order="left")
    assert len(stayers) >= 0.97 * len(old.persons) and new.persons.head(len(stayers)).equals(stayers)
    assert new.persons["person_id"].is_unique().all() and record["changes"] == new.record["changes"]


def test_a_repeated_id_is_refused_though_its_rows_are_in_different_batches(place, tmp_path):
    old = popsmith.synthesize(place.problem())
    old.write(tmp_path, report=False)
    old.households.with_columns(pl.col("household_id").replace(600, 1)).write_csv(tmp_path / "households.csv")
    assert "repeated" in refusal(popsmith.update, place.problem(grown), tmp_path)
