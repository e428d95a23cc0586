"""Delimited text with one row to a line, read a piece at a time so that only the codes of a large file are held."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from popsmith.model.columns import Coded

_SPECIAL_BYTES = (b"\0", b"\x1a")
_MIN_BYTES_PER_COLUMN = 1 << 14
"""Each column of each piece has a fixed cost, so a wide file is read in larger pieces."""


class NotPlainError(Exception):
    """The text needs the slower reader, which can also say where its faults are."""


def _normalise_lines(piece: bytes) -> bytes:
    if any(mark in piece for mark in _SPECIAL_BYTES):
        raise NotPlainError
    if b"\r" in piece:
        piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return piece if piece.endswith(b"\n") else piece + b"\n"


def _check_quotes(piece: bytes, delimiter: str) -> None:
    """Accept only quotation marks around a whole cell on one line, or doubled within it, which all readers agree on."""
    text = np.frombuffer(piece, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    if (np.searchsorted(quotes, np.flatnonzero(text == ord("\n"))) % 2).any():
        raise NotPlainError
    # Before the first byte comes the last, which ends a line.
    neighbours = np.append(text[quotes[::2] - 1], text[quotes[1::2] + 1])
    if not np.isin(neighbours, list(f'{delimiter}"\n'.encode()), kind="table").all():
        raise NotPlainError


def _split(piece: bytes, delimiter: str, width: int) -> list[pl.Series]:
    """Return each column as categories, with null for an empty cell."""
    schema = {str(column): pl.Categorical(pl.Categories.random()) for column in range(width)}
    # Under a header, Polars takes no leading bytes for a byte order mark or a compressed file, and skips no line.
    header = delimiter.join(schema).encode() + b"\n"
    quote = '"' if b'"' in piece else None
    try:
        return pl.read_csv(header + piece, separator=delimiter, quote_char=quote, schema=schema).get_columns()
    except pl.exceptions.PolarsError:  # a line with too many cells, or text that is not UTF-8
        raise NotPlainError from None


def _encode(cells: pl.Series, labels: dict[str, int]) -> np.ndarray:
    """Return each cell's code, or -1 if it is empty. New labels are added to `labels` in order of appearance."""
    distinct = cells.drop_nulls().unique(maintain_order=True)
    categories = distinct.to_physical().to_numpy()
    empty = int(categories.max(initial=0)) + 1
    codes = np.full(empty + 1, -1, np.int32)
    codes[categories] = [labels.setdefault(text, len(labels)) for text in distinct.to_list()]
    return codes.take(cells.to_physical().fill_null(empty).to_numpy())


def _joined(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Join pieces until they have `size` bytes."""
    waiting: list[bytes] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(map(len, waiting)) >= size:
            yield b"".join(waiting)
            waiting.clear()
    if waiting:
        yield b"".join(waiting)


def plain_columns(pieces: Iterable[bytes], delimiter: str, width: int, check: Callable[[int], None]) -> list[Coded]:
    """Read pieces that are each whole lines of UTF-8. `check` is called with the number of cells so far."""
    labels, buffers = [dict[str, int]() for _ in range(width)], [bytearray() for _ in range(width)]

    def encode(piece: bytes) -> list[np.ndarray]:
        rows = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
        check((len(buffers[0]) // 4 + rows) * width)
        return [_encode(cells, known) for cells, known in zip(_split(piece, delimiter, width), labels, strict=True)]

    def checked(piece: bytes) -> bytes:
        piece = _normalise_lines(piece)
        if b'"' in piece:
            _check_quotes(piece, delimiter)
        return piece

    header = b""
    for piece in _joined(map(checked, pieces), width * _MIN_BYTES_PER_COLUMN):
        if not header:
            header, _, piece = piece.partition(b"\n")
            piece = b"\n" + piece
        for buffer, codes in zip(buffers, encode(piece), strict=True):
            buffer += codes.data
    # The first line is encoded last, so that its labels can be cut off without numbering the others again.
    first_row, columns = encode(header + b"\n"), [np.frombuffer(buffer, np.int32) for buffer in buffers]
    for codes, first_code in zip(columns, first_row, strict=True):
        codes[:1] = first_code
    return [Coded(codes, tuple(known)) for codes, known in zip(columns, labels, strict=True)]
