"""Divides a zone's new households among its buildings, by largest remainders within capacities."""

import numpy as np

_BISECTIONS = 100


def apportion(households: int, weight: np.ndarray, capacity: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """Returns how many more households each building takes. If capacity runs out, some households are left over.

    Counting its present `occupancy`, each building comes within one of its share by weight, or is full.
    """
    free_capacity = np.where(weight > 0, np.maximum(capacity - occupancy, 0), 0)
    if free_capacity.sum() <= households:
        return free_capacity.astype(np.int64)
    low, high = 0.0, (households + occupancy.max()) / weight[weight > 0].min()
    for _ in range(_BISECTIONS):
        households_per_weight = (low + high) / 2
        low, high = (
            (households_per_weight, high)
            if np.clip(households_per_weight * weight - occupancy, 0, free_capacity).sum() < households
            else (low, households_per_weight)
        )
    shares = np.clip(low * weight - occupancy, 0, free_capacity)
    counts = np.floor(shares).astype(np.int64)
    counts[
        np.argsort(np.where(counts < free_capacity, counts - shares, 1), kind="stable")[: households - counts.sum()]
    ] += 1
    return counts
