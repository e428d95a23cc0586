"""The first stage of `assemble`: households, and their members' roles, sexes and ages, over batches of zones."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.measure.tabulation import tabulate
from popsmith.methods.assemble.kernels import Zones, assemble_zones, rehearse, seat_all
from popsmith.methods.assemble.lookup import lookup_of
from popsmith.methods.assemble.pair_balancing import pair_penalties
from popsmith.methods.assemble.prior import Prior, open_size_ratios
from popsmith.methods.assemble.program import program_of
from popsmith.methods.assemble.relaxation import relaxation_of
from popsmith.methods.assemble.repair import UNBREAKABLE
from popsmith.methods.assemble.smoothing import Smoother
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import ages_of
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.assemble.zone import Model
from popsmith.methods.common.base import UNFINISHED, Job
from popsmith.methods.common.shares import Ledger, shared_out
from popsmith.methods.common.space import AGE, Space
from popsmith.model.cost import EXACT_WEIGHT, PASSING_WEIGHT, cell_costs
from popsmith.model.population import Population

_HOUSEHOLD_EMPHASIS = 1.25
"""On the relative cost of a household cell, beyond its members. More keeps small cells, at a cost in absolute error."""

_MOST_MEMBERS_WEIGHED = 6
_OPEN_PRICE, _HELD_OPEN_PRICE = 0.4, 1.5
"""Of a member too many in the open band. Held, it is a multiple of what leaving one out costs in all tables."""

_OPEN_LATITUDE, _LEAST_OPEN_LATITUDE = 1.3, 0.1
"""An open band may be this much fuller than its geometric tail, which is only a guess: a factor, and members."""

_ADULT, _MINOR_PRICE = 18, 1.3
"""Persons outside households are seldom children, so where persons are left out, a minor costs this much more."""

_LEFT_OUT = "households were left out, as no ages of their members would keep the rules"
_PILOT_EFFORT, _BINDING_DEBT = 0.3, 2.0
_NUMBERS_AT_ONCE = 200_000
"""Of the cells and variables of the zones that go to the kernels together. It bounds their memory."""


class Assembler:
    def __init__(self, job: Job, pilot: bool = False) -> None:
        problem = self.problem = job.problem
        self.seed, self.effort = job.settings.seed, job.settings.effort * (_PILOT_EFFORT if pilot else 1)
        self.notes = list[str]()
        upper = () if pilot else problem.upper_tables
        self.tables, self.independent_zones = [*problem.zone_tables, *upper], not upper
        variables = Variables(Space(problem), self.tables)
        by_age = not variables.age_waits and variables.space.axes[AGE].name is not None
        space = self.space = Space(problem, generations=True) if by_age else variables.space
        ages = ages_of(space)
        prior = Prior(space, ages)
        variables = Variables(space, self.tables, prior.members) if by_age else variables
        options, kinds = prior.options(variables), prior.kinds() * variables.kind_possible
        program, couples = program_of(variables, options), problem.rules.couples
        self.model = Model(
            program,
            relaxation_of(variables, program, kinds / (kinds @ space.kind_size), options),
            lookup_of(variables, ages),
            ages,
            pair_penalties(ages),
        )
        self.same_sex_share = couples.same_sex_share if couples else 0.0
        self.smoother, self.open_ratios = Smoother(space, ages, by_age), open_size_ratios(space)
        homes = problem.largest_total("households")
        self.members = np.clip(problem.zone_sizes / np.maximum(homes, 1), 1, _MOST_MEMBERS_WEIGHED)
        self.members[homes == 0] = 1
        self._set_prices(variables)
        if job.offer:
            job.offer(partial(rehearse, self.model), seat_all)
        self.shares: dict[str, np.ndarray] = {}
        if upper:
            self._share_out(job)

    def _set_prices(self, variables: Variables) -> None:
        """By cell, in units of the lightest table."""
        tables, costs = self.tables, cell_costs(self.tables, self.problem.zone_tables)
        self.under, self.over, self.exact = costs.shortfall.copy(), costs.excess, costs.exact
        self.relative = costs.weight * (costs.excess > 0)
        self.of_households = np.repeat([t.counts == "households" for t in tables], [t.size for t in tables])
        self.open_price = _OPEN_PRICE
        if self.problem.rules.hold_open_size:
            # An exact table is meant to prevail, so it counts by its weight alone.
            counting = [
                costs.weight[start]
                for t, start in zip(tables, variables.starts, strict=False)
                if t.counts == "persons" and t.where is None
            ]
            self.open_price = _HELD_OPEN_PRICE * max(sum(counting), 1)
            grown = self.space.age_starts[1:] > _ADULT
            for index in variables.age_grids:
                adults = np.compress(grown, variables.grids[index], axis=1 + AGE)
                minors = np.setdiff1d(np.arange(tables[index].listed), adults)
                self.under[variables.starts[index] + minors] *= _MINOR_PRICE

    def _share_out(self, job: Job) -> None:
        """A quick run without the higher tables shows what each zone would hold of them anyway."""
        problem, pilot = self.problem, Assembler(job, pilot=True)

        def expected(zones: np.ndarray) -> list[np.ndarray]:
            return tabulate(problem.upper_tables, pilot.make(zones), zones)

        by_table = zip(*job.over_batches(expected), strict=True) if job.batches else ()
        for table, parts in zip(problem.upper_tables, by_table, strict=False):
            self.shares[table.name] = shared_out(problem, table, np.concatenate(parts), job.batches)

    def make(self, zones: np.ndarray) -> Population:
        ledger, classes = Ledger(self.problem, self.tables, self.shares, zones), self.smoother.counts(zones)
        made, events, program = {}, Counter[str](), self.model.program
        most = _NUMBERS_AT_ONCE // (len(self.under) + len(program.kind_size) + len(program.option_codes)) + 1
        for places, targets in ledger.turns(most):
            # A share of an exact table is only a guess, so it binds no harder than others until a debt has built up.
            debts, factors = np.abs(targets - ledger.targets[places]), ledger.factors(places)
            factors[self.exact & (factors == PASSING_WEIGHT) & (debts < _BINDING_DEBT)] /= EXACT_WEIGHT
            own = assemble_zones(self.model, self._zones(zones[places], classes[places], targets, factors), self.effort)
            for at, counts in zip(places, own.counts, strict=True):
                ledger.settle(at, counts)
            made[places[0]] = zones[places][own.rows[0]], *own.rows[1:]
            events.update({UNFINISHED: own.unfinished, _LEFT_OUT: own.left_out})
        rows = map(np.concatenate, zip(*(made[first] for first in sorted(made)), strict=True))
        return replace(self.space.population(*rows), events=events)

    def _zones(self, zones: np.ndarray, classes: np.ndarray, targets: np.ndarray, factors: np.ndarray) -> Zones:
        ratio, codes = self.open_ratios[zones], self.problem.geography.zones
        return Zones(
            self.problem.zone_sizes[zones].astype(float),
            self.same_sex_share,
            ratio,
            _OPEN_LATITUDE * ratio / (1 - ratio) + _LEAST_OPEN_LATITUDE,
            self.open_price,
            np.ascontiguousarray(classes),
            self._prices(zones, targets, factors),
            np.array([stream(self.seed, codes[zone]) for zone in zones]),
        )

    def _prices(self, zones: np.ndarray, targets: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """With the two cells that the lookup has beyond the tables': `nobody` and `forbidden`."""
        factors[np.isnan(targets)] = 0
        # One household moves the cells of all its members, so its own cells must weigh as much to hold.
        relative = self.relative * np.where(self.of_households, self.members[zones, None] * _HOUSEHOLD_EMPHASIS, 1)
        table = np.zeros((len(zones), len(Prices._fields), targets.shape[1] + 2))
        prices = Prices(*table.swapaxes(0, 1))
        prices.target[:, :-2], prices.relative[:, :-2] = np.where(factors > 0, targets, 0), relative * factors
        prices.under[:, :-2], prices.over[:, :-2] = self.under * factors, self.over * factors
        prices.over[:, -1] = UNBREAKABLE * 1e6
        return table
