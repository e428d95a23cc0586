"""Lists the methods by name, with what each can do. Other code asks for a method's abilities, never for its name."""

from dataclasses import dataclass

from popsmith.model.problem import Problem
from popsmith.model.settings import Method


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """What a method needs and what it can do."""

    builder: str
    """The dotted path of its constructor within `methods`. It is imported only when the method runs."""

    needs_sample: bool = False

    needs_linked_sample: bool = False
    """Its sample's persons must be linked to their households."""

    copies_sample: bool = False
    """Its households or persons are copies of the sample's, so it can also give weights."""

    draws_members: bool = False
    """It draws a household's members one by one, so they may not suit each other."""

    builds_from_rules: bool = False
    """It builds households of the project's types, up to `households.max_size`, with persons outside households too."""

    follows_country: bool = False
    """Its households follow all the indicators of `households.country`, and not only its age gaps."""

    guarantees_rules: bool = False
    """It promises households that break no rule. Conflicting rules can still force a breach, with a warning."""

    supports_further_relations: bool = True
    """It supports relations between roles other than the one for couples and the one for parents."""

    fits_crossing_levels: bool = False
    """It fits the tables of all higher levels, which is what fitting those of crossing levels takes."""

    uses_margins: bool = False
    """It lets the cells with the largest margins of error give way where tables conflict."""

    bounds_weights: bool = False
    """It keeps each sample household's weight between the project's minimum and maximum."""

    has_trial_limit: bool = False
    """It limits its attempts to fill each household, and `compare` can vary that limit."""

    alternative_for_thin_sample: Method | None = None
    """The method to suggest when the sample has few households for the size of the region."""

    better_fitting_alternative: Method | None = None
    """For a method that follows a paper, the method to suggest when it misses the tables."""


ABILITIES: dict[str, Abilities] = {
    "assemble": Abilities(
        builder="assemble.method.assemble",
        builds_from_rules=True,
        follows_country=True,
        guarantees_rules=True,
        fits_crossing_levels=True,
        uses_margins=True,
    ),
    "reweight": Abilities(
        builder="reweight.method.Reweighter",
        needs_sample=True,
        needs_linked_sample=True,
        copies_sample=True,
        bounds_weights=True,
        fits_crossing_levels=True,
        uses_margins=True,
        alternative_for_thin_sample="recombine",
    ),
    "recombine": Abilities(
        builder="recombine.method.recombine",
        needs_sample=True,
        needs_linked_sample=True,
        guarantees_rules=True,
        fits_crossing_levels=True,
        uses_margins=True,
    ),
    "gargiulo": Abilities(
        builder="published.gargiulo.method.gargiulo",
        supports_further_relations=False,
        has_trial_limit=True,
        better_fitting_alternative="assemble",
    ),
    "huynh": Abilities(
        builder="published.huynh.method.huynh", supports_further_relations=False, better_fitting_alternative="assemble"
    ),
    "ipu": Abilities(
        builder="published.ipu.method.Ipu",
        needs_sample=True,
        needs_linked_sample=True,
        copies_sample=True,
        better_fitting_alternative="reweight",
    ),
    "pritchard": Abilities(
        builder="published.pritchard.method.Pritchard",
        needs_sample=True,
        copies_sample=True,
        draws_members=True,
        better_fitting_alternative="reweight",
    ),
}


def chosen_method(problem: Problem, method: Method) -> Method:
    """Resolves "auto" to the method that suits the problem's sample."""
    if method != "auto":
        return method
    return "assemble" if problem.sample is None else "reweight" if problem.sample.linked else "pritchard"


def abilities_of(problem: Problem) -> Abilities:
    """Returns the abilities of the method that the problem's settings choose."""
    return ABILITIES[chosen_method(problem, problem.settings.method)]


def name_methods_with(ability: str) -> str:
    """Returns the names of the methods that have this ability, joined for use in a message."""
    *others, last = (name for name, abilities in ABILITIES.items() if getattr(abilities, ability))
    return f"{', '.join(others)} or {last}" if others else last
