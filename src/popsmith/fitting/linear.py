"""The linear program that brings columns nearest to targets in absolute error."""

import numpy as np

from popsmith.fitting.incidence import Incidence


class Nearest:
    """Column c adds row c of `columns` to the cells, costs `costs[c]`, and is taken from 0 to `most[c]` times.

    `prices` are those of a miss in the first cells. The `balances` cells after them must come to zero.
    """

    def __init__(
        self, columns: Incidence, costs: np.ndarray, most: np.ndarray, prices: np.ndarray, balances: int = 0
    ) -> None:
        import highspy

        self.solver, self.cells, self.width = highspy.Highs(), len(prices), len(costs)
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1), ("solver", "simplex")):
            self.solver.setOptionValue(option, value)
        nothing, slack = np.zeros(self.cells + balances), np.arange(self.cells)
        self.solver.addRows(len(nothing), nothing, nothing, 0, nothing[:0], nothing[:0], nothing[:0])
        # After the columns come each cell's shortfall, and then its excess.
        starts = np.concatenate([columns.starts[:-1], columns.starts[-1] + np.arange(2 * self.cells)]).astype(np.int32)
        places = np.concatenate([columns.cells, slack, slack]).astype(np.int32)
        amounts = np.concatenate([columns.amounts, np.ones(self.cells), -np.ones(self.cells)])
        costs, most = np.concatenate([costs, prices, prices]), np.append(most, np.full(2 * self.cells, np.inf))
        self.solver.addCols(len(costs), costs, np.zeros(len(costs)), most, len(places), starts, places, amounts)

    def cost(self, targets: np.ndarray, may_exceed: np.ndarray) -> float:
        import highspy

        rows = np.arange(self.cells, dtype=np.int32)
        self.solver.changeRowsBounds(self.cells, rows, targets, np.where(may_exceed, np.inf, targets))
        if self.solver.run() == highspy.HighsStatus.kError:
            # A thread keeps the count of threads that its first solver had, which may have been the user's.
            self.solver.setOptionValue("threads", 0)
            self.solver.run()
        if (status := self.solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"A linear program ended as {status}.")
        return self.solver.getObjectiveValue()

    @property
    def taken(self) -> np.ndarray:
        """How often each column is, in the last solution."""
        return np.array(self.solver.getSolution().col_value[: self.width])
