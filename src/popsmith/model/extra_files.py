"""Files in another program's format, which a project can ask for beside popsmith's own."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import polars as pl

Pieces = Callable[[str], Iterator[pl.DataFrame]]
"""A function that takes the name of one of the population's tables, and yields that table a batch at a time."""


class ExtraFiles(Protocol):
    @property
    def filenames(self) -> list[str]: ...

    @property
    def sample_columns(self) -> set[str]:
        """The columns of the sample that these files list, which a method must therefore keep."""

    def without_weights(self) -> "ExtraFiles":
        """Returns only the files that can be written without the sample's fitted weights."""

    def record(self, problem: Any) -> dict[str, Any]:
        """Returns the entries of run.json that a later run of the same format needs."""

    def write(self, folder: Path, outcome: Any, pieces: Pieces) -> None: ...
