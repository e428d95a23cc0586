"""The `ipu` method: estimates joint tables by IPF, fits weights to them by IPU, and draws each zone's households."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from popsmith.fitting.compiled import kernel
from popsmith.fitting.draws import pick_cumulative, stream
from popsmith.fitting.groups import distinct_rows
from popsmith.fitting.incidence import Incidence, incidence
from popsmith.fitting.ipu import updated
from popsmith.fitting.raking import listed_constraint, rake
from popsmith.fitting.rounding import round_keeping_total
from popsmith.measure.profile import DEVIATING_ZONES, DEVIATION, JOINT_MISSES, JOINT_TARGETS
from popsmith.methods.common.base import Job, refuse_tables, upper_tables_note
from popsmith.methods.common.sampled import (
    area_rows,
    household_totals,
    in_households,
    linked_sample,
    starting_weights,
    unsampled_notes,
    weighted,
    weights_table,
)
from popsmith.methods.published.margins import agreed_targets, in_raking_order
from popsmith.model.population import Population
from popsmith.model.table import Table, Unit

ZERO_MARGIN = 0.01
_IPF_TOLERANCE, _IPF_PASSES = 1e-6, 100


@dataclass(frozen=True)
class _JointTypes:
    """The joint types of one unit: the combinations of its tables' cells that occur in the whole sample."""

    tables: list[Table]
    targets: list[np.ndarray]
    cells: np.ndarray
    type_of: np.ndarray
    household: np.ndarray

    def seed(self, in_area: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Returns the area's share of each joint type, as the seed for IPF.

        A type that the area lacks borrows its share of the whole sample, up to one over the area's sample size.
        """
        in_sample_area, in_whole_sample = (
            np.bincount(self.type_of, w[self.household], len(self.cells)) for w in (weights * in_area, weights)
        )
        borrowed = np.where(
            in_sample_area == 0,
            np.minimum(in_whole_sample / in_whole_sample.sum(), 1 / max(in_area[self.household].sum(), 1)),
            0,
        )
        return in_sample_area / max(in_sample_area.sum(), 1e-300) * (1 - borrowed.sum()) + borrowed

    def estimate(self, seed: np.ndarray, zone: int, size: float, events: Counter[str]) -> np.ndarray:
        """Returns the zone's count of each joint type, by IPF of the seed to the zone's tables."""
        table, first = seed[None] * size, np.zeros(1, np.int64)
        margins = [
            listed_constraint(
                cells, np.where(targets[zone] == 0, ZERO_MARGIN, targets[zone])[None], first, 1 + t.cost.rounding
            )
            for cells, targets, t in zip(self.cells.T, self.targets, self.tables, strict=True)
        ]
        fit = rake(table, margins, _IPF_TOLERANCE, _IPF_PASSES)
        events["joint tables did not meet their margins under IPF"] += fit.status != "converged"
        return table[0]


@dataclass(frozen=True)
class _Area:
    """A sample area's distinct households (patterns), sorted by household type, and its rows, sorted by pattern."""

    rows: np.ndarray
    pattern_of: np.ndarray
    patterns: Incidence
    types: Incidence
    start: np.ndarray
    seeds: list[np.ndarray]


class Ipu:
    independent_zones = True

    def __init__(self, job: Job) -> None:
        problem = self.problem = job.problem
        refuse_tables(problem, "ipu")
        self.settings, sample = job.settings, linked_sample(problem, "ipu")
        self.notes = upper_tables_note(problem, "ipu")
        self.sample = in_households(sample, "ipu", self.notes)
        if sample.upper is not None:
            self.notes.append("ipu has no bounds on weights, so the sample's are not kept. reweight keeps them.")
        self.start = starting_weights(problem, self.sample, self.notes)
        self.notes += unsampled_notes(self.sample, problem.zone_tables, self.start)
        self.joints = [self._joint("households")]
        if any(table.counts == "persons" for table in problem.zone_tables):
            self.joints.append(self._joint("persons"))
        self.totals = household_totals(problem)
        self.household_types = len(self.joints[0].cells)
        self.areas = [self._area(rows) for rows in area_rows(problem, self.sample, np.arange(len(self.start)))]

    def _joint(self, unit: Unit) -> _JointTypes:
        tables = in_raking_order([table for table in self.problem.zone_tables if table.counts == unit])
        columns = self.sample.records.columns()[unit]
        cells = np.array([table.cells_of(columns) for table in tables], np.int64).reshape(-1, columns.length).T
        first, type_of = distinct_rows(cells)
        household = self.sample.records.units[unit].within.get("households", np.arange(columns.length))
        return _JointTypes(tables, agreed_targets(tables, self.notes), cells[first], type_of, household)

    def _area(self, rows: np.ndarray) -> _Area:
        offsets = [0, self.household_types]
        joint_types = np.concatenate(
            [joint.type_of + offset for joint, offset in zip(self.joints, offsets, strict=False)]
        )
        everyone = incidence(
            np.concatenate([j.household for j in self.joints]), joint_types, np.ones(len(joint_types)), len(self.start)
        )
        patterns, pattern_of = everyone.take(rows).merged()
        by_type = np.argsort(patterns.cells[patterns.starts[:-1]], kind="stable")
        patterns, pattern_of = patterns.take(by_type), np.argsort(by_type)[pattern_of]
        order, in_area = np.argsort(pattern_of, kind="stable"), np.isin(np.arange(len(self.start)), rows)
        types = incidence(patterns.cells, patterns.rows, patterns.amounts, sum(len(j.cells) for j in self.joints))
        start = np.bincount(pattern_of, self.start[rows]).astype(float)
        return _Area(
            rows[order], pattern_of[order], patterns, types, start, [j.seed(in_area, self.start) for j in self.joints]
        )

    def make(self, zones: np.ndarray) -> Population:
        events, figures, fitted, chosen = Counter[str](), dict[str, float](), [], []
        for zone in zones:
            area = self.areas[self.problem.geography.areas_of(self.sample.level)[zone]]
            weights, targets = self._weights(area, zone, events)
            for name, value in self._deviations(area, weights, targets).items():
                figures[name] = figures.get(name, 0.0) + value
            share = self.start[area.rows] / np.maximum(area.start, 1e-300)[area.pattern_of]
            if self.settings.weights_only or self.settings.keep_weights:
                fitted.append((area.rows, weights[area.pattern_of] * share))
            if not self.settings.weights_only:
                chosen.append(self._draw_households(area, zone, weights, targets, share))
        if self.settings.weights_only:
            return replace(weighted(self.sample, zones, fitted), events=events, figures=figures)
        population = self.sample.records.copies(np.concatenate(chosen), np.repeat(zones, list(map(len, chosen))))
        if not fitted:
            return replace(population, events=events, figures=figures)
        copies = [
            np.bincount(rows, minlength=len(self.start))[fitted_rows]
            for rows, (fitted_rows, _) in zip(chosen, fitted, strict=True)
        ]
        return replace(
            population,
            events=events,
            figures=figures,
            extras={"weights": weights_table(self.sample, zones, fitted, copies)},
        )

    def _weights(self, area: _Area, zone: int, events: Counter[str]) -> tuple[np.ndarray, np.ndarray]:
        """Returns the zone's IPU weight for each pattern, and its target for each joint type."""
        size, options = self.problem.zone_sizes[zone], self.settings.ipu
        if size == 0 or not len(area.rows):
            return np.zeros(len(area.start)), np.zeros(len(area.types.starts) - 1)
        targets = np.concatenate(
            [j.estimate(seed, zone, size, events) for j, seed in zip(self.joints, area.seeds, strict=True)]
        )
        skipped = 0 if self.joints[0].tables else self.household_types
        types = area.types._replace(starts=area.types.starts[skipped:])
        weights = updated(types, targets[skipped:], area.start.copy(), options.tolerance, options.max_passes)
        targets[:skipped] = weights.sum()
        return weights, targets

    def _deviations(self, area: _Area, weights: np.ndarray, targets: np.ndarray) -> dict[str, float]:
        """Returns the paper's mean relative deviation over the joint types.

        Very small types dominate that mean, so the sums of absolute misses and of targets are returned too.
        """
        if not targets.any():
            return {}
        misses = np.abs(area.patterns.totals(weights, len(targets)) - targets)
        mean = float(np.divide(misses, targets, out=np.zeros(len(targets)), where=targets > 0).mean())
        return {
            DEVIATION: mean,
            DEVIATING_ZONES: 1,
            JOINT_MISSES: float(misses.sum()),
            JOINT_TARGETS: float(targets.sum()),
        }

    def _draw_households(
        self, area: _Area, zone: int, weights: np.ndarray, targets: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        """Draws the zone's sample rows by weight, giving each household type its rounded estimate."""
        type_of, wanted = area.patterns.cells[area.patterns.starts[:-1]], targets[: self.household_types]
        available = np.bincount(type_of, weights, len(wanted)) > 0
        total = wanted.sum() if math.isnan(self.totals[zone]) else self.totals[zone]
        numbers = round_keeping_total(wanted * available, int(total + 0.5))
        rng = stream(self.settings.seed, self.problem.geography.zones[zone])
        spans = np.searchsorted(type_of, np.arange(len(wanted) + 1))
        best = _best_draw(
            area.patterns, _cumulative_in_spans(weights, spans), spans, numbers, targets, self.settings.ipu.draws, rng
        )
        members = np.searchsorted(area.pattern_of, np.arange(len(weights) + 1))
        return np.sort(area.rows[_one_from_each(_cumulative_in_spans(share, members), members, best, rng)])


@kernel
def _cumulative_in_spans(weights: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Returns cumulative sums that restart in each span."""
    sums = np.zeros(len(weights))
    for span in range(len(spans) - 1):
        total = 0.0
        for entry in range(spans[span], spans[span + 1]):
            total += weights[entry]
            sums[entry] = total
    return sums


@kernel
def _one_from_each(cumulative: np.ndarray, spans: np.ndarray, wanted: np.ndarray, rng: np.ndarray) -> np.ndarray:
    """Draws one index by weight from each of the `wanted` spans."""
    drawn = np.zeros(len(wanted), np.int64)
    for index in range(len(wanted)):
        first = spans[wanted[index]]
        drawn[index] = first + pick_cumulative(rng, cumulative[first : spans[wanted[index] + 1]])
    return drawn


@kernel
def _best_draw(
    patterns: Incidence,
    cumulative: np.ndarray,
    spans: np.ndarray,
    numbers: np.ndarray,
    targets: np.ndarray,
    draws: int,
    rng: np.ndarray,
) -> np.ndarray:
    """Draws several populations, and returns the one whose person types have the lowest chi-square."""
    wanted = np.repeat(np.arange(len(numbers)), numbers)
    best, best_chi_square = wanted[:0], math.inf
    for _ in range(draws):
        drawn, counts = _one_from_each(cumulative, spans, wanted, rng), np.zeros(len(targets))
        for pattern in drawn:
            for entry in range(patterns.starts[pattern], patterns.starts[pattern + 1]):
                counts[patterns.cells[entry]] += patterns.amounts[entry]
        chi_square = 0.0
        for person_type in range(len(numbers), len(targets)):
            chi_square += (
                (counts[person_type] - targets[person_type]) ** 2 / targets[person_type]
                if targets[person_type] > 1e-100
                else 0.0
            )
        if chi_square < best_chi_square:
            best, best_chi_square = drawn, chi_square
    return best
