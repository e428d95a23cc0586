"""Reads JSON-stat, PC-Axis and the US Census Bureau's JSON into data frames."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from popsmith.model.errors import InputError
from popsmith.read.files.finding import over_limit

COUNT = "count"
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')
_PC_AXIS = re.compile(r'\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|SUBJECT-AREA|TITLE|CREATION-DATE)\s*=\s*"')
_STATEMENT = re.compile(r'\s*([A-Z][A-Z0-9-]*)(\[\w+\])?(\((?:"[^"]*"|[^)"])*\))?\s*=((?:"[^"]*"|[^;"])*);')
_CODE_PAGE = re.compile(rb'(?:^|;)\s*CODEPAGE\s*=\s*"([\w -]{1,40})"')
_HEAD_BYTES = 1 << 12
_CENSUS_AREAS = ("state", "county", "county subdivision", "place", "tract", "block group", "block")


class Nesting(NamedTuple):
    """What a file says about how a dimension's labels nest: each label's code, and the labels directly within each."""

    codes: dict[str, str]
    children: dict[str, list[str]]

    def renamed(self, new: dict[str, str]) -> "Nesting":
        return Nesting(
            {new.get(label, label): code for label, code in self.codes.items()},
            {new.get(label, label): [new.get(c, c) for c in inner] for label, inner in self.children.items()},
        )

    def within(self, label: str) -> set[str]:
        """Return the labels that lie within this one, at any depth."""
        found, pending = set[str](), [label]
        while pending:
            new = set(self.children.get(pending.pop(), ())) - found - {label}
            found |= new
            pending += new
        return found


class Cube(NamedTuple):
    """A long table, with the nesting of each dimension by its column's name."""

    frame: pl.DataFrame
    nestings: dict[str, Nesting]


def stated_encoding(data: bytes) -> str | None:
    """Return the encoding that a PC-Axis file gives as its CODEPAGE, or None."""
    found = _CODE_PAGE.search(data[:_HEAD_BYTES])
    return found[1].decode() if found else None


def parse_cube(name: str, text: str, max_cells: int) -> Cube | None:
    """Parse the text as a long table, or return None if it is in none of these formats."""
    try:
        if _PC_AXIS.match(text):
            return _pc_axis(name, text, max_cells)
        if not _JSON.match(text):
            return None
        content = json.loads(text)
        return Cube(_census_rows(content), {}) if isinstance(content, list) else _json_stat(name, content, max_cells)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{name}: it is no table in JSON-stat, PC-Axis or the Census Bureau's JSON ({type(error).__name__}: "
            f"{str(error)[:80]}). Download the table again, or as CSV."
        ) from None


def _checked_cell_count(name: str, dimensions: Sequence[tuple[str, list[str]]], max_cells: int) -> int:
    """Return the number of cells in the cube, raising an error if its long form would exceed the limit."""
    if (cells := math.prod(len(labels) for _, labels in dimensions)) * (len(dimensions) + 1) > max_cells:
        raise over_limit(f"{name} has {cells:,} cells", "cells", max_cells)
    return cells


def _long_frame(dimensions: Sequence[tuple[str, list[str]]], values: Sequence[str | None]) -> pl.DataFrame:
    """Return a frame with a row for each cell. In `values`, the last dimension changes fastest."""
    shape = [len(labels) for _, labels in dimensions]
    if len(values) != math.prod(shape) or len({COUNT, *(title for title, _ in dimensions)}) <= len(shape):
        raise ValueError(f"{len(values):,} values for {math.prod(shape):,} cells, or two dimensions of one name")
    label_indices = np.unravel_index(np.arange(len(values)), shape)
    columns = [
        pl.Series(title, labels, pl.String).gather(indices)
        for (title, labels), indices in zip(dimensions, label_indices, strict=True)
    ]
    return pl.DataFrame([*columns, pl.Series(COUNT, values, pl.String)])


def _distinct_labels(labels: list[str], codes: list[str]) -> list[str]:
    """Put the codes before the labels if two are alike, as a region and its capital often are."""
    if len(set(labels)) == len(labels):
        return labels
    return [f"{code} {label}" for code, label in zip(codes, labels, strict=True)]


def _nesting(labels: list[str], codes: list[str], pairs: list[tuple[str, str]]) -> Nesting:
    """`pairs` are of a parent and a child, each given by its code or its label."""
    code_of = {label.strip(): str(code).strip() for label, code in zip(labels, codes, strict=True)}
    label_of = {label: label for label in code_of} | {code: label for label, code in code_of.items()}
    children: dict[str, list[str]] = {}
    for pair in pairs:
        # A level that the download omits keeps its code, and so still links the levels above and below it.
        parent, child = (label_of.get(key, key) for key in (str(item).strip() for item in pair))
        children.setdefault(parent, []).append(child)
    return Nesting(code_of, children)


def _json_stat(name: str, content: dict[str, Any], max_cells: int) -> Cube:
    """Parse JSON-stat 1 or 2. Version 1 wraps its data sets in an object, and keeps their ids among the dimensions."""
    data_sets = (
        [content]
        if "dimension" in content
        else [data_set for data_set in content.values() if isinstance(data_set, dict) and "dimension" in data_set]
    )
    if len(data_sets) != 1:
        raise ValueError(f"it holds {len(data_sets)} data sets")
    data, dimensions, nestings = data_sets[0], [], {}
    for key in data.get("id") or data["dimension"]["id"]:
        dimension = data["dimension"][key]
        names, index = dimension["category"].get("label", {}), dimension["category"].get("index")
        codes = list(names) if index is None else index if isinstance(index, list) else sorted(index, key=index.get)
        title = str(dimension.get("label", key))
        labels = _distinct_labels([str(names.get(code, code)) for code in codes], codes)
        pairs = [
            (parent, child) for parent, inner in (dimension["category"].get("child") or {}).items() for child in inner
        ]
        dimensions.append((title, labels))
        nestings[title.strip()] = _nesting(labels, codes, pairs)
    values, cells = data["value"], _checked_cell_count(name, dimensions, max_cells)
    values = [values.get(str(cell)) for cell in range(cells)] if isinstance(values, dict) else values
    return Cube(_long_frame(dimensions, [None if value is None else str(value) for value in values]), nestings)


def _pc_axis(name: str, text: str, max_cells: int) -> Cube:
    """Parse a PC-Axis file, using the labels of its first language."""
    keywords, position = dict[tuple[str, str], list[str]](), 0
    while not (data := re.compile(r"\s*DATA\s*=").match(text, position)):
        if (statement := _STATEMENT.match(text, position)) is None:
            raise ValueError(f"line {text.count(chr(10), 0, position) + 2} is no keyword")
        # A long text is broken into quoted pieces with no comma between them.
        value = re.sub(r'"\s*\n\s*"', "", statement[4])
        if statement[1] == "HIERARCHIES":  # a pair is written "parent":"child", or "parent:child"
            value = re.sub(r'"\s*:\s*"', ":", value)
        if not statement[2]:
            variable = (statement[3] or "")[1:-1].strip().strip('"')
            keywords[statement[1], variable] = re.findall(r'"([^"]*)"', value)
        position = statement.end()
    if any(keyword == "KEYS" for keyword, _ in keywords):
        raise ValueError("sparse files, which have KEYS, are not read")
    dimensions, nestings = [], {}
    for title in (*keywords.get(("STUB", ""), ()), *keywords.get(("HEADING", ""), ())):
        labels, codes = keywords["VALUES", title], keywords.get(("CODES", title), [])
        labels, codes = (_distinct_labels(labels, codes), codes) if len(codes) == len(labels) else (labels, labels)
        pairs = [item.partition(":")[::2] for item in keywords.get(("HIERARCHIES", title), ()) if ":" in item]
        dimensions.append((title, labels))
        nestings[title.strip()] = _nesting(labels, codes, pairs)
    _checked_cell_count(name, dimensions, max_cells)
    cells = [cell.strip('"') for cell in re.split(r"[\s,;]+", text[data.end() :]) if cell]
    # In this format a dash is an exact zero, and dots hide a figure.
    values = ["0" if cell == "-" else None if set(cell) == {"."} else cell for cell in cells]
    return Cube(_long_frame(dimensions, values), nestings)


def _census_rows(content: list[list[Any]]) -> pl.DataFrame:
    """Parse the Census API's rows. It gives an area's code in pieces, which are joined as GEOID."""
    header, *rows = content
    if not all(isinstance(row, list) and len(row) == len(header) for row in content):
        raise ValueError("its rows are not lists of one length")
    columns = {
        str(title): [None if row[column] is None else str(row[column]) for row in rows]
        for column, title in enumerate(header)
    }
    frame, pieces = (
        pl.DataFrame(columns, dict.fromkeys(columns, pl.String)),
        [title for title in _CENSUS_AREAS if title in columns],
    )
    return frame.select(pl.concat_str(pieces).alias("GEOID"), pl.exclude([*pieces, "GEOID"])) if pieces else frame
