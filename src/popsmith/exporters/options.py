"""What the user asked of an export."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from popsmith.model.errors import InputError, suggest

WORK, SCHOOL = "work", "school"
OTHER_KINDS = "*"
DEFAULT_CONTACTS = 20.0
"""A round figure that is fitted to no data. A model's rate of transmission is calibrated with it."""


@dataclass(frozen=True)
class Options:
    """The arguments of `popsmith.export`. `contacts` and `activities` are by kind of place."""

    crs: str | None = None
    zone: str | None = None
    fraction: float = 1.0
    seed: int = 0
    contacts: Mapping[str, float] = field(default_factory=dict)
    activities: Mapping[str, str] = field(default_factory=dict)
    on_members: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.fraction, int | float) or not 0 < self.fraction <= 1:
            raise InputError(f"--fraction is {self.fraction!r}. It must be above 0 and at most 1, such as 0.1.")
        if not isinstance(self.seed, int) or self.seed < 0:
            raise InputError(f"--seed is {self.seed!r}. It must be a whole number, 0 or more.")
        for mean in self.contacts.values():
            if not isinstance(mean, int | float) or not 0 <= mean < math.inf:
                raise InputError(f"--contacts is {mean!r}. It must be a number, 0 or more.")
        for kind, activity in self.activities.items():
            if not activity or activity == "home":
                raise InputError(f"--activity: {kind!r} needs a type other than home, as in {kind}={WORK}.")

    def check_kinds(self, kinds: Collection[str], name: str) -> None:
        for flag, named in (("--contacts", set(self.contacts) - {OTHER_KINDS}), ("--activity", set(self.activities))):
            for kind in sorted(named - set(kinds)):
                remedy = suggest(kind, kinds) if kinds else f"Add [places.{kind}] to the project, and run it again."
                raise InputError(f"{flag}: {name} has no kind of place {kind!r}. {remedy}")

    def mean_contacts(self, kind: str) -> float:
        return self.contacts.get(kind, self.contacts.get(OTHER_KINDS, DEFAULT_CONTACTS))

    def activity_types(self, kinds: Collection[str]) -> dict[str, str]:
        """Returns the activity of each kind that has one. For a person with several places, the first counts."""
        usual = {kind: kind for kind in (SCHOOL, WORK) if kind in kinds and kind not in self.activities}
        return {**self.activities, **usual}
