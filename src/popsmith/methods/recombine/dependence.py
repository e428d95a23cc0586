"""Measures how far a sample's columns determine its attributes."""

from collections.abc import Mapping

import numpy as np

from popsmith.fitting.draws import generator
from popsmith.model.columns import Coded, Columns

_MAX_RECORDS = 5_000
"""A larger sample is thinned. A score's sampling error is then about 0.015, which is enough to rank attributes."""


def dependence(columns: Columns, names: list[str], keys: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Returns, by column and key, a score from 0 for no relation to 1 where the column determines the key.

    The `rows` are sorted by the column, and the changes of key from one to the next are counted, as in a runs test.
    That suits labels and numbers alike, and does not favour a column for having many values.
    """
    # Shuffled, as the order of records with equal values must say nothing.
    rows = generator(0, "dependence").permutation(rows)[:_MAX_RECORDS]
    scores = np.zeros((len(names), len(keys)))
    if not len(rows) or not keys:
        return scores
    levels = np.array([np.unique(key[rows], return_inverse=True)[1] for key in keys.values()], np.int32)
    fewest = levels.max(axis=1)
    by_chance = np.array([len(rows) - (np.bincount(key) ** 2).sum() / len(rows) for key in levels])
    for index, name in enumerate(names):
        values = columns.values(name)
        order = np.argsort((values.codes if isinstance(values, Coded) else values)[rows], kind="stable")
        changes = np.count_nonzero(np.diff(levels.take(order, 1)), axis=1)
        scores[index] = (by_chance - changes) / np.maximum(by_chance - fewest, 1)
    return scores.clip(0, 1)
