"""What needs the methods' internals: their running counts against a plain recount, and the rows that a batch reads."""

from functools import cache
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from village import METHODS

import popsmith
from popsmith.api.loading import configured
from popsmith.fitting.compiled import kernel
from popsmith.fitting.nesting import Fitted, evaluate
from popsmith.fitting.newton import newton_step
from popsmith.methods.assemble import kernels
from popsmith.methods.assemble.solution import BEYOND, IMBALANCED, IN_OPEN_BAND, OCCUPIED
from popsmith.methods.common.base import Job
from popsmith.methods.common.shares import BatchTargets, RunningTargets
from popsmith.methods.preparation import prepare
from popsmith.methods.reweight.turns import take_turns

seeds = st.integers(0, 10_000)


def perturbed(village, seed):
    rng = np.random.default_rng(seed)

    def change(name, rows):
        noise = pl.Series(rng.integers(-4, 5, len(rows)))
        return rows.with_columns((pl.col("count") + noise).clip(0)) if "count" in rows.columns else rows

    return village.problem(change)


@cache
def callable_from_python(stage):
    return kernel(stage.py_func)


def last_call(problem, seed, loop, stage):
    """The arguments and result of a stage, with the loop over zones left uncompiled."""
    calls, compiled = [], callable_from_python(getattr(kernels, stage))

    def recorded(*arguments):
        calls.append((arguments, compiled(*arguments)))
        return calls[-1][1]

    plain = {name: getattr(kernels, name).py_func for name in (loop, "_prices_of", "_copy_out")}
    popsmith.synthesize(problem, seed, zones=["z0"])  # so that no kernel is compiled against a stand-in
    with mock.patch.multiple(
        kernels, **plain | {"make_people": callable_from_python(kernels.make_people), stage: recorded}
    ):
        popsmith.synthesize(problem, seed, zones=["z0"])
    return calls[-1]


@settings(max_examples=15)
@given(seeds)
def test_the_solutions_running_totals_equal_a_recount(village, seed):
    (program, *_), (solution, _) = last_call(perturbed(village, seed), seed, "solve_all", "solve_zone")
    cells, slots = np.zeros(len(solution.tally.at), int), np.zeros(len(solution.slot_counts), int)
    for kind, number in enumerate(solution.households):
        np.add.at(cells, program.kind_cells[kind], number)
        for group in np.flatnonzero(program.group_context == program.kind_context[kind]):
            slots[group] += number * (program.group_slots[group] or program.kind_extra[kind])
    for option, number in enumerate(solution.members):
        np.add.at(cells, program.option_cells[option], number)
    group = np.repeat(np.arange(len(slots)), np.diff(program.group_options))
    imbalance = np.bincount(
        program.group_context[group], solution.members * program.option_imbalance, len(solution.imbalance)
    )
    assert solution.households.min() >= 0 and solution.members.min() >= 0 and solution.households.sum() > 100
    assert (solution.tally.at - solution.tally.first).tolist() == cells.tolist()
    assert solution.slot_counts.tolist() == slots.tolist() == np.bincount(group, solution.members, len(slots)).tolist()
    assert solution.totals[IMBALANCED] == np.abs(imbalance).sum()
    assert solution.totals[IN_OPEN_BAND] == solution.households[program.kind_beyond >= 0].sum()
    assert solution.totals[BEYOND] == solution.households @ program.kind_beyond.clip(0)
    assert sorted(solution.occupied[: solution.totals[OCCUPIED]]) == np.flatnonzero(solution.households).tolist()


@settings(max_examples=15)
@given(seeds)
def test_the_arrangements_running_totals_equal_a_recount(village, seed):
    (model, people, *_), state = last_call(perturbed(village, seed), seed, "arrange_all", "arrange_people")
    lookup, ages = model.lookup, model.ages
    cells = lookup.cells[lookup.base[people.context] + people.codes @ lookup.strides.T]
    assert state.cells.tolist() == cells.tolist()
    assert (state.tally.at - state.tally.first).tolist() == np.bincount(
        cells.ravel(), None, len(state.tally.at)
    ).tolist()
    assert ages.class_of[people.age].tolist() == people.codes[:, 1].tolist()


@kernel
def fitted_and_step(nesting, duals, fitted):
    evaluate(nesting, duals, fitted, np.zeros(len(fitted.slots)))
    return newton_step(nesting, fitted, np.ones(len(duals)), np.ones(len(duals)))


@settings(max_examples=10)
@given(seeds)
def test_a_series_of_kinds_gives_what_its_kinds_give_one_by_one(village, seed):
    problem = village.problem()
    relaxation = prepare(Job(problem, problem.settings, [], map)).first.model.relaxation
    nesting, duals = relaxation.nesting, np.random.default_rng(seed).normal(0, 0.3, relaxation.cells)
    sizes = len(nesting.kind_log_prior), len(nesting.option_log_prior), len(nesting.group_options) - 1, len(duals)
    found = []
    for series in (nesting.series, np.arange(sizes[0] + 1)):
        fitted = Fitted(*map(np.zeros, sizes))
        step = fitted_and_step(nesting._replace(series=series), duals, fitted)
        found.append(np.concatenate([step, *fitted]))
    assert np.diff(nesting.series).max() > 2
    np.testing.assert_allclose(*found, 1e-7, 1e-9)


def _reported_by_assemble(run):
    with mock.patch.object(BatchTargets, "settle", autospec=True, side_effect=BatchTargets.settle) as settle:
        return run("assemble"), settle.call_args.args[2]


def _reported_by_reweight(run):
    """Every cell gets an account of its own, which ends on what the zone has missed."""
    reported = []

    def with_accounts(area_sample, turns, running_targets, *rest):
        cells = np.arange(running_targets.targets.shape[1])
        running_targets = RunningTargets(
            np.nan_to_num(running_targets.targets), cells, cells[None], np.zeros(len(cells))
        )
        copies = take_turns(area_sample, turns, running_targets, *rest)
        reported.append(running_targets.targets[0] - running_targets.remainders)
        return copies

    with mock.patch("popsmith.methods.reweight.method.take_turns", with_accounts):
        return run("reweight"), reported[0]


@settings(max_examples=20)
@given(seeds, st.sampled_from([_reported_by_assemble, _reported_by_reweight]))
def test_the_counts_that_a_kernel_reports_are_those_of_its_population(village, seed, reporting):
    problem, start = perturbed(village, seed), 0
    fit, reported = reporting(lambda method: popsmith.synthesize(problem, seed, method=method, zones=["z1"]).fit)
    for table in problem.zone_tables:
        recounted = fit.filter(table=table.name)["result"][: table.listed]
        assert reported[start : start + table.listed].tolist() == recounted.to_list()
        start += table.size


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_takes_only_its_own_zones_rows_of_a_table(village, method):
    problem, passes = configured(village.problem(), method=method), []

    class Watched(np.ndarray):
        def __array_function__(self, function, types, args, kwargs):
            if self.ndim == 2 and len(self) == len(problem.geography.zones):
                passes.append(function.__name__)
            return super().__array_function__(function, types, args, kwargs)

    synthesiser = prepare(Job(problem, problem.settings, [np.arange(4)], map))
    for table in problem.zone_tables:
        vars(table)["targets"] = table.targets.view(Watched)
    assert len(synthesiser.make(np.array([2])).units["persons"]) > 100
    assert passes == []
