"""How well the ages in a household suit each other."""

import math

from popsmith.fitting.compiled import tight_step
from popsmith.methods.assemble.relations import PER_YEAR_BEYOND, relations_penalty
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tendencies import CHILD, PARENT, Ages
from popsmith.methods.common.space import ROLE, SEX
from popsmith.model.rules import OLDEST


@tight_step
def kin_of(ages: Ages, people: People, person: int) -> int:
    return ages.kin[people.codes[person, ROLE]]


@tight_step
def is_woman(ages: Ages, people: People, person: int) -> bool:
    return ages.is_female[people.codes[person, SEX]]


@tight_step
def mother_of(ages: Ages, people: People, home: int) -> int:
    """The youngest woman among the parents, or else the youngest parent, or else -1."""
    mother, rank = -1, 4 * OLDEST
    for person in range(people.starts[home], people.starts[home + 1]):
        own = people.age[person] + (0 if is_woman(ages, people, person) else 2 * OLDEST)
        if kin_of(ages, people, person) == PARENT and own < rank:
            mother, rank = person, own
    return mother


@tight_step
def gap_sign(ages: Ages, people: People, person: int) -> int:
    """1 if a couple's gap is this person's age less the partner's, and -1 if it is the reverse."""
    woman, partner = is_woman(ages, people, person), people.partner[person]
    if ages.gap_by_role or woman == is_woman(ages, people, partner):
        return 1 if person < partner else -1
    return -1 if woman else 1


@tight_step
def penalty_of(ages: Ages, people: People, home: int, breach_price: float) -> float:
    """Minus the log of how likely the household's ages are, plus a price for each child that breaks the age rule."""
    first, end = people.starts[home], people.starts[home + 1]
    penalty, children, household_type = 0.0, 0, ages.context_type[people.context[first]]
    for person in range(first, end):
        age, partner = people.age[person], people.partner[person]
        penalty += ages.role_penalty[household_type, people.codes[person, ROLE], people.codes[person, SEX], age]
        children += kin_of(ages, people, person) == CHILD
        if partner > person:
            penalty += ages.couple_penalty[gap_sign(ages, people, person) * (age - people.age[partner]) + OLDEST]
    if ages.relations.in_context[people.context[first]]:
        penalty += relations_penalty(ages.relations, people, first, end, breach_price)
    if children == 0:
        return penalty
    mother, births = mother_of(ages, people, home), 0.0
    for child in range(first, end):
        if kin_of(ages, people, child) != CHILD:
            continue
        if mother >= 0:
            gap = people.age[mother] - people.age[child]
            births += ages.birth_penalty[gap + OLDEST]
            beyond = max(ages.least_gap - gap, gap - ages.most_gap)
            penalty += breach_price * (1 + PER_YEAR_BEYOND * beyond) if beyond > 0 else 0.0
        if children > 1:
            penalty += _spacing_penalty(ages, people, child, first, end)
    # Siblings' ages are already tied to each other, so their births do not each count in full.
    return penalty + births / math.sqrt(children)


@tight_step
def _spacing_penalty(ages: Ages, people: People, child: int, first: int, end: int) -> float:
    """Of the gap up to the next older sibling."""
    nearest = 2 * OLDEST
    for other in range(first, end):
        gap = people.age[other] - people.age[child]
        if kin_of(ages, people, other) == CHILD and gap + (other < child) > 0:
            nearest = min(nearest, gap)
    return ages.sibling_penalty[nearest + OLDEST] if nearest <= OLDEST else 0.0
