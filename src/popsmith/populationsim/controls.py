"""Translates controls.csv into tables. Consecutive, mutually exclusive controls on the same columns make one table."""

import os
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.cost import MissCost
from popsmith.model.errors import Faults, InputError, listed, suggest
from popsmith.model.expression import TESTS, Expression, Node
from popsmith.model.geography import Geography
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SAMPLE_ID
from popsmith.model.table import Table, Unit
from popsmith.populationsim.output_files import Control
from popsmith.read.files.finding import Files
from popsmith.read.spec import Source
from popsmith.read.tables.records import Records, read_records

_COLUMNS = ("target", "geography", "seed_table", "importance", "control_field", "expression")
_MAX_WEIGHT = 1e6


@dataclass(frozen=True)
class Spec:
    """One row of controls.csv."""

    target: str
    level: str
    unit: Unit
    importance: float
    field: str
    expression: Expression


def read_specs(name: str, levels: list[str], configs: Files) -> list[Spec]:
    records = read_records(Source(file=name, decimal="."), configs, name, _COLUMNS, comments=True)
    columns = [values.through(values.labels, "").tolist() for values in map(records.filled, _COLUMNS)]
    importance = records.numbers("importance")
    faults, specs = Faults(), list[Spec]()
    for row, (target, level, unit, _, field, text) in enumerate(zip(*columns, strict=True)):
        place = f"{records.grid.place(row)}, control {target!r}"
        with faults.gather():
            if level not in levels:
                raise InputError(f"{place}: {level!r} is not among the geographies. {suggest(level, levels)}")
            if unit not in ("households", "persons"):
                raise InputError(f"{place}: seed_table is {unit!r}. Make it households or persons.")
            if any(spec.target == target for spec in specs):
                raise InputError(f"{place}: the name is used twice. Rename one.")
            expression = parse_expression(text, place, configs.limits.expression_depth)
            if any(node.kind == "column" and node.value[0] != unit for node in expression.root.walk()):
                raise InputError(f"{place}: every column must be written {unit}.NAME, as its seed_table says. Fix it.")
            specs.append(Spec(target, level, unit, float(np.fmax(importance[row], 1)), field, expression))
    faults.raise_any()
    return specs


def with_pandas_semantics(spec: Spec, names: dict[str, str], columns: Columns) -> Spec:
    """Rewrites a control's expression to mean what it does in pandas, where + and * of booleans are 'or' and 'and'.

    `names` maps each of the seed table's columns to its name in the sample.
    """

    def is_test(node: Node) -> bool:
        column_name = node.value[1] if node.kind == "column" else None
        return node.kind in TESTS or columns.frame.schema.get(column_name or "") == pl.Boolean

    def translated(node: Node) -> Node:
        if node.kind != "column":
            operands = tuple(map(translated, node.operands))
            logical = {"+": "or", "*": "and"}.get(node.kind) if all(map(is_test, operands)) else None
            return Node(logical or node.kind, operands, node.value)
        if (name := node.value[1]) not in names:
            raise InputError(f"{spec.expression.place}: {spec.unit} have no column {name!r}. {suggest(name, names)}")
        return node._replace(value=("households" if names[name] == SAMPLE_ID else spec.unit, names[name]))

    return replace(spec, expression=replace(spec.expression, root=translated(spec.expression.root)))


def level_targets(
    records: Records, level: str, fields: list[str], geography: Geography, notes: list[str]
) -> dict[str, np.ndarray]:
    """Reads each field's targets by area from one level's control data. An area without a row gets NaN."""
    codes, source = records.filled(level), records.grid.name
    if len(repeated := np.flatnonzero(np.bincount(codes.codes) > 1)):
        place = records.grid.place(np.flatnonzero(codes.codes == repeated[0])[1])
        raise InputError(f"{place}: {level} {codes.labels[repeated[0]]!r} is given twice. Keep one row.")
    index = {code: area for area, code in enumerate(geography.codes[level])}
    areas = codes.through((index.get(code, -1) for code in codes.labels), -1)
    if unknown_codes := [code for code in codes.labels if code not in index]:
        notes.append(f"{source}: {level} {listed(unknown_codes)} has no zone with controls, and was left out.")
    if absent := sorted(index.keys() - set(codes.labels)):
        notes.append(f"{source} has no row for {level} {listed(absent)}, so its controls there are not fitted.")
    for higher_level in geography.levels[: geography.depth(level)]:
        if higher_level in records.columns:
            stated = records.columns[higher_level].through(records.columns[higher_level].labels, "")[areas >= 0]
            first_zone = np.searchsorted(geography.parents[level], areas[areas >= 0])
            if (stated != np.array(geography.codes[higher_level])[geography.parents[higher_level][first_zone]]).any():
                notes.append(
                    f"{source}: its column {higher_level} disagrees with the crosswalk, and the crosswalk is followed."
                )
    targets = {field: np.full(len(index), np.nan) for field in fields}
    for field, values in targets.items():
        values[areas[areas >= 0]] = records.numbers(field, counts=False)[areas >= 0]
        if (negative := values < 0).any():
            negative_codes = listed(geography.codes[level][area] for area in np.flatnonzero(negative))
            notes.append(f"{source}: {field} is negative for {level} {negative_codes}, and was taken as 0.")
            values[negative] = 0
    return targets


def tables_of(
    specs: list[Spec], total: Spec, targets: dict[str, dict[str, np.ndarray]], columns: dict[Unit, Columns]
) -> tuple[list[Table], list[Control]]:
    if (columns["households"].amount(total.expression) != 1).any():
        raise InputError(f"{total.expression.place}: the total_hh_control must be 1 for every household. Fix it.")
    min_importance = min((spec.importance for spec in specs if spec is not total), default=1.0)
    tables, controls = list[Table](), []
    for group in _grouped(specs, total, columns):
        first, names = group[0], [spec.target for spec in group]
        name = first.target if len(group) == 1 else f"{os.path.commonprefix(names)}*"
        name = f"{names[0]} to {names[-1]}" if name == "*" or any(table.name == name for table in tables) else name
        values = np.column_stack([targets[spec.level][spec.field] for spec in group])
        table = Table(
            name, first.unit, first.level, values, cost=MissCost(min(first.importance / min_importance, _MAX_WEIGHT))
        )
        if first is total:
            tables.append(replace(table, cost=MissCost(exact=True)))
        elif first.expression.root.kind in TESTS:
            tables.append(replace(table, conditions={spec.target: spec.expression for spec in group}))
        else:
            tables.append(replace(table, sum_of=first.expression))
        controls += [Control(spec.target, spec.level, name, cell) for cell, spec in enumerate(group)]
    return tables, controls


def _grouped(specs: list[Spec], total: Spec, columns: dict[Unit, Columns]) -> list[list[Spec]]:
    """Groups consecutive controls that share their level, unit, importance and columns, and that do not overlap."""
    groups: list[list[Spec]] = []
    last_key, covered = None, np.zeros(0, bool)
    for spec in specs:
        groupable = spec is not total and spec.expression.root.kind in TESTS
        key = (spec.level, spec.unit, spec.importance, spec.expression.columns) if groupable else None
        matches = columns[spec.unit].holds(spec.expression)
        if key is not None and key == last_key and not (covered & matches).any():
            groups[-1].append(spec)
            covered = covered | matches
        else:
            groups.append([spec])
            last_key, covered = key, matches
    return groups
