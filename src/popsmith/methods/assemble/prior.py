"""The prior: how likely each kind of household and each person category is before any table is seen."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsmith.fitting.groups import distinct_rows
from popsmith.methods.assemble.tendencies import CHILD, PARENT, RARE, Ages
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.common.compositions import Composition, open_band_start
from popsmith.methods.common.counting import plain_role
from popsmith.methods.common.space import AGE, SEX, Space
from popsmith.model.errors import InputError
from popsmith.model.population import SIZE
from popsmith.model.rules import FURTHER_MEMBER, GAPS, OLDEST, Parents

USUAL_OPEN_RATIO = 0.35
_OPEN_RATIO_WEIGHT = 10
"""The weight of the usual ratio, in households, when it is averaged with the ratio in a zone's table."""

_EXTRA_ANYONE, _EXTRA_CHILDREN, _EXTRA_COMPANIONS, _EXTRA_RELATIVES = 1.4, 0.8, 0.5, 0.08
"""The mean number of an open role's members beyond those that a household must have."""

_LARGE_HOUSEHOLDS = 0.02
"""The share of households whose size follows a geometric tail, so that no size is out of the question."""

_MIN_PROBABILITY = 1e-7
"""Ages less likely than this, given the mother's, are left out. That loses implausible couples but saves variables."""


class Prior:
    """The prior over kinds and options.

    `members` is indexed by context, role, age class and sex. For an open role it sums to the mean number of extra
    members.
    """

    def __init__(self, space: Space, ages: Ages) -> None:
        self.space, self.ages, self.rules = space, ages, space.rules
        years = np.arange(space.oldest + 1)
        self.gaps = years[:, None] - years
        self.births = (
            ages.birth_probability[self.gaps + OLDEST] * (ages.min_gap <= self.gaps) * (self.gaps <= ages.max_gap)
        )
        further = self.rules.further_relations if space.axes[AGE].name else ()
        self.further_parents = [relation for relation in further if isinstance(relation, Parents)]
        contexts = len(space.context_composition)
        self.members = np.zeros((contexts, len(space.roles), len(space.age_starts) - 1, len(space.is_female)))
        self.case_share, self.extras = np.ones(contexts), np.zeros(contexts)
        for context, composition in enumerate(space.context_composition):
            self._fill(context, composition)

    def _role_index(self, role: str) -> int:
        """Returns the index of a plain role, or of the first of its marked forms."""
        return [plain_role(name) for name in self.space.roles].index(role)

    def _kin(self, role: str) -> int:
        return self.ages.kin[self._role_index(role)]

    def _allowed(self, context: int, index: int) -> np.ndarray:
        """Returns whether the rules allow the role at `index` in this context, by age class and sex."""
        allowed = self.space.allowed[context, index]
        return np.broadcast_to(allowed.any(axis=tuple(range(SEX, allowed.ndim))), self.members.shape[2:])

    def _independent_profile(self, context: int, role: str) -> np.ndarray:
        """Returns the role's weights by sex and age, ignoring the other members."""
        space, ages, index = self.space, self.ages, self._role_index(role)
        allowed = space.suits(role)[None] if space.counted else self._allowed(context, index).T
        return ages.pyramid * np.exp(-ages.role_penalty[ages.context_type[context], index]) * allowed[:, ages.class_of]

    def _fill(self, context: int, case: Composition) -> None:
        """Computes `members`, `extras` and `case_share` for one context."""
        composition = replace(case.whole, mother=case.mother) if case.whole else case
        present = {plain_role(role) for role in self.space.roles}
        profiles = {
            role: self._independent_profile(context, role)
            for role in (*composition.fixed, *composition.open)
            if role in present
        }
        parent_child_roles = list(self._parent_child_roles(composition))
        for parent, child, births in reversed(parent_child_roles):
            compatibility = births @ profiles[child].sum(axis=0)
            profiles[parent] = profiles[parent] * compatibility / max(compatibility.max(), 1e-300)
        is_family = self.space.axes[AGE].name and composition.is_family(self.rules)
        related = is_family and all(profiles[role].any() for role in composition.fixed)
        fertility = self._condition_on_mother(context, composition, profiles) if related else 1.0
        for parent, child, births in parent_child_roles:
            compatibility = profiles[parent].sum(axis=0) @ births
            profiles[child] = profiles[child] * compatibility / max(compatibility.max(), 1e-300)
        extra_slots = Counter({role: -slots for role, slots in composition.fixed.items()})
        for role in dict.fromkeys((*case.fixed, *case.open)):
            index, profile = self.space.roles.index(role), profiles[plain_role(role)]
            shares = np.add.reduceat(profile, self.space.age_starts[:-1], axis=1).T / max(profile.sum(), 1e-300)
            shares *= (shares > _MIN_PROBABILITY) * self._allowed(context, index)
            self.members[context, index] = shares * self._extra_rate(composition, plain_role(role), fertility)
            self.extras[context] += self.members[context, index].sum() * (role in case.open)
            self.case_share[context] *= shares.sum() ** case.fixed.get(role, 0)
            extra_slots[plain_role(role)] += case.fixed.get(role, 0)
        for role, slots in extra_slots.items():
            self.case_share[context] *= self._extra_rate(composition, role, fertility) ** slots / math.factorial(slots)
        if not all(self._has_possible_parents(context, case, relation) for relation in self.further_parents):
            self.members[context], self.case_share[context] = 0.0, 0.0

    def _parent_child_roles(self, composition: Composition) -> Iterator[tuple[str, str, np.ndarray]]:
        """Yields the parent's role, the child's role and the probabilities by their two ages, wherever a further
        relation has only one member who can be the parent.
        """
        for relation in self.further_parents:
            parents = [role for role in relation.roles for _ in range(composition.fixed.get(role, 0))]
            if len(parents) == 1 and set(relation.roles).isdisjoint(composition.open):
                low, high = relation.older_by
                probabilities = relation.age_at_birth / relation.age_at_birth.max() + RARE
                births = probabilities[self.gaps + OLDEST] * (low <= self.gaps) * (self.gaps <= high)
                yield from ((parents[0], child, births) for child in relation.children if child in composition.fixed)

    def _has_possible_parents(self, context: int, case: Composition, relation: Parents) -> bool:
        """Returns whether each child can have a parent. Counting members by age can leave all candidates too young."""

        def ages_of(role: str) -> np.ndarray:
            return self.members[context, self.space.roles.index(role)].any(axis=1)[self.ages.class_of]

        parents = [ages_of(role) for role in case.fixed if plain_role(role) in relation.roles]
        possible = (relation.older_by.low <= self.gaps) & (self.gaps <= relation.older_by.high)
        children = (ages_of(role) for role in case.fixed if plain_role(role) in relation.children)
        return not parents or all(possible[np.any(parents, axis=0)][:, child].any() for child in children)

    def _condition_on_mother(self, context: int, composition: Composition, profiles: dict[str, np.ndarray]) -> float:
        """Conditions the profiles on the mother's age, in place.

        Returns her expected children at home, relative to the maximum over all ages.
        """
        space, ages = self.space, self.ages
        parents = [role for role in composition.fixed if self._kin(role) == PARENT]
        slots = sum(composition.fixed[role] for role in parents)
        is_mother = space.is_female if slots > 1 and space.is_female.any() else np.ones(len(space.is_female), bool)
        mother = sum(profiles[role][is_mother].sum(axis=0) for role in parents) + 1e-12 * profiles[parents[0]].sum(
            axis=0
        )
        children_at_home = np.zeros(len(mother))
        for role in (role for role in profiles if self._kin(role) == CHILD):
            compatibility = self.births @ profiles[role].sum(axis=0)
            children_at_home = children_at_home + compatibility
            if role in composition.fixed:
                # An age profile given for this type's parents already reflects their having children.
                has_age_profile = parents[0] in composition.type.age_profiles
                mother = (
                    mother
                    * (1 if has_age_profile else compatibility / max(compatibility.max(), 1e-300) + RARE)
                    * (compatibility > 0)
                )
        if not mother.any():
            raise InputError(
                f"{composition.type.place}: no age of a parent suits all its children. "
                "Widen households.parents.older_by or households.ages."
            )
        if composition.mother is None:
            return 1.0
        years = np.arange(len(mother))
        mother_in_band = mother * (years >= composition.mother.low) * (years <= composition.mother.high)
        self.case_share[context] = mother_in_band.sum() / mother.sum()
        mother_in_band = mother_in_band / max(mother_in_band.sum(), 1e-300)
        partners = self.rules.couples.roles if self.rules.couples and composition.couples(self.rules) else ()
        for role, profile in profiles.items():
            if self._kin(role) == CHILD:
                profiles[role] = profile * (
                    mother_in_band @ (self.births / (self.births @ profile.sum(axis=0) + 1e-300)[:, None])
                )
            elif role in parents or role in partners:
                age_distribution = np.where(
                    (is_mother & (role in parents))[:, None], mother_in_band, self._partner_ages(role, mother_in_band)
                )
                # In a household of several families, the other parents are no younger than the mother.
                age_distribution = age_distribution + (slots > 2) * ages.pyramid * np.cumsum(mother_in_band)
                profiles[role] = age_distribution * (profile > 0) * profile.sum(axis=1, keepdims=True)
        return float(mother_in_band @ children_at_home / max(children_at_home.max(), 1e-300))

    def _partner_ages(self, role: str, mother: np.ndarray) -> np.ndarray:
        """Returns the age distribution of the mother's partner, by sex."""
        ages, couples = self.ages, self.rules.couples
        gap_probability = ages.couple_probability if couples else (GAPS == 0) + RARE
        older, younger = (gap_probability[sign * self.gaps + OLDEST] @ mother for sign in (1, -1))
        is_older = ~self.space.is_female
        if couples and ages.gap_by_role:
            is_older = np.full(len(is_older), role == couples.roles[0])
        return np.where(is_older[:, None], older, younger) / gap_probability.sum()

    def _extra_rate(self, composition: Composition, role: str, fertility: float) -> float:
        """Returns the mean number of members in this role beyond those that the household must have."""
        if role == FURTHER_MEMBER:
            return _EXTRA_ANYONE
        if self.rules.parents and role in self.rules.parents.children:
            return _EXTRA_CHILDREN * (fertility + RARE)
        alone = len(composition.open) == 1 and not composition.couples(self.rules)
        return _EXTRA_COMPANIONS if role in composition.fixed or alone else _EXTRA_RELATIVES

    def options(self, variables: Variables) -> np.ndarray:
        """Returns each option's prior share of its group."""
        members = self.members.sum(axis=1 + AGE, keepdims=True) if variables.age_deferred else self.members
        flat_index = np.ravel_multi_index(
            (variables.option_context, *variables.option_codes[:, : SEX + 1].T), members.shape
        )
        group = variables.option_group
        duplicate_set = distinct_rows(np.column_stack([group, flat_index]))[1]
        shares = members.ravel()[flat_index] / np.bincount(duplicate_set)[duplicate_set] + 1e-12
        return shares / np.bincount(group, shares)[group]

    def kinds(self) -> np.ndarray:
        """Returns each kind's prior weight.

        All sizes in the open band get the weight of its first size, as their decline is set zone by zone.
        """
        space = self.space
        start = open_band_start(space.problem) or space.largest
        shares = np.zeros((len(space.context_composition), space.largest + 1))
        for context, composition in enumerate(space.context_composition):
            rate = self.extras[context]
            extras = [min(size, max(start, composition.sizes[0])) - composition.least for size in composition.sizes]
            poisson = [math.exp(n * math.log(rate + 1e-9) - rate - math.lgamma(n + 1)) for n in extras]
            probabilities = np.array(poisson) + _LARGE_HOUSEHOLDS * USUAL_OPEN_RATIO ** np.minimum(extras, 30)
            total = probabilities[np.unique(extras, return_index=True)[1]].sum()
            variants = math.prod(space.free_shape) if composition.type.private else 1
            share = composition.share * self.case_share[context] / variants
            shares[context, composition.sizes] = share * probabilities / total
        return shares[space.kind_context, space.kind_size]


def open_size_ratios(space: Space) -> np.ndarray:
    """Returns, by zone, the ratio of households of size n + 1 to those of size n within the open band.

    It continues the decline that the smallest area's table shows from the last closed size to the open band.
    """
    problem, start = space.problem, open_band_start(space.problem)
    ratios = np.full(len(problem.geography.zones), space.rules.open_size_ratio or USUAL_OPEN_RATIO)
    if not start or space.rules.open_size_ratio is not None:
        return ratios
    upper_tables = sorted(problem.upper_tables, key=lambda table: -problem.geography.depth(table.level))
    for table in (*problem.zone_tables, *upper_tables):
        size = table.dimension(SIZE)
        if table.counts == "households" and size and (size.bands or ())[-2:] == ((start - 1,) * 2, (start, math.inf)):
            in_last_size, in_open_band = table.margin(SIZE)[problem.geography.areas_of(table.level), -2:].T
            usual = _OPEN_RATIO_WEIGHT * USUAL_OPEN_RATIO
            return np.clip((in_open_band + usual) / (in_last_size + in_open_band + _OPEN_RATIO_WEIGHT), 0.1, 0.9)
    return ratios
