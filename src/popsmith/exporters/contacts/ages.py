"""The age groups of a contact matrix."""

import math

import numpy as np
import polars as pl

from popsmith.exporters.source import Source
from popsmith.exporters.values import in_band, number, text
from popsmith.model.bands import Band, parse_band

_WIDTH, _OLDEST = 5, 80
_USUAL = [*(Band(low, low + _WIDTH - 1) for low in range(0, _OLDEST, _WIDTH)), Band(_OLDEST, math.inf)]
_UNKNOWN = "unknown"


class AgeGroups:
    """Five-year groups, or the population's own bands if those do not fit in them."""

    def __init__(self, source: Source) -> None:
        self.column = next((name for name in ("age_value", "age", "AGEP") if name in source.members), None)
        if (name := self.column) is None:
            source.notes.append("The persons have no column age, so each matrix has one row, for all.")
            self._label, self.years = pl.repeat("", pl.len()), pl.lit(None, pl.Float64)
        else:
            whole_years = number(name).floor().cast(pl.Int64, strict=False).cast(pl.String)
            self._label, self.years = pl.coalesce(whole_years, text(name), pl.lit("")), in_band(name)
        labels = source.members.distinct([name or source.members.schema.names()[0]], self._label).to_series()
        bands = {
            label: Band(max(band.low, 0), band.high)
            for label in labels
            if (band := parse_band(label)) and band.high >= 0
        }
        usual = {label: group for label, band in bands.items() for group in _USUAL if group.holds(band)}
        groups = _USUAL if bands and len(usual) == len(bands) else sorted(set(bands.values()))
        if any(band.low < band.high for band in bands.values()):
            source.notes.append(
                "An age that is a band was written as its middle, or its lower end if it is open. For ages throughout "
                "each band, set attributes.age.value = true in the project."
            )
        self._index = {label: groups.index(band) for label, band in (usual if groups is _USUAL else bands).items()}
        self._unknown = len(groups)
        self.labels = [*map(str, groups), *[_UNKNOWN] * (len(bands) < len(labels))]

    @property
    def group(self) -> pl.Expr:
        """Each person's position among the `labels`."""
        return self._label.replace_strict(self._index, default=self._unknown, return_dtype=pl.Int32)

    def matrix(self, contacts: np.ndarray, persons: np.ndarray) -> pl.DataFrame:
        """Returns the mean number of contacts that a person of each row has with persons of each column."""
        means = contacts / np.maximum(persons, 1)[:, None]
        columns = {"age": pl.Series(self.labels, dtype=pl.String), "persons": persons}
        return pl.DataFrame(columns | dict(zip(self.labels, means.round(6).T, strict=True)))
