"""Persons in schools, workplaces and establishments."""

import subprocess
import sys

import numpy as np
import polars as pl
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from support import SCORERS, cli, contents, counted, frame, refusal, score, table, write_files

import popsmith

WEST, SOUTH, GRID = 400_000, 300_000, "EPSG:27700"
ZONES = ("01", "02", "03")
"""They lie 4 km apart, from west to east."""

HOMES = frame(
    "zone x y", *((zone, WEST + 4000 * at + 100 * i, SOUTH + 70 * i) for at, zone in enumerate(ZONES) for i in range(9))
)
SCHOOLS = frame(
    "id zone x y seats low high takes",
    ("infants", "01", WEST, SOUTH, 150, 0, 10, "all"),
    ("juniors", "03", WEST + 8000, SOUTH, 150, 0, 10, "all"),
    ("girls", "02", WEST + 4000, SOUTH, 90, 11, 17, "F"),
    ("high", "03", WEST + 8500, SOUTH, 150, 11, 17, "all"),
)
SCHOOL = {
    "who": "age < 18",
    "file": SCHOOLS,
    "capacity": "seats",
    "admits": "low <= age <= high and (takes == 'all' or takes == sex)",
    "mean_km": 3,
}
FIRMS = frame("id zone x y staff", *((zone, zone, WEST + 4000 * at, SOUTH, 1 + at) for at, zone in enumerate(ZONES)))
WORK = {"who": "age >= 18", "file": FIRMS}


def problem(families=60, homes=None, **places):
    """Each zone has families of two adults and two children."""
    ages = [(zone, age, sex, families) for zone in ZONES for age in ("0-17", "30-55") for sex in "FM"]
    return popsmith.define(
        tables=[
            table("households", "zone size", *((z, "4", families) for z in ZONES)),
            table("persons", "zone age sex", *ages),
        ],
        geography={
            "levels": ["district", "zone"],
            "crosswalk": frame("district zone", ("A", "01"), ("A", "02"), ("B", "03")),
        },
        households={"preset": "ordinary"},
        homes=homes or {"file": HOMES, "crs": GRID},
        places=places,
    )


def placed(**keys):
    return popsmith.synthesize(problem(**keys))


def said(result):
    return " ".join([*result.record["warnings"], *result.record["adjustments"]])


def assert_admitted_within_capacity(persons, schools=SCHOOLS):
    pupils = persons.join(schools, left_on="school_id", right_on="id")
    assert len(pupils) == persons["school_id"].count()
    assert pupils.select(
        pl.col("age").is_between("low", "high").all()
        & ((pl.col("takes") == "all") | (pl.col("takes") == pl.col("sex"))).all()
        & (pl.len().over("school_id") <= pl.col("seats")).all()
        & (pl.col("school_x") == pl.col("x")).all()
    ).item()


def test_pupils_are_admitted_at_the_mean_distance_and_siblings_share_a_school():
    result = placed(school=SCHOOL | {"groups": {"by": "sex", "size": 20}})
    persons = result.persons
    assert_admitted_within_capacity(persons)
    assert persons["school_id"].is_not_null().equals(persons["age"] < 18)
    pupils = persons.drop_nulls("school_id").join(result.households["household_id", "x", "y"], on="household_id")
    km = np.hypot(pupils["x"] - pupils["school_x"], pupils["y"] - pupils["school_y"]) / 1000
    assert np.allclose(pupils["school_km"], km, atol=0.001) and km.mean() == pytest.approx(3, rel=0.05)
    assert dict(result.places["school"]["id", "persons"].rows()) == counted(pupils, "school_id")
    classes = pupils.group_by("school_id", "school_group").agg(pl.len(), pl.col("sex").n_unique())
    assert classes["len"].max() <= 20 and classes["sex"].max() == 1
    assert len(classes) == sum(-(-count // 20) for count in counted(pupils, "school_id", "sex").values())


def test_siblings_share_a_school_far_more_often_than_neighbours():
    schools = frame("x y", *((WEST + 1000 * at, SOUTH) for at in range(10)))
    pupils = placed(school={"who": "age < 18", "file": schools, "mean_km": 2.5}).persons.drop_nulls("school_id")
    pairs = pupils.join(pupils, on="zone").filter(pl.col("person_id") < pl.col("person_id_right"))
    are_siblings = pl.col("household_id") == pl.col("household_id_right")
    shares = dict(pairs.group_by(are_siblings).agg((pl.col("school_id") == pl.col("school_id_right")).mean()).rows())
    assert shares[True] > 0.7 and shares[False] < 0.3


def test_the_nearest_place_with_room_takes_those_who_live_closest():
    firms = FIRMS.with_columns(jobs=pl.Series([20, 500, 500]))
    result = placed(work=WORK | {"file": firms, "capacity": "jobs", "nearest": True})
    workers = result.persons.drop_nulls("work_id").join(result.households["household_id", "x"], on="household_id")
    assert counted(workers, "zone", "work_id") == {
        ("01", "01"): 20,
        ("01", "02"): 100,
        ("02", "02"): 120,
        ("03", "03"): 120,
    }
    first = workers.filter(zone="01")
    assert first.filter(work_id="01")["x"].max() <= first.filter(work_id="02")["x"].min()


def test_many_small_places_in_a_line_are_filled_from_the_near_end():
    firms = frame("x y jobs", *((WEST + 20_000 + 10 * at, SOUTH, 1) for at in range(500)))
    result = placed(work=WORK | {"file": firms, "capacity": "jobs", "nearest": True})
    assert result.places["work"]["persons"].to_list() == [1] * 360 + [0] * 140


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.integers(0, 17), st.integers(0, 9), st.integers(0, 40), st.sampled_from(["all", "F"])),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(
        [{"mean_km": 2}, {"nearest": True}, {"flows": frame("from to count", ("01", "02", 1), ("02", "01", 1))}]
    ),
)
def test_as_many_are_placed_as_any_assignment_could_place(rows, choice):
    schools = frame(
        "id zone x y seats low high takes",
        *(
            (f"s{at}", ZONES[at % 3], WEST + 3000 * at, SOUTH, n, low, low + span, takes)
            for at, (low, span, n, takes) in enumerate(rows)
        ),
    )
    result = placed(families=12, school=SCHOOL | {"file": schools, "mean_km": None} | choice)
    assert_admitted_within_capacity(result.persons, schools)
    children, seats = result.persons.filter(pl.col("age") < 18), schools[np.repeat(range(len(rows)), schools["seats"])]
    allowed = [
        [low <= age <= high and takes in ("all", sex) for low, high, takes in seats["low", "high", "takes"].rows()]
        + [False]
        for age, sex in children["age", "sex"].rows()
    ]
    most = (maximum_bipartite_matching(csr_array(np.array(allowed)), "column") >= 0).sum()
    assert children["school_id"].count() == most
    assert (f"{len(children) - most} person" in said(result)) == (most < len(children))


def test_weights_give_the_places_shares_and_own_zone_is_met():
    result = placed(work=WORK | {"weight": "staff", "mean_km": 3.2})
    assert np.allclose(result.places["work"]["persons"], [60, 120, 180], atol=2)
    workers = placed(work=WORK | {"mean_km": 3.6, "own_zone": 0.25}).persons.drop_nulls("work_id")
    assert (workers["work_id"] == workers["zone"]).mean() == pytest.approx(0.25, abs=0.02)


def test_a_mean_that_cannot_be_met_is_warned_of():
    assert "mean_km asks for 50" in said(placed(work=WORK | {"mean_km": 50}))


FLOWS = frame(
    "home work count",
    *[("01", "01", 10), ("01", "03", 30), ("02", "01", 1), ("02", "Leeds", 1), ("03", "02", 7), ("York", "01", 99)],
    ("01", "Total", 40),
)


@pytest.mark.parametrize("places", [{"file": FIRMS}, {"sizes": {"shares": {"1-9": 3, "10+": 1}}}])
def test_flows_are_followed_also_out_of_the_region(places):
    result = placed(work={"who": "age >= 18", "flows": {"file": FLOWS, "from": "home", "to": "work"}} | places)
    workers = result.persons.filter(pl.col("age") >= 18)
    expected = {("01", "01"): 30, ("01", "03"): 90, ("02", "01"): 60, ("02", "Leeds"): 60, ("03", "02"): 120}
    assert counted(workers, "zone", "work_zone") == expected
    assert workers["work_id"].is_null().equals(workers["work_zone"] == "Leeds")
    inside = workers.join(result.places["work"], left_on="work_id", right_on="id")
    assert len(inside) == 300 and inside["work_zone"].equals(inside["zone_right"])
    assert "'York'" in said(result) and "got no place" not in said(result)


def test_flows_of_a_higher_level_and_codes_that_lost_their_zeros():
    flows = frame("from to count", ("A", "B", 5), ("B", "A", 5))
    workers = placed(work=WORK | {"flows": flows, "weight": "staff"}).persons.drop_nulls("work_id")
    assert counted(workers, "zone", "work_id") == {
        ("01", "03"): 120,
        ("02", "03"): 120,
        ("03", "01"): 40,
        ("03", "02"): 80,
    }
    result = placed(work=WORK | {"flows": frame("from to n", (1, 2, 5), (2, 3, 5), (3, 1, 5))})
    assert counted(result.persons.drop_nulls("work_id"), "zone", "work_id").keys() == {
        ("01", "02"),
        ("02", "03"),
        ("03", "01"),
    }


def test_generated_places_have_the_sizes_and_the_jobs_that_were_given():
    jobs, sizes = frame("zone jobs", ("01", 3000), ("03", 9000)), {"shares": {"1-4": 6, "5-19": 3, "20-99": 1}}
    result = placed(work={"who": "age >= 18", "sizes": sizes, "jobs": jobs, "mean_km": 3})
    firms = result.places["work"]
    assert dict(firms.group_by("zone").agg(pl.col("capacity").sum()).rows()) == {"01": 3000, "03": 9000}
    assert np.histogram(firms["capacity"], [1, 5, 20, 100])[0] / len(firms) == pytest.approx([0.6, 0.3, 0.1], abs=0.04)
    assert len(firms.join(HOMES.cast({"x": float, "y": float}), on=["zone", "x", "y"])) == len(firms)
    assert firms["persons"].sum() == 360 and (firms["persons"] <= firms["capacity"]).all()


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=tmerc +lon_0=-2 +lat_0=52 +units=us-ft +ellps=WGS84"])
def test_distances_are_kilometres_on_the_ground_in_any_system(crs):
    x, y = pyproj.Transformer.from_crs(GRID, crs, always_xy=True).transform(HOMES["x"].to_list(), HOMES["y"].to_list())
    work = WORK | {"file": FIRMS[:1], "crs": GRID, "nearest": True}
    result = placed(
        families=9, work=work, homes={"file": HOMES.with_columns(x=pl.Series(x), y=pl.Series(y)), "crs": crs}
    )
    assert np.allclose(
        result.persons["work_km"].drop_nulls(), placed(families=9, work=work).persons["work_km"].drop_nulls(), atol=0.01
    )


def test_persons_outside_households_live_in_establishments_and_travel_from_them():
    tables = [
        table("households", "zone size", *((zone, "1", 10) for zone in ZONES)),
        table("persons", "zone age", *((zone, "70-90", 16) for zone in ZONES)),
        table("persons", "zone age", *((zone, "70-90", 6) for zone in ZONES), where="not in_household", name="other"),
    ]
    homes = frame("id zone x y", ("far side", "01", WEST - 9000, SOUTH), ("east", "03", WEST + 7000, SOUTH))
    places = {
        "care": {"who": "not in_household", "file": homes, "nearest": True},
        "a_shop": {"file": FIRMS[1], "nearest": True},
    }
    types = [{"members": {"head": 1}}, {"members": {"resident": 1}, "private": False}]
    problem = popsmith.define(
        tables=tables, households={"types": types}, homes={"file": HOMES, "crs": GRID}, places=places
    )
    persons = (result := popsmith.synthesize(problem)).persons
    residents = persons.filter(pl.col("household_id").is_null())
    assert counted(residents, "zone", "x", "a_shop_km") == {
        ("01", WEST - 9000, 13): 6,
        ("02", WEST + 7000, 3): 6,
        ("03", WEST + 7000, 3): 6,
    }
    assert persons["x"].count() == persons["care_id"].count() == 18
    assert popsmith.update(problem, result).persons.equals(persons)


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_an_update_keeps_valid_places_and_finds_room_for_the_rest(file_format, tmp_path):
    places = {"school": SCHOOL | {"groups": {"size": 25}}, "work": {"who": "age >= 18", "sizes": 8, "mean_km": 3}}
    old = placed(families=50, **places)
    old.write(tmp_path, format=file_format, report=False)
    schools = SCHOOLS.with_columns(pl.col("id").replace("juniors", "rebuilt"), seats=pl.Series([200, 200, 10, 300]))
    grown = problem(families=60, **places | {"school": places["school"] | {"file": schools}})
    assert "does not list" in said(popsmith.evaluate(grown, tmp_path)) and "beyond the capacity" in said(
        popsmith.evaluate(grown, old)
    )
    new = popsmith.update(grown, tmp_path)
    assert_admitted_within_capacity(new.persons, schools)
    assert new.persons["school_id"].count() + new.persons["work_id"].count() == len(new.persons) == 720
    both = old.persons.join(new.persons, on="person_id", suffix="_now")
    kept = both.filter(pl.col("school_id").is_in(["infants", "high"]))
    assert (
        len(kept) > 50 and kept["school_id", "school_group"].rows() == kept["school_id_now", "school_group_now"].rows()
    )
    assert (
        both["work_id"].equals(both["work_id_now"])
        and max(counted(new.persons.drop_nulls("school_id"), "school_id", "school_group").values()) <= 25
    )
    firms = new.places["work"]
    assert firms[: len(old.places["work"])].drop("persons").equals(old.places["work"].drop("persons"))
    assert dict(firms["id", "persons"].rows()) == counted(new.persons.drop_nulls("work_id"), "work_id")
    assert (firms["persons"] <= firms["capacity"]).all()
    assert "had a place" not in said(popsmith.evaluate(grown, new))


def test_added_households_leave_the_room_that_the_old_ones_take():
    old = placed(school=SCHOOL | {"groups": {"size": 25}})
    new = popsmith.update(problem(school=SCHOOL | {"groups": {"size": 25}}), old, add=True)
    assert_admitted_within_capacity(new.persons)
    assert new.persons[: len(old.persons)].equals(old.persons) and "got no place" in said(new)
    assert max(counted(new.persons.drop_nulls("school_id"), "school_id", "school_group").values()) <= 25
    assert new.places["school"]["persons"].sum() == new.persons["school_id"].count() > 450


def test_an_update_without_the_section_gives_newcomers_no_place():
    old = placed(families=50, school=SCHOOL)
    new = popsmith.update(problem(families=60), old)
    newcomers = new.persons.join(old.persons, on="person_id", how="anti")
    assert len(newcomers) >= 120 and newcomers["school_id"].count() == 0 and "no [places.school]" in said(new)
    assert new.places["school"]["persons"].sum() == new.persons["school_id"].count() > 250


def test_the_bytes_are_the_same_in_memory_on_a_cluster_and_in_parts(tmp_path):
    from distributed import LocalCluster

    zones = range(40)
    project = write_files(
        tmp_path / "in",
        project__toml="""format = 1
tables = [{ file = "sizes.csv", counts = "households" }, { file = "ages.csv", counts = "persons" }]
homes = { file = "homes.csv", crs = "EPSG:27700" }
places.work = { sizes = { mean = 20, sd = 30 }, mean_km = 4, groups = { size = 6 } }""",
        sizes__csv="zone,size,count\n" + "".join(f"{zone},2,500\n" for zone in zones),
        ages__csv="zone,age,count\n" + "".join(f"{zone},20-60,1000\n" for zone in zones),
        homes__csv="zone,x,y\n" + "".join(f"{zone},{WEST + 500 * zone},{SOUTH}\n" for zone in zones),
    )
    result, names = popsmith.synthesize(popsmith.load(project), workers=1), ("persons.csv", "places_work.csv")
    result.write(tmp_path / "memory")
    assert all(
        text in (tmp_path / "memory" / "report.html").read_text()
        for text in ("by distance", "how full", "Map of the places")
    )
    with LocalCluster(
        n_workers=1, processes=False, dashboard_address=None, host="127.0.0.1", protocol="tcp"
    ) as cluster:
        cli("run", project, "--out", tmp_path / "cluster", "--scheduler", cluster.scheduler_address, "--replicates", 2)
    assert contents(tmp_path / "cluster", *names) == contents(tmp_path / "memory", *names)
    assert contents(tmp_path / "cluster" / "replicates" / "2", *names) != contents(tmp_path / "memory", *names)
    cli("run", project, "--out", tmp_path / "parts", "--partitioned", "--format", "parquet")
    assert pl.read_parquet(tmp_path / "parts" / "persons.parquet").equals(result.persons)
    assert pl.read_parquet(tmp_path / "parts" / "places_work.parquet").equals(result.places["work"])
    assert "Leave out --zones" in refusal(popsmith.synthesize, popsmith.load(project), zones=["1"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean_km": None}, "one of 'flows', 'mean_km' and 'nearest = true'"),
        ({"nearest": True}, "one of 'flows'"),
        ({"sizes": 20}, "either a 'file'"),
        ({"who": "agee < 18"}, "persons have no attribute 'agee'"),
        ({"admits": "sex == 'Female'"}, "sex has no label 'Female'"),
        ({"admits": "age > lwo"}, "neither persons nor places have a column 'lwo'"),
        ({"admits": "zone == '01'"}, "Write place_zone"),
        ({"capacity": "low - 5"}, "places.school.capacity is negative"),
        ({"file": pl.concat([SCHOOLS, SCHOOLS[:1]])}, "'infants' is repeated"),
        ({"file": SCHOOLS.with_columns(x=-2.1, y=5e6)}, "nowhere near the homes"),
        ({"file": SCHOOLS.rename({"x": "across"})}, "places.school.x"),
        ({"file": SCHOOLS.drop("zone"), "own_zone": 0.5}, "nothing says which zone"),
        ({"groups": {"by": "year", "size": 9}}, "no attribute 'year'"),
        ({"mean_km": None, "flows": frame("from to count", ("01", "02", -1))}, "negative"),
        ({"mean_km": None, "flows": frame("from to men women", ("01", "02", 1, 2))}, "has the counts"),
        ({"mean_km": None, "flows": frame("from to count", ("E1", "E2", 1))}, "codes like 'E1'"),
        ({"mean_km": None, "flows": frame("from to count", ("01", "E2", 1))}, "no flow leads"),
    ],
)
def test_a_faulty_section_is_refused(keys, message):
    assert message in refusal(problem, school=SCHOOL | keys)


def test_a_catchment_can_name_the_zones_of_both():
    pupils = placed(school={"file": FIRMS, "admits": "zone == place_zone", "mean_km": 3}).persons
    assert pupils["zone"].equals(pupils["school_id"])


@pytest.mark.parametrize(
    ("name", "flags", "least"), [("kansas", [], 0.825), ("leeds", [], 0.835), ("leeds", ["--flows"], 0.995)]
)
def test_real_commuting(data, name, flags, least, tmp_path):
    subprocess.run(
        [sys.executable, SCORERS / "commuting.py", "make", data / "commuting" / name, tmp_path / "in", *flags],
        check=True,
    )
    popsmith.synthesize(popsmith.load(tmp_path / "in")).write(tmp_path / "out", report=False)
    verdict = score("commuting.py", "score", data / "commuting" / name, tmp_path / "out")
    assert verdict["common"] >= least and verdict["overfull"] == verdict["unplaced"] == 0
    assert verdict["mean_km"][0] == pytest.approx(verdict["mean_km"][1], rel=0.02)
