"""The reader of long plain files, compared with Python's own splitting."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from popsmith.read.files.plain import NotPlainError, plain_columns

# Control characters and marks that a CSV library might take for a comment, a missing value or a byte order mark.
cells = st.text("ab #+-\t\x0b\x01¬Š€\ufeff", max_size=20) | st.sampled_from(["NA", "null", "007", "1.0"])


def read(rows, width, lines_in_a_piece):
    lines = [",".join(row) + "\n" for row in rows]
    pieces = ["".join(lines[at : at + lines_in_a_piece]).encode() for at in range(0, len(lines), lines_in_a_piece)]
    columns = plain_columns(pieces, ",", width, lambda _: None)
    assert all(len(set(labels)) == len(labels) for _, labels in columns)
    return [[labels[codes[row]] if codes[row] >= 0 else "" for codes, labels in columns] for row in range(len(rows))]


@given(st.lists(st.lists(cells, min_size=1, max_size=3), min_size=1, max_size=12), st.integers(1, 12))
def test_every_cell_comes_back_as_it_was_written(rows, lines_in_a_piece):
    assert read(rows * 2, 3, lines_in_a_piece) == [[*row, "", ""][:3] for row in rows * 2]


def test_a_piece_may_have_any_number_of_distinct_cells():
    rows = [[f"a long name of zone {number}", str(number)] for number in range(40_000)]
    assert read(rows, 2, len(rows)) == rows


def test_a_line_with_too_many_cells_is_left_to_the_careful_reader():
    with pytest.raises(NotPlainError):
        read([["a", "b"], ["1", "2", "3"]], 2, 2)
