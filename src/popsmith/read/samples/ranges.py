"""Refuses an expression on a sample whose result depends on where in a band, such as '20-29', a number lies."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.model.columns import Coded, Columns
from popsmith.model.errors import InputError
from popsmith.model.expression import COMPARISONS, Expression, Node

_OPEN_END = 1e15
"""A finite stand-in for the end of an open band."""

_NUMBER = "\0number"
_TEXT_KINDS = ("text test", "text step", "missing")


def refuse_bands_as_numbers(columns: Columns, expression: Expression, source: str) -> None:
    """Tries each record at its band's ends and beside every number of the expression. Labels may be tested."""
    constants = {node.value for node in expression.root.walk() if node.kind == "number" and math.isfinite(node.value)}
    trials = [_OPEN_END, *sorted({constant + step for constant in constants for step in (-1, 0, 1)})]
    # A column that is the whole expression is read as a number too.
    root = Node("+", (expression.root, Node("number", value=0.0)))
    for name in sorted(expression.columns & set(columns.frame.columns)):
        values, trial = columns.values(name), replace(expression, root=_with_number(root, name, columns))
        if not isinstance(values, Coded) or _NUMBER not in trial.columns:
            continue
        low, high = columns.ranges(name)
        if not (low < high).any():
            continue
        # 'Under 5' starts at zero.
        low = np.where(np.isinf(low), np.where(high >= 0, 0, -_OPEN_END), low)
        lowest = _worked_out(trial, columns, low)
        for number in trials:
            results = _worked_out(trial, columns, np.clip(number, low, high))
            if (differs := (results != lowest) & ~(np.isnan(results) & np.isnan(lowest))).any():
                label = values.labels[values.codes[differs.argmax()]]
                raise InputError(
                    f"{expression.place}: {name} is {label!r} in {source}, and {expression.text!r} depends on where "
                    f"in that band the number lies. Test the labels, as in {name} == {label!r}, or give exact numbers."
                )


def _worked_out(expression: Expression, columns: Columns, numbers: np.ndarray) -> np.ndarray:
    return Columns(columns.frame.with_columns(pl.Series(_NUMBER, numbers)), columns.length).worked_out(expression)


def _with_number(node: Node, name: str, columns: Columns) -> Node:
    """Puts the trial column in each place where `name` is read as a number."""
    compared = node.operands[1:] if node.kind == "where" else node.operands
    as_text = node.kind in _TEXT_KINDS or (
        node.kind in (*COMPARISONS, "fill", "where") and all(_is_text(operand, columns) for operand in compared)
    )
    operands = (
        Node("column", value=(None, _NUMBER))
        if operand.kind == "column" and operand.value[1] == name and not as_text
        else _with_number(operand, name, columns)
        for operand in node.operands
    )
    return node._replace(operands=tuple(operands))


def _is_text(node: Node, columns: Columns) -> bool:
    if node.kind == "column":
        return node.value[1] in columns.frame and isinstance(columns.values(node.value[1]), Coded)
    return node.kind in ("text", "text step")
