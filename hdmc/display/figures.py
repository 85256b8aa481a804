"""What all figures that Matplotlib draws have in common."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hdmc.display.charts import Chart, Pane, Style

STYLE: Any = {
    "text.parse_math": False,
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png")


def _look(style: Style) -> dict[str, Any]:
    found = {"color": style.colour, "marker": style.marker, "linestyle": style.dashes, "markersize": style.size}
    return found | ({"markerfacecolor": "white"} if style.hollow else {})


def line_style(k: int) -> dict[str, Any]:
    return _look(Style.numbered(k))


@contextmanager
def _drawing() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is still in the tables
        yield


def encoded(figure: Figure, form: str, dpi: int = 110) -> bytes:
    with _drawing():
        figure.savefig(buffer := io.BytesIO(), format=form, dpi=dpi)
    return buffer.getvalue()


def pixels(figure: Figure, dpi: int) -> np.ndarray:
    """(row, column, red | green | blue). `savefig` would lay the figure out and draw it twice, and then compress it."""
    with _drawing():
        figure.set_dpi(dpi)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _draw_pane(axes: Any, pane: Pane) -> None:
    for x, y, style in pane.lines:
        axes.plot(x, y, linewidth=style.width, alpha=style.opacity, solid_capstyle="butt", **_look(style))
    for name, axis in (("x", pane.x), ("y", pane.y)):
        axes.set(**{f"{name}scale": "log" if axis.log else "linear", f"{name}label": axis.label})
        getattr(axes, f"set_{name}ticks")([tick for tick, _ in axis.ticks], [label for _, label in axis.ticks])
        axes.set(**{f"{name}lim": (axis.low, axis.high)})
    axes.minorticks_off()
    axes.set_title(pane.title, fontweight="bold")


def figure_of(chart: Chart) -> Plot:
    (width, height), whole = chart.pane_size, np.array([chart.width, chart.height] * 2)
    with mpl.rc_context(STYLE):
        figure = Plot((chart.width / 72, chart.height / 72))
        for row, column in np.ndindex(len(chart.panes), len(chart.panes[0])):
            left, top = chart.corner(row, column)
            box = tuple(np.array([left, chart.height - top - height, width, height]) / whole)
            _draw_pane(figure.add_axes(box), chart.panes[row][column])
        if chart.legend:
            keys = [Line2D([], [], linewidth=style.width, **_look(style)) for _, style in chart.legend]
            columns = sum(line == 0 for _, line in chart.legend_places)
            labels = [f" {label}" for label, _ in chart.legend]  # Matplotlib would hide one that begins with _
            figure.legend(keys, labels, loc="upper left", ncols=columns, borderpad=0, columnspacing=0.8)
    return figure
