"""Small charts as inline SVG. They need no script, so a report opens anywhere and prints. All text is escaped."""

import math
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from markupsafe import Markup, escape

WIDTH, HEIGHT = 400, 240
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 12, 10, 38
_MAX_POINTS = 12_000
_ROW_HEIGHT = 22
_MAX_NAME_LENGTH = 23


def short(value: float) -> str:
    """Formats a number to three significant figures, with k, m or bn for large ones."""
    for size, mark in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{mark}"
    return f"{value:.3g}"


def percent(value: float) -> str:
    return f"{100 * value:.4g}%"


def _attribute_value(value: object) -> object:
    return round(value, 1) if isinstance(value, float) else value if isinstance(value, int) else escape(value)


def _element(tag: str, content: object = "", **attributes: object) -> Markup:
    """Returns an SVG element. The tag and the attribute names come from this file, so only values are escaped."""
    listed = "".join([f' {k.strip("_").replace("_", "-")}="{_attribute_value(v)}"' for k, v in attributes.items()])
    return Markup(f"<{tag}{listed}>{escape(content)}</{tag}>")


def svg(label: str, parts: Sequence[Markup], height: float = HEIGHT, width: float = WIDTH) -> Markup:
    return _element(
        "svg", Markup().join(parts), viewBox=f"0 0 {width} {height}", role="img", aria_label=label, class_="chart"
    )


def _text(x: float, y: float, text: str, anchor: str = "middle") -> Markup:
    return _element("text", text, x=x, y=y, text_anchor=anchor)


def _round_ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / 5.5
    power = 10 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    return [step * multiple for multiple in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


class Axes:
    """A plotting area, with its grid in `parts`."""

    def __init__(
        self,
        x: tuple[float, float],
        y: tuple[float, float],
        x_title: str,
        x_format: Callable[[float], str] = short,
        y_format: Callable[[float], str] = short,
        log_x: bool = False,
    ) -> None:
        self.log_x = log_x
        low, high = (math.log10(x[0] / 1.3), math.log10(x[1] * 1.3)) if log_x else x
        self.x_range, self.y_range = (low, high if high > low else low + 1), (y[0], y[1] if y[1] > y[0] else y[0] + 1)
        self.parts = [_text((_LEFT + WIDTH - _RIGHT) / 2, HEIGHT - 4, x_title)]
        for tick in _round_ticks(*self.y_range):
            self.parts.append(
                _element("line", x1=_LEFT, x2=WIDTH - _RIGHT, y1=self.y(tick), y2=self.y(tick), class_="grid")
            )
            self.parts.append(_text(_LEFT - 5, self.y(tick) + 4, y_format(tick), "end"))
        ticks = _round_ticks(*self.x_range)
        if log_x:
            steps = (1,) if high - low > 3 else (1, 2, 5)
            ticks = [
                s * 10.0**p
                for p in range(math.floor(low), math.ceil(high))
                for s in steps
                if low <= p + math.log10(s) <= high
            ]
        self.parts += [_text(self.x(tick), HEIGHT - _BOTTOM + 15, x_format(tick)) for tick in ticks or x[:1]]

    def x(self, value: float) -> float:
        share = ((math.log10(value) if self.log_x else value) - self.x_range[0]) / (self.x_range[1] - self.x_range[0])
        return float(_LEFT + share * (WIDTH - _LEFT - _RIGHT))

    def y(self, value: float) -> float:
        return float(
            HEIGHT
            - _BOTTOM
            - (value - self.y_range[0]) / (self.y_range[1] - self.y_range[0]) * (HEIGHT - _BOTTOM - _TOP)
        )

    def box(self, x: tuple[float, float], y: tuple[float, float], style: str) -> None:
        left, top = self.x(x[0]), self.y(y[1])
        self.parts.append(
            _element("rect", x=left, y=top, width=self.x(x[1]) - left, height=self.y(y[0]) - top, class_=style)
        )

    def line(self, points: Sequence[tuple[float, float]], style: str) -> None:
        self.parts.append(
            _element("polyline", points=" ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points), class_=style)
        )

    def dots(self, points: Sequence[tuple[float, float]], style: str) -> None:
        self.parts.append(
            _element("path", d="".join(f"M{self.x(x):.1f} {self.y(y):.1f}h0" for x, y in points), class_=style)
        )


def _shortened(names: Sequence[str]) -> list[str]:
    """Shortens long names. A prefix that all share is dropped first, because it does not tell them apart."""
    shared = len(os.path.commonprefix(list(names))) if len(names) > 1 else 0
    if shared > 3 and max(map(len, names)) > _MAX_NAME_LENGTH:
        names = [f"…{name[shared:]}" for name in names]
    half = _MAX_NAME_LENGTH // 2
    return [name if len(name) <= _MAX_NAME_LENGTH else f"{name[:half]}…{name[-half:]}" for name in names]


def bars(
    label: str,
    names: Sequence[str],
    values: Sequence[float],
    targets: Sequence[float] | None = None,
    value_format: Callable[[float], str] = "{:,.0f}".format,
) -> Markup:
    """Draws a bar for each name, with a mark at its target."""
    short_names = _shortened(names)
    label_width = 12 + 6.6 * max(map(len, short_names), default=0)
    largest = max([*values, *(targets or ()), 0])
    column_width = 14 + 7 * max(len(value_format(largest)), 6)
    scale = (WIDTH - label_width - column_width * (1 if targets is None else 2)) / (largest or 1)
    parts = (
        [] if targets is None else [_text(WIDTH - column_width, 11, "target", "end"), _text(WIDTH, 11, "result", "end")]
    )
    top = 16 * (targets is not None)
    for row, (name, short_name, value) in enumerate(zip(names, short_names, values, strict=True)):
        y = top + row * _ROW_HEIGHT
        parts.append(
            _element("text", _element("title", name) + short_name, x=label_width - 6, y=y + 15, text_anchor="end")
        )
        parts.append(
            _element(
                "rect", x=label_width, y=y + 4, width=max(value, 0) * scale + 0.0, height=14, rx=2, class_="result"
            )
        )
        parts.append(_text(WIDTH, y + 15, value_format(value), "end"))
        if targets is not None:
            target_x = label_width + targets[row] * scale
            parts += [
                _element("line", x1=target_x, x2=target_x, y1=y + 1, y2=y + 21, class_="target"),
                _text(WIDTH - column_width, y + 15, value_format(targets[row]), "end"),
            ]
    return svg(label, parts, top + len(names) * _ROW_HEIGHT + 2)


def paired_bars(label: str, names: Sequence[str], old: Sequence[int] | None, new: Sequence[int] | None) -> Markup:
    """Draws an old and a new bar for each name, with their counts. Either series may be missing."""
    short_names = _shortened(names)
    label_width = 12 + 6.6 * max(map(len, short_names), default=0)
    largest = max([*(old or ()), *(new or ()), 1])
    column_width = 14 + 7 * max(len(f"{largest:,}"), 5)
    scale = (WIDTH - label_width - 2 * column_width) / largest
    parts = [
        _element("text", _element("title", name) + text, x=label_width - 6, y=31 + row * _ROW_HEIGHT, text_anchor="end")
        for row, (name, text) in enumerate(zip(names, short_names, strict=True))
    ]
    for heading, counts, style, right, top in (
        ("old", old, "earlier", WIDTH - column_width, 19),
        ("new", new, "result", WIDTH, 27),
    ):
        parts += [
            _element("rect", x=right - 38, y=3, width=9, height=9, class_=style),
            _text(right, 11, heading, "end"),
        ]
        for row, count in enumerate(counts or ()):
            y = row * _ROW_HEIGHT
            parts.append(_element("rect", x=label_width, y=y + top, width=count * scale, height=8, class_=style))
            parts.append(_text(right, y + 31, f"{count:,}", "end"))
    return svg(label, parts, 18 + len(names) * _ROW_HEIGHT)


def histogram(label: str, x_title: str, counts: Mapping[int, float], requested: Mapping[int, float]) -> Markup:
    """Draws the share of each integer value, without the extreme tails, and the `requested` distribution as a line."""
    values = np.array(sorted(counts))
    shares = np.array([counts[value] for value in values]) / sum(counts.values())
    low, high = (int(values[np.searchsorted(shares.cumsum()[:-1], end)]) for end in (0.004, 0.996))
    curve = [(value, requested[value]) for value in range(low - 1, high + 2) if value in requested]
    axes = Axes(
        (low - 1, high + 1), (0, 1.08 * max([shares.max(), *(share for _, share in curve)])), x_title, y_format=percent
    )
    for value, share in zip(values, shares, strict=True):
        if low <= value <= high:
            axes.box((value - 0.44, value + 0.44), (0, share), "result")
    axes.line(curve, "target")
    return svg(label, axes.parts)


def pyramid(label: str, left: Mapping[int, float], right: Mapping[int, float], x_title: str) -> Markup:
    widest = 1.05 * max([*left.values(), *right.values()])
    axes = Axes((-widest * bool(left), widest), (0, max([*left, *right]) + 1), x_title, lambda value: short(abs(value)))
    for age, count in left.items():
        axes.box((-count, 0), (age, age + 1), "result")
    for age, count in right.items():
        axes.box((0, count), (age, age + 1), "second" if left else "result")
    return svg(label, axes.parts)


def scatter(label: str, x_title: str, x: np.ndarray, y: np.ndarray) -> Markup:
    """Plots shares against sizes. The few points above the chart are drawn at its top."""
    stride = len(x) // _MAX_POINTS + 1
    top = float(np.quantile(y, 0.995) if len(y) > 200 else y.max()) * 1.1 or 0.01
    axes = Axes((x.min(), x.max()), (0, top), x_title, y_format=percent, log_x=True)
    axes.dots(
        list(zip(x[::stride].tolist(), np.minimum(y, top)[::stride].tolist(), strict=True)),
        "dots many" if len(x) > 500 else "dots",
    )
    return svg(label, axes.parts)


def lines(
    label: str,
    x_title: str,
    series: Mapping[int, Sequence[tuple[float, float]]],
    x_format: Callable[[float], str] = short,
    y_padding: float = 0.01,
) -> Markup:
    """Plots shares against a logarithmic x axis. Each series is keyed by the number of its colour."""
    x, y = zip(*(point for points in series.values() for point in points), strict=True)
    axes = Axes(
        (min(x), max(x)), (min(y) - y_padding, min(max(y) + y_padding, 1.002)), x_title, x_format, percent, log_x=True
    )
    for colour, points in series.items():
        axes.line(points, f"series s{colour % 6}")
        axes.dots(points, f"dots s{colour % 6}")
    return svg(label, axes.parts)


def zone_map(label: str, zones: Sequence[tuple[str, list[np.ndarray], int]]) -> Markup:
    """Draws a choropleth map. Points are merged to the nearest half pixel.

    Each zone is (its tooltip, its rings, the number of its shade).
    """
    all_points = np.concatenate([ring for _, rings, _ in zones for ring in rings])
    low, high = all_points.min(axis=0), all_points.max(axis=0)
    in_degrees = (np.abs([low, high]) <= (360, 90)).all()
    aspect = np.array([math.cos(math.radians((low[1] + high[1]) / 2)) if in_degrees else 1.0, 1.0])
    span = (high - low) * aspect + 1e-12
    scale = min(2 * WIDTH / span[0], 700 / span[1])
    parts = []
    for name, rings, shade in zones:
        path = ""
        for ring in rings:
            points = np.rint(np.column_stack([ring[:, 0] - low[0], high[1] - ring[:, 1]]) * aspect * scale).astype(int)
            steps = np.diff(points, axis=0)
            path += f"M{points[0, 0]} {points[0, 1]}l0 0 {' '.join(map(str, steps[steps.any(axis=1)].ravel()))}z"
        parts.append(_element("path", _element("title", name), d=path, class_=f"zone shade{shade}"))
    return svg(label, parts, math.ceil(span[1] * scale) + 1, math.ceil(span[0] * scale) + 1)


def square_map(label: str, columns: np.ndarray, rows: np.ndarray, shades: np.ndarray) -> Markup:
    """Draws a grid of squares, each given by its column, its row from the south and the number of its shade."""
    paths = [
        "".join(
            f"M{x} {rows.max() - y}h1v1h-1z"
            for x, y in zip(columns[shades == shade], rows[shades == shade], strict=True)
        )
        for shade in range(shades.max() + 1)
    ]
    parts = [_element("path", d=path, class_=f"squares shade{shade}") for shade, path in enumerate(paths) if path]
    return svg(label, parts, int(rows.max()) + 1, int(max(columns.max(), rows.max())) + 1)


def matrix(label: str, x_title: str, band: int, shades: np.ndarray) -> Markup:
    """Draws a square table of bands of `band` years. A cell has a shade from 0 to 4, or -1 if it is empty."""
    axes = Axes((0, band * len(shades)), (0, band * len(shades)), x_title)
    width, height = axes.x(band) - axes.x(0), axes.y(0) - axes.y(band)
    for shade in np.unique(shades[shades >= 0]):
        corners = ((axes.x(band * x), axes.y(band * y + band)) for x, y in np.argwhere(shades == shade))
        path = "".join(f"M{x:.1f} {y:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z" for x, y in corners)
        axes.parts.append(_element("path", d=path, class_=f"squares shade{shade}"))
    return svg(label, axes.parts)
