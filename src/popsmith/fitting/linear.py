"""The linear program that combines columns to fit targets with the least weighted absolute error, solved by HiGHS."""

import numpy as np

from popsmith.fitting.incidence import Incidence


class Nearest:
    """Column c adds row c of `columns` to the cells, costs `costs[c]`, and is used from 0 to `upper_bounds[c]` times.

    `prices` are the costs of a miss in the first cells. The `balances` cells after them must sum to zero.
    """

    def __init__(
        self, columns: Incidence, costs: np.ndarray, upper_bounds: np.ndarray, prices: np.ndarray, balances: int = 0
    ) -> None:
        import highspy

        self.solver, self.cells, self.width = highspy.Highs(), len(prices), len(costs)
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1), ("solver", "simplex")):
            self.solver.setOptionValue(option, value)
        zeros, slack = np.zeros(self.cells + balances), np.arange(self.cells)
        self.solver.addRows(len(zeros), zeros, zeros, 0, zeros[:0], zeros[:0], zeros[:0])
        # After the columns come each cell's shortfall, and then its excess.
        starts = np.concatenate([columns.starts[:-1], columns.starts[-1] + np.arange(2 * self.cells)]).astype(np.int32)
        row_indices = np.concatenate([columns.cells, slack, slack]).astype(np.int32)
        amounts = np.concatenate([columns.amounts, np.ones(self.cells), -np.ones(self.cells)])
        costs, upper_bounds = (
            np.concatenate([costs, prices, prices]),
            np.append(upper_bounds, np.full(2 * self.cells, np.inf)),
        )
        self.solver.addCols(
            len(costs), costs, np.zeros(len(costs)), upper_bounds, len(row_indices), starts, row_indices, amounts
        )

    def cost(self, targets: np.ndarray, may_exceed: np.ndarray) -> float:
        """Solves for these targets, and returns the minimum cost. An excess is free in the cells that `may_exceed`."""
        import highspy

        rows = np.arange(self.cells, dtype=np.int32)
        self.solver.changeRowsBounds(self.cells, rows, targets, np.where(may_exceed, np.inf, targets))
        if self.solver.run() == highspy.HighsStatus.kError:
            # HiGHS fixes the thread count at a thread's first solver, which may have been one of the user's.
            self.solver.setOptionValue("threads", 0)
            self.solver.run()
        if (status := self.solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"A linear program ended as {status}.")
        return self.solver.getObjectiveValue()

    @property
    def taken(self) -> np.ndarray:
        """How many times each column is used in the last solution."""
        return np.array(self.solver.getSolution().col_value[: self.width])
