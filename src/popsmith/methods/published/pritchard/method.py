"""The `pritchard` method: fits weights by IPF, then draws units by conditioned Monte Carlo from the top level down."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from popsmith.fitting.draws import generator
from popsmith.fitting.groups import places_within
from popsmith.methods.common.base import Job, refuse_tables
from popsmith.methods.common.sampled import check_sample_covers_tables, in_households, starting_weights, unsampled_notes
from popsmith.methods.published.margins import agreed_targets, in_raking_order
from popsmith.methods.published.pritchard.fitting import AreaFit, Target
from popsmith.methods.published.pritchard.links import EncodedLink, encoded_links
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
        self.links = encoded_links(problem, self.sample, columns)
        self.start = {unit: self.sample.weights(unit) for unit in self.units}
        if "persons" in self.units and (household := self.units["persons"].within.get("households")) is not None:
            self.start["households"] = starting_weights(problem, self.sample, self.notes)
            self.start["persons"] = self.start["households"][household]
        tables = self._fitted_tables()
        check_sample_covers_tables(self.sample, problem)
        self.notes += unsampled_notes(self.sample, tables, None)
        tables_by_unit = {unit: [table for table in tables if table.counts == unit] for unit in self.units}
        margins = {
            unit: list(
                zip(
                    of_unit,
                    [t.cells_of(columns[unit]) for t in of_unit],
                    agreed_targets(of_unit, self.notes),
                    strict=True,
                )
            )
            for unit, of_unit in tables_by_unit.items()
        }
        # Systematic draws preserve the tables only if records in the same cells are adjacent.
        self.ranks = {
            unit: np.argsort(np.lexsort([np.arange(len(self.units[unit])), *(cells for _, cells, _ in of_unit)]))
            for unit, of_unit in margins.items()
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
        """Returns, for each unit, the area's sample rows and their fitted weights by zone."""
        geography, zones = self.problem.geography, np.flatnonzero(self.areas == area)
        rows = {unit: np.flatnonzero(agents.zone == area) for unit, agents in self.units.items()}
        sizes = self.problem.zone_sizes[zones]
        for unit, unit_rows in rows.items():
            if sizes.any() and not self.start[unit][unit_rows].any():
                raise InputError(
                    f"{self.problem.name}: {geography.name(self.sample.level, area)} has no sample {unit}. Add some."
                )
        targets: dict[Unit, list[Target]] = {unit: [] for unit in rows}
        for unit, tables in margins.items():
            for table, cells, values in tables:
                used, areas = np.unique(geography.areas_of(table.level)[zones], return_inverse=True)
                targets[unit].append(Target(cells[rows[unit]], values[used], areas, max(table.cost.rounding - 1, 0.5)))
        start = {unit: self.start[unit][unit_rows] for unit, unit_rows in rows.items()}
        if not sizes.any():
            return rows, {unit: np.zeros((len(zones), len(unit_rows))) for unit, unit_rows in rows.items()}
        return rows, AreaFit(rows, start, targets, sizes, self.settings.pritchard, job.map, events).weights(self.links)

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
        """Returns a population that has every record once in each zone of its area, with its fitted weight there."""
        units: dict[Unit, Agents] = {}
        fits = [self.fits[area] for area in self.areas[zones]]
        for unit, agents in self.units.items():
            rows = np.concatenate([area_rows[unit] for area_rows, _ in fits])
            weight = np.concatenate(
                [fitted[unit][position] for (_, fitted), position in zip(fits, self.places[zones], strict=True)]
            )
            zone = np.repeat(zones, [len(area_rows[unit]) for area_rows, _ in fits])
            units[unit] = replace(agents.take(rows), zone=zone, weight=weight, source=rows)
        return as_weighted(units)

    def _draw_zone(self, zone: int, events: Counter[str]) -> Population:
        """Draws one zone's units. The frames of the result hold only each unit's sample row."""
        area = self.areas[zone]
        rows, fitted = self.fits[area]
        weights = {unit: by_zone[self.places[zone]] for unit, by_zone in fitted.items()}
        rng, top = generator(self.settings.seed, self.problem.geography.zones[zone]), next(iter(rows))
        total = weights[top].sum() * (self.problem.zone_sizes[zone] > 0)
        wanted_keys, row_keys = np.zeros(int(total + 0.5), np.int64), np.zeros(len(rows[top]), np.int64)
        first = np.sort(self._draw_by_key(top, wanted_keys, rows[top], row_keys, weights[top], rng))
        drawn: dict[Unit, np.ndarray] = {top: first}
        within: dict[Unit, dict[Unit, np.ndarray]] = {top: {}}
        for unit in list(rows)[1:]:
            parts, above = [], {parent: list[np.ndarray]() for parent in drawn}
            for link in (link for link in self.links if link.child == unit):
                parent_of_slot = np.repeat(np.arange(len(drawn[link.parent])), link.number[drawn[link.parent]])
                parts.append(
                    self._draw_children(
                        link, drawn[link.parent][parent_of_slot], rows[unit], weights[unit], rng, events
                    )
                )
                for parent, parent_indices in above.items():
                    higher = within[link.parent].get(parent, np.full(len(drawn[link.parent]), -1))
                    parent_indices.append(parent_of_slot if parent == link.parent else higher[parent_of_slot])
            order = np.argsort(np.concatenate(above[top]), kind="stable")
            drawn[unit] = np.concatenate(parts)[order]
            within[unit] = {parent: np.concatenate(parent_indices)[order] for parent, parent_indices in above.items()}
        return Population(
            {u: Agents(pl.DataFrame({"row": r}), np.full(len(r), zone), within[u]) for u, r in drawn.items()}
        )

    def _uniform_points(self, keys: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Returns a number in [0, 1) for each draw. Systematic ones are evenly spaced for each key, then shuffled."""
        if self.settings.pritchard.draws == "random":
            return rng.random(len(keys))
        order, (_, group, counts) = rng.permutation(len(keys)), np.unique(keys, return_inverse=True, return_counts=True)
        places = np.zeros(len(keys))
        places[order] = places_within(group[order])
        return (places + rng.random(len(counts))[group]) / counts[group]

    def _draw_children(
        self,
        link: EncodedLink,
        parents: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
        events: Counter[str],
    ) -> np.ndarray:
        """Draws a child for each slot, given its parent.

        If no record with weight in the zone matches, the whole sample is tried, and then fewer shared attributes.
        """
        children, everyone = np.full(len(parents), -1), np.arange(len(self.start[link.child]))
        attempts = [
            (link.keys[0], rows, weights),
            *((keys, everyone, self.start[link.child] + 1e-12) for keys in link.keys),
        ]
        for attempt, ((parent_keys, child_keys), pool, pool_weights) in enumerate(attempts):
            if not len(open_slots := np.flatnonzero(children < 0)):
                break
            keys = parent_keys[parents[open_slots]]
            children[open_slots] = self._draw_by_key(link.child, keys, pool, child_keys[pool], pool_weights, rng)
            if attempt:
                how = "from the unfitted sample" if attempt == 1 else "with a looser match, as the sample has none"
                events[f"{link.child} had no match in their zone's weights, and were drawn {how}"] += int(
                    (children[open_slots] >= 0).sum()
                )
        return children

    def _draw_by_key(
        self,
        unit: Unit,
        wanted: np.ndarray,
        rows: np.ndarray,
        keys: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draws by weight, for each wanted key, a row that has it. Returns -1 where there is none."""
        usable = np.flatnonzero((keys >= 0) & (weights > 1e-200))
        if not len(usable):
            return np.full(len(wanted), -1)
        order = usable[np.lexsort([self.ranks[unit][rows[usable]], keys[usable]])]
        ranked = keys[order]
        cumulative = np.concatenate([[0], np.cumsum(weights[order] / np.bincount(ranked, weights[order])[ranked])])
        first, end = np.searchsorted(ranked, wanted), np.searchsorted(ranked, wanted, side="right")
        found = np.searchsorted(cumulative, cumulative[first] + self._uniform_points(wanted, rng)) - 1
        return np.where(end > first, rows[order[np.minimum(np.maximum(found, first), end - 1)]], -1)


def _with_households(units: dict[Unit, Agents]) -> dict[Unit, Agents]:
    """Sets each household's size to the number of persons drawn.

    If there is no sample of households, each unit of the top level becomes a household.
    """
    top = next(iter(units))
    if top != "households":
        top_rows = np.arange(len(units[top]))
        below = {
            u: replace(a, within={"households": a.within.get(top, top_rows), **a.within}) for u, a in units.items()
        }
        units = {"households": Agents(pl.DataFrame(), units[top].zone), **below}
    if "persons" not in units:
        return units
    households = units["households"]
    sizes = pl.Series(SIZE, np.bincount(units["persons"].within["households"], minlength=len(households)))
    frame = pl.DataFrame([sizes, *(series for series in households.frame if series.name != SIZE)])
    return units | {"households": replace(households, frame=frame)}
