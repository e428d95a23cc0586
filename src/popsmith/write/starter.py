"""Writes files for the user to edit. No file is replaced, except an unedited draft that was in doubt."""

import hashlib
import os
import shutil
from pathlib import Path

from popsmith.model.errors import InputError

_REPLACEABLE = "# 'popsmith init' will replace this draft, unless it is edited. Checksum: "


def write_draft(path: Path, folder: Path, text: str, is_doubtful: bool) -> None:
    """Writes a draft, whose further files are in `folder`. One in doubt is marked, so that a better one may follow."""
    write_new(path, f"{_REPLACEABLE}{_checksum(text, folder)}\n{text}" if is_doubtful else text)


def clear_doubtful_draft(path: Path, folder: Path, needs_folder: bool) -> None:
    """Removes a marked draft and its folder if they are unedited. Refuses any other file that is in the way."""
    if path.is_file() and not path.is_symlink():
        mark, _, text = path.read_text("utf-8", errors="replace").partition("\n")
        if mark == _REPLACEABLE + _checksum(text, folder):
            path.unlink()
            if f'"{folder.name}/' in text:
                shutil.rmtree(folder)
    for taken in (path, folder) if needs_folder else (path,):
        if os.path.lexists(taken):
            raise InputError(
                f"{taken}: it is already there, and is left as it is. Only a draft that was in doubt and has not been "
                "edited is replaced. Remove it, or choose another --out."
            )


def _checksum(text: str, folder: Path) -> str:
    digest = hashlib.sha256(text.encode())
    for path in sorted(folder.rglob("*")) if f'"{folder.name}/' in text else ():
        digest.update(path.name.encode() + (path.read_bytes() if path.is_file() else b""))
    return digest.hexdigest()[:16]


def write_new(path: Path, text: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: it is already there, and is left as it is. Choose another --out.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another --out.") from None


def copy_missing(source: Path, target: Path) -> None:
    for path in sorted(source.iterdir()):
        if path.is_file() and not os.path.lexists(target / path.name):
            (target / path.name).write_bytes(path.read_bytes())
