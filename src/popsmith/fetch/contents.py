"""Checks that a download is what was asked for. The services send error pages and short files with status 200."""

import json
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from popsmith.fetch.services import without_key
from popsmith.model.settings import Limits

SAMPLE_BYTES = 1 << 16
_QUOTED_CHARACTERS = 120


class Format(Protocol):
    def fault(self, path: Path) -> str | None:
        """Says what is wrong with the file, or returns None."""


@dataclass(frozen=True)
class Zip:
    """A whole zip, with a member whose name ends in `suffix`."""

    suffix: str

    def fault(self, path: Path) -> str | None:
        if not (start := start_of(path)).startswith(b"PK"):
            return _unexpected(start)
        try:
            with zipfile.ZipFile(path) as archive:
                if not any(name.lower().endswith(self.suffix) for name in archive.namelist()):
                    return f"the zip holds no {self.suffix} file"
                # Reading only checks each member, which can yield no more than its declared size.
                is_small = sum(entry.file_size for entry in archive.infolist()) <= Limits().unpacked_bytes
                if not is_small or archive.testzip() is None:
                    return None
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
            pass
        return "the zip is damaged or cut short"


@dataclass(frozen=True)
class Delimited:
    """Lines of fields between `separator`s, under a header that has `columns`. Some line begins with `row_start`."""

    separator: str
    columns: tuple[str, ...]
    row_start: str = ""

    def fault(self, path: Path) -> str | None:
        start = start_of(path)
        header = start.decode("utf-8-sig", "replace").partition("\n")[0].strip().split(self.separator)
        if not set(self.columns) <= set(header):
            return _unexpected(start)
        lines = end_of(path).strip().splitlines()
        is_whole = len(lines) > 1 and lines[-1].count(self.separator.encode()) + 1 == len(header)
        with path.open("rb") as file:
            is_whole &= any(line.startswith(self.row_start.encode()) for line in file)
        return None if is_whole else "the file is cut short"


@dataclass(frozen=True)
class JsonRows:
    """The API's list of rows, under a header that has `columns`."""

    columns: tuple[str, ...]

    def fault(self, path: Path) -> str | None:
        rows = _parsed(path)
        if not (rows and isinstance(rows, list) and all(isinstance(row, list) for row in rows)):
            return _unexpected(start_of(path))
        is_whole = all(name in rows[0] for name in self.columns) and len(set(map(len, rows))) == 1
        return None if is_whole else "the answer lacks some columns"


class JsonLabels:
    """The API's description of a table's variables."""

    def fault(self, path: Path) -> str | None:
        content = _parsed(path)
        variables = content.get("variables") if isinstance(content, dict) else None
        is_whole = isinstance(variables, dict) and all(isinstance(item, dict) for item in variables.values())
        return None if is_whole else _unexpected(start_of(path))


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SAMPLE_BYTES)


def end_of(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - SAMPLE_BYTES, 0))
        return file.read()


def gist(body: bytes) -> str:
    """Returns the title of a web page, or the start of any other text."""
    text = without_key(body.decode("utf-8-sig", "replace"))
    title = re.search(r"<title[^>]*>([^<]*)", text, re.IGNORECASE)
    return " ".join((title[1] if title else re.sub(r"<[^<>]*>", " ", text)).split())[:_QUOTED_CHARACTERS]


def _parsed(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None


def _unexpected(start: bytes) -> str:
    if not (text := start.lstrip(b"\xef\xbb\xbf \t\r\n")):
        return "the file is empty"
    if text.startswith(b"<"):
        return f"a web page came in place of the file ({gist(start)!r})"
    return f"the file is cut short or of another kind (it begins {gist(start)!r})"
