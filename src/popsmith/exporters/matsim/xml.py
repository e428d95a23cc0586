"""Makes XML from columns, and writes it compressed."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
NEEDS_ESCAPING = rf'[&<>"\n\r\t]|{_NOT_IN_XML}'
_COMPRESSION, _ELEMENTS_AT_ONCE = 1, 100_000
"""More of either makes the file a little smaller or quicker, for more time or memory. Chosen on Toronto."""


def escaped(value: pl.Expr) -> pl.Expr:
    return value.cast(pl.String).str.replace_many(_ESCAPES).str.replace_all(_NOT_IN_XML, " ")


def literal(text: str) -> str:
    return pl.select(escaped(pl.lit(text))).item()


def joined(*parts: str | pl.Expr) -> pl.Expr:
    """Joins fixed text and values. The result is null where any value is."""
    return pl.concat_str([pl.lit(part) if isinstance(part, str) else part for part in parts])


def attribute(name: str, java_class: str, value: pl.Expr, is_plain: bool = False) -> pl.Expr:
    """`is_plain` says that no value needs escaping, which is slow."""
    text = escaped(value) if java_class == "String" and not is_plain else value
    return joined(f'<attribute name="{literal(name)}" class="java.lang.{java_class}">', text, "</attribute>")


class XmlFile:
    """Writes one piece of rows in the background while the next is read."""

    def __init__(self, file: Any, background: ThreadPoolExecutor) -> None:
        self._file, self._background, self._pending = file, background, list[Future[None]]()

    def write_rows(self, rows: pl.DataFrame, elements: Sequence[pl.Expr]) -> None:
        """Writes a line for each row, leaving out null elements."""
        self.wait()
        self._pending.append(self._background.submit(self._write, rows, elements))

    def wait(self) -> None:
        while self._pending:
            self._pending.pop().result()

    def _write(self, rows: pl.DataFrame, elements: Sequence[pl.Expr]) -> None:
        named = [element.alias(str(index)) for index, element in enumerate(elements)]
        for piece in rows.iter_slices(max(_ELEMENTS_AT_ONCE // len(named), 1)):
            # Polars' CSV writer is the quickest way to join the elements.
            lines = io.BytesIO()
            piece.select(named).write_csv(
                lines, include_header=False, separator=" ", quote_style="never", batch_size=len(piece)
            )
            self._file.write(lines.getbuffer())


@contextmanager
def xml_file(path: Path, opening: str, closing: str) -> Iterator[XmlFile]:
    from isal import igzip

    with igzip.IGzipFile(path, "wb", _COMPRESSION, mtime=0) as compressed, ThreadPoolExecutor(1) as background:
        compressed.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{opening}\n'.encode())
        yield (file := XmlFile(compressed, background))
        file.wait()
        compressed.write(f"{closing}\n".encode())
