"""The example projects on their real data, judged by the independent scorers and the files' own totals."""

import re
import subprocess
import sys
import zipfile

import polars as pl
import pytest
from support import EXAMPLES, SCORERS, cli, published, score

import popsmith


def test_a_twentieth_of_new_south_wales(data, tmp_path):
    tables, out = data / "nsw-2006-twentieth", tmp_path / "out"
    result = popsmith.synthesize(popsmith.load(EXAMPLES / "nsw", tables), floor=True)
    result.write(out)
    scored, totals = score("score_nsw.py", out, "--data", tables), result.record["summary"]
    assert scored["error_over_floor"] <= 1.40 and min(scored["freeman_tukey_pass"].values()) >= 0.90
    assert not any(scored["violations"].values())
    assert 0.003 <= scored["same_sex_couple_share"] <= 0.02
    assert 1.5 <= scored["couple_gap_mean"] <= 3.5 and scored["couple_gap_sd"] <= 5
    assert scored["largest_household"] <= 16 and scored["six_plus_mean_size"] <= 7
    assert scored["single_year_roughness"] <= 1.3
    assert (totals["absolute_error"], round(totals["floor"])) == (scored["absolute_error"], scored["floor"])


def test_huynh_on_a_twentieth_of_new_south_wales(data, tmp_path):
    tables = data / "nsw-2006-twentieth"
    popsmith.synthesize(popsmith.load(EXAMPLES / "nsw", tables), method="huynh").write(tmp_path / "out")
    scored = score("score_nsw.py", tmp_path / "out", "--data", tables)
    assert scored["violations"]["composition"] == 0
    assert min(scored["freeman_tukey_pass"][f"{sex}_by_relationship"] for sex in ("male", "female")) >= 0.8


@pytest.fixture(scope="module", params=["spain-2017", "montpellier-2014"])
def recovered(request, data, tmp_path_factory):
    truth, folder = data / "truth" / f"{request.param}.csv.gz", tmp_path_factory.mktemp("truth")
    subprocess.run([sys.executable, SCORERS / "truth.py", "make", truth, folder], check=True)

    def run(project, method=None):
        result = popsmith.synthesize(popsmith.load(EXAMPLES / "truth" / project, folder), method=method)
        result.write(folder / "out", report=False)
        return score("truth.py", "score", truth, folder / "out") | result.record["summary"] | {"name": request.param}

    return run


def test_a_real_population_is_recovered_without_a_sample(recovered):
    scored = recovered("sample-free.toml")
    assert scored["given_by_area_mean"] >= 0.9995
    assert scored["unseen"]["age_activity_role_type"] >= 0.82
    assert min(scored["unseen"]["head_age_by_partner_age"], scored["unseen"]["head_age_by_child_age"]) >= 0.80


def test_a_real_population_is_recovered_with_a_sample(recovered):
    scored = recovered("with-sample.toml")
    assert scored["given_by_area_mean"] >= 0.99
    assert scored["unseen_mean"] >= (0.90 if scored["name"] == "spain-2017" else 0.885)


@pytest.mark.parametrize("method", ["gargiulo", "ipu", "pritchard"])
def test_the_published_methods_keep_to_the_household_types(recovered, method):
    scored = recovered("sample-free.toml" if method == "gargiulo" else "with-sample.toml", method)
    assert scored["rule_breaches"]["composition"] == 0 and scored["given_by_area_mean"] > 0.8


@pytest.mark.parametrize(
    ("name", "errors", "effective"),
    [("calm", [0.0004, 0.003, 0.002], 1500), ("arizona", [0.01], 750), ("udst", [0.016], 320)],
)
def test_populationsim_projects(data, tmp_path, name, errors, effective):
    cli("run", data / "populationsim" / name, "--out", tmp_path / "out")
    scored = score("score_controls.py", data / "populationsim" / name, tmp_path / "out")
    assert all(level["error"] <= most for level, most in zip(scored["levels"].values(), errors, strict=True)), scored
    assert scored["household_total_error"] == 0
    assert scored["effective_sample_size"] >= effective


def test_populationsims_weighting_projects(data, tmp_path):
    cli("run", data / "populationsim" / "toy", "--out", tmp_path / "toy")
    assert pl.read_csv(tmp_path / "toy" / "final_TAZ_weights.csv")["balanced_weight"].sum() > 0
    fit = popsmith.synthesize(popsmith.load(data / "populationsim" / "survey-weighting")).fit
    cells = fit.filter(pl.col("table") != "num_hh")
    assert (cells["result"] - cells["target"]).abs().sum() / cells["target"].sum() < 0.0028


def test_a_draft_from_torontos_two_tables_gives_plausible_households(data, tmp_path):
    tables = [data / "toronto-2016" / name for name in ("persons_by_age_sex.csv", "households_by_size.csv")]
    cli("init", *tables, "--out", tmp_path / "project.toml")
    problem = popsmith.load(tmp_path)
    zones = problem.geography.zones[::20]
    result, wanted = popsmith.synthesize(problem, zones=zones), published(problem).filter(pl.col("zone").is_in(zones))
    persons, homes = (wanted.filter(table=path.stem)["target"].sum() for path in tables)
    assert len(result.households) == pytest.approx(homes, rel=0.005)
    assert len(result.persons) == pytest.approx(persons, rel=0.02)
    assert result.persons.group_by("household_id").agg(pl.col("age").max())["age"].min() >= 18
    assert result.households.filter(pl.col("size") >= 5)["size"].mean() < 6


@pytest.mark.parametrize(
    ("name", "folder", "zones", "error"),
    [
        ("auvergne", "auvergne-2022", 1283, 0.02),
        ("toronto", "toronto-2016", 140, 0.02),
        ("melbourne", "as-published/abs-tablebuilder", 309, 0.05),
    ],
)
def test_the_other_examples(data, name, folder, zones, error):
    problem = popsmith.load(EXAMPLES / name, data / folder)
    totals = popsmith.synthesize(problem, zones=problem.geography.zones[:: zones // 4]).record["summary"]
    assert len(problem.geography.zones) == zones
    assert totals["relative_error"] < error and totals["households_breaking_a_rule"] == 0


@pytest.mark.parametrize(
    ("recipe", "folder", "name", "zone", "total", "rounding"),
    [
        ("abs-datapack", "abs-datapack", "persons_by_age_sex", "101", 238_810, 60),
        ("abs-datapack", "abs-datapack", "households_by_size_kind", "101", 91_076, 15),
        ("abs-datapack", "abs-datapack", "families_by_type", "101", 64_508, 15),
        ("us-acs", "us-acs", "persons_by_age_sex", "5001600US0601", 704_482, 0),
        ("nomis-csv", "nomis", "households_by_type", "E06000005", 46_670, 0),
        ("nomis-xlsx", "nomis", "males_by_age", "London", 4_514_378, 0),
        ("nomis-xlsx", "nomis", "females_by_age", "London", 9_002_488 - 4_514_378, 0),
        ("statcan", "statcan", "persons_by_age_sex", "all", 18_610, 5),
        ("statcan", "statcan", "households_by_size", "all", 7_685, 5),
        ("insee-table", "insee", "families_by_type_children", "all", 18_021_764, 2),
        ("insee-base", "insee", "persons_by_age_sex", "975010000", 596, 0.01),
    ],
)
def test_a_download_adds_up_to_its_own_total(data, recipe, folder, name, zone, total, rounding):
    fit = published(popsmith.load(EXAMPLES / "offices" / f"{recipe}.toml", data / "as-published" / folder))
    assert fit.filter(table=name, zone=zone)["target"].sum() == pytest.approx(total, abs=rounding)


def test_the_tablebuilder_zips_add_up_to_their_last_column(data):
    folder = data / "as-published" / "abs-tablebuilder"
    totals = published(popsmith.load(EXAMPLES / "melbourne", folder)).group_by("table").agg(pl.col("target").sum())
    expected = []
    for path in sorted(folder.glob("*.zip")):
        with zipfile.ZipFile(path) as archive:
            text = archive.read(archive.namelist()[0]).decode()
        expected.append(sum(map(int, re.findall(r'",(\d+),?\r?$', text, re.MULTILINE))))
    assert totals.sort("table")["target"].to_list() == expected
