"""A chart as SVG. Coordinates are whole numbers of thirds of a point, which keeps the text short."""

from collections.abc import Iterator
from html import escape

import numpy as np

from hdmc.arrays import Floats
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

    def line(self, x: Floats, y: Floats, style: Style) -> None:
        shown = np.isfinite(x + y)
        points = [f"{round(a)} {round(b)}" for a, b in zip(_UNITS * x[shown], _UNITS * y[shown], strict=True)]
        look = f"stroke='{style.colour}'" + (f" opacity='{style.opacity}'" if style.opacity < 1 else "")
        if style.dashes:
            joined = np.append(False, shown[:-1])[shown].tolist()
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


def _shares(axis: Axis, values: Floats) -> Floats:
    """Of the axis's length. A value beyond an end is put at it."""
    with np.errstate(all="ignore"):
        low, high, at = (np.log(each) if axis.log else each for each in (axis.low, axis.high, values))
        return np.where(np.isfinite(at), np.clip((at - low) / (high - low), 0, 1), np.nan)


def _add_pane(drawing: _Drawing, pane: Pane, left: float, top: float, size: tuple[float, float]) -> None:
    (width, height), frame = size, Style(width=0.8)
    bottom = top + height
    drawing.line(np.array([left, left, left + width]), np.array([top, bottom, bottom]), frame)
    for tick, label in pane.x.ticks:
        x = left + width * float(_shares(pane.x, np.array(tick)))
        drawing.line(np.array([x, x]), np.array([bottom, bottom + 3]), frame)
        drawing.text(x, bottom + 12, label)
    for tick, label in pane.y.ticks:
        y = bottom - height * float(_shares(pane.y, np.array(tick)))
        drawing.line(np.array([left - 3, left]), np.array([y, y]), frame)
        drawing.text(left - 5, y + 3, label, "text-anchor='end'")
    for x_values, y_values, style in pane.lines:
        drawing.line(left + width * _shares(pane.x, x_values), bottom - height * _shares(pane.y, y_values), style)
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
        drawing.line(np.array([left, left + 18]), np.array([y, y]), style._replace(marker=""))
        drawing.line(np.array([left + 9]), np.array([y]), style._replace(dashes=""))
        drawing.text(left + 22, y + 3, label, "text-anchor='start'")
    box, font = f"0 0 {round(_UNITS * chart.width)} {round(_UNITS * chart.height)}", 8 * _UNITS
    opening = f"<svg xmlns='http://www.w3.org/2000/svg' viewBox='{box}' font-family='sans-serif' font-size='{font}'>"
    return "".join([opening, *drawing.elements(), "</svg>"])
