"""Sets up a synthesis: the batches, the prepared method, and the threads or cluster that run it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from popsmith.methods.common.base import Job
from popsmith.methods.preparation import prepare
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.read.project.coherence import refuse_without_zone_table
from popsmith.run.batches import batches_of, zones_named
from popsmith.run.cluster import cluster
from popsmith.run.compiling import compiling_in_background
from popsmith.run.engines import Map, threads, worker_count
from popsmith.run.parts import Maker
from popsmith.stages.registry import stages_of


@dataclass(frozen=True)
class Synthesis:
    """A synthesis that is ready to run, as `map(maker, batches)`. `batches` are those that have a wanted zone."""

    maker: Maker
    batches: list[np.ndarray]
    map: Map


def refuse_some_zones(problem: Problem, zones: Sequence[str] | None) -> None:
    if zones is not None and (names := [stage.name for stage in stages_of(problem) if stage.needs_whole_region]):
        raise InputError(
            f"{problem.name}: [{names[0]}] depends on every zone's persons, so it cannot be run for some zones. "
            "Leave out --zones, or that section."
        )


@contextmanager
def synthesis(
    problem: Problem, zones: Sequence[str] | None, workers: int | None, scheduler: str | None
) -> Iterator[Synthesis]:
    refuse_without_zone_table(problem)
    wanted, batches = zones_named(problem, zones), batches_of(problem)
    with ExitStack() as engines:
        local = engines.enter_context(threads(workers))
        remote = local if scheduler is None else engines.enter_context(cluster(scheduler, problem))
        register_warm_up = engines.enter_context(compiling_in_background()) if worker_count(workers) > 1 else None
        synthesiser = prepare(
            Job(problem, problem.settings, batches, local, register_warm_up, remote if scheduler else None)
        )
        is_wanted = np.zeros(len(problem.geography.zones), bool)
        is_wanted[wanted] = True
        yield Synthesis(
            Maker(problem, synthesiser, stages_of(problem), wanted), [b for b in batches if is_wanted[b].any()], remote
        )
