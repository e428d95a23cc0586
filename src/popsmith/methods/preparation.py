"""Builds the chosen method for a job, after checking that it supports the job."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from popsmith.methods.common.base import Job, Synthesiser
from popsmith.methods.common.projection import for_copying, narrowed
from popsmith.methods.common.sampled import linked_sample, starting_weights, thin_sample_notes, unsampled_notes
from popsmith.methods.common.whole import with_whole_targets
from popsmith.methods.registry import ABILITIES, chosen_method, name_methods_with
from popsmith.model.errors import InputError, listed
from popsmith.model.problem import Problem


def prepare(job: Job) -> Synthesiser:
    """Imports and builds the job's method, which does the work that all zones share."""
    method = chosen_method(job.problem, job.settings.method)
    has_margins = job.problem.has_margins
    if has_margins and ABILITIES[method].uses_margins:
        from popsmith.methods.common.reconciling import reconciled

        job = replace(job, problem=reconciled(job.problem))
    if _goes_by_piece(job.problem, method):
        from popsmith.methods.crossing.by_piece import ByPiece

        return ByPiece(job, _build)
    synthesiser = _build(job)
    if has_margins and not ABILITIES[method].uses_margins:
        synthesiser.notes = [*synthesiser.notes, f"{method} is run as published, and fits without regard to margins."]
    return synthesiser


def _build(job: Job) -> Synthesiser:
    problem, method = job.problem, chosen_method(job.problem, job.settings.method)
    abilities = ABILITIES[method]
    if job.settings.weights_only and not abilities.copies_sample:
        raise InputError(f"{problem.name}: {method} gives no weights. Use {name_methods_with('copies_sample')}.")
    if problem.rules.further_relations and not abilities.supports_further_relations:
        raise InputError(
            f"{problem.name}: {method} knows only couples and parents, and would ignore households.relations. "
            f"Remove these, or use {abilities.better_fitting_alternative}."
        )
    module, _, name = abilities.builder.rpartition(".")
    build = getattr(import_module(f"popsmith.methods.{module}"), name)
    synthesiser = _with_unsampled(job, build) if abilities.copies_sample and problem.unsampled else build(job)
    if problem.rules.country and problem.rules.country.shapes_households and not abilities.follows_country:
        others = name_methods_with("follows_country")
        note = f"{method} takes only the age gaps from households.country. For that country's households, use {others}."
        synthesiser.notes = [*synthesiser.notes, note]
    if abilities.alternative_for_thin_sample and problem.sample is not None and not job.settings.weights_only:
        synthesiser.notes += thin_sample_notes(problem, problem.sample, abilities.alternative_for_thin_sample)
    return synthesiser


def _goes_by_piece(problem: Problem, method: str) -> bool:
    """Whether a table or the sample is by a crossing level. If neither is, a stage gives households their areas."""
    levels = [table.level for table in problem.crossing_tables]
    if problem.sample and ABILITIES[method].needs_sample and problem.sample.level in problem.geography.crossing_levels:
        levels.append(problem.sample.level)
    if levels and not ABILITIES[method].fits_crossing_levels:
        raise InputError(
            f"{problem.name}: {method} cannot use {levels[0]}, which crosses the zones. "
            f"Use {name_methods_with('fits_crossing_levels')}."
        )
    if problem.geography.crossing and problem.settings.weights_only:
        raise InputError(
            f"{problem.name}: weights are by zone, and cannot carry a crossing level. Make a population, or remove "
            "geography.crossing."
        )
    return bool(levels)


def _with_unsampled(job: Job, build: Callable[[Job], Synthesiser]) -> Synthesiser:
    """Builds a method that copies the sample, followed by a stage that adds the attributes that the sample lacks."""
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
    """Returns the notes that the problem's method would give, or raises its errors, without fitting anything."""
    method = chosen_method(problem, problem.settings.method)
    abilities = ABILITIES[method]
    if _goes_by_piece(problem, method):
        from popsmith.methods.crossing.by_piece import problem_by_piece, without_repeated_notes

        return without_repeated_notes(notes_on(problem_by_piece(problem)), problem)
    if not abilities.copies_sample:
        zone_by_zone = replace(problem, tables=tuple(t for t in problem.tables if t not in problem.upper_tables))
        return prepare(Job(zone_by_zone, problem.settings, [], map)).notes
    if not abilities.needs_linked_sample:
        return []
    notes: list[str] = []
    sample = linked_sample(problem, method)
    weights = starting_weights(problem, sample, notes)
    tables = narrowed(problem, problem.attributes.keys() - problem.unsampled).tables
    return notes + unsampled_notes(sample, tables, weights)
