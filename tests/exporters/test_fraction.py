"""A fraction of a population, and reading one in pieces."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, contents, counted
from town import for_activitysim, stored, xml_rows

import popsmith


def town(sizes, outside=0):
    """Households of two, in zones of these sizes, and then some persons outside households."""
    zones = pl.Series("zone", np.repeat(np.arange(len(sizes)), sizes)).cast(pl.String)
    households = zones.to_frame().with_row_index("household_id", 1).cast({"household_id": pl.Int64})
    alone = pl.DataFrame({"household_id": [None] * outside, "zone": ["0"] * outside}, households.schema)
    persons = pl.concat([pl.concat([households] * 2).sort("household_id"), alone]).with_row_index("person_id", 1)
    persons = persons.with_columns(age=40, sex=1, worker=pl.lit("yes"), work_id=pl.col("person_id") % 3)
    return households.with_columns(x=1.0, y=2.0, income=9), persons


def test_every_export_takes_the_same_whole_households(tmp_path):
    households, persons = town([25, 25], outside=20)
    folder = stored(tmp_path / "town", households, persons, {})
    cli("export", folder, "--to", "matsim", "--fraction", "0.1", "--out", tmp_path / "matsim")
    kept, members = list(xml_rows(tmp_path / "matsim", "households")), list(xml_rows(tmp_path / "matsim"))
    assert sorted(counted(households.filter(pl.col("household_id").is_in(kept)), "zone").values()) == [2, 3]
    assert members[:10] == persons.filter(pl.col("household_id").is_in(kept))["person_id"].to_list()
    assert len(members) == 12 and json.loads((tmp_path / "matsim" / "run.json").read_text())["fraction"] == 0.1
    for to in ("geoparquet", "contacts"):
        popsmith.export(folder, to, tmp_path / to, fraction=0.1)
    assert pl.read_parquet(tmp_path / "geoparquet" / "households.parquet")["household_id"].to_list() == kept
    assert pl.read_parquet(tmp_path / "contacts" / "people.parquet")["person_id"].to_list() == members
    assert len(pl.read_parquet(tmp_path / "contacts" / "household.parquet")) == 5
    assert for_activitysim(folder, tmp_path / "model", fraction=0.1)[1]["person_id"].to_list() == members


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(10, 60), min_size=1, max_size=6), st.floats(0.1, 0.5), st.floats(0.5, 1), st.integers(0, 9))
def test_a_smaller_fraction_is_part_of_a_larger_one(tmp_path_factory, sizes, smaller, larger, seed):
    out, kept = tmp_path_factory.mktemp("fraction"), []
    for fraction in (smaller, larger):
        popsmith.export(town(sizes, outside=15), "contacts", out, fraction=fraction, zone="zone", seed=seed)
        people = pl.read_parquet(out / "people.parquet")
        by_zone = counted(people.drop_nulls("household_id").unique("household_id"), "zone")
        assert sum(by_zone.values()) == round(fraction * sum(sizes))
        assert all(abs(by_zone.get(str(zone), 0) - fraction * size) < 2 for zone, size in enumerate(sizes))
        assert people["household_id"].null_count() == round(fraction * 15)
        kept.append(set(people["person_id"]))
    assert kept[0] <= kept[1]


@pytest.mark.parametrize("layout", ["csv", "partitioned", "shuffled"])
def test_the_size_of_the_pieces_and_the_layout_change_nothing(layout, tmp_path, monkeypatch):
    households, persons = town([30, 17], outside=40)
    # Only the last rows show that one column is text, and that the other has numbers.
    last = pl.col("person_id") > 100
    persons = persons.with_columns(
        code=pl.when(last).then(pl.lit("01")).otherwise(pl.lit("1")), late=pl.when(last).then(1.5)
    )
    popsmith.export(
        stored(tmp_path / "a", households, persons, {}, "parquet"), "matsim", tmp_path / "whole", fraction=0.7
    )
    if layout == "shuffled":
        persons = persons.sort(pl.col("household_id") % 5, maintain_order=True)
    folder = stored(tmp_path / "b", households, persons, {})
    if layout == "partitioned":
        (folder / "persons.parquet").mkdir()
        for index, part in enumerate(persons.iter_slices(45)):
            part.write_parquet(folder / "persons.parquet" / f"part-{index}.parquet")
    monkeypatch.setattr("popsmith.exporters.tables._MOST_ROWS", 16)
    monkeypatch.setattr("popsmith.read.samples.pieces._BYTES_AT_ONCE", 900)
    popsmith.export(folder, "matsim", tmp_path / "pieces", fraction=0.7)
    for name in ("population", "households"):
        whole, pieces = (
            {
                key: [(item.attrib, item.text) for item in row.iter()]
                for key, row in xml_rows(tmp_path / out, name).items()
            }
            for out in ("whole", "pieces")
        )
        assert whole == pieces and len(whole) > 30


def test_places_spread_over_several_buckets_keep_all_their_pairs(tmp_path, monkeypatch):
    households, persons = town([15])
    folder = stored(tmp_path / "town", households, persons, {"work": pl.DataFrame({"id": [0, 1, 2], "zone": "0"})})
    monkeypatch.setattr("popsmith.exporters.tables._MOST_ROWS", 8)
    monkeypatch.setattr("popsmith.exporters.contacts.writing._PERSONS_IN_A_BUCKET", 7)
    for out in "ab":
        popsmith.export(folder, "contacts", tmp_path / out)
    pairs = pl.read_parquet(tmp_path / "a" / "work.parquet").rows()
    assert sorted(pairs) == [(one, two) for one in range(1, 31) for two in range(one + 3, 31, 3)]
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
