"""Projects with many attributes, or large ones. Their tables are counted from an invented population, so they agree."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl

OF_PERSONS = {
    **{"work": 5, "education": 7, "ethnicity": 18, "religion": 9, "health": 5, "occupation": 9, "industry": 19},
    **{"marital": 6, "language": 10, "birthplace": 12, "disability": 3, "commute": 11, "income": 12},
}
OF_HOUSEHOLDS = {"tenure": 5, "dwelling": 7, "cars": 4, "bedrooms": 5, "earnings": 12, "heating": 8, "built": 9}
"""How many labels each has."""

SIZE_SHARES = (0.3, 0.34, 0.16, 0.13, 0.05, 0.02)
FIVE_YEARS = np.array([f"{age}-{age + 4}" for age in range(0, 85, 5)] + ["85+"])
BROAD_AGES, BROAD_STARTS = np.array(["0-14", "15-24", "25-34", "35-49", "50-64", "65+"]), (15, 25, 35, 50, 65)
HEADER = 'format = 1\n[households]\npreset = "ordinary"\n'


def _labels(name: str, number: int) -> np.ndarray:
    """Of letters, so that no reader takes them for bands."""
    return np.array([f"{name}_{chr(97 + index // 26)}{chr(97 + index % 26)}" for index in range(number)])


def _drawn(rng: np.random.Generator, name: str, labels: int, rows: int) -> np.ndarray:
    chances = 1 / np.arange(1, labels + 1)
    return rng.choice(_labels(name, labels), rows, p=chances / chances.sum())


def _write(folder: Path, tables: list[tuple[str, pl.DataFrame]], rules: str = "") -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    project = HEADER + rules
    for unit, rows in tables:
        name = "_".join(rows.columns[1:]) + ".csv"
        rows.group_by(rows.columns).len("count").sort(pl.all()).write_csv(folder / name)
        project += f'[[tables]]\nfile = "{name}"\ncounts = "{unit}"\n'
    (folder / "project.toml").write_text(project)


def many_attributes(folder: Path, of_persons: int, of_households: int, zones: int = 20, homes: int = 12_500) -> None:
    """Sex, age and size count among the attributes. Each other one of persons has a label that no child may have."""
    rng = np.random.default_rng(0)
    size = rng.choice(len(SIZE_SHARES), homes, p=SIZE_SHARES) + 1
    zone = np.char.add("Z", (np.arange(homes) % zones).astype(str))
    households = pl.DataFrame({"zone": zone, "size": np.where(size == 6, "6+", size.astype(str))})
    home = np.repeat(np.arange(homes), size)
    seat = np.arange(len(home)) - np.repeat(np.cumsum(size) - size, size)
    heads_age = np.where(size > 2, rng.integers(28, 55, homes), rng.integers(20, 90, homes))[home]
    age = np.where(seat < 2, heads_age, np.maximum(heads_age - rng.integers(24, 38, len(home)), 0))
    persons = pl.DataFrame({"zone": zone[home], "age": BROAD_AGES[np.searchsorted(BROAD_STARTS, age, "right")]})
    sex = np.array(["Female", "Male"])[(seat + home) % 2]
    by_sex = persons.with_columns(age=FIVE_YEARS[np.minimum(age // 5, len(FIVE_YEARS) - 1)], sex=sex)
    tables, impossible = [("persons", by_sex), ("households", households)], []
    for name, number in list(OF_PERSONS.items())[: of_persons - 2]:
        labels, (commonest, *_, rarest) = _drawn(rng, name, number, len(home)), _labels(name, number)
        labels[(age < 15) & (labels == rarest)] = commonest
        tables.append(("persons", persons.with_columns(pl.Series(name, labels))))
        impossible.append(f"\"age < 15 and {name} == '{rarest}'\"")
    for name, number in list(OF_HOUSEHOLDS.items())[: of_households - 1]:
        tables.append(("households", households.with_columns(pl.Series(name, _drawn(rng, name, number, homes)))))
    _write(folder, tables, f"[persons]\nimpossible = [{', '.join(impossible)}]\n")


def two_large_attributes(folder: Path, persons: int = 3000) -> None:
    """One zone, with single years of age, 300 occupations and 250 birthplaces."""
    rng = np.random.default_rng(0)
    rows = pl.DataFrame(
        {
            "sex": rng.choice(["Female", "Male"], persons),
            "age": rng.integers(0, 95, persons),
            "occupation": np.resize(_labels("occupation", 300), persons),
            "birthplace": rng.choice(_labels("birthplace", 250), persons),
        }
    ).with_columns(zone=pl.lit("a"))
    sizes = pl.DataFrame({"zone": "a", "size": np.repeat(["1", "2", "3", "4+"], [400, 450, 200, 250])})
    pairs = (("age", "sex"), ("age", "occupation"), ("occupation", "birthplace"))
    _write(folder, [("households", sizes), *(("persons", rows.select("zone", *pair)) for pair in pairs)])
