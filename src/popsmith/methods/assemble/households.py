"""The first stage of `assemble`: makes households and their members' roles, sexes and ages, a batch at a time."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.measure.tabulation import tabulate
from popsmith.methods.assemble.kernels import Zones, arrange_all, assemble_zones, warm_up
from popsmith.methods.assemble.lookup import lookup_of
from popsmith.methods.assemble.pair_balancing import pair_penalties
from popsmith.methods.assemble.prior import Prior, open_size_ratios
from popsmith.methods.assemble.program import program_of
from popsmith.methods.assemble.relaxation import relaxation_of
from popsmith.methods.assemble.repair import HARD_BREACH_PRICE
from popsmith.methods.assemble.smoothing import Smoother
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import ages_of
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.assemble.zone import Model
from popsmith.methods.common.base import UNFINISHED, Job
from popsmith.methods.common.shares import BatchTargets, shared_out
from popsmith.methods.common.space import AGE, Space
from popsmith.model.cost import EXACT_WEIGHT, cell_costs
from popsmith.model.population import Population

_HOUSEHOLD_EMPHASIS = 1.25
"""Multiplies a household cell's relative cost, on top of the mean household size. A higher value fits small cells
better, at a cost in absolute error.
"""

_MAX_MEAN_SIZE = 6
_OPEN_PRICE, _HOLD_OPEN_SIZE_PRICE = 0.4, 1.5
"""The price of one member too many in the open size band. With `hold_open_size` the second applies, as a multiple of
the cost of leaving a person out of all tables.
"""

_OPEN_MARGIN_FACTOR, _OPEN_MARGIN_MEMBERS = 1.3, 0.1
"""The open band's geometric tail is only a guess, so its mean is raised by this factor and this many members."""

_ADULT_AGE, _MINOR_PRICE = 18, 1.3
"""Persons outside households are seldom children, so where persons are left out, a minor costs this much more."""

_LEFT_OUT = "households were left out, as no ages of their members would keep the rules"
_PILOT_EFFORT, _MIN_BINDING_CARRYOVER = 0.3, 2.0
_MAX_VALUES_PER_CALL = 200_000
"""The limit on cells plus variables, over all the zones in one call of the kernels. It bounds their memory."""


class Assembler:
    """Builds the model that all zones share, and makes each batch's households from it.

    A `pilot` is a quick run that ignores the tables of higher levels.
    """

    def __init__(self, job: Job, pilot: bool = False) -> None:
        problem = self.problem = job.problem
        self.seed, self.effort = job.settings.seed, job.settings.effort * (_PILOT_EFFORT if pilot else 1)
        self.notes = list[str]()
        upper = () if pilot else problem.upper_tables
        self.tables, self.independent_zones = [*problem.zone_tables, *upper], not upper
        variables = Variables(Space(problem), self.tables)
        by_age = not variables.age_deferred and variables.space.axes[AGE].name is not None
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
        household_totals = problem.largest_total("households")
        self.mean_size = np.clip(problem.zone_sizes / np.maximum(household_totals, 1), 1, _MAX_MEAN_SIZE)
        self.mean_size[household_totals == 0] = 1
        self._set_prices(variables)
        if job.register_warm_up:
            job.register_warm_up(partial(warm_up, self.model), arrange_all)
        self.shares: dict[str, np.ndarray] = {}
        if upper:
            self._share_out(job)

    def _set_prices(self, variables: Variables) -> None:
        """Sets the prices of each cell, in units of the table with the lowest weight."""
        tables, costs = self.tables, cell_costs(self.tables, self.problem.zone_tables)
        self.under, self.over, self.exact = costs.shortfall.copy(), costs.excess, costs.exact
        self.relative = costs.weight * (costs.excess > 0)
        self.is_household_cell = np.repeat([t.counts == "households" for t in tables], [t.size for t in tables])
        self.open_price = _OPEN_PRICE
        if self.problem.rules.hold_open_size:
            # An exact table must outweigh this price, so only its ordinary weight is counted here.
            person_table_weights = [
                costs.weight[start]
                for t, start in zip(tables, variables.starts, strict=False)
                if t.counts == "persons" and t.where is None
            ]
            self.open_price = _HOLD_OPEN_SIZE_PRICE * max(sum(person_table_weights), 1)
            is_adult = self.space.age_starts[1:] > _ADULT_AGE
            for index in variables.age_grids:
                adults = np.compress(is_adult, variables.grids[index], axis=1 + AGE)
                minors = np.setdiff1d(np.arange(tables[index].listed), adults)
                self.under[variables.starts[index] + minors] *= _MINOR_PRICE

    def _share_out(self, job: Job) -> None:
        """Shares the higher levels' tables among zones, in proportion to what a pilot run without them gives each."""
        problem, pilot = self.problem, Assembler(job, pilot=True)

        def expected(zones: np.ndarray) -> list[np.ndarray]:
            return tabulate(problem.upper_tables, pilot.make(zones), zones)

        by_table = zip(*job.over_batches(expected), strict=True) if job.batches else ()
        for table, parts in zip(problem.upper_tables, by_table, strict=False):
            self.shares[table.name] = shared_out(problem, table, np.concatenate(parts), job.batches)

    def make(self, zones: np.ndarray) -> Population:
        batch_targets, class_counts = (
            BatchTargets(self.problem, self.tables, self.shares, zones),
            self.smoother.counts(zones),
        )
        rows_by_position, events, program = {}, Counter[str](), self.model.program
        max_zones = _MAX_VALUES_PER_CALL // (len(self.under) + len(program.kind_size) + len(program.option_codes)) + 1
        for positions, targets in batch_targets.turns(max_zones):
            # A share of an exact table is only a guess, so it has an ordinary weight until misses accumulate.
            carryover, factors = (
                np.abs(targets - batch_targets.targets[positions]),
                batch_targets.factors(positions),
            )
            is_guess = batch_targets.passes_on(positions) & (carryover < _MIN_BINDING_CARRYOVER)
            factors[self.exact & is_guess] /= EXACT_WEIGHT
            assembled = assemble_zones(
                self.model, self._zones(zones[positions], class_counts[positions], targets, factors), self.effort
            )
            for position, counts in zip(positions, assembled.counts, strict=True):
                batch_targets.settle(position, counts)
            rows_by_position[positions[0]] = zones[positions][assembled.rows[0]], *assembled.rows[1:]
            events.update({UNFINISHED: assembled.unfinished, _LEFT_OUT: assembled.left_out})
        rows = map(np.concatenate, zip(*(rows_by_position[first] for first in sorted(rows_by_position)), strict=True))
        return replace(self.space.population(*rows), events=events)

    def _zones(self, zones: np.ndarray, class_counts: np.ndarray, targets: np.ndarray, factors: np.ndarray) -> Zones:
        """Gathers the kernels' inputs for these zones."""
        ratio, codes = self.open_ratios[zones], self.problem.geography.zones
        return Zones(
            self.problem.zone_sizes[zones].astype(float),
            self.same_sex_share,
            ratio,
            _OPEN_MARGIN_FACTOR * ratio / (1 - ratio) + _OPEN_MARGIN_MEMBERS,
            self.open_price,
            np.ascontiguousarray(class_counts),
            self._prices(zones, targets, factors),
            np.array([stream(self.seed, codes[zone]) for zone in zones]),
        )

    def _prices(self, zones: np.ndarray, targets: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Returns the arrays of `Prices` by zone, with the lookup's two extra cells, `nobody` and `forbidden`, last."""
        factors[np.isnan(targets)] = 0
        # One household moves the cells of all its members, so household cells need as much weight to be met.
        relative = self.relative * np.where(
            self.is_household_cell, self.mean_size[zones, None] * _HOUSEHOLD_EMPHASIS, 1
        )
        price_arrays = np.zeros((len(zones), len(Prices._fields), targets.shape[1] + 2))
        prices = Prices(*price_arrays.swapaxes(0, 1))
        prices.target[:, :-2], prices.relative[:, :-2] = np.where(factors > 0, targets, 0), relative * factors
        prices.under[:, :-2], prices.over[:, :-2] = self.under * factors, self.over * factors
        prices.over[:, -1] = HARD_BREACH_PRICE * 1e6
        return price_arrays
