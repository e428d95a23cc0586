"""The report's household contact matrix, and the country's indicators beside the population's."""

import numpy as np
from markupsafe import Markup

from popsmith.measure.coresidence import CONTACT_BAND
from popsmith.model.country import INDICATORS, CountryFigures
from popsmith.report import charts
from popsmith.report.pages import rendered

_SHADE_EDGES = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
"""The upper edge of each shade, as a share of the largest cell."""


def coresidence_section(pairs: np.ndarray, indicators: dict[str, float], country: CountryFigures | None) -> Markup:
    matrix, edges, rows = None, [], []
    if pairs.any():
        shares = pairs / pairs.sum()
        edges = (_SHADE_EDGES * shares.max()).tolist()
        shades = np.where(pairs > 0, np.searchsorted(edges, shares), -1)
        matrix = charts.matrix("Household contact matrix", "age of a member", CONTACT_BAND, shades)
    for name in (name for name in INDICATORS if name in indicators):
        assert country is not None
        shown = ("{:.2f}" if name.startswith("mean_") else "{:.1%}").format
        source = country.years.get(name, "estimate")
        rows.append((INDICATORS[name], shown(indicators[name]), shown(country.indicators[name]), source))
    return Markup(rendered("coresidence.html", matrix=matrix, edges=edges, rows=rows, country=country))
