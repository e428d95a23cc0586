"""The ids, capacities and weights in a file of buildings or of places."""

import numpy as np
import polars as pl

from popsmith.model.columns import Columns
from popsmith.model.errors import InputError, listed, plural
from popsmith.model.parsing import parse_expression
from popsmith.model.problem import Problem
from popsmith.read.layers import Layer
from popsmith.read.words import is_total_zone


class SiteColumns:
    """`noun` is what a record is, and `section` the part of the project file that describes the layer.

    Without `id_column` or a column called `usual_id`, the file's rows are numbered from 1.
    """

    def __init__(
        self,
        layer: Layer,
        id_column: str | None,
        usual_id: str,
        noun: str,
        section: str,
        problem: Problem,
        notes: list[str],
    ) -> None:
        self.layer, self.noun, self.section, self.problem, self.notes = layer, noun, section, problem, notes
        self._columns, ids = Columns(layer.frame, len(layer.shapes)), pl.Series(np.arange(1, len(layer.shapes) + 1))
        if id_column is not None or usual_id in layer.frame.columns:
            ids = layer.column(id_column or usual_id, f"{section}.id")
        if len(wrong := ids.filter(ids.is_duplicated() | ids.is_null())):
            raise InputError(
                f"{layer.name}: {ids.name} {listed(wrong.unique(maintain_order=True))} is repeated or blank. "
                "Make ids unique."
            )
        self.ids = ids.alias(usual_id) if ids.dtype.is_numeric() else ids.cast(pl.String).alias(usual_id)

    def amounts(self, text: str, key: str) -> np.ndarray:
        """Evaluates a column's name or an expression for each record. A blank is 0, with a note."""
        text, name = f"`{text}`" if text in self.layer.frame.columns else text, f"{self.section}.{key}"
        expression = parse_expression(text, f"{self.problem.name}: {name}", self.problem.limits.expression_depth)
        values = self._columns.worked_out(expression)
        if (values < 0).any() or np.isnan(values).all() or (key == "weight" and np.isinf(values).any()):
            site = self.ids[int(np.argmin(np.where(np.isfinite(values), values, np.where(np.isnan(values), 0, -1))))]
            raise InputError(f"{self.layer.name}: {name} is negative or not a number for {self.noun} {site}. Fix it.")
        if blank := int(np.isnan(values).sum()):
            self.notes.append(f"{self.layer.name}: {name} is blank for {plural(blank, self.noun)}, and was taken as 0.")
        return np.where(np.isnan(values), 0.0, values)

    def usable(self, where: str | None) -> np.ndarray:
        """Marks the records that `where` allows, except a first or last one whose id says that it is their total."""
        usable = self.amounts(where or "1", "where") > 0
        for row in {0, len(usable) - 1}:
            if usable[row] and is_total_zone(name := str(self.ids[row])):
                usable[row] = False
                self.notes.append(
                    f"{self.layer.name}: {name!r} was taken for a row of totals, and left out. If it is a {self.noun}, "
                    "give it another id."
                )
        return usable

    def capacity_and_weight(self, capacity: str | None, weight: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Capacity is unlimited unless it is given. The weight is the capacity unless it is given, or else 1."""
        limits = np.floor(self.amounts(capacity, "capacity") + 1e-9) if capacity else np.full(len(self.ids), np.inf)
        return limits, self.amounts(weight, "weight") if weight else np.where(np.isinf(limits), 1.0, limits)
