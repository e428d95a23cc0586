"""Computes the table of countries that popsmith ships, from the United Nations' files.

python benchmarks/country_table.py ../shared/data/countries > src/popsmith/read/presets/countries.csv
"""

import sys
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl
import pycountry

from popsmith.model.country import INDICATORS
from popsmith.read.countries import countries_by_name

WORKBOOK = "undesa_pd_2022_hh-size-composition.xlsx"
POSITIONS = dict(
    zip(
        INDICATORS,
        (4, 5, 6, 7, 8, 9, 10, 13, 14, 17, 18, 20, 25, 27, 29, 31, 32, 33, 34, 36, 37, 40, 41, 42),
        strict=True,
    )
)
"""The workbook's column for each indicator. Its headings repeat, so they cannot be used."""

GENERATIONS = ["adult_generations", "three_generations", "skipped_generation"]
UNKNOWN_KIND, MAX_UNKNOWN_PERCENT = 38, 10
LATEST_YEAR, NEIGHBOURS = 2020, 5
OTHER_SUBREGION, OTHER_CONTINENT = 0.25, 0.25
"""What each adds to the distance between two countries, which is their mean squared difference in standard scores."""

CREDIT = """\
# Derived by benchmarks/country_table.py from data of the United Nations, Department of Economic and Social Affairs,
# Population Division (CC BY 3.0 IGO): Household Size and Composition 2022, World Population Prospects 2024, and mean
# ages at first marriage (through Our World in Data). A row with no year has the latest fertility and marriage,
# and estimates of the indicators that the country lacks.
"""


def sources(folder: Path) -> pl.DataFrame:
    """The indicators by country and year. Sources of one year are averaged."""
    sheet = fastexcel.read_excel(folder / WORKBOOK).load_sheet(0, header_row=None, dtypes="string").to_polars()[1:]
    columns = POSITIONS | {"unknown": UNKNOWN_KIND, "number": 1}
    rows = sheet.select(
        *(pl.nth(position).cast(pl.Float64, strict=False).alias(name) for name, position in columns.items()),
        year=pl.nth(3).str.extract(r"(\d{4})").cast(pl.Int64),
    ).drop_nulls(["number", "year"])
    # Where many households are of unknown kind, the extended ones are among them.
    is_known = pl.col("unknown").fill_null(0) <= MAX_UNKNOWN_PERCENT
    rows = rows.with_columns(pl.when(is_known).then(pl.col("extended", "non_relatives", *GENERATIONS)))
    return rows.group_by(pl.col("number").cast(pl.Int64), "year").agg(pl.col(*INDICATORS).mean()).sort("number", "year")


class Demography:
    """Fertility and marriage, for any country and year."""

    def __init__(self, folder: Path) -> None:
        def read(name: str) -> pl.DataFrame:
            return pl.read_csv(folder / name, separator="\t", quote_char=None, infer_schema_length=None)

        self.total, self.by_age, places = read("tfr5.txt"), read("percentASFR55.txt"), read("UNlocations.txt")
        self.places = {row["country_code"]: row for row in places.filter(location_type=4).to_dicts()}
        marriages = pl.read_csv(folder / "age_at_marriage.csv", new_columns=["name", "year", "men", "women"])
        self.marriages = marriages.with_columns(
            number=pl.Series([self._number(name) for name in marriages["name"]], dtype=pl.Int64),
            gap=pl.col("men") - pl.col("women"),
        )

    def _number(self, name: str) -> int | None:
        if country := countries_by_name().get(name):
            return int(pycountry.countries.get(alpha_3=country.alpha_3).numeric)
        return next((number for number, place in self.places.items() if place["name"].startswith(name)), None)

    def neighbours(self, number: int, key: str) -> list[int]:
        return [other for other, place in self.places.items() if place[key] == self.places[number][key]]

    def _marriage(self, number: int, year: int, name: str) -> float:
        """The mean of the two figures nearest in time, or else the median of that in the subregion or continent."""
        known = self.marriages.drop_nulls(name).sort((pl.col("year") - year).abs(), "year")
        nearest = known.group_by("number").agg(pl.col(name).head(2).mean())
        groups = [number], self.neighbours(number, "reg_code"), self.neighbours(number, "area_code")
        return next(m for group in groups if (m := nearest.filter(pl.col("number").is_in(group))[name].median()))

    def figures(self, number: int, year: int) -> dict[str, float]:
        """Fertility is that of the three periods of five years in which the children at home were born."""
        end = min(max(round(year / 5) * 5, 1965), LATEST_YEAR)
        periods = [f"{start}-{start + 5}" for start in range(end - 15, end, 5)]
        # The smallest countries have no fertility figures of their own.
        source = number if number in self.by_age["country_code"] else self.places[number]["reg_code"]
        source = source if source in self.by_age["country_code"] else self.places[number]["area_code"]
        schedule = self.by_age.filter(country_code=source)
        ages = schedule["age"].str.head(2).cast(pl.Int64).to_numpy() + 2.5
        shares = schedule[periods].to_numpy().astype(float).mean(axis=1)
        mean = np.average(ages, weights=shares)
        return {
            "fertility": self.total.filter(country_code=source)[periods].to_numpy().astype(float).mean(),
            "birth_age": mean,
            "birth_age_sd": np.sqrt(np.average((ages - mean) ** 2, weights=shares)),
            "marriage_age": self._marriage(number, year, "women"),
            "spouse_gap": self._marriage(number, year, "gap"),
        }


def estimates(number: int, latest: pl.DataFrame, demography: Demography) -> dict[str, float]:
    """The indicators that a country lacks: from the countries most like it, or if it has none, from its region."""
    numbers, values = latest["number"].to_numpy(), latest[list(INDICATORS)].to_numpy()
    in_subregion, on_continent = (np.isin(numbers, demography.neighbours(number, k)) for k in ("reg_code", "area_code"))
    has_figure, found = ~np.isnan(values), {}
    if number not in numbers:
        for name, column, known in zip(INDICATORS, values.T, has_figure.T, strict=True):
            found[name] = next(
                column[g & known].mean() for g in (in_subregion, on_continent, known) if (g & known).any()
            )
        return found
    row = int(np.argmax(numbers == number))
    squares = ((values - values[row]) / np.nanstd(values, axis=0)) ** 2
    distance = (np.nansum(squares, axis=1) + 1) / ((~np.isnan(squares)).sum(axis=1) + 1)
    # The fewer figures a country has, the more its place on the map says.
    remoteness = (OTHER_SUBREGION * ~in_subregion + OTHER_CONTINENT * ~on_continent) / has_figure[row].mean()
    order = np.argsort(distance + remoteness, kind="stable")
    for name, column, known in zip(INDICATORS, values.T, has_figure.T, strict=True):
        if not known[row]:
            found[name] = column[order[known[order]][:NEIGHBOURS]].mean()
    # Households with both children and old members are the best guide to those of three generations.
    guide, three = (values[:, list(INDICATORS).index(n)] for n in ("with_under_15_and_65_plus", "three_generations"))
    if "three_generations" in found and not np.isnan(guide[row]):
        ratios = (three / guide)[order]
        found["three_generations"] = guide[row] * np.median(ratios[np.isfinite(ratios)][:NEIGHBOURS])
    return found


def table(folder: Path) -> pl.DataFrame:
    known, demography, rows = sources(folder), Demography(folder), []
    known = known.filter(pl.any_horizontal(pl.col(*INDICATORS).is_not_null()))
    latest = known.group_by("number", maintain_order=True).agg(pl.col(*INDICATORS).drop_nulls().last())
    for country in sorted(pycountry.countries, key=lambda country: country.alpha_3):
        if (number := int(country.numeric)) not in demography.places:
            continue
        code, own = {"country": country.alpha_3}, known.filter(number=number).drop("number").to_dicts()
        rows += [code | source | demography.figures(number, source["year"]) for source in own]
        regional = {} if own else {"region": demography.places[number]["reg_name"]}
        rows.append(code | estimates(number, latest, demography) | regional | demography.figures(number, LATEST_YEAR))
    world = {name: latest[name].median() for name in INDICATORS}
    frame = pl.DataFrame(rows, infer_schema_length=None)
    world |= {
        name: frame.filter(pl.col("year") >= 2010)[name].median() for name in demography.figures(250, LATEST_YEAR)
    }
    frame = pl.DataFrame([*rows, {"country": "*", "region": "the world"} | world], infer_schema_length=None)
    means = [name for name in INDICATORS if name.startswith("mean_")]
    return frame.with_columns(pl.col(pl.Float64).exclude(means).round(1), pl.col(means).round(2))


if __name__ == "__main__":
    sys.stdout.write(CREDIT + table(Path(sys.argv[1])).write_csv())
