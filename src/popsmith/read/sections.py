"""Lets a stage add its own section to the project file."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from popsmith.model.problem import Problem
from popsmith.read.files.finding import Files
from popsmith.read.spec import ProjectSpec


class OptionalSection(NamedTuple):
    """A stage's section of the project file.

    `spec` is the type that validates the section's keys. `read` is called with the validated section, once the rest of
    the project has been read. `dwellings`, for a section that knows them, is called before the tables are: it returns
    those of each piece of the geography, or None.
    """

    spec: Any
    read: Callable[[Any, ProjectSpec, Problem, Files], Any]
    dwellings: Callable[[Any, ProjectSpec, Problem, Files], np.ndarray | None] | None = None
