"""Delimited text without quotation marks, read a piece at a time so that only the codes of a large file are held."""

from collections.abc import Callable, Iterable

import numpy as np

from popsmith.model.columns import Coded

_NEED_CARE = (b'"', b"\0", b"\x1a")


class NotPlainError(Exception):
    """The text needs the slower reader, which can also place its faults."""


def _whole_lines(piece: bytes) -> bytes:
    if any(mark in piece for mark in _NEED_CARE):
        raise NotPlainError
    if b"\r" in piece:
        piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return piece if piece.endswith(b"\n") else piece + b"\n"


def plain_columns(pieces: Iterable[bytes], delimiter: str, width: int, check: Callable[[int], None]) -> list[Coded]:
    """Each piece is whole lines of UTF-8. `check` is told the number of cells so far."""
    from popsmith.read.files.splitting import split_cells  # Numba is slow to import, and short files do without.

    labels, codes = [dict[bytes, int]() for _ in range(width)], [bytearray() for _ in range(width)]

    def coded(piece: bytes) -> np.ndarray:
        rows = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
        check((len(codes[0]) // 4 + rows) * width)
        if (found := split_cells(piece, ord(delimiter), width, rows)) is None:
            raise NotPlainError
        cells, distinct = found
        own = [
            labels[column].setdefault(piece[start:end], len(labels[column])) for column, start, end in distinct.tolist()
        ]
        return np.array([*own, -1], np.int32).take(cells)

    header = b""
    for piece in map(_whole_lines, pieces):
        if not header:
            header, _, piece = piece.partition(b"\n")
            piece = b"\n" + piece
        for column, own in zip(codes, coded(piece), strict=True):
            column += own.data
    # The first line is coded last, so that its labels can be cut off without numbering the others again.
    first, columns = coded(header + b"\n"), [np.frombuffer(own, np.int32) for own in codes]
    for values, own in zip(columns, first, strict=True):
        values[:1] = own
    try:
        return [Coded(own, tuple(map(bytes.decode, known))) for own, known in zip(columns, labels, strict=True)]
    except UnicodeDecodeError:
        raise NotPlainError from None
