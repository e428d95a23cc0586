"""Fits a multinomial logit of each attribute on those before it, and tables of housemate pairs, from a sample."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from popsmith.fitting.logit import Logit, fit_logit, probabilities_of
from popsmith.measure.housemates import Pairs, labels_of
from popsmith.methods.attributes.age_curves import age_curves, years_of
from popsmith.methods.attributes.similarity import Association, with_alike_count
from popsmith.methods.attributes.stage import Prediction
from popsmith.methods.recombine.factors import DemographicFactors, Factor, pairs_by_relation
from popsmith.model.columns import Columns
from popsmith.model.population import Population
from popsmith.model.problem import Attribute, Problem
from popsmith.model.rules import OLDEST, Housemates
from popsmith.model.table import Unit

_MAX_RECORDS = 30_000
"""A larger sample is thinned for the logit, as this many records estimate the probabilities well enough."""

_STRUCTURAL_ZERO_COUNT, _NEAR_YEARS = 15.0, 10
"""A combination is taken as impossible if the sample has none where independence predicts this many. For an age, the
prediction uses the label's share within `_NEAR_YEARS` of the youngest, or the oldest, person who has it."""

_IMPOSSIBLE_PROBABILITY, _UNSEEN_PROBABILITY = 1e-13, 1e-3
"""The probabilities of an impossible combination, which only a table can force, and of a label that the sample
lacks."""

_SMALL_PROBABILITY = 0.004
"""A probability below this comes more from the logit's smoothing than from the sample, so it is reduced further."""

_MIN_PAIRS, _INDEPENDENT_PAIRS, _PAIRS_PER_CELL = 20, 3.0, 3.0
"""A relation with fewer than `_MIN_PAIRS` is ignored. A table of pairs is smoothed with pseudo-counts:
`_INDEPENDENT_PAIRS` with independent labels, and `_PAIRS_PER_CELL` that are alike as often as the table's but otherwise
independent."""

_MAX_CROSSED_LABELS = 30
_INTERCEPT_SCALE, _PLAIN_SCALE, _CROSSED_SCALE, _STEP_SCALE, _TREND_SCALE, _SCORE_SCALE = (
    3.0,
    0.25,
    0.1,
    0.18,
    0.25,
    0.35,
)
"""The prior scale, in log odds, of: a label's intercept; a level of a factor; a level of two crossed factors; a step
along an ordered factor; one standard deviation along such a factor; and one along an earlier attribute's scores.
Smaller values trust the sample less."""

_STEP_SHRINKAGE_POWER = 0.15
"""The scale of an ordered factor's steps is divided by their number raised to this power."""

_PILOT_WEIGHT, _MAX_CORRECTION = 20_000, 0.5
"""The pilot's probabilities have no sampling noise, so they count as this many records. The limit is in log odds."""


@dataclass(frozen=True, eq=False)
class _Model:
    """The fitted model of one attribute.

    `forbidden` maps a factor's name to a mask of levels by labels, and None to a mask of years by labels. `seen` marks
    the labels that occur in the sample.
    """

    predictors: tuple[str, ...]
    logit: Logit
    bases: list[np.ndarray]
    curves: np.ndarray | None
    forbidden: dict[str | None, np.ndarray]
    seen: np.ndarray


class SampleEvidence:
    """Models of a sample's attributes. They are added in `order`; the `copied` ones come with the households."""

    def __init__(
        self, problem: Problem, records: Population, weights: np.ndarray, order: list[str], copied: Collection[str]
    ) -> None:
        assert problem.sample is not None
        self.problem, self.level = problem, problem.sample.level
        self.models: dict[str, _Model] = {}
        self.associations: dict[str, list[Association]] = {}
        self.find_pairs = partial(pairs_by_relation, problem.rules)
        demographics, columns = DemographicFactors(problem.rules, records), records.columns()
        relations = (
            self.find_pairs(records.units["persons"].within["households"], columns["persons"])
            if "persons" in columns
            else {}
        )
        known = sorted(set(copied) - {problem.rules.age, problem.rules.sex, "size"})
        for attribute in (problem.attributes[name] for name in order if name not in problem.unsampled):
            agents = records.units[attribute.unit]
            unit_weights = weights[agents.within.get("households", slice(None))]
            unit_weights = unit_weights * records.private if attribute.unit == "households" else unit_weights
            predictors = tuple(name for name in known if name in columns[attribute.unit].names)
            factors = self._factors(predictors, attribute.unit, demographics, columns[attribute.unit], agents.zone)
            self.models[attribute.name] = self._fit_model(
                attribute, predictors, factors, columns[attribute.unit], unit_weights
            )
            if attribute.unit == "persons":
                self.associations[attribute.name] = self._associations(
                    attribute, relations, columns["persons"], unit_weights
                )
            known.append(attribute.name)

    def _factors(
        self,
        predictors: tuple[str, ...],
        unit: Unit,
        demographics: DemographicFactors,
        columns: Columns,
        areas: np.ndarray,
    ) -> dict[str, Factor]:
        """Returns the logit's factors by name. "" is the intercept, and "=name" is an earlier attribute."""
        factors = {"": Factor(np.zeros(columns.length, np.int32), 1)} | demographics.factors[unit]
        if self.level is not None:
            factors["area"] = Factor(areas, len(self.problem.geography.codes_of(self.level)))
        for name in predictors:
            attribute = self.problem.attributes[name]
            levels = np.add(labels_of(attribute, columns), 1, dtype=np.int32)
            factor = factors[f"={name}"] = Factor(levels, len(attribute.labels) + 1)
            if factor.size <= _MAX_CROSSED_LABELS:
                factors[f"{name} by stage"] = factor.crossed_with(demographics.life_stage[unit])
        return factors

    def _basis(self, name: str, factor: Factor) -> np.ndarray:
        """Returns the factor's design matrix of levels by terms, with each term multiplied by its prior scale."""
        if factor.size == 1 or factor.structure == "crossed":
            return np.eye(factor.size) * (_INTERCEPT_SCALE if factor.size == 1 else _CROSSED_SCALE)
        if factor.structure == "ordered":
            steps = np.tri(factor.size, factor.size - 1, -1)
            trend = steps.sum(axis=1, keepdims=True)
            steps, trend = steps - steps[factor.levels].mean(axis=0), trend - trend[factor.levels].mean()
            return np.hstack(
                [
                    steps * _STEP_SCALE / steps.shape[1] ** _STEP_SHRINKAGE_POWER,
                    trend * _TREND_SCALE / max(trend[factor.levels].std(), 0.5),
                ]
            )
        earlier = self.models.get(name[1:]) if name.startswith("=") else None
        scores = np.roll(earlier.logit.scores, 1)[:, None] if earlier else np.zeros((factor.size, 1))
        return np.hstack([np.eye(factor.size) * _PLAIN_SCALE, scores * _SCORE_SCALE])

    def _offsets(self, curves: np.ndarray | None, columns: Columns, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the logit's offsets and each unit's row in them.

        The offsets are the tables' age curves, which rest on far more persons than the sample has.
        """
        if curves is None:
            return np.zeros((1, width)), np.zeros(columns.length, np.int64)
        shares = np.pad(curves / curves.sum(axis=1, keepdims=True), ((0, 0), (0, 1)), constant_values=1 / width)
        return np.log(shares + _UNSEEN_PROBABILITY), years_of(self.problem, columns)

    def _fit_model(
        self,
        attribute: Attribute,
        predictors: tuple[str, ...],
        factors: dict[str, Factor],
        columns: Columns,
        weights: np.ndarray,
    ) -> _Model:
        width, curves = len(attribute.labels) + 1, age_curves(self.problem, attribute)
        labels, used = labels_of(attribute, columns) % width, np.flatnonzero(weights > 0)
        forbidden: dict[str | None, np.ndarray] = {}
        for name, factor in factors.items():
            if name.startswith("=") or name in ("sex", "size", "make-up", "place"):
                pairs = np.bincount(factor.levels[used] * width + labels[used], minlength=factor.size * width).reshape(
                    -1, width
                )
                forbidden[name] = (pairs == 0) & (
                    np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) >= _STRUCTURAL_ZERO_COUNT * len(used)
                )
        if attribute.unit == "persons" and self.problem.rules.age in columns.names:
            forbidden[None] = _forbidden_years(years_of(self.problem, columns)[used], labels[used], width)
        seen = np.bincount(labels[used], minlength=width) > 0
        used = used[:: len(used) // _MAX_RECORDS + 1]
        # Scale the weights to sum to Kish's effective sample size, which uneven weights reduce.
        scaled = weights[used] * weights[used].sum() / (weights[used] ** 2).sum()
        bases = [self._basis(name, factor) for name, factor in factors.items()]
        levels, (offsets, row) = _levels(factors).take(used, 1), self._offsets(curves, columns, width)
        logit = fit_logit(levels, bases, np.eye(width)[labels[used]], scaled, offsets[row[used]])
        return _Model(predictors, logit, bases, curves, forbidden, seen)

    def _associations(
        self, attribute: Attribute, relations: dict[str, Pairs], columns: Columns, weights: np.ndarray
    ) -> list[Association]:
        """Returns a smoothed table of the sample's pairs by labels, for each relation that has enough pairs."""
        associations, labels = [], labels_of(attribute, columns)
        for relation, pairs in relations.items():
            table = pairs.table(labels, len(attribute.labels), weights / weights.mean())
            if len(pairs.first) >= _MIN_PAIRS and table.any():
                row_totals, column_totals = table.sum(axis=1) + 1 / len(table), table.sum(axis=0) + 1 / len(table)
                independent = np.outer(row_totals / row_totals.sum(), column_totals / column_totals.sum())
                table = table + _INDEPENDENT_PAIRS * independent
                table = table + _PAIRS_PER_CELL * table.size * with_alike_count(
                    independent, table.trace() / table.sum()
                )
                tie = Housemates(attribute.name, "members", pairs=table / table.sum())
                associations.append(Association(tie, self.find_pairs, relation, relative=True))
        return associations

    def predictor_for(self, population: Population) -> Callable[[str, dict[Unit, Columns]], Prediction | None]:
        areas = self.problem.geography.areas_of(self.level)
        by_unit = {unit: areas[agents.zone] for unit, agents in population.units.items()}
        return partial(self._predict, DemographicFactors(self.problem.rules, population), by_unit)

    def correct(self, name: str, prediction: Prediction, raked: np.ndarray) -> None:
        """Subtracts from the model's coefficients what raking added to them in the pilot.

        A sample of the region includes the differences between zones as well as within them, and raking to the zones
        would add the differences between zones a second time.
        """
        model, weights = self.models[name], np.full(len(raked), _PILOT_WEIGHT / len(raked))
        excess = fit_logit(
            prediction.levels,
            model.bases,
            raked,
            weights,
            np.log(prediction.probabilities + 1e-30, dtype=float),
            once=True,
        )
        # The tables decide each label's overall share, so leave the intercept alone, and allow only moderate changes.
        change = np.vstack(
            [0 * excess.coefficients[:1], excess.coefficients[1:].clip(-_MAX_CORRECTION, _MAX_CORRECTION)]
        )
        self.models[name] = replace(model, logit=model.logit._replace(coefficients=model.logit.coefficients - change))

    def _predict(
        self, demographics: DemographicFactors, areas: dict[Unit, np.ndarray], name: str, by_unit: dict[Unit, Columns]
    ) -> Prediction | None:
        if (model := self.models.get(name)) is None:
            return None
        unit = self.problem.attributes[name].unit
        factors, columns = (
            self._factors(model.predictors, unit, demographics, by_unit[unit], areas[unit]),
            by_unit[unit],
        )
        levels = _levels(factors)
        probabilities = probabilities_of(
            model.logit.coefficients, levels, *self._offsets(model.curves, columns, len(model.seen))
        )
        probabilities *= np.minimum(probabilities / np.float32(_SMALL_PROBABILITY), 1)
        probabilities[:, ~model.seen] = _UNSEEN_PROBABILITY
        for factor, forbidden in model.forbidden.items():
            if forbidden.any():
                rows = years_of(self.problem, columns) if factor is None else factors[factor].levels
                np.putmask(probabilities, forbidden.take(rows, 0), _IMPOSSIBLE_PROBABILITY)
        probabilities[:, -1] *= model.seen[-1]
        return Prediction(probabilities, levels)


def _levels(factors: dict[str, Factor]) -> np.ndarray:
    """Returns the levels by factor and unit, numbered consecutively across all the factors."""
    levels, start = np.empty((len(factors), len(factors[""].levels)), np.int32), 0
    for row, factor in zip(levels, factors.values(), strict=True):
        np.add(factor.levels, start, out=row)
        start += factor.size
    return levels


def _forbidden_years(years: np.ndarray, labels: np.ndarray, width: int) -> np.ndarray:
    """Returns a mask of years by labels, marking ages outside a label's range in the sample if that is no accident."""
    forbidden, all_years = np.zeros((OLDEST + 1, width), bool), np.arange(OLDEST + 1)
    for label in np.unique(labels):
        label_years = years[labels == label]
        for edge, side in ((label_years.min(), -1), (label_years.max(), 1)):
            near = (side * (edge - years) >= 0) & (side * (edge - years) < _NEAR_YEARS)
            if (labels[near] == label).mean() * (side * (years - edge) > 0).sum() >= _STRUCTURAL_ZERO_COUNT:
                forbidden[side * (all_years - edge) > 0, label] = True
    return forbidden
