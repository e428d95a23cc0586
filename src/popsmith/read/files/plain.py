"""Delimited text without quotation marks, read a piece at a time so that only the codes of a large file are held."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from popsmith.model.columns import Coded

_NEED_CARE = (b'"', b"\0", b"\x1a")
_STAND_IN = " "
"""A cell that is blank once trimmed."""

_CODES_AT_ONCE = 1 << 16


class NotPlainError(Exception):
    """The text needs the slower reader, which can also place its faults."""


def _parsed(pieces: Iterable[bytes], delimiter: str, labels: list[pl.Categories]) -> Iterator[pl.DataFrame]:
    schema = {f"c{index}": pl.Categorical(own) for index, own in enumerate(labels)}
    # Polars takes the width from the first line, and would pass over blank ones before it.
    first_line = (delimiter * (len(labels) - 1) + _STAND_IN + "\n").encode()
    for piece in pieces:
        if any(mark in piece for mark in _NEED_CARE):
            raise NotPlainError
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        try:
            frame = pl.read_csv(
                first_line + piece, has_header=False, separator=delimiter, schema=schema, quote_char=None
            )
        except pl.exceptions.PolarsError:
            raise NotPlainError from None
        yield frame[1:]


def plain_columns(pieces: Iterable[bytes], delimiter: str, width: int, check: Callable[[int], None]) -> list[Coded]:
    """Each piece is whole lines of UTF-8. `check` is told the number of cells so far."""
    labels, rows = [pl.Categories.random() for _ in range(width)], 0
    codes: list[bytearray] = [bytearray() for _ in range(width)]
    # The categories last only while a frame has them, and the loop's variable sees to that.
    for frame in _parsed(pieces, delimiter, labels):
        rows += frame.height
        check(rows * width)
        for own, series in zip(codes, frame, strict=True):
            own += series.to_physical().reinterpret(signed=True).fill_null(-1).to_numpy().data
    return [
        _in_order(np.frombuffer(own, np.int32), known.to_series()) for own, known in zip(codes, labels, strict=True)
    ]


def _in_order(codes: np.ndarray, labels: pl.Series) -> Coded:
    """Polars numbers labels as its threads happen to meet them. The first line's goes last, to be cut off cheaply."""
    order, place = labels.arg_sort().to_numpy(), np.full(len(labels) + 1, -1, np.int32)
    order = order[np.argsort(np.isin(order, codes[:1]) | (labels == _STAND_IN).to_numpy()[order], kind="stable")]
    place[order] = np.arange(len(labels))
    for part in np.array_split(codes, len(codes) // _CODES_AT_ONCE + 1):
        part[:] = place.take(part)
    return Coded(codes, tuple(labels.gather(order).to_list()))
