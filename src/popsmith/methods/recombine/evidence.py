"""What a sample shows of each attribute: its chances given those settled before it, and how alike housemates are."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from popsmith.fitting.logit import Logit, chances_of, fit_logit
from popsmith.measure.housemates import Pairs, labels_of
from popsmith.methods.attributes.age_curves import age_curves, years_of
from popsmith.methods.attributes.similarity import Bond, with_alike
from popsmith.methods.attributes.stage import Shown
from popsmith.methods.recombine.factors import Factor, Places, related
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST, Housemates
from popsmith.model.table import Unit

_MOST_RECORDS = 30_000
"""A larger sample is thinned for the logit, as its chances are known well enough by then."""

_SURELY_ABSENT, _NEAR_YEARS = 15.0, 10
"""A combination is plainly impossible if the sample has none where chance would have given this many. For an age, that
goes by how common the label is within so many years of the youngest, or the oldest, who has it."""

_IMPOSSIBLE, _UNSEEN = 1e-13, 1e-3
"""Chances: of what is plainly impossible, which only a table can force, and of a label that the sample lacks."""

_FAINT = 0.004
"""A chance below this is more the logit's smoothing than the sample's evidence, and is made fainter still."""

_FEWEST_PAIRS, _INDEPENDENT_PAIRS, _PAIRS_PER_CELL = 20, 3.0, 3.0
"""Fewer pairs than the first show nothing. A table of pairs is steadied by some that are independent, and by more that
are as often alike as its own but otherwise independent."""

_MOST_CROSSED_LABELS = 30
_INTERCEPT, _PLAIN, _CROSSED, _STEPS, _TREND, _SCORE = 3.0, 0.25, 0.1, 0.18, 0.25, 0.35
"""The expected size, in log odds, of: a label's own term; a level of a factor; of two crossed; a step along an ordered
factor; and one standard deviation along it, or along an earlier attribute's scores. Less trusts the sample less."""

_THINNER_STEPS = 0.15
"""The power of their number by which the steps of a fine factor are made smaller."""

_PILOT_WEIGHT, _MOST_CORRECTION = 20_000, 0.5
"""The pilot's chances have no luck in them, so they count as this many records. Its correction is in log odds."""


@dataclass(frozen=True, eq=False)
class _Model:
    """`barred` has, for each factor that it names, its levels by labels; and under None, years by labels."""

    given: tuple[str, ...]
    logit: Logit
    bases: list[np.ndarray]
    curves: np.ndarray | None
    barred: dict[str | None, np.ndarray]
    seen: np.ndarray


class SampleEvidence:
    """`order` is that in which attributes are added; `copied` are those that come with the households."""

    def __init__(
        self, problem: Problem, records: Population, weights: np.ndarray, order: list[str], copied: Collection[str]
    ) -> None:
        assert problem.sample is not None
        self.problem, self.level = problem, problem.sample.level
        self.models: dict[str, _Model] = {}
        self.bonds: dict[str, list[Bond]] = {}
        self.find = partial(related, problem.rules)
        places, columns = Places(problem.rules, records), records.columns()
        relations = (
            self.find(records.units["persons"].within["households"], columns["persons"]) if "persons" in columns else {}
        )
        known = sorted(set(copied) - {problem.rules.age, problem.rules.sex, "size"})
        for attribute in (problem.attributes[name] for name in order if name not in problem.unsampled):
            agents = records.units[attribute.unit]
            own = weights[agents.within.get("households", slice(None))]
            own = own * records.private if attribute.unit == "households" else own
            given = tuple(name for name in known if name in columns[attribute.unit].names)
            factors = self._factors(given, attribute.unit, places, columns[attribute.unit], agents.zone)
            self.models[attribute.name] = self._fitted(attribute, given, factors, columns[attribute.unit], own)
            if attribute.unit == "persons":
                self.bonds[attribute.name] = self._bonds(attribute, relations, columns["persons"], own)
            known.append(attribute.name)

    def _factors(
        self, given: tuple[str, ...], unit: Unit, places: Places, columns: Columns, areas: np.ndarray
    ) -> dict[str, Factor]:
        factors = {"": Factor(np.zeros(columns.length, np.int32), 1)} | places.factors[unit]
        if self.level is not None:
            factors["area"] = Factor(areas, len(self.problem.geography.codes_of(self.level)))
        for name in given:
            attribute = self.problem.attributes[name]
            levels = np.add(labels_of(attribute, columns), 1, dtype=np.int32)
            own = factors[f"={name}"] = Factor(levels, len(attribute.labels) + 1)
            if own.size <= _MOST_CROSSED_LABELS:
                factors[f"{name} by stage"] = own.by(places.stage[unit])
        return factors

    def _basis(self, name: str, factor: Factor) -> np.ndarray:
        """Levels by terms, each scaled by how large its effect is expected to be."""
        if factor.size == 1 or factor.sort == "crossed":
            return np.eye(factor.size) * (_INTERCEPT if factor.size == 1 else _CROSSED)
        if factor.sort == "ordered":
            steps = np.tri(factor.size, factor.size - 1, -1)
            line = steps.sum(axis=1, keepdims=True)
            steps, line = steps - steps[factor.levels].mean(axis=0), line - line[factor.levels].mean()
            return np.hstack(
                [steps * _STEPS / steps.shape[1] ** _THINNER_STEPS, line * _TREND / max(line[factor.levels].std(), 0.5)]
            )
        earlier = self.models.get(name[1:]) if name.startswith("=") else None
        scores = np.roll(earlier.logit.scores, 1)[:, None] if earlier else np.zeros((factor.size, 1))
        return np.hstack([np.eye(factor.size) * _PLAIN, scores * _SCORE])

    def _offsets(self, curves: np.ndarray | None, columns: Columns, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The tables' own curves by age, which rest on far more persons than the sample has, and each unit's row."""
        if curves is None:
            return np.zeros((1, width)), np.zeros(columns.length, np.int64)
        shares = np.pad(curves / curves.sum(axis=1, keepdims=True), ((0, 0), (0, 1)), constant_values=1 / width)
        return np.log(shares + _UNSEEN), years_of(self.problem, columns)

    def _fitted(
        self,
        attribute: Attribute,
        given: tuple[str, ...],
        factors: dict[str, Factor],
        columns: Columns,
        weights: np.ndarray,
    ) -> _Model:
        width, curves = len(attribute.labels) + 1, age_curves(self.problem, attribute)
        labels, used = labels_of(attribute, columns) % width, np.flatnonzero(weights > 0)
        barred: dict[str | None, np.ndarray] = {}
        for name, factor in factors.items():
            if name.startswith("=") or name in ("sex", "size", "make-up", "place"):
                pairs = np.bincount(factor.levels[used] * width + labels[used], minlength=factor.size * width).reshape(
                    -1, width
                )
                barred[name] = (pairs == 0) & (
                    np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) >= _SURELY_ABSENT * len(used)
                )
        if attribute.unit == "persons" and self.problem.rules.age in columns.names:
            barred[None] = _barred_years(years_of(self.problem, columns)[used], labels[used], width)
        seen = np.bincount(labels[used], minlength=width) > 0
        used = used[:: len(used) // _MOST_RECORDS + 1]
        # Uneven weights make a sample worth fewer records than it has.
        scaled = weights[used] * weights[used].sum() / (weights[used] ** 2).sum()
        bases = [self._basis(name, factor) for name, factor in factors.items()]
        levels, (offsets, row) = _levels(factors).take(used, 1), self._offsets(curves, columns, width)
        logit = fit_logit(levels, bases, np.eye(width)[labels[used]], scaled, offsets[row[used]])
        return _Model(given, logit, bases, curves, barred, seen)

    def _bonds(
        self, attribute: Attribute, relations: dict[str, Pairs], columns: Columns, weights: np.ndarray
    ) -> list[Bond]:
        bonds, labels = [], labels_of(attribute, columns)
        for relation, pairs in relations.items():
            table = pairs.table(labels, len(attribute.labels), weights / weights.mean())
            if len(pairs.first) >= _FEWEST_PAIRS and table.any():
                rows, others = table.sum(axis=1) + 1 / len(table), table.sum(axis=0) + 1 / len(table)
                independent = np.outer(rows / rows.sum(), others / others.sum())
                table = table + _INDEPENDENT_PAIRS * independent
                table = table + _PAIRS_PER_CELL * table.size * with_alike(independent, table.trace() / table.sum())
                tie = Housemates(attribute.name, "members", pairs=table / table.sum())
                bonds.append(Bond(tie, self.find, relation, relative=True))
        return bonds

    def shown_for(self, population: Population) -> Callable[[str, dict[Unit, Columns]], Shown | None]:
        areas = self.problem.geography.areas_of(self.level)
        by_unit = {unit: areas[agents.zone] for unit, agents in population.units.items()}
        return partial(self._shown, Places(self.problem.rules, population), by_unit)

    def correct(self, name: str, shown: Shown, raked: np.ndarray) -> None:
        """A sample of the region shows what differs between zones as well as within them, and raking to the zones adds
        the first again. So whatever raking added to the associations in a pilot is taken off beforehand.
        """
        model, weights = self.models[name], np.full(len(raked), _PILOT_WEIGHT / len(raked))
        excess = fit_logit(
            shown.levels, model.bases, raked, weights, np.log(shown.chances + 1e-30, dtype=float), once=True
        )
        # Each label's overall share is the tables' business, and so is anything but a moderate change.
        change = np.vstack(
            [0 * excess.coefficients[:1], excess.coefficients[1:].clip(-_MOST_CORRECTION, _MOST_CORRECTION)]
        )
        self.models[name] = replace(model, logit=model.logit._replace(coefficients=model.logit.coefficients - change))

    def _shown(
        self, places: Places, areas: dict[Unit, np.ndarray], name: str, by_unit: dict[Unit, Columns]
    ) -> Shown | None:
        if (model := self.models.get(name)) is None:
            return None
        unit = self.problem.attributes[name].unit
        factors, columns = self._factors(model.given, unit, places, by_unit[unit], areas[unit]), by_unit[unit]
        levels = _levels(factors)
        chances = chances_of(model.logit.coefficients, levels, *self._offsets(model.curves, columns, len(model.seen)))
        chances *= np.minimum(chances / np.float32(_FAINT), 1)
        chances[:, ~model.seen] = _UNSEEN
        for factor, barred in model.barred.items():
            if barred.any():
                own = years_of(self.problem, columns) if factor is None else factors[factor].levels
                np.putmask(chances, barred.take(own, 0), _IMPOSSIBLE)
        chances[:, -1] *= model.seen[-1]
        return Shown(chances, levels)


def _levels(factors: dict[str, Factor]) -> np.ndarray:
    """By factor and unit, numbered over all factors end to end."""
    levels, start = np.empty((len(factors), len(factors[""].levels)), np.int32), 0
    for row, factor in zip(levels, factors.values(), strict=True):
        np.add(factor.levels, start, out=row)
        start += factor.size
    return levels


def _barred_years(years: np.ndarray, labels: np.ndarray, width: int) -> np.ndarray:
    barred, every = np.zeros((OLDEST + 1, width), bool), np.arange(OLDEST + 1)
    for label in np.unique(labels):
        own = years[labels == label]
        for edge, side in ((own.min(), -1), (own.max(), 1)):
            near = (side * (edge - years) >= 0) & (side * (edge - years) < _NEAR_YEARS)
            if (labels[near] == label).mean() * (side * (years - edge) > 0).sum() >= _SURELY_ABSENT:
                barred[side * (every - edge) > 0, label] = True
    return barred
