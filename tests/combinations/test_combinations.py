"""Features work together. `benchmarks/run.py combinations` runs hundreds of further seeds."""

import polars as pl
import pytest
from recount import broken_records, read_output
from trial import Trial


@pytest.mark.parametrize("seed", range(24))
def test_a_project_of_random_features_passes_a_plain_recount(seed, tmp_path):
    assert Trial(seed, tmp_path).faults() == []


def test_the_recount_finds_a_spoiled_population(tmp_path):
    trial = Trial(0, tmp_path)
    trial.faults()
    households, persons = read_output(tmp_path / "first")
    spoiled = households.with_columns(district=pl.lit("West"))
    found = broken_records(spoiled, persons[1:], trial.features, trial.districts, trial.buildings)
    assert {"1 sizes that differ from the members", f"{len(households)} in the wrong district"} <= set(found)
