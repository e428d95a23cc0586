from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
import yaml
from support import cli, counted, refusal, write_files

import popsmith

HOMES = "SERIAL,PUMA,W,NP,CARS,CODE\n1,00600,10,1,0,062\n2,600,10,2,1,7\n3,600,10,3,2,\n4,600,10,1,2,62 # a note\n"
PERSONS = "SERIAL,AGE\n1,70\n2,30\n2,31\n3,40\n3,41\n3,5\n4,25\n"
CONTROLS = """target,geography,seed_table,importance,control_field,expression
num_hh,TAZ,households,1000000,HH,(households.W > 0) & (households.W < np.inf)
alone,TAZ,households,1000,ALONE,households.NP == 1
children,REGION,persons,1000,KIDS,persons.AGE < 18
"""
SETTINGS = {
    "geographies": ["REGION", "PUMA", "TAZ"],
    "seed_geography": "PUMA",
    "GROUP_BY_INCIDENCE_SIGNATURE": True,
    "household_id_col": "hh_id",
    "household_weight_col": "W",
    "total_hh_control": "num_hh",
    "input_table_list": [
        {
            "tablename": "households",
            "filename": "h.csv",
            "rename_columns": {"SERIAL": "hh_id"},
            "dtypes": {"CODE": "str"},
        },
        {"tablename": "persons", "filename": "p.csv", "column_map": {"SERIAL": "hh_id"}},
        {"tablename": "geo_cross_walk", "filename": "x.csv"},
        {"tablename": "TAZ_control_data", "filename": "taz.csv"},
        {"tablename": "REGION_control_data", "filename": "region.csv"},
    ],
    "output_tables": {"action": "include", "tables": ["expanded_household_ids", "summary_TAZ", "PUMA_weights"]},
    "output_synthetic_population": {
        "household_id": "household_id",
        "households": {"filename": "synthetic_households.csv", "columns": ["NP"]},
        "persons": {"filename": "synthetic_persons.csv", "columns": ["AGE"]},
    },
}


def project(folder, controls=CONTROLS, **changes):
    write_files(folder / "configs", settings__yaml=yaml.dump(SETTINGS | changes), controls__csv=controls)
    write_files(
        folder / "data",
        h__csv=HOMES,
        p__csv=PERSONS,
        x__csv="TAZ,PUMA,REGION\n1,600,1\n2,600,1\n3,600,1\n",
        taz__csv="TAZ,HH,ALONE\n1,20,12\n2,30,10\n",
        region__csv="# the whole region\nREGION,KIDS\n1,17\n",
    )
    return folder


def test_a_comment_below_the_header_hides_its_own_row_only(tmp_path):
    write_files(project(tmp_path) / "data", taz__csv="TAZ,HH,ALONE\n#1,20,12\n2,30,10\n3,5,5\n")
    result = popsmith.synthesize(popsmith.load(tmp_path))
    assert counted(result.households, "TAZ") == {"2": 30, "3": 5}
    assert "taz.csv has no row for TAZ '1'" in " ".join(result.record["adjustments"])


def test_a_full_disk_while_exporting_is_told_and_leaves_no_result(tmp_path):
    result = popsmith.synthesize(popsmith.load(project(tmp_path)))
    full = mock.patch("popsmith.populationsim.writing._write", side_effect=OSError(28, "No space left on device"))
    with full, pytest.raises(OSError, match="No space"):
        result.write(tmp_path / "output")
    assert not list((tmp_path / "output").glob("*"))


def test_the_files_asked_for_come_under_populationsims_names(tmp_path):
    cli("run", "-w", project(tmp_path), "-c", "configs", "-d", "data", "-o", "output")
    files = {path.stem: pl.read_csv(path) for path in (tmp_path / "output").glob("*.csv")}
    assert files["synthetic_households"].columns == ["household_id", "PUMA", "TAZ", "NP"]
    assert files["synthetic_persons"].columns == ["PUMA", "TAZ", "household_id", "AGE"]
    assert files["final_expanded_household_ids"].columns == ["PUMA", "TAZ", "hh_id"]
    assert counted(files["synthetic_households"].filter(NP=1), "TAZ") == {1: 12, 2: 10}
    assert (files["synthetic_persons"]["AGE"] < 18).sum() == 17
    summary = files["final_summary_TAZ"].select("id", "num_hh_control", "num_hh_result", "alone_diff")
    assert summary.rows() == [(1, 20, 20, 0), (2, 30, 30, 0)]
    assert files["final_PUMA_weights"]["integer_weight"].sum() == len(files["households"]) == 50


@pytest.mark.parametrize(
    ("expression", "same_in_pandas"),
    [
        ("households.NP>=2 ", lambda h: h.NP >= 2),
        ("households.CARS > -1", lambda h: h.CARS > -1),
        ("(households.NP > 1) & ((households.CARS == 1) | (households.CARS == 0))", lambda h: h.SERIAL == 2),
        ("households.CODE == '62'", lambda h: h.CODE == "62"),
        ("households.CODE != '62'", lambda h: h.CODE != "62"),
        ("households.CARS.isin([0, 2])", lambda h: h.CARS.isin([0, 2])),
        ("~households.CODE.isin(['7'])", lambda h: ~h.CODE.isin(["7"])),
        ("households.CODE.isna()", lambda h: h.CODE.isna()),
        ("households.NP > households.CARS", lambda h: h.NP > h.CARS),
        ("households['NP'].between(2, 3)", lambda h: h.NP.between(2, 3)),
        ("households.CARS * 2 + 1", lambda h: h.CARS * 2 + 1),
        ("1", lambda h: np.ones(len(h))),
    ],
)
def test_each_form_of_expression_counts_as_in_pandas(tmp_path, expression, same_in_pandas):
    folder = project(tmp_path, CONTROLS.replace("households.NP == 1", f'"{expression}"'))
    result = popsmith.synthesize(popsmith.load(folder))
    homes = pd.read_csv(folder / "data" / "h.csv", dtype={"CODE": str}, comment="#")
    homes["CODE"] = homes["CODE"].str.strip()
    amounts = np.array(same_in_pandas(homes), float)[result.households["sample_household_id"].to_numpy() - 1]
    assert result.fit.filter(table="alone")["result"].sum() == amounts.sum()


@pytest.mark.parametrize(
    "expression", ["households.NP.apply(print)", "__import__('os')", "persons.AGE > 1", "households.N"]
)
def test_any_other_expression_is_refused_by_its_controls_name(tmp_path, expression):
    assert "control 'alone'" in refusal(
        popsmith.load, project(tmp_path, CONTROLS.replace("households.NP == 1", expression))
    )


def test_settings_are_inherited_from_the_next_folder(tmp_path):
    first = write_files(tmp_path / "first", settings__yaml="inherit_settings: True\nNO_INTEGERIZATION_EVER: True\n")
    result = popsmith.synthesize(popsmith.load(project(tmp_path), configs=[first, tmp_path / "configs"]))
    assert result.households.is_empty()
    assert result.weights.filter(sample_household_id=3)["weight"].sum() == pytest.approx(17, abs=0.01)


def test_the_expansion_factor_bounds_each_household(tmp_path):
    result = popsmith.synthesize(popsmith.load(project(tmp_path, max_expansion_factor=1.2)))
    assert max(counted(result.households, "sample_household_id").values()) == 15
    assert len(result.households) == 50


@pytest.mark.parametrize(("importance", "alone"), [(100_000, 50), (1, 0)])
def test_importance_settles_a_conflict(tmp_path, importance, alone):
    controls = CONTROLS.rsplit("alone", 1)[0] + (
        f"alone,TAZ,households,{importance},HH,households.NP == 1\nshared,TAZ,households,1000,HH,households.NP > 1\n"
    )
    assert (popsmith.synthesize(popsmith.load(project(tmp_path, controls))).households["NP"] == 1).sum() == alone


def test_a_setting_that_is_not_followed_is_named(tmp_path):
    notes = popsmith.diagnose(popsmith.load(project(tmp_path, absolute_upper_bounds=9, USE_CVXPY=True))).adjustments
    assert any("Did you mean absolute_upper_bound?" in note for note in notes)
    assert any("USE_CVXPY" in note for note in notes)


def repop(folder, mode):
    """Five households of one person for TAZ 2."""
    models = [
        "input_pre_processor.table_list=repop_input_table_list;repop",
        "repop_setup_data_structures",
        f"expand_households.repop;{mode}",
    ]
    models += ["write_synthetic_population.repop"]
    tables = [{"tablename": "TAZ_control_data", "filename": "new.csv"}]
    controls = "\n".join(CONTROLS.splitlines()[:3])
    project(folder, models=models, repop_control_file_name="repop.csv", repop_input_table_list=tables)
    write_files(folder / "configs", repop__csv=controls)
    return write_files(folder / "data", new__csv="TAZ,HH,ALONE\n2,5,5\n").parent


@pytest.mark.parametrize(("mode", "expected"), [("append", {1: 20, 2: 35}), ("replace", {1: 20, 2: 5})])
def test_a_repop_adds_to_the_result_in_its_folder_and_can_be_run_again(mode, expected, tmp_path):
    out = tmp_path / "output"
    cli("run", "-w", project(tmp_path / "base"), "-o", out)
    before = pl.read_csv(out / "synthetic_households.csv")
    for _ in range(2):
        cli("run", "-w", repop(tmp_path / "repop", mode), "-o", out)
        after = pl.read_csv(out / "synthetic_households.csv")
        assert counted(after, "TAZ") == expected
        assert after.filter(TAZ=1).rows() == before.filter(TAZ=1).rows()
        assert after.filter(pl.col("household_id") > 50)["NP"].to_list() == [1] * 5


def test_a_repop_with_only_a_pipeline_says_what_to_do(tmp_path):
    write_files(repop(tmp_path, "append") / "output", pipeline__h5=b"\x89HDF")
    told = cli("run", "-w", tmp_path, "-o", "output", status=2).stderr
    assert "pipeline.h5" in told and "--base" in told


@pytest.mark.parametrize("keep", [False, True])
def test_seed_households_with_no_persons_are_left_out_unless_asked_for(tmp_path, keep):
    write_files(project(tmp_path, popsmith_keep_empty=keep) / "data", h__csv=HOMES + "5,600,40,0,0,7\n")
    result = popsmith.synthesize(popsmith.load(tmp_path))
    assert len(result.households) == 50 and (0 in result.households["size"]) == keep
    assert "h.csv: 1 household with no persons (the first is at line 6)" in " ".join(result.record["adjustments"])
