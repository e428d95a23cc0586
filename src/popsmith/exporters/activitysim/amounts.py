"""Sees that no income, age or number of vehicles is written as 0 for lack of a number."""

from collections import Counter
from functools import cached_property

import polars as pl

from popsmith.exporters.activitysim.pums import ColumnChooser
from popsmith.exporters.source import HOUSEHOLD_ID, Source
from popsmith.exporters.values import number
from popsmith.model.errors import InputError, plural

_INCOME_STEP = 100
"""Incomes are counted in steps of this size to find their median, so that they need not all be held."""


class Amounts:
    def __init__(self, source: Source, income: pl.Expr) -> None:
        self._source, self._income = source, income
        self._lacking = Counter[tuple[str, str, str, str]]()
        self._labels: dict[str, str] = {}

    def check(self, rows: pl.DataFrame, chooser: ColumnChooser, numbers: dict[str, pl.Expr]) -> None:
        """Counts the rows that lack a number, and those whose number stands for a band."""
        for purpose, (name, attribute) in chooser.sources.items():
            unit = chooser.unit[:-1]
            values = rows.select(label=pl.col(name).cast(pl.String), stated=number(name), used=numbers[purpose])
            lacking = values.filter(pl.col("used").is_null())["label"]
            self._lacking[name, unit, purpose, attribute] += lacking.count() if purpose == "age" else len(lacking)
            if lacking.count():
                self._labels.setdefault(name, str(lacking.min()))
            banded = values.drop_nulls(["label", "used"])["stated"].null_count()
            self._source.count(
                f"Given the middle of their band of {name}, or the lower end of an open one: {{}}. For numbers "
                f"throughout each band, set attributes.{attribute}.value = true in the project.",
                unit,
                banded,
            )

    def refuse_lacking(self) -> None:
        faults = []
        for (name, unit, purpose, attribute), count in (+self._lacking).items():
            found, remedy = "is blank", f"Fill it in, or give a table by {attribute} that counts them all, and set"
            if name in self._labels:
                found, remedy = f"is no number but a label such as {self._labels[name]!r}", "Rename it as one, or set"
            faults.append(
                f"{self._source.name}: {name} {found} for {plural(count, unit)}, and the model needs their "
                f"{purpose}. {remedy} attributes.{attribute}.value = true in the project, then run or update it."
            )
        if faults:
            raise InputError(*faults)

    @cached_property
    def typical_income(self) -> float:
        """The median income of those who live alone, or if there are none, that of all households for each member."""
        alone, everyone = Counter[float](), Counter[float]()
        for households, persons in self._source.all_pieces(self._income.meta.root_names()):
            rows = households.select(HOUSEHOLD_ID, income=self._income).drop_nulls()
            rows = rows.join(persons.group_by(HOUSEHOLD_ID).len(), on=HOUSEHOLD_ID)
            steps = (rows["income"] / rows["len"] / _INCOME_STEP).round()
            alone.update(dict(steps.filter(rows["len"] == 1).value_counts().rows()))
            everyone.update(dict(steps.value_counts().rows()))
        counts = alone or everyone
        remaining = counts.total() / 2
        for step in sorted(counts):
            if (remaining := remaining - counts[step]) <= 0:
                return step * _INCOME_STEP
        raise InputError(
            f"{self._source.name}: its persons outside households have no PINCP, and no household has an income to go "
            "by. Give a table by income, and set attributes.income.value = true in the project."
        )
