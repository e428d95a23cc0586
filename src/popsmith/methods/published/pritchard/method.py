"""The `pritchard` method: fitted weights, then conditioned Monte Carlo from the top level down."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.fitting.groups import places_within
from popsmith.methods.common.base import Job, refuse_tables
from popsmith.methods.common.sampled import in_households, refuse_tables_beyond, starting_weights, unsampled_notes
from popsmith.methods.published.margins import agreed_targets, in_raking_order
from popsmith.methods.published.pritchard.fitting import AreaFit, Target
from popsmith.methods.published.pritchard.links import Tie, ties_of
from popsmith.methods.published.pritchard.weights import as_weighted
from popsmith.model.errors import InputError
from popsmith.model.population import SIZE, Agents, Population, joined
from popsmith.model.table import Table, Unit


class Pritchard:
    independent_zones = True

    def __init__(self, job: Job) -> None:
        problem = self.problem = job.problem
        if problem.sample is None:
            raise InputError(f"{problem.name}: pritchard needs samples. Give them under [sample], or use assemble.")
        refuse_tables(problem, "pritchard", families=False)
        self.settings, self.notes = job.settings, list[str]()
        self.sample = in_households(problem.sample, "pritchard", self.notes)
        self.units, columns = self.sample.records.units, self.sample.records.columns()
        self.ties = ties_of(problem, self.sample, columns)
        self.start = {unit: self.sample.weights(unit) for unit in self.units}
        if "persons" in self.units and (home := self.units["persons"].within.get("households")) is not None:
            self.start["households"] = starting_weights(problem, self.sample, self.notes)
            self.start["persons"] = self.start["households"][home]
        tables = self._fitted_tables()
        refuse_tables_beyond(self.sample, problem)
        self.notes += unsampled_notes(self.sample, tables, None)
        own = {unit: [table for table in tables if table.counts == unit] for unit in self.units}
        margins = {
            unit: list(zip(its, [t.cells_of(columns[unit]) for t in its], agreed_targets(its, self.notes), strict=True))
            for unit, its in own.items()
        }
        # Evenly spaced draws keep the tables only if records in the same cells stand together.
        self.ranks = {
            unit: np.argsort(np.lexsort([np.arange(len(self.units[unit])), *(cells for _, cells, _ in its)]))
            for unit, its in margins.items()
        }
        self.areas = problem.geography.areas_of(self.sample.level)
        self.places = places_within(self.areas)
        self._refuse_too_large()
        events = Counter[str]()
        self.fits = [self._fit_area(job, area, margins, events) for area in range(self.areas.max() + 1)]
        self.notes += [f"{count:,} IPF {what}, and were used as they stood." for what, count in sorted(events.items())]

    def _fitted_tables(self) -> list[Table]:
        geography = self.problem.geography
        top = geography.depth(self.sample.level) if self.settings.pritchard.multizone else len(geography.levels)
        upper = [table for table in self.problem.upper_tables if geography.depth(table.level) >= top]
        if left := [table.name for table in self.problem.upper_tables if table not in upper]:
            self.notes.append(f"Tables above the zones that are fitted together are only measured: {', '.join(left)}.")
        return [*upper, *in_raking_order(self.problem.zone_tables)]

    def _refuse_too_large(self) -> None:
        zones = np.bincount(self.areas)
        entries = sum(int(zones[agents.zone].sum()) for agents in self.units.values())
        if entries > (limit := self.problem.limits.cells):
            raise InputError(
                f"{self.problem.name}: a weight for each sample row in each zone makes {entries:,}, which is past the "
                f"limit of {limit:,}. Give the sample areas, or raise limits.cells."
            )

    def _fit_area(
        self, job: Job, area: int, margins: dict[Unit, list[tuple[Table, np.ndarray, np.ndarray]]], events: Counter[str]
    ) -> tuple[dict[Unit, np.ndarray], dict[Unit, np.ndarray]]:
        geography, zones = self.problem.geography, np.flatnonzero(self.areas == area)
        rows = {unit: np.flatnonzero(agents.zone == area) for unit, agents in self.units.items()}
        sizes = self.problem.zone_sizes[zones]
        for unit, own in rows.items():
            if sizes.any() and not self.start[unit][own].any():
                raise InputError(
                    f"{self.problem.name}: {geography.name(self.sample.level, area)} has no sample {unit}. Add some."
                )
        targets: dict[Unit, list[Target]] = {unit: [] for unit in rows}
        for unit, tables in margins.items():
            for table, cells, values in tables:
                used, areas = np.unique(geography.areas_of(table.level)[zones], return_inverse=True)
                targets[unit].append(Target(cells[rows[unit]], values[used], areas, max(table.cost.rounding - 1, 0.5)))
        start = {unit: self.start[unit][own] for unit, own in rows.items()}
        if not sizes.any():
            return rows, {unit: np.zeros((len(zones), len(own))) for unit, own in rows.items()}
        return rows, AreaFit(rows, start, targets, sizes, self.settings.pritchard, job.map, events).weights(self.ties)

    def make(self, zones: np.ndarray) -> Population:
        if self.settings.weights_only:
            return self._weighted(zones)
        events = Counter[str]()
        drawn = joined([self._draw_zone(zone, events) for zone in zones]).units
        units = {}
        for unit, agents in drawn.items():
            rows = agents.frame["row"].to_numpy()
            units[unit] = replace(agents, frame=self.units[unit].take(rows).frame, source=rows)
        return Population(
            _with_households(units), events, self._weighted(zones).extras if self.settings.keep_weights else {}
        )

    def _weighted(self, zones: np.ndarray) -> Population:
        """Every record once in each zone of its area, with its fitted weight there."""
        units: dict[Unit, Agents] = {}
        fits = [self.fits[area] for area in self.areas[zones]]
        for unit, agents in self.units.items():
            rows = np.concatenate([own[unit] for own, _ in fits])
            weight = np.concatenate(
                [fitted[unit][at] for (_, fitted), at in zip(fits, self.places[zones], strict=True)]
            )
            zone = np.repeat(zones, [len(own[unit]) for own, _ in fits])
            units[unit] = replace(agents.take(rows), zone=zone, weight=weight, source=rows)
        return as_weighted(units)

    def _draw_zone(self, zone: int, events: Counter[str]) -> Population:
        """The agents' frames hold only their sample rows."""
        area = self.areas[zone]
        rows, fitted = self.fits[area]
        weights = {unit: own[self.places[zone]] for unit, own in fitted.items()}
        rng, top = generator(self.settings.seed, self.problem.geography.zones[zone]), next(iter(rows))
        total = weights[top].sum() * (self.problem.zone_sizes[zone] > 0)
        alike, anyone = np.zeros(int(total + 0.5), np.int64), np.zeros(len(rows[top]), np.int64)
        first = np.sort(self._drawn_by_key(top, alike, rows[top], anyone, weights[top], rng))
        drawn: dict[Unit, np.ndarray] = {top: first}
        within: dict[Unit, dict[Unit, np.ndarray]] = {top: {}}
        for unit in list(rows)[1:]:
            parts, above = [], {parent: list[np.ndarray]() for parent in drawn}
            for tie in (tie for tie in self.ties if tie.child == unit):
                holder = np.repeat(np.arange(len(drawn[tie.parent])), tie.number[drawn[tie.parent]])
                parts.append(self._conditioned(tie, drawn[tie.parent][holder], rows[unit], weights[unit], rng, events))
                for parent, own in above.items():
                    higher = within[tie.parent].get(parent, np.full(len(drawn[tie.parent]), -1))
                    own.append(holder if parent == tie.parent else higher[holder])
            order = np.argsort(np.concatenate(above[top]), kind="stable")
            drawn[unit] = np.concatenate(parts)[order]
            within[unit] = {parent: np.concatenate(own)[order] for parent, own in above.items()}
        return Population(
            {u: Agents(pl.DataFrame({"row": r}), np.full(len(r), zone), within[u]) for u, r in drawn.items()}
        )

    def _points(self, keys: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Between 0 and 1. Systematic ones are evenly spaced for each key, and dealt at random."""
        if self.settings.pritchard.draws == "random":
            return rng.random(len(keys))
        order, (_, group, counts) = rng.permutation(len(keys)), np.unique(keys, return_inverse=True, return_counts=True)
        places = np.zeros(len(keys))
        places[order] = places_within(group[order])
        return (places + rng.random(len(counts))[group]) / counts[group]

    def _conditioned(
        self,
        tie: Tie,
        parents: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> np.ndarray:
        """A child for each seat. With no match in the zone's weights the whole sample is tried, then a looser match."""
        children, everyone = np.full(len(parents), -1), np.arange(len(self.start[tie.child]))
        attempts = [
            (tie.keys[0], rows, weights),
            *((keys, everyone, self.start[tie.child] + 1e-12) for keys in tie.keys),
        ]
        for attempt, ((wanted, offered), pool, mass) in enumerate(attempts):
            if not len(open_seats := np.flatnonzero(children < 0)):
                break
            keys = wanted[parents[open_seats]]
            children[open_seats] = self._drawn_by_key(tie.child, keys, pool, offered[pool], mass, rng)
            if attempt:
                how = "from the unfitted sample" if attempt == 1 else "with a looser match, as the sample has none"
                events[f"{tie.child} had no match in their zone's weights, and were drawn {how}"] += int(
                    (children[open_seats] >= 0).sum()
                )
        return children

    def _drawn_by_key(
        self,
        unit: Unit,
        wanted: np.ndarray,
        rows: np.ndarray,
        keys: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """For each wanted key, a row that has it, drawn by weight; or -1."""
        usable = np.flatnonzero((keys >= 0) & (weights > 1e-200))
        if not len(usable):
            return np.full(len(wanted), -1)
        order = usable[np.lexsort([self.ranks[unit][rows[usable]], keys[usable]])]
        ranked = keys[order]
        running = np.concatenate([[0], np.cumsum(weights[order] / np.bincount(ranked, weights[order])[ranked])])
        first, end = np.searchsorted(ranked, wanted), np.searchsorted(ranked, wanted, side="right")
        found = np.searchsorted(running, running[first] + self._points(wanted, rng)) - 1
        return np.where(end > first, rows[order[np.minimum(np.maximum(found, first), end - 1)]], -1)


def _with_households(units: dict[Unit, Agents]) -> dict[Unit, Agents]:
    """With no sample of households, each unit of the top level is one. A size is the number of persons drawn."""
    top = next(iter(units))
    if top != "households":
        own = np.arange(len(units[top]))
        below = {u: replace(a, within={"households": a.within.get(top, own), **a.within}) for u, a in units.items()}
        units = {"households": Agents(pl.DataFrame(), units[top].zone), **below}
    if "persons" not in units:
        return units
    homes = units["households"]
    sizes = pl.Series(SIZE, np.bincount(units["persons"].within["households"], minlength=len(homes)))
    frame = pl.DataFrame([sizes, *(series for series in homes.frame if series.name != SIZE)])
    return units | {"households": replace(homes, frame=frame)}
