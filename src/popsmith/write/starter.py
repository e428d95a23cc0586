"""Writes files for the user to edit. An existing file is never replaced."""

import os
from pathlib import Path

from popsmith.model.errors import InputError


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
