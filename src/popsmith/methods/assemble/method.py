"""The `assemble` method over batches of zones."""

from functools import partial

import numpy as np

from popsmith.fitting.draws import stream
from popsmith.measure.tabulation import tabulate
from popsmith.methods.assemble.dealing import smooth_pyramid
from popsmith.methods.assemble.evening import pair_penalties
from popsmith.methods.assemble.lookup import lookup_of
from popsmith.methods.assemble.program import program_of
from popsmith.methods.assemble.repair import UNBREAKABLE
from popsmith.methods.assemble.tally import Prices
from popsmith.methods.assemble.tendencies import Ages, ages_of, open_size_ratios
from popsmith.methods.assemble.variables import Variables
from popsmith.methods.assemble.zone import Recipe, assemble_zone, rehearse
from popsmith.methods.base import Job, refuse_tables
from popsmith.methods.shares import Ledger, shared_out
from popsmith.methods.space import AGE, Space
from popsmith.model.bands import Band
from popsmith.model.population import Population
from popsmith.model.table import Dimension, Table

RELATIVE_WEIGHT, HOUSEHOLD_EMPHASIS = 1.0, 1.25
SMOOTHING_WEIGHT = 0.1
OPEN_PRICE, HELD_OPEN_PRICE = 0.4, 1.5
PILOT_EFFORT = 0.3


class Assembler:
    def __init__(self, job: Job, pilot: bool = False) -> None:
        problem = self.problem = job.problem
        refuse_tables(problem, "assemble")
        self.seed, self.effort = job.settings.seed, job.settings.effort * (PILOT_EFFORT if pilot else 1)
        self.space = space = Space(problem)
        self.notes = (
            []
            if problem.rules.types
            else [
                "The project has no household rules, so persons are grouped without regard to kinship. "
                'For ordinary families, set households.preset = "ordinary".'
            ]
        )
        upper = () if pilot else problem.upper_tables
        self.independent_zones = not upper
        self.shares: dict[str, np.ndarray] = {}
        if upper:
            self._share_out(job)
        ages = ages_of(space)
        variables = Variables(space, [*problem.zone_tables, *upper])
        if AGE in variables.kept and (smooth := _smoothing_table(space, ages)):
            variables = Variables(space, [*variables.tables, smooth])
        self.tables = variables.tables
        couples = problem.rules.couples
        self.recipe = Recipe(
            program_of(variables, ages),
            lookup_of(variables, ages),
            ages,
            pair_penalties(ages),
            couples.same_sex_share if couples else 0.0,
            HELD_OPEN_PRICE if problem.rules.hold_open_size else OPEN_PRICE,
            # Ages that the solution fixed type by type have further to move.
            5 if AGE in variables.kept else 1,
        )
        self.open_ratios = open_size_ratios(space)
        self.members = np.clip(problem.zone_sizes / np.maximum(problem.largest_total("households"), 1), 1, 6)
        if job.offer:
            job.offer(partial(rehearse, self.recipe))

    def _share_out(self, job: Job) -> None:
        """A quick run without the higher tables shows what each zone would hold of them anyway."""
        problem, pilot = self.problem, Assembler(job, pilot=True)

        def expected(zones: np.ndarray) -> list[np.ndarray]:
            return tabulate(problem.upper_tables, pilot.make(zones), zones)

        by_table = zip(*job.map(expected, job.batches), strict=True)
        for table, parts in zip(problem.upper_tables, by_table, strict=True):
            self.shares[table.name] = shared_out(problem, table, np.concatenate(parts), job.batches)

    def make(self, zones: np.ndarray) -> Population:
        ledger = Ledger(self.problem, self.tables, self.shares, zones)
        sizes = [table.size for table in self.tables]
        price = np.repeat([table.price for table in self.tables], sizes)
        relative = np.repeat([RELATIVE_WEIGHT * table.weight for table in self.tables], sizes)
        of_households = np.repeat([table.counts == "households" for table in self.tables], sizes)
        persons = self.problem.zone_sizes
        made: list[tuple[np.ndarray, ...]] = [()] * len(zones)
        for at, targets, factors in ledger:
            zone = zones[at]
            factors[np.isnan(targets)] = 0
            # One household moves the cells of all its members, so its own cells must weigh as much to hold.
            soft = relative * factors * np.where(of_households, self.members[zone] * HOUSEHOLD_EMPHASIS, 1)
            prices = _with_rule_cells(np.where(factors > 0, targets, 0), price * factors, soft)
            rng = stream(self.seed, self.problem.geography.zones[zone])
            made[at], counts = assemble_zone(
                self.recipe, prices, persons[zone], self.open_ratios[zone], self.effort, rng
            )
            ledger.settle(at, counts)
        return self.space.stacked(zones, made)


def _with_rule_cells(targets: np.ndarray, price: np.ndarray, relative: np.ndarray) -> Prices:
    """Adds the two cells that the lookup has beyond the tables': `nobody` and `forbidden`."""
    table = np.zeros((4, len(targets) + 2))
    table[:, :-2] = targets, price, price, relative
    table[2, -1] = UNBREAKABLE * 1e6
    return Prices(*table)


def _smoothing_table(space: Space, ages: Ages) -> Table | None:
    """Where a rule cuts an age band in two, a light table that keeps the pyramid smooth across the cut."""
    name = space.axes[AGE].name
    everyone = [
        (table, dimension.bands)
        for table in space.problem.zone_tables
        if table.counts == "persons"
        and table.where is None
        and (dimension := table.dimension(name))
        and dimension.bands
    ]
    if name is None or not everyone:
        return None
    table, bands = max(everyone, key=lambda pair: (pair[0].complete, len(pair[1])))
    starts = ages.class_starts
    band = np.searchsorted([band.low for band in bands], starts[:-1], side="right") - 1
    listed = (band >= 0) & (starts[:-1] <= np.array([band.high for band in bands])[band])
    cut = listed & (np.bincount(band[listed], minlength=len(bands))[band] > 1)
    if not cut.any():
        return None
    counts = table.margin(name)[:, band] * listed
    mass = np.bincount(ages.class_of, ages.pyramid) * listed + 1e-300
    same_band = (band[:, None] == band) & listed[:, None]
    rough = counts * mass / np.maximum(mass @ same_band, 1e-300)
    mass = np.array([np.bincount(ages.class_of, smooth_pyramid(ages, zone)) for zone in rough])
    targets = np.where(cut, counts * mass / np.maximum(mass @ same_band, 1e-300), np.nan)
    targets[np.isnan(table.targets).any(axis=1)] = np.nan
    classes = tuple(Band(low, beyond - 1) for low, beyond in zip(starts[:-1], starts[1:], strict=True))
    dimension = Dimension(name, tuple(map(str, classes)), classes)
    return Table("", "persons", table.level, targets, (dimension,), weight=SMOOTHING_WEIGHT)
