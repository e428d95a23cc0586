"""Encodes the links from parent units to child units: how many children, which records, and what they must share."""

from dataclasses import dataclass

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.model.columns import Coded, Columns, as_numbers
from popsmith.model.errors import InputError, suggest
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.sample import Link, Sample
from popsmith.model.table import Dimension, Unit

_MAX_CHILDREN = 10_000


@dataclass(frozen=True)
class EncodedLink:
    """A link as arrays. Each `parent` row holds `number` children, which must have the same key as it.

    `keys` lists pairs of (the parents' keys, the children's keys), strictest first. Each further pair drops the last
    remaining shared attribute. A child that the link does not apply to has key -1.
    """

    parent: Unit
    child: Unit
    number: np.ndarray
    keys: list[tuple[np.ndarray, np.ndarray]]

    @property
    def size(self) -> int:
        return int(max(keys.max() for keys in self.keys[0])) + 1


def _encode_link(
    parent: Unit, child: Unit, number: np.ndarray, eligible: np.ndarray, shared: list[np.ndarray]
) -> EncodedLink:
    """Builds the keys of a link. Each array in `shared` has the parents' codes, followed by the children's."""
    keys, used = [], np.concatenate([number > 0, eligible])
    for kept in range(len(shared), -1, -1):
        key = np.full(len(used), -1)
        key[used] = distinct_rows(np.array(shared[:kept]).reshape(kept, len(used)).T[used])[1]
        keys.append((key[: len(number)], key[len(number) :]))
    return EncodedLink(parent, child, number.astype(np.int64), keys)


def _same_codes(parent: Coded | np.ndarray, child: Coded | np.ndarray) -> np.ndarray:
    """Encodes the parents' values followed by the children's, so that equal values get equal codes."""
    if isinstance(parent, Coded) and isinstance(child, Coded):
        both = np.concatenate([values.through(values.labels, "") for values in (parent, child)])
    else:
        both = np.nan_to_num(np.concatenate([as_numbers(parent), as_numbers(child)]), nan=-np.inf)
    return np.unique(both, return_inverse=True)[1]


def _from_link(link: Link, columns: dict[Unit, Columns]) -> EncodedLink:
    place = link.number.place
    for unit in (link.parent, link.child):
        if unit not in columns or link.parent == link.child:
            raise InputError(f"{place}: it needs a sample of {unit}, and a child below its parent. Fix it.")
    parents, children = columns[link.parent], columns[link.child]
    for unit, names in ((link.child, link.match.keys()), (link.parent, link.match.values())):
        for name in set(names) - set(columns[unit].names):
            raise InputError(
                f"{place}: the sample of {unit} has no column {name!r}. {suggest(name, columns[unit].names)}"
            )
    number, eligible = parents.amount(link.number), children.holds(link.where)
    if (number < 0).any() or (number > _MAX_CHILDREN).any() or (number % 1).any():
        raise InputError(f"{place}: 'number' must be a whole number from 0 to {_MAX_CHILDREN:,} for every row. Fix it.")
    if number.any() and not eligible.any():
        raise InputError(f"{place}: none of the sample's {link.child} meets its 'where'. Fix it.")
    shared = [
        _same_codes(parents.values(parent_column), children.values(child_column))
        for child_column, parent_column in link.match.items()
    ]
    return _encode_link(link.parent, link.child, number, eligible, shared)


def _from_linked_sample(problem: Problem, sample: Sample, columns: dict[Unit, Columns]) -> list[EncodedLink]:
    """Makes a link for each role of a linked sample.

    A household keeps its number of each role, and a person keeps the attributes of the household.
    """
    rules, households, persons = problem.rules, columns["households"], columns["persons"]
    household = sample.records.units["persons"].within["households"]
    seen = set(rules.type_attributes).union(*(t.attributes for t in problem.tables if t.counts == "persons"))
    traits = []
    for name in [*sorted((seen - {SIZE} - set(persons.frame.columns)) & set(households.names)), SIZE]:
        values = households.values(name)
        traits.append(values.codes if isinstance(values, Coded) else np.unique(values, return_inverse=True)[1])
    role, age = np.zeros(len(household), np.int64), problem.attributes.get(rules.age or "")
    if rules.role in persons.frame.columns:
        values = persons.values(rules.role)
        role = np.unique(values.codes if isinstance(values, Coded) else values, return_inverse=True)[1]
        if age and age.bands and age.name in persons.frame.columns and rules.head_roles:
            heads = persons.positions(rules.role, rules.head_roles) >= 0
            head_band = np.full(households.length, -1)
            np.maximum.at(
                head_band, household[heads], Dimension(age.name, age.labels, age.bands).positions(persons)[heads]
            )
            traits.append(head_band)
    shared = [np.concatenate([trait, trait[household]]) for trait in traits]
    return [
        _encode_link(
            "households",
            "persons",
            np.bincount(household[role == role_code], minlength=households.length),
            role == role_code,
            shared,
        )
        for role_code in np.unique(role)
    ]


def encoded_links(problem: Problem, sample: Sample, columns: dict[Unit, Columns]) -> list[EncodedLink]:
    """Returns the sample's links, with those from households first."""
    units = sample.records.units
    if "persons" in units and "households" in units["persons"].within:
        return _from_linked_sample(problem, sample, columns)
    links = sorted(sample.links, key=lambda link: link.parent != "households")
    if not links and list(units) == ["households", "persons"]:
        common = sorted(
            set(units["households"].frame.columns) & set(units["persons"].frame.columns) & {SIZE, *problem.attributes}
        )
        number = parse_expression(SIZE, f"{problem.name}: the sample of households, which has no [[sample.links]]")
        links = [Link("households", "persons", number, None, {name: name for name in common})]
    for unit in list(units)[1:]:
        if not any(link.child == unit for link in links):
            raise InputError(
                f'{problem.name}: nothing says which {unit} go where. Add [[sample.links]] with child = "{unit}".'
            )
    return [_from_link(link, columns) for link in links]
