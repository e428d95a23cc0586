"""The methods by name. Each is imported only when it is asked for."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from popsmith.methods.common.base import Job, Synthesiser
from popsmith.methods.common.projection import for_copying, narrowed
from popsmith.methods.common.sampled import linked_sample, starting_weights, thin_sample_notes, unsampled_notes
from popsmith.methods.common.whole import with_whole_targets
from popsmith.model.errors import InputError, listed
from popsmith.model.problem import Problem
from popsmith.model.settings import COPYING, Method

_BUILDERS = {
    "assemble": "assemble.method.assemble",
    "reweight": "reweight.method.Reweighter",
    "recombine": "recombine.method.recombine",
    "ipu": "published.ipu.method.Ipu",
    "pritchard": "published.pritchard.method.Pritchard",
    "gargiulo": "published.gargiulo.method.gargiulo",
    "huynh": "published.huynh.method.huynh",
}


def chosen_method(problem: Problem, method: Method) -> Method:
    if method != "auto":
        return method
    return "assemble" if problem.sample is None else "reweight" if problem.sample.linked else "pritchard"


def prepare(job: Job) -> Synthesiser:
    method = chosen_method(job.problem, job.settings.method)
    if job.settings.weights_only and method not in COPYING:
        raise InputError(f"{job.problem.name}: {method} gives no weights. Use reweight, ipu or pritchard.")
    module, _, name = _BUILDERS[method].rpartition(".")
    build = getattr(import_module(f"popsmith.methods.{module}"), name)
    if method not in COPYING:
        return build(job)
    made = _with_unsampled(job, build) if job.problem.unsampled else build(job)
    if method == "reweight" and job.problem.sample is not None and not job.settings.weights_only:
        made.notes += thin_sample_notes(job.problem, job.problem.sample)
    return made


def _with_unsampled(job: Job, build: Callable[[Job], Synthesiser]) -> Synthesiser:
    from popsmith.methods.attributes.counters import through_members
    from popsmith.methods.attributes.staged import Staged

    added = job.problem.unsampled
    if job.settings.weights_only:
        raise InputError(
            f"{job.problem.name}: weights cannot carry {listed(sorted(added))}, which the sample lacks. "
            "Make a population, or leave out the tables by it."
        )
    problem = with_whole_targets(through_members(job.problem))
    return Staged(replace(job, problem=problem), build(replace(job, problem=for_copying(problem, added))), added)


def notes_on(problem: Problem) -> list[str]:
    """What the problem's method would refuse or remark on, found without fitting anything."""
    method = chosen_method(problem, problem.settings.method)
    if method in ("reweight", "ipu"):
        notes: list[str] = []
        sample = linked_sample(problem, method)
        weights = starting_weights(problem, sample, notes)
        return notes + unsampled_notes(
            sample, narrowed(problem, problem.attributes.keys() - problem.unsampled).tables, weights
        )
    if method == "pritchard":
        return []
    zone_by_zone = replace(problem, tables=tuple(t for t in problem.tables if t not in problem.upper_tables))
    return prepare(Job(zone_by_zone, problem.settings, [], map)).notes
