"""Rounds fractional targets to integers, across zones as well as within them."""

from dataclasses import replace

import numpy as np

from popsmith.fitting.rounding import round_rows
from popsmith.model.problem import Problem


def with_whole_targets(problem: Problem) -> Problem:
    """Returns the problem with the counts of its fitted tables rounded to integers.

    Rounding zone by zone would lose a category that has 0.2 in every zone, and inflate one that has 0.6.
    """
    tables = tuple(
        replace(table, targets=round_rows(table.targets))
        if table.fitted and table.sum_of is None and (table.targets > np.floor(table.targets)).any()
        else table
        for table in problem.tables
    )
    return problem if tables == problem.tables else replace(problem, tables=tables)
