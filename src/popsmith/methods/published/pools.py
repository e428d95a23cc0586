"""Turns a table of age bands into a pool of persons by single year of age, for the published sample-free methods."""

import numpy as np

from popsmith.fitting.rounding import round_keeping_total
from popsmith.methods.common.space import Space
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.model.table import Dimension


def missing_input_error(problem: Problem, method: str, what: str) -> InputError:
    """Returns the error for an input that the method needs and the project lacks."""
    return InputError(f"{problem.name}: {method} needs {what}. Add it, or use assemble, which does without.")


def band_years(space: Space, dimension: Dimension) -> np.ndarray:
    """Returns a mask by band and single year, which is true where the year is in the band."""
    low, high = np.array(dimension.bands, float).T[:, :, None]
    years = np.arange(space.oldest + 1)
    return (years >= low) & (years <= high)


def drawn_years(counts: np.ndarray, years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Spreads each cell's persons uniformly at random over its `years`. A cell with no allowed year is dropped."""
    rounded = round_keeping_total(counts.ravel()).reshape(counts.shape) * years.any(axis=-1)
    probabilities = np.where(years.any(axis=-1, keepdims=True), years, 1.0)
    return rng.multinomial(rounded, probabilities / probabilities.sum(axis=-1, keepdims=True))
