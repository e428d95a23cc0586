"""Random numbers for kernels. A stream is one word of state, so each zone has its own."""

import hashlib

import numpy as np

from popsmith.fitting.compiled import inner, step, tight_step

GOLDEN = 0.6180339887498949
"""Steps of this length, modulo one, cover the unit interval as evenly as any."""

LOGS = np.log(np.maximum(np.arange(4096.0), 1))


def stream(seed: int, *names: str) -> np.ndarray:
    """A stream that depends on the seed and the names alone."""
    digest = hashlib.blake2b(repr((seed, names)).encode(), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], np.uint64)


def generator(seed: int, *names: str) -> np.random.Generator:
    return np.random.default_rng(int(stream(seed, *names)[0]))


@step
def _bits(rng: np.ndarray) -> np.uint64:
    """SplitMix64."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = rng[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@step
def uniform(rng: np.ndarray) -> float:
    """Draws a number strictly between 0 and 1."""
    return (float(np.int64(_bits(rng) >> np.uint64(12))) + 0.5) * 2.0**-52


@step
def below(rng: np.ndarray, limit: int) -> int:
    """Draws an integer from 0 to `limit` - 1."""
    return int(np.int64(((_bits(rng) >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32)))


@step
def allowance_of(rng: np.ndarray, temperature: float) -> float:
    """Draws the most that a move may cost and still be accepted (Metropolis): an exponential variate, from a table."""
    return temperature * (LOGS[len(LOGS) - 1] - LOGS[np.uint64(1 + below(rng, len(LOGS) - 1))])


@step
def pick(rng: np.ndarray, weights: np.ndarray) -> int:
    """Draws an index with probability proportional to `weights`, or returns -1 when all are zero."""
    return pick_at(uniform(rng), weights)


@tight_step
def pick_at(point: float, weights: np.ndarray) -> int:
    """The index that lies this share of the way through `weights`."""
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    remaining, chosen = point * total, -1
    for index in range(len(weights)):
        if weights[index] > 0:
            chosen = index
            remaining -= weights[index]
            if remaining < 0:
                break
    return chosen


@step
def pick_cumulative(rng: np.ndarray, cumulative: np.ndarray) -> int:
    """Draws an index from cumulative weights, by binary search."""
    point = uniform(rng) * cumulative[-1]
    low, length = 0, len(cumulative)
    while length > 1:
        half = length >> 1
        low += half * (cumulative[low + half - 1] <= point)
        length -= half
    return low


@step
def shuffle(rng: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(values) - 1, 0, -1):
        other = below(rng, index + 1)
        values[index], values[other] = values[other], values[index]


@step
def systematic(rng: np.ndarray, weights: np.ndarray, total: int, counts: np.ndarray) -> None:
    """Systematic sampling: fills `counts` with integers that add up to `total`, each within one of its share."""
    mass = 0.0
    for index in range(len(weights)):
        mass += weights[index]
    running, offset, given = 0.0, uniform(rng), 0
    for index in range(len(weights)):
        running += weights[index]
        reached = min(total, int(running / mass * total + offset)) if mass > 0 else 0
        counts[index] = reached - given
        given = reached


@inner
def grouped(keys: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable counting sort: the indices in order of key, and where each key starts."""
    starts = np.zeros(groups + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    next_position = np.zeros(groups, np.int64)
    for key in range(groups):
        next_position[key] = starts[key]
        starts[key + 1] += starts[key]
    order = np.zeros(len(keys), np.int64)
    for index in range(len(keys)):
        order[next_position[keys[index]]] = index
        next_position[keys[index]] += 1
    return order, starts
