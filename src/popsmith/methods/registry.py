"""The methods by name. Each is imported only when it is asked for."""

from dataclasses import replace
from importlib import import_module

from popsmith.methods.base import Job, Synthesiser
from popsmith.methods.sampled import linked_sample, starting_weights, unsampled_notes
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.model.settings import Method

_BUILDERS = {
    "assemble": "assemble.method.assemble",
    "reweight": "reweight.method.Reweighter",
    "ipu": "ipu.method.Ipu",
    "pritchard": "pritchard.method.Pritchard",
    "gargiulo": "gargiulo.method.gargiulo",
    "huynh": "huynh.method.huynh",
}


def chosen_method(problem: Problem, method: Method) -> Method:
    if method != "auto":
        return method
    return "assemble" if problem.sample is None else "reweight" if problem.sample.linked else "pritchard"


def prepare(job: Job) -> Synthesiser:
    method = chosen_method(job.problem, job.settings.method)
    if job.settings.weights_only and method not in ("reweight", "ipu"):
        raise InputError(f"{job.problem.name}: {method} gives no weights. Use reweight or ipu, with a linked sample.")
    module, _, name = _BUILDERS[method].rpartition(".")
    return getattr(import_module(f"popsmith.methods.{module}"), name)(job)


def notes_on(problem: Problem) -> list[str]:
    """What the problem's method would refuse or remark on, found without fitting anything."""
    method = chosen_method(problem, problem.settings.method)
    if method in ("reweight", "ipu"):
        notes: list[str] = []
        sample = linked_sample(problem, method)
        weights = starting_weights(problem, sample, notes)
        return notes + unsampled_notes(sample, [table for table in problem.tables if table.fitted], weights)
    if method == "pritchard":
        return []
    zone_by_zone = replace(problem, tables=tuple(t for t in problem.tables if t not in problem.upper_tables))
    return prepare(Job(zone_by_zone, problem.settings, [], map)).notes
