"""The penalty of a household: how implausible its members' ages are, given their roles and relations."""

import math

from popsmith.fitting.compiled import tight_step
from popsmith.methods.assemble.relations import PER_YEAR_BEYOND, relations_penalty
from popsmith.methods.assemble.slots import People
from popsmith.methods.assemble.tendencies import CHILD, PARENT, Ages
from popsmith.methods.common.space import ROLE, SEX
from popsmith.model.rules import OLDEST


@tight_step
def kin_of(ages: Ages, people: People, person: int) -> int:
    """Returns PARENT, CHILD or 0, according to the person's role."""
    return ages.kin[people.codes[person, ROLE]]


@tight_step
def is_woman(ages: Ages, people: People, person: int) -> bool:
    return ages.is_female[people.codes[person, SEX]]


@tight_step
def mother_of(ages: Ages, people: People, household: int) -> int:
    """Returns the youngest woman among the parents, or else the youngest parent, or else -1."""
    mother, best_rank = -1, 4 * OLDEST
    for person in range(people.starts[household], people.starts[household + 1]):
        person_rank = people.age[person] + (0 if is_woman(ages, people, person) else 2 * OLDEST)
        if kin_of(ages, people, person) == PARENT and person_rank < best_rank:
            mother, best_rank = person, person_rank
    return mother


@tight_step
def gap_sign(ages: Ages, people: People, person: int) -> int:
    """Returns 1 if the couple's age gap is this person's age minus the partner's, and -1 if it is the reverse."""
    woman, partner = is_woman(ages, people, person), people.partner[person]
    if ages.gap_by_role or woman == is_woman(ages, people, partner):
        return 1 if person < partner else -1
    return -1 if woman else 1


@tight_step
def penalty_of(ages: Ages, people: People, household: int, breach_price: float) -> float:
    """Returns the negative log likelihood of the household's ages, plus a price for each breach of an age rule."""
    first, end = people.starts[household], people.starts[household + 1]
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
    mother, birth_penalties = mother_of(ages, people, household), 0.0
    for child in range(first, end):
        if kin_of(ages, people, child) != CHILD:
            continue
        if mother >= 0:
            gap = people.age[mother] - people.age[child]
            birth_penalties += ages.birth_penalty[gap + OLDEST]
            years_beyond = max(ages.min_gap - gap, gap - ages.max_gap)
            penalty += breach_price * (1 + PER_YEAR_BEYOND * years_beyond) if years_beyond > 0 else 0.0
        if children > 1:
            penalty += _spacing_penalty(ages, people, child, first, end)
    # Siblings' ages are already tied to each other, so their births do not each count in full.
    return penalty + birth_penalties / math.sqrt(children)


@tight_step
def _spacing_penalty(ages: Ages, people: People, child: int, first: int, end: int) -> float:
    """Returns the penalty of the age gap between this child and the next older sibling."""
    nearest = 2 * OLDEST
    for other in range(first, end):
        gap = people.age[other] - people.age[child]
        if kin_of(ages, people, other) == CHILD and gap + (other < child) > 0:
            nearest = min(nearest, gap)
    return ages.sibling_penalty[nearest + OLDEST] if nearest <= OLDEST else 0.0
