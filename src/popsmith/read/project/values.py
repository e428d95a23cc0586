"""Reads `value = true`, which asks for a number inside each unit's band."""

from dataclasses import replace

from popsmith.model.bands import parse_band
from popsmith.model.errors import Faults, InputError, suggest
from popsmith.model.problem import Attribute, Problem
from popsmith.read.spec import ProjectSpec


def with_value_attributes(spec: ProjectSpec, problem: Problem) -> Problem:
    """Marks the attributes that get a column of numbers."""
    attributes, faults = dict(problem.attributes), Faults()
    for name in sorted(name for name, keys in spec.attributes.items() if keys.value is True):
        with faults.gather():
            attributes[name] = _with_value(name, problem)
    faults.raise_any()
    return replace(problem, attributes=attributes)


def _with_value(name: str, problem: Problem) -> Attribute:
    place, attribute = f"{problem.name}: attributes.{name}.value", problem.attributes.get(name)
    if attribute is None:
        raise InputError(f"{place}: no table has the attribute {name!r}. {suggest(name, problem.attributes)}")
    if attribute.bands is None:
        label = next((label for label in attribute.labels if parse_band(label) is None), attribute.labels[0])
        raise InputError(
            f"{place}: {name} is not in bands of numbers, as it has the label {label!r}. Give each label a band such "
            f"as '0-9999' or '4+' under attributes.{name}.rename, leave it out with 'exclude', or remove 'value'."
        )
    column, sample = attribute.value_column, problem.sample
    if column in problem.attributes or column in problem.geography.codes:
        raise InputError(f"{place}: it adds the column {column!r}, which is an attribute or a level. Rename that one.")
    if sample and any(column in agents.frame for agents in sample.records.units.values()):
        raise InputError(
            f"{place}: it adds the column {column!r}, which the sample has too. Rename that one, or list it in "
            "sample.drop."
        )
    return replace(attribute, has_value=True)
