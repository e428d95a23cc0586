"""Reads JSON-stat, PC-Axis and the US Census Bureau's JSON into data frames."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.errors import InputError
from popsmith.read.files.finding import over_limit

COUNT = "count"
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')
_PC_AXIS = re.compile(r'\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|SUBJECT-AREA|TITLE|CREATION-DATE)\s*=\s*"')
_STATEMENT = re.compile(r'\s*([A-Z][A-Z0-9-]*)(\[\w+\])?(\((?:"[^"]*"|[^)"])*\))?\s*=((?:"[^"]*"|[^;"])*);')
_CENSUS_AREAS = ("state", "county", "county subdivision", "place", "tract", "block group", "block")


def parse_cube(name: str, text: str, max_cells: int) -> pl.DataFrame | None:
    """Parse the text as a data frame, or return None if it is in none of these formats."""
    try:
        if _PC_AXIS.match(text):
            return _pc_axis(name, text, max_cells)
        if not _JSON.match(text):
            return None
        content = json.loads(text)
        return _census_rows(content) if isinstance(content, list) else _json_stat(name, content, max_cells)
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


def _json_stat(name: str, content: dict[str, Any], max_cells: int) -> pl.DataFrame:
    """Parse JSON-stat 1 or 2. Version 1 wraps its data sets in an object, and keeps their ids among the dimensions."""
    data_sets = (
        [content]
        if "dimension" in content
        else [data_set for data_set in content.values() if isinstance(data_set, dict) and "dimension" in data_set]
    )
    if len(data_sets) != 1:
        raise ValueError(f"it holds {len(data_sets)} data sets")
    data, dimensions = data_sets[0], []
    for key in data.get("id") or data["dimension"]["id"]:
        dimension = data["dimension"][key]
        names, index = dimension["category"].get("label", {}), dimension["category"].get("index")
        codes = list(names) if index is None else index if isinstance(index, list) else sorted(index, key=index.get)
        labels = [str(names.get(code, code)) for code in codes]
        if len(set(labels)) < len(labels):
            labels = [f"{code} {label}" for code, label in zip(codes, labels, strict=True)]
        dimensions.append((str(dimension.get("label", key)), labels))
    values, cells = data["value"], _checked_cell_count(name, dimensions, max_cells)
    values = [values.get(str(cell)) for cell in range(cells)] if isinstance(values, dict) else values
    return _long_frame(dimensions, [None if value is None else str(value) for value in values])


def _pc_axis(name: str, text: str, max_cells: int) -> pl.DataFrame:
    """Parse a PC-Axis file, using the labels of its first language."""
    keywords, position = dict[tuple[str, str], list[str]](), 0
    while not (data := re.compile(r"\s*DATA\s*=").match(text, position)):
        if (statement := _STATEMENT.match(text, position)) is None:
            raise ValueError(f"line {text.count(chr(10), 0, position) + 2} is no keyword")
        # A long text is broken into quoted pieces with no comma between them.
        items = re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", statement[4]))
        if not statement[2]:
            keywords[statement[1], (statement[3] or "").strip('()"')] = items
        position = statement.end()
    if any(keyword == "KEYS" for keyword, _ in keywords):
        raise ValueError("sparse files, which have KEYS, are not read")
    dimensions = [
        (title, keywords["VALUES", title])
        for title in (*keywords.get(("STUB", ""), ()), *keywords.get(("HEADING", ""), ()))
    ]
    _checked_cell_count(name, dimensions, max_cells)
    cells = [cell.strip('"') for cell in re.split(r"[\s,;]+", text[data.end() :]) if cell]
    # In this format a dash is an exact zero, and dots hide a figure.
    return _long_frame(dimensions, ["0" if cell == "-" else None if set(cell) == {"."} else cell for cell in cells])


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
