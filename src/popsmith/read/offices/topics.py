"""Drafts tables that have no recipe, from their topic and the hierarchy of their labels."""

import copy
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.read.offices.download import Download, DraftedTable
from popsmith.read.offices.figures import figures_in
from popsmith.read.offices.spec import Hierarchy, Recipe, Topic, match, matching
from popsmith.read.words import folded, is_total

Path = tuple[str, ...]
_TOLERANCE, _OLD_AGE = 0.01, 85
_PERSON_ATTRIBUTES = ("age", "sex")


def topic_of(download: Download, *texts: str, cells: int = 0) -> Topic:
    """Returns the office's first topic that matches any of the texts, with its `where` filled in."""
    for topic in (topic for topic in download.office.topics if topic.min_cells <= cells):
        for found in filter(None, (match(topic.like, text) for text in texts)):
            return topic.model_copy(update={"where": topic.where and found.expand(topic.where)})
    return Topic(like="")


def name_of(title: str) -> str:
    """Turns a title into a short snake_case name."""
    return re.sub(r"\W+", "_", folded(re.sub(r"\(.*\)", "", title))).strip("_")[:40]


def by_hierarchy(download: Download, known_recipe: Recipe | None = None) -> Iterator[DraftedTable]:
    """Yields a table for each topic whose column names are paths of labels.

    `known_recipe` is given for a table that has a recipe, but not the usual columns.
    """
    spec, tables = download.office.hierarchy, dict[str, dict[str, Path]]()
    for names in filter(None, download.sheet.names) if spec and download.zone else ():
        if spec and (found := re.fullmatch(spec.column, names[0])):
            steps = (step.strip(" :") for step in found["path"].split(spec.parting))
            tables.setdefault(found["topic"], {})[names[-1]] = tuple(filter(None, steps))
    for title, paths in tables.items() if spec else ():
        assert spec is not None
        yield _table(download, spec, title, paths, known_recipe)


def _table(
    download: Download, spec: Hierarchy, title: str, paths: dict[str, Path], known_recipe: Recipe | None
) -> DraftedTable:
    recipe = Recipe(name=known_recipe.name if known_recipe else name_of(title), marks=[])
    total = next((name for name, path in paths.items() if path and match(spec.total, path[0])), None)
    topic = topic_of(download, title, *paths[total][1:], cells=len(paths)) if total else Topic(like="")
    if total is None or (counts := known_recipe.keys["counts"] if known_recipe else topic.counts) is None:
        return DraftedTable(
            download, recipe, {}, notes=[f"{title} counts neither persons nor households, and was left out."]
        )
    root = paths.pop(total)[0]
    paths = {name: path[1:] if path[0] == root else path for name, path in paths.items() if path}
    totals = figures_in(download, total)
    leaves = _leaves(download, paths, totals)
    if not leaves:
        note = (
            f"{title} has no categories that add up to its total, and was left out. Name one set of them in 'columns'."
        )
        return DraftedTable(
            download, recipe, {}, notes=[note if paths else f"{title} has only a total, for which there is no recipe."]
        )
    recipe_attributes = [
        name
        for run in (known_recipe.runs if known_recipe else ())
        for name in run.labels
        if name not in spec.attributes
    ]
    attribute = next(iter(recipe_attributes), topic.attribute or name_of(title))
    columns = _cells(spec.attributes, leaves, attribute, counts == "persons")
    if topic.attributes and not known_recipe:
        finer = _cells(
            spec.attributes | topic.attributes, _without_steps(leaves, topic), attribute, counts == "persons"
        )
        # A combination of labels that no column has would be an unknown cell, open to anybody.
        columns = finer if _has_every_combination(finer) else columns
    where = known_recipe.keys.get("where") if known_recipe else topic.where
    ages = _age_limits([cell["age"] for cell in columns.values() if "age" in cell]) if where is None else None
    keys: dict[str, Any] = {"counts": counts, "where": where or ages, "columns": columns, "by": {}}
    is_partial, unit_is_certain = topic.part or bool(ages), topic.sure or bool(known_recipe)
    keys = {key: value for key, value in keys.items() if value is not None}
    return DraftedTable(
        download,
        recipe,
        keys,
        copy.deepcopy(topic.sections) | ({"of_family": [attribute]} if topic.of_family else {}),
        [topic.note] if topic.note else [],
        total=float(np.nansum(totals)),
        total_column=total,
        unit_is_certain=unit_is_certain,
        is_partial=is_partial,
        extendable_attribute=attribute,
    )


def _leaves(download: Download, paths: dict[str, Path], totals: np.ndarray) -> dict[str, Path]:
    """Returns the paths with none below them, if they sum to the total. Of two divisions of it, takes the finer."""
    parents = {path[:depth] for path in paths.values() for depth in range(len(path))}
    leaves = {name: path for name, path in paths.items() if path not in parents}
    for min_depth in sorted({len(path) for path in leaves.values()}):
        deep = {name: path for name, path in leaves.items() if len(path) >= min_depth}
        # A zone with a hidden figure says nothing about whether the categories add up.
        gaps = np.abs(sum(figures_in(download, name) for name in deep) - totals)
        if np.nansum(gaps) <= _TOLERANCE * totals[~np.isnan(gaps)].sum():
            return deep
    return {}


def _without_steps(leaves: dict[str, Path], topic: Topic) -> dict[str, Path]:
    """Drops the steps that the topic excludes, which only group the labels of its attributes."""
    return {name: tuple(step for step in path if not matching(topic.excluded, [step])) for name, path in leaves.items()}


def _has_every_combination(cells: dict[str, dict[str, str]]) -> bool:
    names = next(iter(cells.values()))
    combinations = math.prod(len({cell[name] for cell in cells.values()}) for name in names)
    return len({tuple(cell.items()) for cell in cells.values()}) == len(cells) == combinations


def _cells(
    known_attributes: dict[str, dict[str, str]], leaves: dict[str, Path], attribute: str, of_persons: bool
) -> dict[str, dict[str, str]]:
    """Returns each column's labels.

    If every path has a step that is a label of a known attribute, those steps become that attribute. The remaining
    steps are joined into the labels of `attribute`.
    """
    cells, remaining_steps = (
        {name: dict[str, str]() for name in leaves},
        {name: list(path) for name, path in leaves.items()},
    )
    for known, patterns in known_attributes.items():
        found = {name: _labels_among(path, patterns) for name, path in leaves.items()}
        if all(found.values()) and (of_persons or known not in _PERSON_ATTRIBUTES):
            for name, labels in found.items():
                cells[name][known] = list(labels.values())[-1]
                remaining_steps[name] = [step for step in remaining_steps[name] if step not in labels]
    for name, steps in remaining_steps.items() if any(remaining_steps.values()) else ():
        cells[name][attribute] = ": ".join(steps) or "other"
    return cells


def _labels_among(path: Path, patterns: dict[str, str]) -> dict[str, str]:
    """Returns the new label for each step of the path that matches one of the patterns."""
    return {
        step: found.expand(label)
        for step in path
        for pattern, label in patterns.items()
        if (found := match(pattern, step))
    }


def _age_limits(labels: list[str]) -> str | None:
    """Returns a `where` expression for the ages that the labels cover, or None if they cover all ages."""
    bands = list(filter(None, map(parse_band, labels)))
    low, high = min((band.low for band in bands), default=0), max((band.high for band in bands), default=_OLD_AGE)
    return " and ".join([f"age >= {low:.0f}"] * (low > 0) + [f"age <= {high:.0f}"] * (high < _OLD_AGE)) or None


def with_variables(drafted: DraftedTable) -> DraftedTable | None:
    """Adds the attributes and the unit of a long table whose variables the user chose."""
    download, recipe, keys, topics = drafted.download, drafted.recipe, drafted.keys, dict[str, Topic]()
    for column in matching(recipe.variables, download.names):
        found = match(recipe.variables or "", column)
        assert found is not None
        title = download.labels(found.expand(recipe.topic_column))[0] if recipe.topic_column else found[1]
        if column != download.zone and (topic := topic_of(download, title)).counts and len(download.labels(column)) > 1:
            name = topic.attribute or name_of(title)
            keys["by"][name], topics[name] = column, topic
    if not topics:
        return drafted if "counts" in keys else None
    keys["counts"] = "persons" if any(topic.counts == "persons" for topic in topics.values()) else "households"
    counts, counted = np.nan_to_num(figures_in(download, keys["count"])), np.ones(len(download.sheet.body.lines), bool)
    for name, topic in topics.items():
        values = download.sheet.body.columns[download.sheet.require(keys["by"][name])]
        absent = matching(download.office.does_not_apply, download.labels(keys["by"][name]))
        unused = [label for label in absent if not counts @ (values.codes == values.labels.index(label))]
        if left_out := sorted({*matching(topic.excluded, download.labels(keys["by"][name])), *unused}):
            keys.setdefault("exclude", {})[keys["by"][name]] = left_out
        labels = [label for label in download.labels(keys["by"][name]) if label not in left_out]
        if new := _labels_among(tuple(labels), dict(reversed(topic.renamed.items()))):
            keys.setdefault("rename", {})[name] = new
        for label in set(absent) - set(left_out) if topic.where else ():
            rules = drafted.sections.setdefault("persons", {}).setdefault("impossible", [])
            rules.append(f"not ({topic.where}) and {name} != {label!r}")
        counted &= values.through((label in labels and not is_total(label) for label in values.labels), False)
    if keys["counts"] == "households" and topics.keys() & {"size", "household_type"}:
        keys["weight"] = 3
    drafted.recipe = recipe.model_copy(update={"name": f"{keys['counts']}_by_{'_'.join(topics)}"})
    if recipe.latest is None:
        drafted.total, drafted.unit_is_certain = float(counts @ counted), all(topic.sure for topic in topics.values())
    return drafted
