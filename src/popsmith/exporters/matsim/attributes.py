"""Chooses the Java class of each column, and the attributes that MATSim knows by name."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import polars as pl

from popsmith.exporters.matsim.xml import NEEDS_ESCAPING
from popsmith.exporters.source import Source
from popsmith.exporters.tables import Table
from popsmith.exporters.values import EMPLOYED_CODES, MISSING_MARKS, in_band, is_female, number, text
from popsmith.model.errors import InputError, suggest
from popsmith.model.frames import column, unnamed

_LARGEST_INTEGER = 2**31 - 1
_NUMBER_CLASSES = ("Integer", "Long", "Double", "String")
"""Each can hold the values of those before it."""

# A code with a leading zero, or with too many digits for a Long, stays text.
_WHOLE = r"^-?(0|[1-9][0-9]{0,17})$"
_DECIMAL = r"^-?((0|[1-9][0-9]{0,17})(\.[0-9]+([eE][-+]?[0-9]+)?)?|[1-9][eE][-+][0-9]+)$"
_TRUTHS = {**dict.fromkeys(("yes", "y", "true", "1"), True), **dict.fromkeys(("no", "n", "false", "0"), False)}
FROM_HOUSEHOLD = "\0household "
"""The prefix of a households' column once it is joined to their members."""


class Attribute(NamedTuple):
    java_class: str
    value: pl.Expr
    is_plain: bool = False


def _narrowest_class(values: pl.Series) -> str | None:
    """Returns the class that integers or text need, or None if all are missing."""
    if values.dtype == pl.String:
        values = values.filter(~values.is_in(MISSING_MARKS))
        if not values.str.contains(_WHOLE).all():
            return "Double" if values.str.contains(_DECIMAL).all() else "String"
        values = values.cast(pl.Int64)
    if not values.count():
        return None
    return "Integer" if values.cast(pl.Float64).is_between(-_LARGEST_INTEGER, _LARGEST_INTEGER).all() else "Long"


def column_attributes(table: Table, codes: Collection[str], coordinates: Collection[str]) -> dict[str, Attribute]:
    """Returns an attribute for each column. Text is a number if all of it is, apart from marks of a missing value."""
    undecided = [
        name
        for name, dtype in table.schema.items()
        if name not in coordinates and (dtype.is_integer() or dtype == pl.String)
    ]
    found: dict[str, str] = {}
    is_plain = dict.fromkeys(undecided, True)
    for piece in table.pieces(undecided) if undecided else ():
        for name in undecided:
            values = unnamed(piece[name])
            if is_text := values.dtype == pl.String:
                values = values.unique().drop_nulls()
                is_plain[name] &= not values.str.contains(NEEDS_ESCAPING).any()
            if needed := "String" if is_text and name in codes else _narrowest_class(values):
                found[name] = max(needed, found.get(name, needed), key=_NUMBER_CLASSES.index)

    def attribute(name: str, dtype: pl.DataType) -> Attribute:
        value = column(name)
        if name in coordinates or dtype.is_float():
            return Attribute("Double", pl.when(value.is_finite()).then(value))
        java_class = "Boolean" if dtype == pl.Boolean else found.get(name, "String")
        if dtype == pl.String and java_class != "String":
            value = pl.when(~value.is_in(MISSING_MARKS)).then(value)
        return Attribute(java_class, value, is_plain.get(name, False))

    return {name: attribute(name, dtype) for name, dtype in table.schema.items()}


def _truth(name: str) -> pl.Expr:
    return text(name).str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Boolean)


def _either(test: pl.Expr, if_true: str, if_false: str) -> pl.Expr:
    return pl.when(test).then(pl.lit(if_true)).when(~test).then(pl.lit(if_false))


def _years(name: str) -> pl.Expr:
    return number(name).floor().cast(pl.Int32, strict=False)


def _licence(name: str) -> pl.Expr:
    return _either(_truth(name), "yes", "no")


def _availability(name: str) -> pl.Expr:
    return pl.coalesce(_either(_truth(name), "always", "never"), text(name))


def _ownership(name: str) -> pl.Expr:
    return _either(in_band(name) > 0, "always", "never")


Readers = dict[str, Callable[[str], pl.Expr]]
_KNOWN: dict[str, tuple[str, Readers]] = {
    "age": ("Integer", dict.fromkeys(("age_value", "age", "AGEP"), _years)),
    "sex": ("String", {"sex": text, "SEX": lambda name: _either(is_female(name), "f", "m")}),
    "employed": (
        "Boolean",
        {"employed": _truth, "worker": _truth, "ESR": lambda name: number(name).is_in(EMPLOYED_CODES)},
    ),
    "hasLicense": ("String", dict.fromkeys(("hasLicense", "licence", "license"), _licence)),
    "carAvail": ("String", {"carAvail": _availability}),
    "income": ("Double", dict.fromkeys(("income_value", "income", "PINCP"), number)),
}
"""The class to which MATSim's PersonUtils casts each attribute, and the columns that can give it, best first."""

_CAR_OF_HOUSEHOLD: Readers = {
    "carAvail": _availability,
    **dict.fromkeys(("vehicles_value", "vehicles", "cars", "VEH"), _ownership),
}
_HOUSEHOLD_INCOME: Readers = dict.fromkeys(("income_value", "income", "HINCP"), number)


def _first_readable(table: Table, readers: Readers) -> str | None:
    """Returns the first of the columns in which every value is either understood or missing."""

    def is_readable(name: str) -> bool:
        understood = readers[name](name).is_not_null() | text(name).is_in(MISSING_MARKS).fill_null(True)
        return all(piece.unique().select(understood.all()).item() for piece in table.pieces([name]))

    return next((name for name in readers if name in table and is_readable(name)), None)


def person_attributes(
    source: Source, own: dict[str, Attribute], of_households: dict[str, Attribute]
) -> tuple[dict[str, Attribute], dict[str, pl.Expr]]:
    """Returns the persons' attributes, and the columns that they need from their households."""
    attributes, joined = dict(own), {}
    for name, (java_class, readers) in _KNOWN.items():
        found = _first_readable(source.members, readers)
        if name in own and found != name:
            label = f"{name}_label"
            while label in attributes:
                label += "_"
            attributes[label] = attributes.pop(name)
            source.notes.append(
                f"The persons' {name} is written as {label}, as MATSim takes {name} for a {java_class}."
            )
        if found:
            attributes[name] = Attribute(java_class, readers[found](found))
        if found and found != name:
            source.notes.append(f"MATSim's {name} is from the persons' {found}.")
    for name in source.options.on_members:
        if name not in of_households:
            raise InputError(f"--on-members: the households have no column {name!r}. {suggest(name, of_households)}")
        if name != "carAvail":
            title = f"household_{name}" if name in attributes or name in _KNOWN else name
            joined[FROM_HOUSEHOLD + title] = of_households[name].value
            attributes[title] = Attribute(of_households[name].java_class, column(FROM_HOUSEHOLD + title))
    if "carAvail" not in attributes and (found := _first_readable(source.households, _CAR_OF_HOUSEHOLD)):
        joined[FROM_HOUSEHOLD + "carAvail"] = _CAR_OF_HOUSEHOLD[found](found)
        attributes["carAvail"] = Attribute("String", column(FROM_HOUSEHOLD + "carAvail"))
        source.notes.append(f"MATSim's carAvail is from the households' {found}.")
    return attributes, joined


def household_income(source: Source) -> pl.Expr | None:
    if found := _first_readable(source.households, _HOUSEHOLD_INCOME):
        source.notes.append(f"The households' {found} was taken as their income for a year.")
        return number(found)
    if "income" in source.households:
        source.notes.append(
            "The households' income is not a number, so it is only an attribute. For MATSim's own income, set "
            "attributes.income.value = true in the project."
        )
    return None
