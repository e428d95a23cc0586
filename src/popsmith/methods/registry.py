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
    """It builds households of the project's types, up to the largest size, with persons outside households too."""

    guarantees_rules: bool = False
    """It makes new households that must break no rule, so a breach deserves a warning."""

    further_relations: bool = True
    """It supports relations between roles other than the one for couples and the one for parents."""

    bounds_weights: bool = False
    has_trial_limit: bool = False
    alternative_for_thin_sample: Method | None = None
    closer_alternative: Method | None = None
    """For a method that is run as published, the method to suggest for a closer fit."""


ABILITIES: dict[str, Abilities] = {
    "assemble": Abilities(builder="assemble.method.assemble", builds_from_rules=True, guarantees_rules=True),
    "reweight": Abilities(
        builder="reweight.method.Reweighter",
        needs_sample=True,
        needs_linked_sample=True,
        copies_sample=True,
        bounds_weights=True,
        alternative_for_thin_sample="recombine",
    ),
    "recombine": Abilities(
        builder="recombine.method.recombine", needs_sample=True, needs_linked_sample=True, guarantees_rules=True
    ),
    "gargiulo": Abilities(
        builder="published.gargiulo.method.gargiulo",
        further_relations=False,
        has_trial_limit=True,
        closer_alternative="assemble",
    ),
    "huynh": Abilities(builder="published.huynh.method.huynh", further_relations=False, closer_alternative="assemble"),
    "ipu": Abilities(
        builder="published.ipu.method.Ipu",
        needs_sample=True,
        needs_linked_sample=True,
        copies_sample=True,
        closer_alternative="reweight",
    ),
    "pritchard": Abilities(
        builder="published.pritchard.method.Pritchard",
        needs_sample=True,
        copies_sample=True,
        draws_members=True,
        closer_alternative="reweight",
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


def methods_with(ability: str) -> str:
    """Returns the names of the methods that have this ability, joined for use in a message."""
    *others, last = (name for name, abilities in ABILITIES.items() if getattr(abilities, ability))
    return f"{', '.join(others)} or {last}" if others else last
