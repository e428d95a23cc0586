"""The folder that `fetch` fills: its downloads, which are also the cache, the files made of them, and their record."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from popsmith.fetch.services import KEY_VARIABLE
from popsmith.fetch.transfer import Client, Resource, TransferError, downloaded, sha256_of
from popsmith.model.errors import InputError

PROJECT, RECORD, DOWNLOADS, TABLES = "project.toml", "sources.json", "downloads", "tables"
_LOCK, _RECORD_FORMAT = ".fetch.lock", 1


class DownloadError(InputError):
    """A file could not be had. `status` is HTTP's, if that was the cause."""

    status: int | None = None


class Extract(NamedTuple):
    """The part of a large file that is kept, under `name`: its header, and the lines that `wants` accepts."""

    name: str
    wants: Callable[[bytes], bool]


class Total(NamedTuple):
    """The column of one of the fetched tables that counts all persons or all households."""

    unit: str
    file: str
    column: str


@dataclass
class Fetched:
    """What a draft is made of: `tables` cut to the place, by file name, and downloads that it reads `whole`."""

    tables: dict[str, bytes]
    notes: list[str]
    whole: list[Path] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    outlines: Path | None = None


class Folder:
    def __init__(self, path: Path, client: Client) -> None:
        self.path, self.client = path, client
        self._downloads, self._made = _read_record(path / RECORD)
        self._refuse_to_replace([PROJECT, *self._made])

    def get(self, resource: Resource, extract: Extract | None = None, if_absent: str = "") -> Path:
        """Returns the file: from an earlier fetch, from a download by hand, or else from the service.

        `if_absent` is the advice to give if the service has no such file.
        """
        name = f"{DOWNLOADS}/{extract.name if extract else resource.name}"
        kept, published = self.path / name, self.path / DOWNLOADS / resource.name
        if name in self._downloads:
            if kept.is_file() and sha256_of(kept) == self._downloads[name].get("sha256"):
                self.client.say(f"Already there: {name}")
                return kept
            self.forget(kept)
        if published.is_file():
            if fault := resource.format.fault(published):
                raise InputError(f"{published}: {fault}. Remove it, or replace it with {resource.address}")
            self._keep(published, name, extract, {"address": resource.address, "by_hand": True})
            self.client.say(f"Downloaded by hand: {DOWNLOADS}/{resource.name}")
            return kept
        self.client.progress(resource.name, 0, 0)
        try:
            with downloaded(resource, published, self.client) as whole:
                size = whole.stat().st_size
                self._keep(whole, name, extract, {"address": resource.address})
        except TransferError as error:
            raise _download_error(resource, published, error, if_absent) from None
        self.client.say(f"Downloaded {resource.address} ({size:,} bytes)")
        return kept

    def forget(self, download: Path) -> None:
        """Removes a download that has proved faulty, so that the next fetch asks for it again."""
        entry = self._downloads.pop(download.relative_to(self.path).as_posix())
        if not entry.get("by_hand"):
            download.unlink(missing_ok=True)
        self._write_record()

    def start_draft(self, files: Mapping[str, bytes]) -> list[Path]:
        """Writes `files` in place of all that an earlier fetch made."""
        self._refuse_to_replace([PROJECT, *self._made, *files])
        for name in self._made:
            (self.path / name).unlink(missing_ok=True)
        self._made = {}
        return [self.write(name, content) for name, content in files.items()]

    def write(self, name: str, content: bytes) -> Path:
        self._refuse_to_replace([name])
        self._made[name] = hashlib.sha256(content).hexdigest()
        _write_whole(self.path / name, [content])
        self._write_record()
        return self.path / name

    def adopt(self, name: str) -> None:
        """Records a file that other code has just made."""
        self._made[name] = sha256_of(self.path / name)
        self._write_record()

    def _keep(self, whole: Path, name: str, extract: Extract | None, entry: dict[str, Any]) -> None:
        path, written = self.path / name, datetime.fromtimestamp(whole.stat().st_mtime, UTC)
        entry["date"] = written.isoformat(timespec="seconds")
        if extract:
            entry["extract_of"] = {"bytes": whole.stat().st_size, "sha256": sha256_of(whole)}
            with whole.open("rb") as lines:
                _write_whole(path, (line for number, line in enumerate(lines) if not number or extract.wants(line)))
        else:
            whole.replace(path)
        self._downloads[name] = entry | {"bytes": path.stat().st_size, "sha256": sha256_of(path)}
        self._write_record()

    def _refuse_to_replace(self, names: Iterable[str]) -> None:
        for name in names:
            path = self.path / name
            if os.path.lexists(path) and not (path.is_file() and sha256_of(path) == self._made.get(name)):
                raise InputError(
                    f"{path}: it has been edited, or was not written by fetch, and is left as it is. Move it, or "
                    "choose another --out."
                )

    def _write_record(self) -> None:
        downloads = [{"file": name} | entry for name, entry in sorted(self._downloads.items())]
        record = {"fetch_format": _RECORD_FORMAT, "downloads": downloads, "made": self._made}
        _write_whole(self.path / RECORD, [json.dumps(record, indent=2).encode(), b"\n"])


@contextmanager
def opened_folder(path: Path, client: Client) -> Iterator[Folder]:
    """Holds the folder against another fetch. Folders that a failure leaves empty are removed."""
    is_new, lock = not path.exists(), FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another fetch is writing to it. Wait for that, or choose another --out.") from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another --out.") from None
    try:
        yield Folder(path, client)
    finally:
        lock.release()
        with suppress(OSError):
            (path / _LOCK).unlink()
        if is_new:
            for folder in (*(path / DOWNLOADS).glob("*/"), path / DOWNLOADS, path):
                with suppress(OSError):
                    folder.rmdir()


def _read_record(path: Path) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    if not os.path.lexists(path):
        return {}, {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads(path.read_bytes())
        # These files get replaced, so none may lie outside the folder.
        is_inside = all((path.parent / name).resolve().is_relative_to(path.parent.resolve()) for name in record["made"])
        if record["fetch_format"] == _RECORD_FORMAT and is_inside:
            return {entry.pop("file"): entry for entry in record["downloads"]}, dict(record["made"])
    raise InputError(f"{path}: it is not a record that fetch wrote, and is left as it is. Choose another --out.")


def _write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    unfinished = path.with_name(f".{path.name}.new")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with unfinished.open("wb") as file:
            file.writelines(pieces)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _download_error(resource: Resource, target: Path, error: TransferError, if_absent: str) -> DownloadError:
    advice = "Try later, or download" if error.is_passing else f"{if_absent} If a browser can open it, download".strip()
    key = ", with your key added," if resource.needs_key else ""
    message = f"{resource.address} could not be fetched: {error}. {advice} it by hand{key} as {target}"
    message += " and run the same command again."
    message += f" Without {KEY_VARIABLE}, fetch takes the tables from other files." if resource.needs_key else ""
    failure = DownloadError(message)
    failure.status = error.status
    return failure
