"""Makes XML from columns, and writes it compressed."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
NEEDS_ESCAPING = rf'[&<>"\n\r\t]|{_NOT_IN_XML}'
_COMPRESSION, _ELEMENTS_AT_ONCE = 1, 100_000
"""More compression takes time, and more elements at once take memory. Chosen on Toronto."""


class Element(NamedTuple):
    """A value between two pieces of fixed text. All three are left out where the value is null."""

    before: str
    value: pl.Expr
    after: str


def escaped(value: pl.Expr) -> pl.Expr:
    return value.cast(pl.String).str.replace_many(_ESCAPES).str.replace_all(_NOT_IN_XML, " ")


def literal(text: str) -> str:
    return pl.select(escaped(pl.lit(text))).item()


def joined(*parts: str | pl.Expr) -> pl.Expr:
    """Joins fixed text and values. The result is null where any value is."""
    return pl.concat_str([pl.lit(part) if isinstance(part, str) else part for part in parts])


def attribute(name: str, java_class: str, value: pl.Expr, is_plain: bool = False) -> Element:
    """`is_plain` says that no value needs escaping, which is slow."""
    text = escaped(value) if java_class == "String" and not is_plain else value
    return Element(f'<attribute name="{literal(name)}" class="java.lang.{java_class}">', text, "</attribute>")


class XmlFile:
    """Writes one piece of rows in the background while the next is read."""

    def __init__(self, file: Any, background: ThreadPoolExecutor) -> None:
        self._file, self._background, self._pending = file, background, list[Future[None]]()

    def write_rows(self, rows: pl.DataFrame, elements: Sequence[Element | str]) -> None:
        """Writes a line for each row, leaving out null elements."""
        self.wait()
        self._pending.append(self._background.submit(self._write, rows, elements))

    def wait(self) -> None:
        while self._pending:
            self._pending.pop().result()

    def _write(self, rows: pl.DataFrame, elements: Sequence[Element | str]) -> None:
        for piece in rows.iter_slices(max(_ELEMENTS_AT_ONCE // len(elements), 1)):
            self._file.write(_lines(piece, elements))


def _lines(rows: pl.DataFrame, elements: Sequence[Element | str]) -> bytes:
    values = rows.select(item.value.alias(str(at)) for at, item in enumerate(elements) if isinstance(item, Element))
    parts = []
    for at, item in enumerate(elements):
        if isinstance(item, str):
            parts.append(pl.lit(item))
        else:
            pieces = [pl.lit(item.before), pl.col(str(at)), pl.lit(item.after)]
            # Each join copies the text, so only an element that may be left out is joined on its own.
            parts += [pl.concat_str(pieces)] if values[str(at)].has_nulls() else pieces
    return values.select(pl.concat_str(*parts, pl.lit("\n"), ignore_nulls=True).str.join().cast(pl.Binary)).item()


@contextmanager
def xml_file(path: Path, opening: str, closing: str) -> Iterator[XmlFile]:
    from isal import igzip

    with igzip.IGzipFile(path, "wb", _COMPRESSION, mtime=0) as compressed, ThreadPoolExecutor(1) as background:
        compressed.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{opening}\n'.encode())
        yield (file := XmlFile(compressed, background))
        file.wait()
        compressed.write(f"{closing}\n".encode())
