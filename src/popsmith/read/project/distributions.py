"""Reads a tendency's distribution over years, given as a mean and standard deviation, as shares, or in a file."""

import math
from typing import Any

import numpy as np

from popsmith.model.bands import parse_band
from popsmith.model.errors import InputError
from popsmith.model.rules import GAPS
from popsmith.read.files.finding import Files
from popsmith.read.spec import Distribution
from popsmith.read.tables.entries import read_entries
from popsmith.read.tables.layout import Known
from popsmith.read.words import is_total

_OPEN_BAND_DECAY = 0.8


def normal(mean: float, sd: float) -> np.ndarray:
    """Returns a normal distribution discretised over the years in `GAPS`."""
    exponent = -0.5 * ((GAPS - mean) / max(sd, 0.01)) ** 2
    shares = np.exp(exponent - exponent.max())
    return shares / shares.sum()


def shares_by_year(shares: list[tuple[str, float]], place: str) -> np.ndarray:
    """Spreads each band's share evenly over its years. In an open band, it decays geometrically from the edge."""
    result = np.zeros(len(GAPS))
    for label, share in sorted(shares):
        if is_total(label) or math.isnan(share):
            continue
        if (band := parse_band(label)) is None:
            raise InputError(f"{place}: {label!r} is not a number of years or a band of them. Write it like '20-24'.")
        years = ((band.low <= GAPS) & (band.high >= GAPS)).astype(float)
        if math.isinf(band.high - band.low):
            years *= _OPEN_BAND_DECAY ** np.abs(GAPS - band.value)
        if years.any():
            result += share * years / years.sum()
    if not result.any():
        raise InputError(f"{place}: no share is above zero. Give at least one.")
    return result / result.sum()


def stated_shares(spec: Any, place: str, files: Files, what: str) -> tuple[str, list[tuple[str, float]]] | None:
    """Returns a distribution's source, and its labels with their shares, or None if it is given by mean and sd."""
    forms = [spec.mean is not None or spec.sd is not None, spec.shares is not None, spec.file is not None]
    if sum(forms) != 1 or (spec.mean is None) != (spec.sd is None):
        raise InputError(f"{place}: give either 'mean' and 'sd', or 'shares', or 'file'.")
    if spec.file is None:
        return None if spec.shares is None else (place, list(spec.shares.items()))
    entries = read_entries(spec, Known(), files, place)
    if len(entries.fields) != 1:
        raise InputError(
            f"{entries.source}: a distribution has one column of {what} and one of counts. Name them with 'by' and "
            "'count', or pick its rows with 'select'."
        )
    ((name, (codes, labels)),) = entries.fields.items()
    renaming = spec.rename.get(name, {})
    return entries.source, [
        (renaming.get(labels[code], labels[code]), count) for code, count in zip(codes, entries.counts, strict=True)
    ]


def read_distribution(spec: Distribution, place: str, files: Files) -> np.ndarray:
    if (stated := stated_shares(spec, place, files, "years")) is None:
        return normal(spec.mean or 0, spec.sd or 0)
    return shares_by_year(stated[1], stated[0])
