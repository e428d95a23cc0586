"""Reads the [households] and [persons] sections into rules and tendencies."""

import math
import tomllib
from collections.abc import Collection, Iterator
from importlib import resources
from itertools import product
from typing import Any

import numpy as np

from popsmith.model.bands import Band, parse_band
from popsmith.model.errors import InputError, listed, suggest
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SIZE
from popsmith.model.rules import GAPS, Couples, HouseholdType, Parents, Relation, Rules
from popsmith.read.files.finding import Files
from popsmith.read.project.distributions import normal, read_distribution, shares_by_year
from popsmith.read.spec import CouplesSpec, Distribution, HouseholdsSpec, ParentsSpec, ProjectSpec, RelationSpec
from popsmith.read.tables.vocabulary import TYPES, Mention, Vocabulary
from popsmith.read.words import AGE_NAMES, FEMALE, SEX_NAMES, folded

_OUTSIDE_SHARE = 0.03
"""The default share of a non-private type. Few live outside private households, unless the tables say otherwise."""

SIBLING_SPACING = {"0": 3, "1": 8, "2": 23, "3": 21, "4": 14, "5": 9, "6": 6, "7": 4, "8+": 12}
_KEYS_OF_RELATION = {
    "partner of": ("age_gap", "gap_between", "same_sex_share"),
    "child of": ("older_by", "age_at_birth"),
}


def with_preset(spec: HouseholdsSpec) -> HouseholdsSpec:
    """Lays the project's keys over its preset. Its types replace the preset's, or are added if none is private."""
    if spec.preset is None:
        return spec
    text = (resources.files("popsmith.read") / "presets" / f"{spec.preset}.toml").read_text("utf-8")
    preset = HouseholdsSpec.model_validate(tomllib.loads(text))
    overrides = {key: getattr(spec, key) for key in spec.model_fields_set}
    overrides["ages"] = preset.ages | spec.ages
    types = [
        household_type.model_copy(
            update={
                key: _without_roles(getattr(household_type, key), getattr(spec, key))
                for key in ("age_profiles", "women")
            }
        )
        for household_type in preset.types
    ]
    overrides["types"] = (
        spec.types if any(household_type.private for household_type in spec.types) else types + spec.types
    )
    return preset.model_copy(update=overrides)


def _without_roles(by_role: dict[str, Any], roles: Collection[str]) -> dict[str, Any]:
    return {role: value for role, value in by_role.items() if role not in roles}


def _find_attribute(names: set[str], given: str | None, usual_names: tuple[str, ...]) -> str | None:
    """Returns `given` if it is set, or else the name that matches the earliest of the `usual_names`."""
    return given or next(
        (
            name
            for word in usual_names
            for name in sorted(names, key=lambda candidate: (candidate != word, candidate))
            if folded(name) == word
        ),
        None,
    )


def age_attribute(spec: ProjectSpec, names: set[str]) -> str | None:
    return _find_attribute(names, spec.persons.age, AGE_NAMES)


def mention_rules(spec: ProjectSpec, project: str, vocabulary: Vocabulary) -> str | None:
    """Tells the vocabulary the labels that the rules use, and returns the attribute that holds roles."""
    types = spec.households.types
    if not types:
        return spec.persons.role
    places = [f"{project}: households.types[{index + 1}]" for index in range(len(types))]
    roles = {
        role: place for household_type, place in zip(types, places, strict=True) for role in household_type.members
    }

    def count_shared_labels(name: str) -> int:
        return len(
            {folded(label) for mention in vocabulary.mentions[name] for label in mention.places}
            & set(map(folded, roles))
        )

    type_attributes = {name for household_type in types for name in household_type.attributes}
    candidates = [
        name
        for name in sorted(vocabulary.mentions)
        if name not in type_attributes and 2 * count_shared_labels(name) > len(roles)
    ]
    role = spec.persons.role or max(candidates, key=count_shared_labels, default="role")
    vocabulary.owners[role] = "persons"
    vocabulary.mention(role, Mention(TYPES, "persons", roles, lists_all=False))
    for name in type_attributes:
        if name == SIZE:
            raise InputError(f'{project}: a household type gives its size as size = "3+", not among its attributes.')
        labels = {
            label: place
            for household_type, place in zip(types, places, strict=True)
            for label in household_type.attributes.get(name, [])
        }
        vocabulary.owners[name] = "households"
        vocabulary.mention(name, Mention(TYPES, "households", labels, lists_all=False))
    return role


def _band(text: str, place: str) -> Band:
    if (band := parse_band(text)) is None or band.high < 0:
        raise InputError(f"{place}: {text!r} is not a number or a range. Write it like 2, '1+' or '16-50'.")
    return Band(max(band.low, 0), band.high)


class _RulesReader:
    def __init__(self, spec: ProjectSpec, project: str, role: str | None, vocabulary: Vocabulary, files: Files) -> None:
        self.spec, self.project, self.role, self.vocabulary, self.files = spec, project, role, vocabulary, files
        self.types = self._types()
        self.roles = sorted({role for household_type in self.types for role in household_type.members})

    def _types(self) -> tuple[HouseholdType, ...]:
        types = []
        for index, household_type in enumerate(self.spec.households.types):
            place = f"{self.project}: households.types[{index + 1}]"
            members = {
                self._canonical_role(role): _band(number, place) for role, number in household_type.members.items()
            }
            attributes = {
                name: tuple(sorted(self.vocabulary.spelling(name, label) for label in labels))
                for name, labels in sorted(household_type.attributes.items())
            }
            size = _band(household_type.size, place)
            share = (
                household_type.share
                if household_type.private or "share" in household_type.model_fields_set
                else _OUTSIDE_SHARE
            )
            key = f"households.types[{index + 1}]"
            for role in sorted({*household_type.age_profiles, *household_type.women} - household_type.members.keys()):
                raise InputError(
                    f"{place}: it has a tendency for {role!r}, but no such member. "
                    f"{suggest(role, household_type.members)}"
                )
            profiles = {
                self._canonical_role(role): self.by_age(profile, f"{key}.age_profiles.{role}")
                for role, profile in household_type.age_profiles.items()
            }
            women = {self._canonical_role(role): women_share for role, women_share in household_type.women.items()}
            members = dict(sorted(members.items()))
            types.append(
                HouseholdType(place, attributes, members, size, share, household_type.private, profiles, women)
            )
        return tuple(
            sorted(
                types,
                key=lambda household_type: repr(
                    (household_type.attributes, household_type.members, household_type.size)
                ),
            )
        )

    def _canonical_role(self, role: str) -> str:
        """Returns the role as the vocabulary spells it."""
        assert self.role is not None
        return self.vocabulary.spelling(self.role, role) if self.role in self.vocabulary.attributes else role

    def known_roles(self, roles: list[str], key: str) -> tuple[str, ...]:
        """Returns the distinct roles in the vocabulary's spelling, and refuses any that no household type has."""
        for role in roles:
            if not self.roles or self._canonical_role(role) not in self.roles:
                hint = suggest(role, self.roles) or "Give households.types."
                raise InputError(
                    f"{self.project}: households.{key} names {role!r}, which no household type has. {hint}"
                )
        return tuple(dict.fromkeys(map(self._canonical_role, roles)))

    def distribution(self, spec: Distribution | None, key: str, default: np.ndarray) -> np.ndarray:
        return default if spec is None else read_distribution(spec, f"{self.project}: {key}", self.files)

    def by_age(self, spec: Distribution, key: str) -> np.ndarray:
        """Reads a distribution, and returns its share for each age from 0."""
        shares = read_distribution(spec, f"{self.project}: {key}", self.files)[GAPS >= 0]
        if not shares.any():
            raise InputError(f"{self.project}: {key} has no share at any age. Give one.")
        return shares

    def relations(self) -> Iterator[Relation]:
        """Yields the relations between roles, starting with those of the keys `couples` and `parents`."""
        households = self.spec.households
        if households.couples:
            yield self._couples(
                households.couples, self.known_roles(households.couples.roles, "couples.roles"), "couples"
            )
        if parents := households.parents:
            if parents.roles is None or parents.children is None:
                raise InputError(
                    f"{self.project}: households.parents needs 'roles' (who the parents are) and 'children', "
                    f"each a list from {listed(self.roles, 20)}."
                )
            roles = self.known_roles(parents.roles, "parents.roles")
            yield self._parents(parents, roles, self.known_roles(parents.children, "parents.children"), "parents")
        for index, spec in enumerate(households.relations):
            key = f"relations[{index + 1}]"
            for name in sorted(spec.model_fields_set - {"kind", "roles", "of", *_KEYS_OF_RELATION[spec.kind]}):
                raise InputError(f"{self.project}: households.{key}.{name} does not apply to {spec.kind!r}. Remove it.")
            members, others = self.known_roles(spec.roles, f"{key}.roles"), self.known_roles(spec.of, f"{key}.of")
            if spec.kind == "child of":
                yield self._parents(spec, others, members, key)
            else:
                yield from (self._couples(spec, tuple(dict.fromkeys(pair)), key) for pair in product(others, members))

    def _couples(self, spec: CouplesSpec | RelationSpec, roles: tuple[str, ...], key: str) -> Couples:
        usual = 0.9 * normal(2, 3) + 0.1 * normal(4, 8)
        gap = self.distribution(spec.age_gap, f"households.{key}.age_gap", usual)
        return Couples(roles, gap, spec.gap_between == "roles" and len(roles) == 2, spec.same_sex_share)

    def _parents(
        self, spec: ParentsSpec | RelationSpec, roles: tuple[str, ...], children: tuple[str, ...], key: str
    ) -> Parents:
        if set(roles) & set(children):
            raise InputError(f"{self.project}: households.{key} has a role among both parents and children. Keep one.")
        spacing = shares_by_year([(label, float(share)) for label, share in SIBLING_SPACING.items()], "")
        if isinstance(spec, ParentsSpec):
            spacing = self.distribution(spec.sibling_spacing, "households.parents.sibling_spacing", spacing)
        return Parents(
            roles,
            children,
            _band(spec.older_by, f"{self.project}: households.{key}.older_by"),
            self.distribution(spec.age_at_birth, f"households.{key}.age_at_birth", normal(29.5, 5.5)),
            spacing,
            from_mother=isinstance(spec, ParentsSpec),
        )

    def female(self, sex: str | None) -> str | None:
        """Returns the label of the attribute `sex` that means women."""
        given = self.spec.persons.female
        if sex is None or sex not in self.vocabulary.attributes:
            return given
        labels = self.vocabulary.attributes[sex].labels
        wanted = FEMALE if given is None else {folded(given)}
        female = next((label for label in labels if folded(label) in wanted), None)
        households = self.spec.households
        related = households.couples or households.parents or households.relations
        if female is None and (given is not None or (len(labels) > 1 and related)):
            raise InputError(f"{self.project}: which of {listed(labels)} are women? Say so in persons.female.")
        return female


def read_rules(
    spec: ProjectSpec, project: str, role: str | None, names: set[str], vocabulary: Vocabulary, files: Files
) -> Rules:
    """Builds the project's rules. `names` holds the names of all attributes and sample columns."""
    reader = _RulesReader(spec, project, role, vocabulary, files)
    households = spec.households
    for key in ("age", "sex"):
        if (given := getattr(spec.persons, key)) is not None and given not in names:
            raise InputError(f"{project}: persons.{key} names {given!r}, which no table has. {suggest(given, names)}")
    age, sex = age_attribute(spec, names), _find_attribute(names, spec.persons.sex, SEX_NAMES)
    if age in vocabulary.attributes and vocabulary.attributes[age].bands is None:
        if households.ages or households.parents or households.relations:
            raise InputError(
                f"{project}: the rules need ages in years, but {age!r} has the labels "
                f"{listed(vocabulary.attributes[age].labels)}. Give each a band under attributes.{age}.rename."
            )
        age = None
    ages = {
        reader.known_roles([name], "ages")[0]: _band(text, f"{project}: households.ages.{name}")
        for name, text in households.ages.items()
    }
    profiles = {
        reader.known_roles([name], "age_profiles")[0]: reader.by_age(profile, f"households.age_profiles.{name}")
        for name, profile in households.age_profiles.items()
    }
    depth = files.limits.expression_depth
    rules = Rules(
        types=reader.types,
        role=role,
        age=age,
        sex=sex,
        female=reader.female(sex),
        ages=ages,
        relations=tuple(reader.relations()),
        impossible=tuple(parse_expression(t, f"{project}: persons.impossible", depth) for t in spec.persons.impossible),
        max_size=households.max_size,
        open_size_ratio=households.open_size_ratio,
        hold_open_size=households.hold_open_size,
        pyramid=None if spec.persons.pyramid is None else reader.by_age(spec.persons.pyramid, "persons.pyramid"),
        age_profiles=profiles,
        women={reader.known_roles([name], "women")[0]: share for name, share in households.women.items()},
    )
    # The preset's larger types are simply not used.
    max_size = math.inf if households.preset else rules.max_size or math.inf
    for household_type in rules.types:
        min_members, max_members = (sum(edges) for edges in zip(*household_type.members.values(), strict=True))
        if max(min_members, household_type.size.low, 1) > min(max_members, household_type.size.high, max_size):
            raise InputError(
                f"{household_type.place}: its members fit no size that is allowed. Fix 'members', 'size' or max_size."
            )
    return rules
