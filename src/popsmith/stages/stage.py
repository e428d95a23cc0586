"""The interface of a stage, which is all that `run`, `update` and `evaluate` know of one."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from popsmith.methods.common.base import Job
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.table import Unit
from popsmith.read.sections import OptionalSection


@dataclass(frozen=True)
class Update:
    """What a stage can know of the population that is being updated, beyond the rows that it is given.

    `record` is the old run.json, and `lacking` the attributes that the old population has no column for. `removed` has
    the rows that have left, and `untouched` those that stay outside the project's scope. The last `newcomers` of the
    households given to a stage are new.
    """

    job: Job
    record: Mapping[str, Any]
    lacking: frozenset[str]
    removed: Mapping[Unit, pl.DataFrame]
    untouched: Mapping[Unit, pl.DataFrame]
    newcomers: int


class Invalid(NamedTuple):
    """Marks the rows whose values the current project does not allow. `reason` follows their count in a sentence.

    `columns` are those to clear, if not all that the stage writes for the unit.
    """

    unit: Unit
    rows: np.ndarray
    reason: str
    columns: tuple[str, ...] = ()


class Stage(ABC):
    """Adds columns to the households that a method has made, or to their members.

    In a run it is given one batch of zones at a time, from several threads or on a cluster, so it must not change
    itself and must be safe to pickle. Random numbers come from each zone's own stream.
    """

    name: ClassVar[str]
    section: ClassVar[OptionalSection | None] = None
    """The stage's section of the project file, under `name`. Once read, it is in `problem.sections[name]`."""

    reserved: ClassVar[tuple[str, ...]] = ()
    """Names that only this stage writes. A sample's column of such a name gains the prefix `sample_`."""

    needs_whole_region: ClassVar[bool] = False
    """If so, a run gives it all the zones at once, after the other stages, with only the columns that it reads."""

    refilled: ClassVar[str] = "were given new values"
    """The words with which a note says that invalid values were replaced."""

    def __init__(self, problem: Problem, update: Update | None) -> None:
        self.problem, self.update = problem, update

    @classmethod
    def create(cls, problem: Problem, update: Update | None) -> "Stage | None":
        """Returns the stage, or None if it has nothing to do for this problem."""
        return cls(problem, update) if cls.section is None or cls.name in problem.sections else None

    @property
    @abstractmethod
    def reads(self) -> frozenset[str]:
        """The columns that it needs, of any unit."""

    @property
    @abstractmethod
    def writes(self) -> dict[Unit, tuple[str, ...]]: ...

    @property
    def not_copied(self) -> dict[Unit, tuple[str, ...]]:
        """The columns that a newcomer does not take from the old household that it is a copy of."""
        return self.writes

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of its own output tables. It finds the old ones in `Population.tables`, and puts the new there."""
        return ()

    @abstractmethod
    def fill(self, population: Population) -> Population:
        """Gives values to the rows that lack them, given the rows that have them. Its columns may be absent."""

    def invalid(self, population: Population) -> Iterator[Invalid]:
        """Yields the rows that `update` clears and refills, and that `evaluate` warns of. No row is marked twice."""
        return iter(())

    def zones_of(self, households: pl.DataFrame) -> np.ndarray:
        """Returns the zone in which the stage's columns put each of these stored households, or -1."""
        return np.full(len(households), -1)

    def counts(self, population: Population) -> Counter[str]:
        """Counts what `warnings` and `report` need to know of one batch. The batches' counts are added up."""
        return Counter()

    def warnings(self, counts: Counter[str]) -> list[str]:
        return []

    def report(self, counts: Counter[str]) -> str:
        """Returns the stage's part of the report, as `Markup`. Plain text would be escaped."""
        return ""

    def record(self) -> dict[str, Any]:
        """Returns the stage's entries for run.json."""
        return {}
