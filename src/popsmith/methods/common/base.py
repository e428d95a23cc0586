"""What a method is, and what it is given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.settings import Settings

UNFINISHED = "zones ran out of moves while still far from their best fit"
"""The event by which a search says that more effort would help."""

Rehearsal = Callable[[], object]
"""Calls the kernels that a method needs last, so that another process can compile them meanwhile. It can be pickled."""


@dataclass(frozen=True)
class Job:
    """`batches` are runs of zones, fixed by the problem alone. `map` works through a sequence on this machine's
    threads, and `cluster` through batches elsewhere.
    """

    problem: Problem
    settings: Settings
    batches: Sequence[np.ndarray]
    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
    offer: Callable[[Rehearsal, Any], None] | None = None
    cluster: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] | None = None

    def over_batches(self, work: Callable[[np.ndarray], Any]) -> Iterable[Any]:
        """`work` may be done by a copy, so it must return whatever it changes, and read only its own zones' rows."""
        return (self.cluster or self.map)(work, self.batches)


class Synthesiser(Protocol):
    """Its constructor does the work that all batches share. It can be pickled, and used from several threads."""

    notes: list[str]
    independent_zones: bool
    """Whether part of a batch can be made without the rest."""

    def make(self, zones: np.ndarray) -> Population: ...


def refuse_tables(problem: Problem, method: str, sums: bool = True, families: bool = True) -> None:
    """Refuses the kinds of table that a method cannot fit."""
    for table in problem.tables:
        if table.fitted and sums and table.sum_of is not None:
            raise InputError(
                f"{problem.name}: table {table.name!r} is a sum, which {method} cannot fit. "
                "Use reweight with a sample, or mark the table validation = true."
            )
        if table.fitted and families and table.counts == "families":
            raise InputError(
                f"{problem.name}: table {table.name!r} counts families, which {method} does not build. "
                "Count them as households with a 'where', or use pritchard with a sample of families."
            )


def upper_tables_note(problem: Problem, method: str) -> list[str]:
    names = ", ".join(table.name for table in problem.upper_tables)
    return [f"{method} works zone by zone, so these tables are measured but not fitted: {names}."] if names else []
