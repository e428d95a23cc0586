"""How many further households each building takes."""

import numpy as np

_BISECTIONS = 100


def apportioned(households: int, weight: np.ndarray, capacity: np.ndarray, held: np.ndarray) -> np.ndarray:
    """With those it `held`, each comes within one of its share by weight, or is full. Some may be left over."""
    room = np.where(weight > 0, np.maximum(capacity - held, 0), 0)
    if room.sum() <= households:
        return room.astype(np.int64)
    low, high = 0.0, (households + held.max()) / weight[weight > 0].min()
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        low, high = (level, high) if np.clip(level * weight - held, 0, room).sum() < households else (low, level)
    shares = np.clip(low * weight - held, 0, room)
    whole = np.floor(shares).astype(np.int64)
    whole[np.argsort(np.where(whole < room, whole - shares, 1), kind="stable")[: households - whole.sum()]] += 1
    return whole
