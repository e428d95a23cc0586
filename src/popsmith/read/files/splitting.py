"""Lines of bytes into cells that are numbered by their text, eight bytes at a time. Polars is several times slower."""

import numpy as np

from popsmith.fitting.compiled import short_loop_kernel, tight_step

_NEWLINE, _WORD = 10, 8
_MIXER, _ONES, _TOPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)
_FIRST_ROOM, _MORE_ROOM = 1 << 12, 16
_TOO_WIDE, _NO_ROOM = -1, -2


@tight_step
def _signed(bits: np.uint64) -> int:
    """Numba would make a float of a signed and an unsigned number."""
    return np.int64(bits)  # type: ignore[return-value]


@tight_step
def _marks(word: np.uint64, letter: int) -> np.uint64:
    """The top bit of the first byte that is this letter is the lowest bit set."""
    differences = word ^ _ONES * np.uint64(letter)
    return (differences - _ONES) & ~differences & _TOPS


@tight_step
def _is_same(words: np.ndarray, distinct: np.ndarray, known: int, cell: tuple[int, int, int, int]) -> bool:
    column, start, end, tail = cell
    same = (distinct[known, 0] == column) & (distinct[known, 2] - distinct[known, 1] == end - start)
    same &= distinct[known, 3] == tail
    offset = 0
    while same and offset + _WORD <= end - start:
        same, offset = words[distinct[known, 1] + offset] == words[start + offset], offset + _WORD
    return same


@tight_step
def _number_cells(words: np.ndarray, delimiter: int, cells: np.ndarray, distinct: np.ndarray, slots: np.ndarray) -> int:
    row = column = found = at = 0
    while at < len(words) - 1:
        start, digest = at, np.uint64(column)
        while (_marks(words[at], delimiter) | _marks(words[at], _NEWLINE)) == 0:
            digest, at = (digest ^ words[at]) * _MIXER, at + _WORD
            digest ^= digest >> np.uint64(32)
        word = words[at]
        marks = _marks(word, delimiter) | _marks(word, _NEWLINE)
        before = ((marks & (~marks + np.uint64(1))) >> np.uint64(7)) - np.uint64(1)
        letters = (before & _ONES) * _ONES >> np.uint64(56)
        at += _signed(letters)
        if column == len(cells):
            return _TOO_WIDE
        cell, digest = (column, start, at, _signed(word & before)), (digest ^ (word & before)) * _MIXER
        slot = _signed((digest ^ digest >> np.uint64(32)) * _MIXER >> np.uint64(32)) & len(slots) - 1
        while slots[slot] and not _is_same(words, distinct, slots[slot] - 1, cell):
            slot = (slot + 1) & len(slots) - 1
        if not slots[slot] and at > start:
            if found == len(distinct):
                return _NO_ROOM
            distinct[found, 0], distinct[found, 1], distinct[found, 2], distinct[found, 3] = cell
            found += 1
            slots[slot] = found
        cells[column, row] = slots[slot] - 1
        ends_line = (word >> np.uint64(8) * letters) & np.uint64(255) == _NEWLINE
        row, column, at = row + ends_line, 0 if ends_line else column + 1, at + 1
    return found


@short_loop_kernel
def _split(words: np.ndarray, delimiter: int, cells: np.ndarray, distinct: np.ndarray, slots: np.ndarray) -> int:
    """`words` has the eight bytes from each byte on. `slots` is a hash table of rows of `distinct`, counted from 1.

    Such a row is a column, a start, an end, and the bytes after the last whole word.
    """
    return _number_cells(words, delimiter, cells, distinct, slots)


def split_cells(text: bytes, delimiter: int, width: int, rows: int) -> tuple[np.ndarray, np.ndarray] | None:
    """By column and line, each cell's number, or -1 if it is empty; and for each number a column, start and end.

    Every line ends in a newline. None if one has more cells than `width`.
    """
    # The words overlap, so most are unaligned. With one to spare, even a lone newline has the type of any other text.
    words = np.ndarray(len(text) + 1, "<u8", text + bytes(_WORD), strides=(1,))
    cells, room = np.full((width, rows), -1, np.int32), _FIRST_ROOM
    while True:
        distinct = np.empty((room, 4), np.int64)
        if (found := _split(words, delimiter, cells, distinct, np.zeros(4 * room, np.int32))) != _NO_ROOM:
            return None if found == _TOO_WIDE else (cells, distinct[:found, :3])
        room *= _MORE_ROOM
