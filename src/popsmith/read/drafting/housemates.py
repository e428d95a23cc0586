"""Drafts the ties between housemates for attributes that plainly run in households."""

from collections.abc import Iterable
from typing import Any

from popsmith.model.errors import listed
from popsmith.read.words import USUAL_CLOSENESS, is_of_family, runs_in_households

PRESET_FAMILY = "role != 'other'"


def housemates_for(names: Iterable[str], family: str | None, notes: list[str]) -> list[dict[str, Any]]:
    """Returns the ties for these attributes of persons. `family` is a test for the members of a household's family."""
    ties: list[dict[str, Any]] = []
    for name in sorted(names):
        if is_of_family(name):
            ties.append(family_tie(name, family, notes))
        elif runs_in_households(name):
            ties.append({"attribute": name, "closeness": USUAL_CLOSENESS})
    if alike := [tie["attribute"] for tie in ties if "closeness" in tie]:
        notes.append(f"Housemates are assumed to be mostly alike in {listed(alike)}. See households.housemates.")
    return ties


def family_tie(name: str, family: str | None, notes: list[str]) -> dict[str, Any]:
    """Returns the rule that a family shares one label. Without a test for the family, the household shares it."""
    notes.append(f"All members of a {'family' if family else 'household'} share {name!r}. See households.housemates.")
    return {"attribute": name, "always": True} | ({"who": family} if family else {})
