"""The least of a smooth convex function, by L-BFGS. SciPy's would add its import to every short run."""

from collections import deque
from collections.abc import Callable

import numpy as np

_REMEMBERED, _MOST_HALVINGS = 10, 40
_ENOUGH_GAIN = 1e-4
"""The share of what its slope promises that a step must gain."""

Change = tuple[np.ndarray, np.ndarray, float]
"""A step, what it did to the slope, and the product of the two."""


def _direction(slope: np.ndarray, changes: deque[Change]) -> np.ndarray:
    direction, shares = -slope, []
    for step, bend, product in reversed(changes):
        shares.append(step @ direction / product)
        direction = direction - shares[-1] * bend
    if changes:
        direction = direction * (changes[-1][2] / (changes[-1][1] @ changes[-1][1]))
    for (step, bend, product), share in zip(changes, reversed(shares), strict=True):
        direction = direction + (share - bend @ direction / product) * step
    return direction


def descend(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, most_steps: int, least_gain: float
) -> np.ndarray:
    """`loss` gives a value and its slope. The search ends at a step that gains only `least_gain` of the value."""
    point, (value, slope), changes = start, loss(start), deque[Change](maxlen=_REMEMBERED)
    for _ in range(most_steps):
        step = _direction(slope, changes) / (1 if changes else max(np.linalg.norm(slope), 1))
        for _ in range(_MOST_HALVINGS):
            reached, new_slope = loss(point + step)
            if reached <= value + _ENOUGH_GAIN * (slope @ step):
                break
            step = step / 2
        else:
            break
        point, gain, bend, value, slope = point + step, value - reached, new_slope - slope, reached, new_slope
        if gain <= least_gain * max(abs(value), 1) or step @ bend <= 0:
            break
        changes.append((step, bend, step @ bend))
    return point
