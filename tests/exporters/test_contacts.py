"""Contact layers, recounted from their edge lists."""

from itertools import combinations

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, contents, frame, refusal
from town import HOUSEHOLDS, PERSONS, stored

import popsmith


def edges(folder, layer):
    return sorted(pl.read_parquet(folder / f"{layer}.parquet").select("p1", "p2").rows())


def pupils(schools, groups=None):
    persons = pl.DataFrame({"school_id": schools}).with_row_index("person_id", 10)
    persons = persons.with_columns(household_id=None, age=pl.col("person_id") % 20, school_x=0, school_y=0, school_km=0)
    return HOUSEHOLDS, persons if groups is None else persons.with_columns(school_group=pl.Series(groups))


def test_each_layer_has_its_own_pairs_and_matrix(tmp_path):
    out = tmp_path / "out"
    told = cli("export", stored(tmp_path / "town"), "--to", "contacts", "--contacts", "work=8", "--out", out).stdout
    layers = {layer: edges(out, layer) for layer in ("household", "school", "work", "care")}
    assert layers == {"household": [(1, 2), (3, 4)], "school": [], "work": [(1, 3)], "care": [(5, 6)]}
    assert "a mean of 8 contacts" in told and "a mean of 20 contacts" in told and "zone with no places" in told
    people = pl.read_parquet(out / "people.parquet")
    assert people["person_id", "age", "female"].rows()[:2] == [(1, 40, True), (2, 8, False)]
    work = {row["age"]: row for row in pl.read_csv(out / "work_by_age.csv").to_dicts()}
    assert (work["40-44"]["30-34"], work["30-34"]["40-44"], work["30-34"]["persons"]) == (1, 0.5, 2)
    assert pl.read_csv(out / "care_by_age.csv")["80+"].to_list() == [0] * 16 + [1]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(1, 30), min_size=1, max_size=3), min_size=1, max_size=4), st.integers(0, 12))
def test_small_places_are_complete_and_large_ones_have_the_mean_within_groups(tmp_path_factory, schools, mean):
    rows = [(at, group) for at, sizes in enumerate(schools) for group, size in enumerate(sizes) for _ in range(size)]
    out = tmp_path_factory.mktemp("contacts")
    popsmith.export(pupils(*map(list, zip(*rows, strict=True))), "contacts", out, contacts=mean)
    found, groups = edges(out, "school"), {}
    for person, (school, group) in enumerate(rows, 10):
        groups.setdefault((school, group if sum(schools[school]) > mean + 1 else 0), []).append(person)
    within = [set(combinations(members, 2)) & set(found) for members in groups.values()]
    assert sum(map(len, within)) == len(found)
    for members, pairs in zip(groups.values(), within, strict=True):
        assert abs(len(pairs) - len(members) * min(mean, len(members) - 1) / 2) <= 0.5


def test_a_large_place_mixes_all_its_members_and_the_seed_decides_how(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        popsmith.export(pupils([1] * 2000), "contacts", tmp_path / name, seed=seed)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    pairs = edges(tmp_path / "a", "school")
    assert len(set(pairs)) == 20_000 and len(set(pairs) & set(edges(tmp_path / "c", "school"))) < 400
    # Two points at random on a line are a third of its length apart.
    assert sum(two - one for one, two in pairs) / len(pairs) == pytest.approx(2000 / 3, rel=0.03)
    assert pl.read_csv(tmp_path / "a" / "school_by_age.csv")["5-9"][:4].to_list() == pytest.approx([5] * 4, rel=0.08)


def test_a_matrix_keeps_bands_that_are_wider_than_five_years(tmp_path):
    persons = frame("household_id age", (1, "0-17"), (1, "18+"), (1, "18+"), (2, None))
    popsmith.export((HOUSEHOLDS, persons), "contacts", tmp_path)
    matrix = pl.read_csv(tmp_path / "household_by_age.csv")
    assert matrix.rows() == [("0-17", 1, 0, 2, 0), ("18+", 2, 1, 1, 0), ("unknown", 1, 0, 0, 0)]


@pytest.mark.parametrize(
    ("to", "options", "told"),
    [
        ("contacts", {"contacts": {"wrok": 3}}, "'work'"),
        ("contacts", {"contacts": -1}, "0 or more"),
        ("contacts", {"fraction": 10}, "at most 1"),
        ("contacts", {"fraction": 0.01}, "is none"),
        ("contacts", {"zone": "zoen"}, "'zone'"),
        ("matsim", {"contacts": 3}, "does nothing"),
        ("matsim", {"activities": {"care": ""}}, "needs a type"),
        ("matsim", {"on_members": ["incme"]}, "'income'"),
        ("activitysim", {"activities": {"care": "shop"}}, "work or school"),
    ],
)
def test_faulty_options_are_refused(to, options, told, tmp_path):
    assert told in refusal(popsmith.export, stored(tmp_path / "town"), to, tmp_path / "out", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["town"]


def test_a_member_of_no_listed_household_is_refused(tmp_path):
    assert "household 1 has persons" in refusal(popsmith.export, (HOUSEHOLDS[1:], PERSONS), "contacts", tmp_path)


def test_blank_lines_are_not_persons_and_unknown_labels_of_sex_are_noted(tmp_path):
    town = stored(tmp_path / "town", places={})
    (town / "persons.csv").write_text("person_id,household_id,sex\n1,1,K\n,,\n  \n2,1,NA\n\n")
    notes = " ".join(popsmith.export(town, "contacts", tmp_path / "out"))
    assert pl.read_parquet(tmp_path / "out" / "people.parquet")["person_id", "female"].rows() == [(1, False), (2, None)]
    assert "known to mean female" in notes
