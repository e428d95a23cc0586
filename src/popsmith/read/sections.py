"""A section of the project file that a stage brings with it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from popsmith.model.problem import Problem
from popsmith.read.files.finding import Files
from popsmith.read.spec import ProjectSpec


class OptionalSection(NamedTuple):
    """`spec` is the type that validates its keys. `read` is given these, once the rest of the project is read."""

    spec: Any
    read: Callable[[Any, ProjectSpec, Problem, Files], Any]
