"""Computes the bounds on how often each sample household is used."""

from dataclasses import replace

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.parsing import parse_expression
from popsmith.model.population import SAMPLE_ID
from popsmith.model.problem import Problem
from popsmith.model.sample import Sample
from popsmith.read.samples.ranges import refuse_bands_as_numbers
from popsmith.read.spec import SampleSpec


def expansion_rates(sample: Sample, problem: Problem) -> np.ndarray:
    """Returns, for each sample household, its area's number of households divided by the area's starting weights."""
    geography, areas = problem.geography, sample.records.units["households"].zone
    target_households = geography.summed(problem.largest_total("households"), geography.smallest, sample.level)
    weights = sample.weights("households") * sample.records.private
    return target_households[areas] / np.maximum(np.bincount(areas, weights)[areas], 1e-300)


def with_weight_bounds(sample: Sample, spec: SampleSpec, problem: Problem) -> Sample:
    """Returns the sample with the lower and upper bounds on weights that the project asks for."""
    if not any((spec.min_weight, spec.max_weight, spec.min_factor, spec.max_factor)):
        return sample
    scaled = sample.weights("households") * expansion_rates(sample, problem)
    if (spec.min_factor or spec.max_factor) and not scaled.any():
        raise InputError(f"{problem.name}: min_factor and max_factor need a table of households. Add one.")
    min_weight, max_weight = (
        _bound(sample, spec, "min_weight", 0, problem),
        _bound(sample, spec, "max_weight", np.inf, problem),
    )
    if (min_weight > max_weight).any() or (spec.min_factor or 0) > (spec.max_factor or np.inf):
        raise InputError(f"{problem.name}: the sample's minimum weight is above its maximum. Fix one of them.")
    upper = np.minimum(scaled * spec.max_factor if spec.max_factor else np.inf, max_weight)
    lower = np.maximum(scaled * (spec.min_factor or 0), min_weight)
    return replace(sample, lower=np.minimum(lower, upper), upper=upper)


def _bound(sample: Sample, spec: SampleSpec, key: str, default: float, problem: Problem) -> np.ndarray:
    """Evaluates a bound for each household. It is a number, or an expression in which a blank means no bound."""
    given, households = getattr(spec, key), sample.records.columns()["households"]
    if not isinstance(given, str):
        return np.full(households.length, given or default, float)
    expression = parse_expression(given, f"{problem.name}: sample.{key}", problem.limits.expression_depth)
    values = households.worked_out(expression)
    refuse_bands_as_numbers(households, expression, "the sample")
    if (values < 0).any() or np.isnan(values).all():
        household = households.frame[SAMPLE_ID][int(np.argmax(values < 0))]
        raise InputError(f"{problem.name}: sample.{key} is negative or not a number for household {household}. Fix it.")
    return np.where(np.isnan(values), default, values)
