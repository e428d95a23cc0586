"""Replaces one complete result in an output folder with the next, and never loses a file that is not popsmith's."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from popsmith.model.errors import InputError, listed

MANIFEST, BASE = "run.json", "base"
OUTPUT_FORMAT = 1
POPULATION_COMMANDS = ("run", "update")
"""The commands whose result is a population."""

_PARTIAL = ".popsmith-partial"
_MAX_NAME_BYTES = 255


def manifest_of(folder: Path) -> dict[str, Any]:
    """Returns the run.json of the popsmith result in `folder`, or an empty dict if there is none."""
    try:
        record = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_popsmith_record = (
        isinstance(record, dict) and "popsmith_version" in record and isinstance(record.get("files"), list)
    )
    return record if is_popsmith_record else {}


def _owned_files(folder: Path) -> set[str]:
    """Returns the names of the files in `folder` that its run.json lists as popsmith's."""
    names = [PurePosixPath(name) for name in manifest_of(folder).get("files", []) if isinstance(name, str)]
    inside = (name for name in names if not name.is_absolute() and ".." not in name.parts)
    return {str(name) for name in inside if (folder / name).is_file()}


def _files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def result_paths(folder: Path) -> set[Path]:
    return {(folder / name).resolve() for name in _owned_files(folder)}


def copy_result(source: Path, target: Path) -> None:
    for name in _owned_files(source):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)


def refuse_overwriting(out: Path, names: Collection[str], replaceable: Collection[str] = ()) -> None:
    """Raises if `out` cannot be a folder, or if writing `names` there would overwrite a file that is not popsmith's.

    `replaceable` are files that another program wrote, and that this run is to write in its place.
    """
    if any(len(os.fsencode(part)) > _MAX_NAME_BYTES for part in out.parts):
        raise InputError(f"{out}: the name is too long for a folder. Choose another --out.")
    for path in (out, *out.parents):
        if os.path.lexists(path) and path.is_symlink() and not path.exists():
            raise InputError(f"{path}: it is a link to {path.readlink()}, which does not exist. Make that folder.")
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path}: it is a file, not a folder. Choose another --out.")
    owned = _owned_files(out) | set(replaceable)
    # A partitioned table is a folder, which must contain nothing else, because readers load every file in it.
    entries = {top if (top := name.partition("/")[0]).endswith(".parquet") else name for name in names}
    foreign = [
        name
        for name in sorted(entries)
        if os.path.lexists(out / name) and name not in owned and not _is_owned_folder(out, name, owned)
    ]
    if foreign and not (_staging_for(out.resolve()) / "previous").exists():
        raise InputError(
            f"{out}: it holds {listed(foreign)}, which no popsmith run wrote there. Move them, or choose another --out."
        )


def refuse_replacing_inputs(out: Path, inputs: Collection[Path]) -> None:
    """Raises if a file of the last result in `out` is an input, because a new result replaces all those files."""
    replaced = {_file_identity(out / name): name for name in sorted(_owned_files(out))}
    for path in sorted(path for path in inputs if path.exists()):
        if (name := replaced.get(_file_identity(path))) or path.is_relative_to(_staging_for(out.resolve())):
            raise InputError(
                f"{out}: writing here would replace {name or path}, which is an input, and an input is never altered. "
                "Choose another --out."
            )


def _file_identity(path: Path) -> tuple[int, int | Path]:
    """Returns a key that is the same for every spelling of a path, also where case is ignored.

    The key is the device and inode, or the resolved path on network drives that have no inode numbers.
    """
    status = path.stat()
    return status.st_dev, status.st_ino or path.resolve()


def _is_owned_folder(out: Path, name: str, owned: set[str]) -> bool:
    """Returns whether `name` is a folder that has files, all of them popsmith's."""
    return (
        (out / name).is_dir() and bool(parts := {f"{name}/{part}" for part in _files_in(out / name)}) and parts <= owned
    )


def refuse_replacing_a_run(out: Path) -> None:
    """Raises if `out` has a population, which an evaluation, a comparison or an export would delete."""
    if manifest_of(out).get("command") in POPULATION_COMMANDS:
        raise InputError(f"{out}: it holds a run's population, which would be lost. Choose another --out.")


def _staging_for(out: Path) -> Path:
    """Returns the staging folder: beside `out`, or inside it if it is a mount point or its parent is read-only."""
    fits = len(os.fsencode(out.name + _PARTIAL)) < _MAX_NAME_BYTES
    name = out.name if fits else hashlib.sha256(os.fsencode(out.name)).hexdigest()
    beside = not out.exists() or (not os.path.ismount(out) and os.access(out.parent, os.W_OK))
    return out.parent / f".{name}{_PARTIAL}" if beside else out / _PARTIAL


class Staging:
    """The hidden folder in which a result is built.

    `result` becomes the output folder. `batches` is kept from an interrupted run that had the same `fingerprint`.
    """

    def __init__(self, out: Path, root: Path, fingerprint: str) -> None:
        self.out, self.root = out, root
        self.result, self.batches, self._previous = root / "result", root / f"batches-{fingerprint}", root / "previous"
        self._recover()
        for path in root.iterdir():
            if path.is_dir() and path != self.batches:
                shutil.rmtree(path)
        self.result.mkdir()
        self.batches.mkdir(exist_ok=True)

    def files(self) -> list[str]:
        return _files_in(self.result)

    def _recover(self) -> None:
        """Puts back the earlier result, if a run died while replacing it."""
        if self._previous.exists() and not (self.out / MANIFEST).exists():
            for name in set(manifest_of(self.result).get("files", [])) - set(self.files()):
                (self.out / name).unlink(missing_ok=True)
            _move(self._previous, self.out, _files_in(self._previous), manifest_last=True)

    def publish(self, replaceable: Collection[str]) -> None:
        """Moves the result into the output folder: by renaming the whole folder if possible, or else file by file."""
        names = self.files()
        owned = _owned_files(self.out) | {name for name in replaceable if name in names}
        refuse_overwriting(self.out, names, replaceable)
        in_use = Path.cwd().is_relative_to(self.out) or self.root.is_relative_to(self.out)
        if not self.out.exists():
            self.result.rename(self.out)
        elif in_use or not _holds_only(self.out, owned) or not self._try_swapping_folders():
            self._replace_files(owned, names)

    def _try_swapping_folders(self) -> bool:
        """Tries to swap the folders by renaming, and returns whether it did. Windows refuses if a file is open."""
        try:
            shutil.copymode(self.out, self.result)
            self.out.rename(self._previous)
        except OSError:
            return False
        try:
            self.result.rename(self.out)
        except OSError:
            self._previous.rename(self.out)
            return False
        return True

    def _replace_files(self, old: Collection[str], new: Collection[str]) -> None:
        """Replaces file by file. run.json leaves first and arrives last, so a folder that has one is complete."""
        self._previous.mkdir()
        try:
            _move(self.out, self._previous, old, manifest_last=False)
            _move(self.result, self.out, new, manifest_last=True)
        except OSError as error:
            _move(self.out, self.result, set(new) - set(self.files()), manifest_last=False)
            _move(self._previous, self.out, _files_in(self._previous), manifest_last=True)
            shutil.rmtree(self._previous, ignore_errors=True)
            name = Path(error.filename or "a file").name
            raise OSError(
                f"{self.out / name} cannot be replaced ({error.strerror}). Close it in any program that has it open"
            ) from None


def _holds_only(folder: Path, owned: set[str]) -> bool:
    known = owned | {str(parent) for name in owned for parent in PurePosixPath(name).parents}
    return all(path.relative_to(folder).as_posix() in known for path in folder.rglob("*"))


def _move(source: Path, target: Path, names: Collection[str], manifest_last: bool) -> None:
    """Moves the named files, with run.json last or else first, and removes the subfolders that this empties."""
    for name in sorted(names, key=lambda name: (name == MANIFEST) == manifest_last):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(target / name)
        for parent in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):
                (source / parent).rmdir()


@contextmanager
def staged(
    out: Path, inputs: Collection[Path], fingerprint: str = "", replaceable: Collection[str] = ()
) -> Iterator[Staging]:
    """Locks and yields a `Staging`, and publishes its result when the context ends.

    After an interruption the finished batches stay, hidden, for the next run to resume from.
    """
    refuse_overwriting(out, ())
    refuse_replacing_inputs(out, inputs)
    out_as_given, out = out, out.resolve()
    root = _staging_for(out)
    lock = FileLock(root / "lock", blocking=False)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{out_as_given}: another popsmith run is writing here. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"{out_as_given}: it cannot be written ({error.strerror}). Choose another --out.") from None
    resumable = False
    try:
        staging = Staging(out, root, fingerprint)
        yield staging
        staging.publish(replaceable)
    except BaseException as error:
        resumable = not isinstance(error, InputError)
        if not (root / "previous").exists():
            shutil.rmtree(root / "result", ignore_errors=True)
        raise
    finally:
        # The lock is released last, so that a run which starts now cannot lose its own files.
        for path in () if resumable else list(root.iterdir()):
            shutil.rmtree(path, ignore_errors=True)
        lock.release()
        if not resumable:
            with suppress(OSError):
                os.remove(root / "lock")  # noqa: PTH107
            with suppress(OSError):
                root.rmdir()
