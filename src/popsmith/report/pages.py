"""The templates, with every value escaped."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from popsmith.fitting.sources import digest_with_imports
from popsmith.model.errors import figure


class _Compiled(FileSystemBytecodeCache):
    """Kept beside Python's own compiled files, where those can be written. Compiling takes longer than rendering."""

    def __init__(self) -> None:
        # A template's key is its own text, and how it compiles is set in this file.
        super().__init__(str(Path(__file__).parent / "__pycache__"), f"%s.{digest_with_imports(__name__)[:12]}.jinja")

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _number(pattern: str) -> Any:
    return lambda value: "–" if value is None or math.isnan(value) else pattern.format(value)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("popsmith.report"),
        bytecode_cache=_Compiled(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        whole=_number("{:,.0f}"),
        tenths=_number("{:,.1f}"),
        decimal=_number("{:.3f}"),
        percent=_number("{:.2%}"),
        rough_percent=_number("{:.0%}"),
        figure=figure,
    )
    return environment


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def shaded_map(title: str, chart: Markup, edges: list[float]) -> Markup:
    """A figure with a legend. `edges` are the greatest count of each shade."""
    return Markup(rendered("shaded_map.html", title=title, chart=chart, edges=edges))
