"""Finds the column that says how a household's members are related, and which of its labels go together."""

from typing import NamedTuple

import numpy as np
import polars as pl

from popsmith.model.bands import Band
from popsmith.model.columns import Columns
from popsmith.model.country import KIN_LABELS, RELATION, Kin
from popsmith.model.rules import GAPS, Couples, Parents, Rules

_PUMS_CODES = {
    "RELSHIPP": {
        Kin.HEAD: (20,),
        Kin.PARTNER: (21, 22, 23, 24),
        Kin.CHILD: (25, 26, 27),
        Kin.SIBLING: (28,),
        Kin.PARENT: (29,),
        Kin.GRANDCHILD: (30,),
        Kin.PARENT_IN_LAW: (31,),
        Kin.CHILD_IN_LAW: (32,),
    },
    "RELP": {
        Kin.HEAD: (0,),
        Kin.PARTNER: (1, 13),
        Kin.CHILD: (2, 3, 4),
        Kin.SIBLING: (5,),
        Kin.PARENT: (6,),
        Kin.GRANDCHILD: (7,),
        Kin.PARENT_IN_LAW: (8,),
        Kin.CHILD_IN_LAW: (9,),
    },
}
"""The American Community Survey's relationship codes: from 2019, and from 2010 to 2018."""

_PUMS_AGE, _PUMS_SEX, _PUMS_FEMALE = "AGEP", "SEX", "2"
_PARTNERS = (
    (Kin.HEAD, Kin.PARTNER),
    (Kin.CHILD, Kin.CHILD_IN_LAW),
    (Kin.PARENT, Kin.PARENT),
    (Kin.PARENT_IN_LAW, Kin.PARENT_IN_LAW),
)
_CHILDREN_AND_PARENTS = (
    ((Kin.CHILD,), (Kin.HEAD, Kin.PARTNER, Kin.CO_WIFE)),
    ((Kin.GRANDCHILD,), (Kin.CHILD, Kin.CHILD_IN_LAW)),
    ((Kin.HEAD, Kin.SIBLING), (Kin.PARENT,)),
    ((Kin.PARTNER,), (Kin.PARENT_IN_LAW,)),
)
_USUAL_OLDER_BY = Band(15, 55)


class Roles(NamedTuple):
    """Each person's position among the `labels`, or -1, and the relations between these.

    `youngest` and `oldest` differ where ages are bands, and are NaN where they are unknown.
    """

    codes: np.ndarray
    labels: tuple[str, ...]
    couples: list[Couples]
    parents: list[Parents]
    youngest: np.ndarray
    oldest: np.ndarray
    female: np.ndarray
    male: np.ndarray

    def among(self, roles: tuple[str, ...]) -> np.ndarray:
        return np.array([*(label in roles for label in self.labels), False])[self.codes]


def roles_in(rules: Rules, persons: pl.DataFrame) -> Roles | None:
    """Prefers relations to the head, which say more, to the project's roles. Returns None if there are neither."""
    columns, names = Columns(persons, len(persons)), persons.columns
    pums = next((name for name in _PUMS_CODES if name in names), None)
    age = rules.age if rules.age in names else _PUMS_AGE if pums and _PUMS_AGE in names else None
    sex, women = (rules.sex, rules.female) if rules.sex in names and rules.female else (None, None)
    if sex is None and pums and _PUMS_SEX in names:
        sex, women = _PUMS_SEX, _PUMS_FEMALE
    has_roles = rules.role in names and bool(rules.relations)
    if pums:
        codes, numbers = np.full(len(persons), -1), columns.numbers(pums)
        for kin, values in _PUMS_CODES[pums].items():
            codes[np.isin(numbers, values)] = kin
        labels, relations = KIN_LABELS, _relations_to_head(rules)
    elif rules.country and RELATION in names:
        codes, labels, relations = columns.positions(RELATION, KIN_LABELS), KIN_LABELS, _relations_to_head(rules)
        if has_roles and rules.role:  # for newcomers who were built from the rules
            codes = np.where(codes < 0, columns.positions(rules.role, KIN_LABELS), codes)
    elif has_roles and rules.role:
        codes, labels, relations = columns.positions(rules.role, rules.roles), rules.roles, list(rules.relations)
    else:
        return None
    ages = columns.ranges(age) if age else (np.full(len(persons), np.nan),) * 2
    female = male = np.zeros(len(persons), bool)
    if sex and women:
        female = columns.positions(sex, (women,)) == 0
        male = ~female & persons[sex].is_not_null().to_numpy()
    couples = [relation for relation in relations if isinstance(relation, Couples)]
    parents = [relation for relation in relations if isinstance(relation, Parents)]
    return Roles(codes, labels, couples, parents, *ages, female, male)


def _relations_to_head(rules: Rules) -> list[Couples | Parents]:
    """The project's own tendencies, where it has them, choose between two members who could both be the relative."""

    def named(roles: tuple[Kin, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(KIN_LABELS[kin] for kin in roles))

    gaps = rules.couples.age_gap if rules.couples else np.exp(-np.abs(GAPS - 2) / 4)
    births = rules.parents.age_at_birth if rules.parents else np.exp(-(((GAPS - 29) / 6) ** 2) / 2)
    older_by = rules.parents.older_by if rules.parents and rules.country else _USUAL_OLDER_BY
    return [
        *(Couples(named(pair), gaps, False, 0.01) for pair in _PARTNERS),
        *(
            Parents(named(parents), named(children), older_by, births, births, from_mother=False)
            for children, parents in _CHILDREN_AND_PARENTS
        ),
    ]
