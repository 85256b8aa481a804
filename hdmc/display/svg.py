"""A chart as SVG. Coordinates are whole numbers of thirds of a point, which keeps the text short."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from html import escape

import numpy as np

from hdmc.display.charts import Axis, Chart, Pane, Style

_UNITS = 3  # in a point
_DASHES = {"--": "11 5", ":": "3 5", "-.": "18 5 3 5"}
#: Each marker's corners, for a radius of 1. A circle, a cross and a dash are made apart.
_CORNERS: dict[str, list[tuple[float, float]]] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "D": [(0, -1.3), (1.3, 0), (0, 1.3), (-1.3, 0)],
    "^": [(0, -1.2), (1.1, 0.9), (-1.1, 0.9)],
    "v": [(0, 1.2), (1.1, -0.9), (-1.1, -0.9)],
    "P": [(0, -1.5), (0.4, -0.4), (1.5, 0), (0.4, 0.4), (0, 1.5), (-0.4, 0.4), (-1.5, 0), (-0.4, -0.4)],
    "X": [(-1.1, -1.1), (0, -0.5), (1.1, -1.1), (0.5, 0), (1.1, 1.1), (0, 0.5), (-1.1, 1.1), (-0.5, 0)],
    "*": [(0, -1.4), (0.8, 1.1), (-1.3, -0.4), (1.3, -0.4), (-0.8, 1.1)],
}


@cache
def _shape(marker: str, radius: int) -> str:
    """A path from the marker's centre."""
    if marker == "o":
        return f"m-{radius} 0a{radius} {radius} 0 1 1 0 1z"
    if marker == "x":
        return f"m-{radius}-{radius}l{2 * radius} {2 * radius}m0-{2 * radius}l-{2 * radius} {2 * radius}"
    if marker == "_":
        return f"m-{radius} 0h{2 * radius}"
    steps = np.diff(np.round(radius * np.array([(0, 0), *_CORNERS[marker]])).astype(int), axis=0)
    return "m" + " ".join(map(str, steps.ravel())) + "z"


class _Drawing:
    """All strokes of one style make one path."""

    def __init__(self) -> None:
        self.paths: dict[str, list[str]] = {}
        self.texts: dict[str, list[str]] = {}

    def line(self, x: Sequence[float], y: Sequence[float], style: Style) -> None:
        shown = [not math.isnan(a + b) for a, b in zip(x, y, strict=True)]
        places = zip(x, y, shown, strict=True)
        points = [f"{round(_UNITS * a)} {round(_UNITS * b)}" for a, b, is_shown in places if is_shown]
        look = f"stroke='{style.colour}'" + (f" opacity='{style.opacity}'" if style.opacity < 1 else "")
        if style.dashes:
            joined = [before for before, own in itertools.pairwise([False, *shown]) if own]
            dashes = f" stroke-dasharray='{_DASHES[style.dashes]}'" if style.dashes in _DASHES else ""
            path = self.paths.setdefault(f"{look} stroke-width='{_UNITS * style.width:g}'{dashes}", [])
            path += [("L" if goes_on else "M") + point for goes_on, point in zip(joined, points, strict=True)]
        if style.marker:
            shape, fill = (
                _shape(style.marker, round(_UNITS * style.size / 2)),
                "white" if style.hollow else style.colour,
            )
            self.paths.setdefault(f"{look} fill='{fill}'", []).extend(f"M{point}{shape}" for point in points)

    def text(self, x: float, y: float, text: str, look: str = "text-anchor='middle'") -> None:
        if text:
            place = f"x='{round(_UNITS * x)}' y='{round(_UNITS * y)}'"
            self.texts.setdefault(look, []).append(f"<text {place}>{escape(text)}</text>")

    def elements(self) -> Iterator[str]:
        yield f"<g fill='none' stroke-width='{_UNITS}'>"
        yield from (f"<path {look} d='{''.join(path)}'/>" for look, path in self.paths.items())
        yield "</g>"
        yield from (f"<g {look}>{''.join(texts)}</g>" for look, texts in self.texts.items())


def _places(axis: Axis, values: Iterable[float], start: float, length: float) -> list[float]:
    """A value beyond an end is put at it, and one that the axis cannot show is NaN."""
    low, high = axis.low, axis.high
    if axis.log:
        low, high, values = math.log(low), math.log(high), (math.log(at) if at > 0 else math.nan for at in values)
    return [
        start + length * min(max((at - low) / (high - low), 0), 1) if math.isfinite(at) else math.nan for at in values
    ]


def _add_pane(drawing: _Drawing, pane: Pane, left: float, top: float, size: tuple[float, float]) -> None:
    (width, height), frame = size, Style(width=0.8)
    bottom = top + height
    drawing.line([left, left, left + width], [top, bottom, bottom], frame)
    for tick, label in pane.x.ticks:
        (x,) = _places(pane.x, [tick], left, width)
        drawing.line([x, x], [bottom, bottom + 3], frame)
        drawing.text(x, bottom + 12, label)
    for tick, label in pane.y.ticks:
        (y,) = _places(pane.y, [tick], bottom, -height)
        drawing.line([left - 3, left], [y, y], frame)
        drawing.text(left - 5, y + 3, label, "text-anchor='end'")
    for across, up, style in pane.lines:
        drawing.line(
            _places(pane.x, across.tolist(), left, width), _places(pane.y, up.tolist(), bottom, -height), style
        )
    drawing.text(left + width / 2, top - 6, pane.title, "text-anchor='middle' font-weight='bold'")
    drawing.text(left + width / 2, bottom + 25, pane.x.label)
    drawing.text(-top - height / 2, 12, pane.y.label, "text-anchor='middle' transform='rotate(-90)'")


def svg_of(chart: Chart) -> str:
    drawing = _Drawing()
    for row, panes in enumerate(chart.panes):
        for column, pane in enumerate(panes):
            _add_pane(drawing, pane, *chart.corner(row, column), chart.pane_size)
    for (label, style), (left, line) in zip(chart.legend, chart.legend_places, strict=True):
        y = 9.0 + 12 * line
        drawing.line([left, left + 18], [y, y], style._replace(marker=""))
        drawing.line([left + 9], [y], style._replace(dashes=""))
        drawing.text(left + 22, y + 3, label, "text-anchor='start'")
    box, font = f"0 0 {round(_UNITS * chart.width)} {round(_UNITS * chart.height)}", 8 * _UNITS
    opening = f"<svg xmlns='http://www.w3.org/2000/svg' viewBox='{box}' font-family='sans-serif' font-size='{font}'>"
    return "".join([opening, *drawing.elements(), "</svg>"])
