"""An output folder that changes from one whole result to the next, and never loses a file that is not popsmith's."""

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from popsmith.model.errors import InputError, listed

MANIFEST = "run.json"
OUTPUT_FORMAT = 1
_PARTIAL = ".popsmith-partial"


def manifest_of(folder: Path) -> dict[str, Any]:
    """The record of the popsmith result in `folder`, or nothing."""
    try:
        record = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    ours = isinstance(record, dict) and "popsmith_version" in record and isinstance(record.get("files"), list)
    return record if ours else {}


def _owned(folder: Path) -> set[str]:
    names = [PurePosixPath(name) for name in manifest_of(folder).get("files", []) if isinstance(name, str)]
    inside = (name for name in names if not name.is_absolute() and ".." not in name.parts)
    return {str(name) for name in inside if (folder / name).is_file()}


def _files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def refuse_overwriting(out: Path, names: Collection[str]) -> None:
    for path in (out, *out.parents):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path}: it is a file, not a folder. Choose another --out.")
    owned = _owned(out)
    foreign = [name for name in names if os.path.lexists(out / name) and name not in owned]
    if foreign and not (_staging_for(out.resolve()) / "previous").exists():
        raise InputError(
            f"{out}: it holds {listed(foreign)}, which no popsmith run wrote there. Move them, or choose another --out."
        )


def refuse_replacing_a_run(out: Path) -> None:
    """For an evaluation or a comparison, which would leave no population in its place."""
    if manifest_of(out).get("command") == "run":
        raise InputError(f"{out}: it holds a run's population, which would be lost. Choose another --out.")


def _staging_for(out: Path) -> Path:
    beside = not out.exists() or (not os.path.ismount(out) and os.access(out.parent, os.W_OK))
    return out.parent / f".{out.name}{_PARTIAL}" if beside else out / _PARTIAL


class Staging:
    """`result` becomes the output folder. `batches` outlives an interrupted run whose `fingerprint` was the same."""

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
            _move(self._previous, self.out, _files_in(self._previous), last=True)

    def publish(self) -> None:
        names, owned = self.files(), _owned(self.out)
        refuse_overwriting(self.out, names)
        in_use = Path.cwd().is_relative_to(self.out) or self.root.is_relative_to(self.out)
        if not self.out.exists():
            self.result.rename(self.out)
        elif not in_use and _holds_only(self.out, owned):
            shutil.copymode(self.out, self.result)
            self.out.rename(self._previous)
            self.result.rename(self.out)
        else:
            # The record leaves first and arrives last, so that a folder which has one is whole.
            self._previous.mkdir()
            _move(self.out, self._previous, owned, last=False)
            _move(self.result, self.out, names, last=True)


def _holds_only(folder: Path, owned: set[str]) -> bool:
    known = owned | {str(parent) for name in owned for parent in PurePosixPath(name).parents}
    return all(path.relative_to(folder).as_posix() in known for path in folder.rglob("*"))


def _move(source: Path, target: Path, names: Collection[str], last: bool) -> None:
    for name in sorted(names, key=lambda name: (name == MANIFEST) == last):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(target / name)
        for parent in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):
                (source / parent).rmdir()


@contextmanager
def staged(out: Path, fingerprint: str = "") -> Iterator[Staging]:
    """Publishes on leaving. After an interruption the finished batches stay, hidden, for the next run to take up."""
    shown, out = out, out.resolve()
    root = _staging_for(out)
    lock = FileLock(root / "lock", blocking=False)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{shown}: another popsmith run is writing here. Wait for it, or choose another --out."
        ) from None
    except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
        raise InputError(f"{shown}: it cannot be written ({error.strerror}). Choose another --out.") from None
    try:
        staging = Staging(out, root, fingerprint)
        yield staging
        staging.publish()
    except InputError:
        shutil.rmtree(root, ignore_errors=True)
        raise
    except BaseException:
        if not (root / "previous").exists():
            shutil.rmtree(root / "result", ignore_errors=True)
        raise
    else:
        # The lock goes last, so that a run which starts now cannot lose its own files.
        for path in root.iterdir():
            shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            (root / "lock").unlink()
            root.rmdir()
    finally:
        lock.release()
