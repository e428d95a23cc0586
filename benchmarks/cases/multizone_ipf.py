"""A generated problem of the size of Pritchard and Miller's: 9,061 rows, 10 attributes, 731 zones, fitted together."""

import numpy as np

import popsmith

ROWS, ZONES, HOUSEHOLDS_PER_ZONE = 9061, 731, 1600
SHAPE = (6, 2, 8, 7, 9, 5, 3, 6, 4, 5)
MARGINS = [(0, 1), (0, 2), (0, 3), (0, 4), (5, 6, 1), (6, 2), (7, 8), (9,)]

rng = np.random.default_rng(0)
# One hidden trait ties the attributes to each other, and to the zones.
trait = rng.normal(size=ROWS)
ranks = (trait[:, None] + rng.normal(size=(ROWS, len(SHAPE)))).argsort(axis=0).argsort(axis=0)
categories = ranks * SHAPE // ROWS
targets = {axes: np.zeros((ZONES, *np.take(SHAPE, axes))) for axes in MARGINS}
for zone in range(ZONES):
    chances = np.exp(rng.normal(0, 0.5) * trait)
    drawn = categories[rng.choice(ROWS, HOUSEHOLDS_PER_ZONE, p=chances / chances.sum())]
    for axes, target in targets.items():
        np.add.at(target[zone], tuple(drawn[:, axes].T), 1)

result = popsmith.ipf_sparse(categories, list(targets.items()), zones="together", tolerance=1e-6)
print(f"{result.status} in {result.passes} passes, largest miss {max(result.errors):.1g}", end="")
