"""The templates, with every value escaped."""

import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from popsmith.model.errors import figure


def _number(pattern: str) -> Any:
    return lambda value: "–" if value is None or math.isnan(value) else pattern.format(value)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("popsmith.report"),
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
