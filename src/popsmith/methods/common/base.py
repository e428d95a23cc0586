"""Defines the interface of a method (`Synthesiser`) and its input (`Job`)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.population import Population
from popsmith.model.problem import Problem
from popsmith.model.settings import Settings

UNFINISHED = "zones ran out of moves while still far from their best fit"
"""The event that a search reports when more effort would help."""

WarmUp = Callable[[], object]
"""A picklable function that calls a method's later kernels, so that another process can compile them in advance."""


@dataclass(frozen=True)
class Job:
    """A problem to synthesise, with its settings and the means to run work in parallel.

    `batches` are runs of consecutive zones, and depend only on the problem. `map` applies a function to a sequence on
    this machine's threads, and `cluster` applies one to batches on other machines.
    """

    problem: Problem
    settings: Settings
    batches: Sequence[np.ndarray]
    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
    register_warm_up: Callable[[WarmUp, Any], None] | None = None
    cluster: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] | None = None

    def over_batches(self, work: Callable[[np.ndarray], Any]) -> Iterable[Any]:
        """Applies `work` to each batch, on the cluster if there is one.

        `work` may run on a copy, so it must return whatever it changes, and read only its own zones' rows.
        """
        return (self.cluster or self.map)(work, self.batches)


class Synthesiser(Protocol):
    """A method, ready to make zones. Its constructor does the work that all batches share.

    It can be pickled, and used from several threads.
    """

    notes: list[str]
    independent_zones: bool
    """Whether part of a batch can be made without the rest."""

    def make(self, zones: np.ndarray) -> Population: ...


def refuse_tables(problem: Problem, method: str, sums: bool = True, families: bool = True) -> None:
    """Raises an error for a fitted table of sums or of families, unless that argument is false."""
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
