"""For the published sample-free methods: pools of persons by single year, from a table of age bands."""

import numpy as np

from popsmith.fitting.rounding import round_keeping_total
from popsmith.methods.common.space import Space
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.model.table import Dimension


def lacking(problem: Problem, method: str, what: str) -> InputError:
    return InputError(f"{problem.name}: {method} needs {what}. Add it, or use assemble, which does without.")


def band_years(space: Space, dimension: Dimension) -> np.ndarray:
    """Bands by single years, true where the year is in the band."""
    low, high = np.array(dimension.bands, float).T[:, :, None]
    years = np.arange(space.oldest + 1)
    return (years >= low) & (years <= high)


def drawn_years(counts: np.ndarray, years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each cell's persons, evenly at random over its `years`. Where the rules leave a cell no year, it is dropped."""
    whole = round_keeping_total(counts.ravel()).reshape(counts.shape) * years.any(axis=-1)
    chances = np.where(years.any(axis=-1, keepdims=True), years, 1.0)
    return rng.multinomial(whole, chances / chances.sum(axis=-1, keepdims=True))
