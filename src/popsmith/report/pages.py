"""Renders the Jinja templates, with every value escaped."""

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


class _TemplateCache(FileSystemBytecodeCache):
    """Caches compiled templates in `__pycache__`, if it is writable. Compiling takes longer than rendering."""

    def __init__(self) -> None:
        # Jinja keys its cache on a template's text. This file sets how it compiles, so add this file's digest.
        super().__init__(str(Path(__file__).parent / "__pycache__"), f"%s.{digest_with_imports(__name__)[:12]}.jinja")

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _number_filter(pattern: str) -> Any:
    return lambda value: "–" if value is None or math.isnan(value) else pattern.format(value)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("popsmith.report"),
        bytecode_cache=_TemplateCache(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        whole=_number_filter("{:,.0f}"),
        tenths=_number_filter("{:,.1f}"),
        decimal=_number_filter("{:.3f}"),
        percent=_number_filter("{:.2%}"),
        rough_percent=_number_filter("{:.0%}"),
        figure=figure,
    )
    return environment


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def shaded_map(title: str, chart: Markup, edges: list[float]) -> Markup:
    """Returns a map as a figure with a legend. `edges` has the greatest count of each shade."""
    return Markup(rendered("shaded_map.html", title=title, chart=chart, edges=edges))
