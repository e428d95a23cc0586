"""Tables that have no recipe of their own, read by their topic and the hierarchy of their labels."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError
from popsmith.read.files.grid import in_use
from popsmith.read.offices.followed import Download, Followed
from popsmith.read.offices.spec import Hierarchy, Recipe, Topic, like, match
from popsmith.read.tables.numbers import read_numbers
from popsmith.read.words import folded, is_total

Path = tuple[str, ...]
_SLACK, _OLD = 0.01, 85
_OF_PERSONS = ("age", "sex")


def topic_of(download: Download, *texts: str) -> Topic:
    """The office's first that is like any of these, with its `where` filled in."""
    for topic in download.office.topics:
        for found in filter(None, (match(topic.like, text) for text in texts)):
            return topic.model_copy(update={"where": topic.where and found.expand(topic.where)})
    return Topic(like="")


def name_of(title: str) -> str:
    return re.sub(r"\W+", "_", folded(re.sub(r"\(.*\)", "", title))).strip("_")[:40]


def numbers_in(download: Download, column: str) -> np.ndarray:
    body, keys = download.sheet.body, download.office.keys
    values = in_use(body.columns[download.sheet.require(column)])
    try:
        return np.nan_to_num(read_numbers(values, str, ".", body.typed, keys.get("unknown", ()), keys.get("zero", ())))
    except InputError:
        return np.zeros(len(body.lines))  # loading the draft will name the fault


def by_hierarchy(download: Download, known: Recipe | None = None) -> Iterator[Followed]:
    """`known` is the table's recipe, where its columns are not the usual ones."""
    spec, tables = download.office.hierarchy, dict[str, dict[str, Path]]()
    for names in filter(None, download.sheet.names) if spec and download.zone else ():
        if spec and (found := re.fullmatch(spec.column, names[0])):
            steps = (step.strip(" :") for step in found["path"].split(spec.parting))
            tables.setdefault(found["topic"], {})[names[-1]] = tuple(filter(None, steps))
    for title, paths in tables.items() if spec else ():
        assert spec is not None
        yield _table(download, spec, title, paths, known)


def _table(download: Download, spec: Hierarchy, title: str, paths: dict[str, Path], known: Recipe | None) -> Followed:
    recipe = Recipe(name=known.name if known else name_of(title), marks=[])
    total = next((name for name, path in paths.items() if path and match(spec.total, path[0])), None)
    topic = topic_of(download, title, *paths[total][1:]) if total else Topic(like="")
    if total is None or (counts := known.keys["counts"] if known else topic.counts) is None:
        return Followed(
            download, recipe, {}, notes=[f"{title} counts neither persons nor households, and was left out."]
        )
    root = paths.pop(total)[0]
    paths = {name: path[1:] if path[0] == root else path for name, path in paths.items() if path}
    whole = numbers_in(download, total)
    leaves = _leaves(download, paths, whole)
    if not leaves:
        note = (
            f"{title} has no categories that add up to its total, and was left out. Name one set of them in 'columns'."
        )
        return Followed(download, recipe, {}, notes=[note])
    own = [name for run in (known.runs if known else ()) for name in run.labels if name not in spec.attributes]
    attribute = next(iter(own), topic.attribute or name_of(title))
    columns = _cells(spec, leaves, attribute, counts == "persons")
    where = known.keys.get("where") if known else topic.where
    ages = _age_limits([cell["age"] for cell in columns.values() if "age" in cell]) if where is None else None
    keys: dict[str, Any] = {"counts": counts, "where": where or ages, "columns": columns, "by": {}}
    part, sure = topic.part or bool(ages), topic.sure or bool(known)
    keys = {key: value for key, value in keys.items() if value is not None}
    return Followed(download, recipe, keys, total=float(whole.sum()), sure=sure, part=part, open_ended=attribute)


def _leaves(download: Download, paths: dict[str, Path], whole: np.ndarray) -> dict[str, Path]:
    """Those with none below them. Some tables divide their total twice, and then the finer division is taken."""
    parents = {path[:depth] for path in paths.values() for depth in range(len(path))}
    leaves = {name: path for name, path in paths.items() if path not in parents}
    for least in sorted({len(path) for path in leaves.values()}):
        deep = {name: path for name, path in leaves.items() if len(path) >= least}
        if np.abs(sum(numbers_in(download, name) for name in deep) - whole).sum() <= _SLACK * whole.sum():
            return deep
    return {}


def _cells(spec: Hierarchy, leaves: dict[str, Path], attribute: str, of_persons: bool) -> dict[str, dict[str, str]]:
    """Steps that every path has of a known attribute become that attribute, and the rest make up another."""
    cells, left = {name: dict[str, str]() for name in leaves}, {name: list(path) for name, path in leaves.items()}
    for known, forms in spec.attributes.items():
        found = {name: _labels_among(path, forms) for name, path in leaves.items()}
        if all(found.values()) and (of_persons or known not in _OF_PERSONS):
            for name, labels in found.items():
                cells[name][known] = list(labels.values())[-1]
                left[name] = [step for step in left[name] if step not in labels]
    for name, steps in left.items() if any(left.values()) else ():
        cells[name][attribute] = ": ".join(steps) or "other"
    return cells


def _labels_among(path: Path, forms: dict[str, str]) -> dict[str, str]:
    return {step: found.expand(label) for step in path for form, label in forms.items() if (found := match(form, step))}


def _age_limits(labels: list[str]) -> str | None:
    bands = list(filter(None, map(parse_band, labels)))
    low, high = min((band.low for band in bands), default=0), max((band.high for band in bands), default=_OLD)
    return " and ".join([f"age >= {low:.0f}"] * (low > 0) + [f"age <= {high:.0f}"] * (high < _OLD)) or None


def with_variables(followed: Followed) -> Followed | None:
    """Adds the attributes and the unit of a long table whose variables the user chose."""
    download, recipe, keys, topics = followed.download, followed.recipe, followed.keys, dict[str, Topic]()
    for column in like(recipe.variables, download.names):
        found = match(recipe.variables or "", column)
        assert found is not None
        title = download.labels(found.expand(recipe.topic_column))[0] if recipe.topic_column else found[1]
        if column != download.zone and (topic := topic_of(download, title)).counts and len(download.labels(column)) > 1:
            name = topic.attribute or name_of(title)
            keys["by"][name], topics[name] = column, topic
    if not topics:
        return followed if "counts" in keys else None
    keys["counts"] = "persons" if any(topic.counts == "persons" for topic in topics.values()) else "households"
    counts, counted = numbers_in(download, keys["count"]), np.ones(len(download.sheet.body.lines), bool)
    for name, topic in topics.items():
        values = download.sheet.body.columns[download.sheet.require(keys["by"][name])]
        absent = like(download.office.does_not_apply, download.labels(keys["by"][name]))
        unused = [label for label in absent if not counts @ (values.codes == values.labels.index(label))]
        if left_out := sorted({*like(topic.excluded, download.labels(keys["by"][name])), *unused}):
            keys.setdefault("exclude", {})[keys["by"][name]] = left_out
        labels = [label for label in download.labels(keys["by"][name]) if label not in left_out]
        if new := _labels_among(tuple(labels), dict(reversed(topic.renamed.items()))):
            keys.setdefault("rename", {})[name] = new
        for label in set(absent) - set(left_out) if topic.where else ():
            rules = followed.sections.setdefault("persons", {}).setdefault("impossible", [])
            rules.append(f"not ({topic.where}) and {name} != {label!r}")
        counted &= values.through((label in labels and not is_total(label) for label in values.labels), False)
    if keys["counts"] == "households" and topics.keys() & {"size", "household_type"}:
        keys["weight"] = 3
    followed.recipe = recipe.model_copy(update={"name": f"{keys['counts']}_by_{'_'.join(topics)}"})
    if recipe.latest is None:
        followed.total, followed.sure = float(counts @ counted), all(topic.sure for topic in topics.values())
    return followed
