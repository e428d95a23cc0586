"""The columns of a list of persons, families or households, and the evaluation of expressions on them."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from popsmith.model.bands import Band, parse_band
from popsmith.model.errors import InputError, suggest
from popsmith.model.expression import Expression, Node
from popsmith.model.frames import unnamed


class Coded(NamedTuple):
    """A categorical column: `codes` are positions in `labels`, and -1 is a missing value."""

    codes: np.ndarray
    labels: tuple[str, ...]

    def through(self, per_label: Any, missing: Any) -> np.ndarray:
        """Maps each row to its label's entry in `per_label`, or to `missing`."""
        return np.array([*per_label, missing])[self.codes]


Values = Coded | np.ndarray
_MAX_ZFILL_WIDTH = 100


def coded(series: pl.Series) -> Coded:
    """Encodes a series as codes and labels. Labels are sorted, unless the series is already an enum."""
    series = unnamed(series)
    if not isinstance(series.dtype, pl.Enum):
        text = series.cast(pl.String)
        series = text.cast(pl.Enum(text.drop_nulls().unique().sort()))
    codes = series.to_physical().to_numpy()
    codes = np.where(np.isnan(codes), -1, codes) if series.has_nulls() else codes
    return Coded(codes.astype(np.int32), tuple(series.dtype.categories.to_list()))  # type: ignore[attr-defined]


def labelled(name: str, codes: np.ndarray, labels: tuple[str, ...]) -> pl.Series:
    """Builds an enum series from codes and labels: the inverse of `coded`."""
    choices = pl.Series([None, *labels], dtype=pl.Enum(labels))
    return choices[np.add(codes, 1, dtype=np.int64)].alias(name)


def series_of(name: str, values: Values, rows: np.ndarray) -> pl.Series:
    """Returns these rows of the values as a series. Row -1 gives a missing value."""
    if isinstance(values, Coded):
        return labelled(name, np.append(values.codes, -1)[rows], values.labels)
    return pl.Series(name, np.append(values, math.nan)[rows], nan_to_null=True)


def number_in(label: str) -> float:
    """Returns the number that a label stands for, which for a band is `Band.value`, or else NaN."""
    try:
        return float(label)
    except ValueError:
        band = parse_band(label)
        return band.value if band else math.nan


def range_of(label: str) -> Band:
    """Returns the lowest and the highest number that a label may stand for. Both are NaN if it stands for none."""
    try:
        return Band(float(label), float(label))
    except ValueError:
        return parse_band(label) or Band(math.nan, math.nan)


def as_numbers(values: Values) -> np.ndarray:
    if isinstance(values, Coded):
        return values.through(map(number_in, values.labels), math.nan)
    return values


class Columns:
    """A unit's own columns, and through `parents` those of its family and household."""

    def __init__(
        self, frame: pl.DataFrame, length: int, parents: Mapping[str, tuple["Columns", np.ndarray]] | None = None
    ) -> None:
        self.frame, self.length, self.parents = frame, length, parents or {}
        self._cache: dict[tuple[str, str | None], Values] = {}

    @property
    def names(self) -> list[str]:
        return [*self.frame.columns, *(name for parent, _ in self.parents.values() for name in parent.names)]

    def values(self, name: str, owner: str | None = None) -> Values:
        """Returns a column, and caches it. `owner` is the unit named in an expression such as `households.size`."""
        if (name, owner) not in self._cache:
            self._cache[name, owner] = self._find(name, owner)
        return self._cache[name, owner]

    def recall(self, earlier: "Columns", changed: Collection[str]) -> None:
        """Reuses the cached values of `earlier`, which describes the same units, except for the `changed` columns."""
        self._cache |= {key: values for key, values in earlier._cache.items() if key[0] not in changed}

    def numbers(self, name: str) -> np.ndarray:
        return as_numbers(self.values(name))

    def ranges(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Returns each unit's lowest and highest possible number. They are equal for a number, and NaN for a blank."""
        values = self.values(name)
        if not isinstance(values, Coded):
            return values, values
        low, high = values.through(map(range_of, values.labels), (math.nan, math.nan)).T
        return low, high

    def positions(self, name: str, labels: tuple[str, ...]) -> np.ndarray:
        """Returns the position of each unit's value among `labels`, or -1."""
        values = self.values(name)
        if isinstance(values, Coded):
            position_of = {label: position for position, label in enumerate(labels)}
            return values.through((position_of.get(label, -1) for label in values.labels), -1)
        found = np.full(self.length, -1)
        for position, label in enumerate(labels):
            found[values == number_in(label)] = position
        return found

    def _find(self, name: str, owner: str | None) -> Values:
        if name in self.frame.columns and owner not in self.parents:
            series = self.frame[name]
            numeric = series.dtype.is_numeric() or series.dtype == pl.Boolean
            return series.cast(pl.Float64).to_numpy() if numeric else coded(series)
        for unit, (parent, rows) in self.parents.items():
            if name in parent.frame.columns and owner in (None, unit):
                values = parent.values(name)
                if isinstance(values, Coded):
                    return Coded(np.append(values.codes, -1)[rows], values.labels)
                return np.append(values, math.nan)[rows]
        raise KeyError(name)

    def worked_out(self, expression: Expression) -> np.ndarray:
        """Evaluates the expression for each unit. A test gives 0 or 1, and a missing value gives NaN."""
        try:
            with np.errstate(all="ignore"):
                result = as_numbers(_evaluate(expression.root, self)).astype(float)
        except KeyError as error:
            name = error.args[0]
            raise InputError(f"{expression.place}: there is no column {name!r}. {suggest(name, self.names)}") from None
        return np.broadcast_to(result, self.length)

    def amount(self, expression: Expression) -> np.ndarray:
        """Evaluates the expression for each unit, with 0 for a missing value."""
        result = self.worked_out(expression)
        return np.where(np.isnan(result), 0.0, result)

    def holds(self, expression: Expression | None) -> np.ndarray:
        """Marks the units for which the expression is true. None is true for all."""
        return np.ones(self.length, bool) if expression is None else self.amount(expression) != 0


_COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CALCULATE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.absolute,
    "whole": np.trunc,
}


def _evaluate(node: Node, columns: Columns) -> Values:
    if node.kind == "number":
        return np.array([node.value])
    if node.kind == "text":
        return Coded(np.zeros(1, int), (node.value,))
    if node.kind == "column":
        return columns.values(node.value[1], node.value[0])
    if node.kind in ("and", "or"):
        result = np.array([node.kind == "and"])
        for operand in node.operands:
            truth = _truth(_evaluate(operand, columns))
            result = result & truth if node.kind == "and" else result | truth
        return result
    operands = [_evaluate(operand, columns) for operand in node.operands]
    if node.kind == "not":
        return ~_truth(operands[0])
    if node.kind == "missing":
        return operands[0].codes < 0 if isinstance(operands[0], Coded) else np.isnan(operands[0])
    if node.kind == "fill":
        return _filled(*operands)
    if node.kind == "where":
        return _where(_truth(operands[0]), *operands[1:])
    if node.kind in ("text test", "text step"):
        return _string_method(node, operands[0])
    if node.kind in _CALCULATE:
        return _CALCULATE[node.kind](*(as_numbers(operand).astype(float) for operand in operands))
    if node.kind == "!=":
        return ~_compared("==", *operands)
    return _compared(node.kind, *operands)


def _truth(values: Values) -> np.ndarray:
    numbers = as_numbers(values)
    return numbers if numbers.dtype == bool else np.nan_to_num(numbers) != 0


def _ranks(left: Coded, right: Coded) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Recodes two columns as positions in the sorted union of their labels, and returns that union too."""
    labels = tuple(sorted({*left.labels, *right.labels}))
    rank = {label: position for position, label in enumerate(labels)}
    return left.through(map(rank.get, left.labels), -1), right.through(map(rank.get, right.labels), -1), labels


def _where(holds: np.ndarray, one: Values, other: Values) -> Values:
    if isinstance(one, Coded) and isinstance(other, Coded):
        first, second, labels = _ranks(one, other)
        return Coded(np.where(holds, first, second), labels)
    return np.where(holds, as_numbers(one), as_numbers(other)).astype(float)


def _as_text(values: Values) -> Coded:
    """Converts numbers to text. As in pandas, integers keep a '.0' if their column has a null or a fraction."""
    if isinstance(values, Coded):
        return values
    known = ~np.isnan(values)
    distinct, codes = np.unique(np.where(known, values, 0), return_inverse=True)
    all_integers = known.all() and not (distinct % 1).any()
    return Coded(
        np.where(known, codes, -1), tuple(str(int(number) if all_integers else number) for number in distinct.tolist())
    )


_TEXT_STEPS: dict[str, Callable[..., str]] = {
    "lower": str.lower,
    "upper": str.upper,
    "strip": str.strip,
    "zfill": lambda text, width: text.zfill(min(width or 0, _MAX_ZFILL_WIDTH)),
    "slice": lambda text, start, stop=None: text[start:stop],
}


def _string_method(node: Node, values: Values) -> Values:
    text = _as_text(values)
    if node.kind == "text test":
        return text.through(pl.Series(text.labels, dtype=pl.String).str.contains(node.value), False)
    name, arguments = node.value
    if name == "len":
        return text.through(map(len, text.labels), math.nan)
    return Coded(text.codes, tuple(_TEXT_STEPS[name](label, *arguments) for label in text.labels))


def _filled(values: Values, fallback: Values) -> Values:
    if isinstance(values, Coded) and isinstance(fallback, Coded):
        codes, fallback_codes, labels = _ranks(values, fallback)
        return Coded(np.where(codes < 0, fallback_codes, codes), labels)
    numbers = as_numbers(values)
    return np.where(np.isnan(numbers), as_numbers(fallback), numbers)


def _compared(kind: str, left: Values, right: Values) -> np.ndarray:
    """Compares two operands. A number equals the label of a band, such as '20-24', if it lies in that band."""
    if isinstance(left, Coded) and isinstance(right, Coded):
        first, second, _ = _ranks(left, right)
        return _COMPARE[kind](first, second) & (first >= 0) & (second >= 0)
    text, numbers = (left, right) if isinstance(left, Coded) else (right, left)
    if kind == "==" and isinstance(text, Coded) and len(text.codes) == len(text.labels) == 1:
        band = parse_band(text.labels[0])
        if band and band.low < band.high:
            return (as_numbers(numbers) >= band.low) & (as_numbers(numbers) < band.high + 1)
    return _COMPARE[kind](as_numbers(left), as_numbers(right))
