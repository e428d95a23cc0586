"""What PopulationSim runs, and what it writes."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import cli, counted, refusal, write_files
from test_populationsim import CONTROLS, HOMES, PERSONS, SETTINGS, project

import popsmith

SEED = pd.DataFrame({"NP": [1, 2, 3, 1], "CARS": [0, 1, 2, 2], "CODE": ["062", "7", None, "62"], "hh_id": [1, 2, 3, 4]})
NP, CARS, CODE = SEED.NP, SEED.CARS, SEED.CODE
FORMS = {
    "(households.NP > 1).astype(int) + (households.CARS > 1).astype('int64')": (NP > 1) * 1 + (CARS > 1) * 1,
    "(households.NP > 1) + (households.CARS > 1)": (NP > 1) + (CARS > 1),
    "np.where(households.NP > 1, households.CARS, 5)": np.where(NP > 1, CARS, 5),
    "households.NP.isin(range(2, 4))": NP.isin(range(2, 4)),
    "households.CARS.isin(list(range(0, 9, 2)))": CARS.isin(range(0, 9, 2)),
    "households.CODE.str.startswith(('0', '7'), na=False)": CODE.str.startswith(("0", "7"), na=False),
    "households.CODE.str.contains('^6|7', na=False)": CODE.str.contains("^6|7", na=False),
    "households.CODE.str[-2:] == '62'": CODE.str[-2:] == "62",
    "households.CODE.str.len() > 1": CODE.str.len() > 1,
    "households.NP.astype(str) == '1'": NP.astype(str) == "1",
    "households.NP.between(1, 3, inclusive='left')": NP.between(1, 3, inclusive="left"),
    "households.CARS.clip(upper=1)": CARS.clip(upper=1),
    "households.hh_id.ge(3)": SEED.hh_id.ge(3),
}


def ran(folder, data=None, controls=CONTROLS, **changes):
    write_files(project(folder, controls, **changes) / "data", **data or {})
    result = popsmith.synthesize(popsmith.load(folder))
    result.write(folder / "output", report=False)
    return result


def written(folder, name):
    return (folder / "output" / f"{name}.csv").read_text()


def test_the_forms_of_pandas_mean_what_they_do_there(tmp_path):
    controls = CONTROLS + "".join(f'c{at},TAZ,households,1,ALONE,"{text}"\n' for at, text in enumerate(FORMS))
    ran(tmp_path, controls=controls, output_tables={"tables": [{"tablename": "incidence_table"}]})
    incidence = pl.read_csv(io.StringIO(written(tmp_path, "final_incidence_table")))
    assert {text: incidence[f"c{at}"].to_list() for at, text in enumerate(FORMS)} == {
        text: list(map(int, values)) for text, values in FORMS.items()
    }


@pytest.mark.parametrize(
    ("data", "households", "words"),
    [
        ({"taz__csv": "TAZ,HH,ALONE\n1,20,12\n99,5,5\n"}, 20, "no row for TAZ '99': left out"),
        ({"taz__csv": "TAZ,HH,ALONE\n1,20,12\n2,,\n"}, 20, "no HH for TAZ '2': left out"),
        ({"taz__csv": "TAZ,HH,ALONE\n1,20,-1\n"}, 20, "ALONE is negative for TAZ '1'"),
        ({"taz__csv": "TAZ,HH,ALONE\n1,20.5,12\n2,30.5,9\n3,1.4,0\n"}, 51, ""),
        ({"p__csv": PERSONS + "9,50\n"}, 50, "1 person whose household is not in h.csv"),
    ],
)
def test_doubtful_input_runs_with_a_note(tmp_path, data, households, words):
    result = ran(tmp_path, data)
    assert len(result.households) == households and words in " ".join(result.record["adjustments"])


def test_the_total_prevails_over_least_weights_and_a_repeated_level_is_one(tmp_path):
    result = ran(tmp_path, absolute_lower_bound=20, geographies=["REGION", "PUMA", "PUMA", "TAZ"])
    assert counted(result.households, "TAZ") == {"1": 20, "2": 30}


def test_classes_of_different_importance_are_held_against_the_total(tmp_path):
    project(tmp_path, CONTROLS + "more,TAZ,households,5,HH,households.NP > 1\n")
    assert "a gap of 12" in popsmith.diagnose(popsmith.load(tmp_path), floor=False).contradictions[0]


def test_persons_keep_the_seeds_order_and_values_are_unchanged(tmp_path):
    listing = SETTINGS["output_synthetic_population"] | {"households": {"filename": "h.csv", "columns": ["CODE"]}}
    ran(tmp_path, {"h__csv": HOMES.replace("062", "-")}, output_synthetic_population=listing)
    ages = pl.read_csv(io.StringIO(written(tmp_path, "synthetic_persons")))["AGE"]
    assert set(zip(ages.shift(2), ages.shift(1), ages, strict=True)) >= {(40, 41, 5)}
    assert ",-\n" in written(tmp_path, "h") and "'" not in written(tmp_path, "h")


def test_every_table_has_populationsims_columns(tmp_path):
    ran(tmp_path, output_tables={"action": "include"}, GROUP_BY_INCIDENCE_SIGNATURE=False)
    headers = {
        "synthetic_households": "household_id,PUMA,TAZ,integer_weight,NP",
        "synthetic_persons": "PUMA,TAZ,integer_weight,household_id,AGE",
        "final_expanded_household_ids": "PUMA,TAZ,hh_id,integer_weight",
        "final_PUMA_weights": "hh_id,PUMA,preliminary_balanced_weight,sample_weight,"
        "hh_id,balanced_weight,integer_weight",
        "final_TAZ_weights": "hh_id,TAZ,balanced_weight,integer_weight,PUMA,REGION",
        "final_incidence_table": "hh_id,num_hh,alone,children,PUMA,REGION,sample_weight",
        "final_control_spec": CONTROLS.split("\n")[0],
        "final_TAZ_control_data": "TAZ,HH,ALONE",
    }
    assert {name: written(tmp_path, name).split("\n")[0] for name in headers} == headers


def test_its_command_line_and_its_earlier_files_are_accepted(tmp_path):
    write_files(project(tmp_path) / "output", synthetic_households__csv="old", pipeline__h5="store")
    write_files(tmp_path / "configs_mp", settings__yaml="inherit_settings: True\nrng_base_seed: 7")
    assert "seed 7" in cli("run", "-m", "4", cwd=tmp_path).stdout
    assert (
        written(tmp_path, "synthetic_households").count("\n") == 51 and (tmp_path / "output" / "pipeline.h5").exists()
    )


def test_an_input_is_never_taken_for_an_earlier_output(tmp_path):
    listing = SETTINGS["output_synthetic_population"] | {"households": {"filename": "h.csv"}}
    result = ran(tmp_path, output_synthetic_population=listing)
    assert "no popsmith run wrote" in refusal(result.write, tmp_path / "data")
