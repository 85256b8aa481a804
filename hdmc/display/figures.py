"""Plots of a study's summary."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hdmc.analysis.rows import Row, grouped
from hdmc.wording import size

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
PARAMETERS_IN_A_FIGURE = 6


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png")


def line_style(k: int) -> dict[str, Any]:
    """The k-th of several lines, which differ without colour too."""
    dashes = ("-", "--", ":", "-.")[k // len(COLOURS) % 4]
    return {"color": COLOURS[k % len(COLOURS)], "marker": "osD^vPX*"[k % 8], "linestyle": dashes, "markersize": 4}


def encoded(figure: Figure, form: str, dpi: int = 110) -> bytes:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is still in the tables
        figure.savefig(buffer := io.BytesIO(), format=form, dpi=dpi)
    return buffer.getvalue()


def _plot_estimator(axes: Any, rows: Sequence[Row], places: np.ndarray, k: int, published: dict[Any, float]) -> None:
    column = {key: np.array([row[key] for row in rows], float) for key in rows[0] if isinstance(rows[0][key], float)}
    (spread, sd, *coverage), colour, marker = axes, line_style(k)["color"], line_style(k)["marker"]
    spread.vlines(places, column["q05"], column["q95"], color=colour, linewidth=1)
    spread.vlines(places, column["q25"], column["q75"], color=colour, linewidth=5)
    spread.plot(places, column["median"], marker, color="white", markeredgecolor=colour, markersize=4)
    n = [row["n"] for row in rows]
    theirs = [published.get((row["estimator"], row["parameter"], row["n"]), np.nan) for row in rows]
    for values, style in ((column["sd"], marker + "-"), (column["sd_bound"], "_--"), (np.array(theirs), "x")):
        sd.plot(
            n,
            np.where(values > 1e-12, values, np.nan),
            style,
            color=colour,
            markersize=3.5 if marker in style else 6,
            linewidth=1,
        )
    for each in coverage:
        each.errorbar(places, column["coverage"], 2 * column["mcse_coverage"], fmt=marker, color=colour, markersize=3)


def _estimates(rows: Sequence[Row], published: dict[Any, float]) -> Figure:
    parameters, labels, sizes = grouped(rows, "parameter"), list(grouped(rows, "estimator")), sorted(grouped(rows, "n"))
    depth = 2 if all(math.isnan(row["coverage"]) for row in rows) else 3
    width = max(2.0 * len(parameters) + 0.5, 7.0)
    figure = Plot((width, 1.7 * depth + 0.8))
    grid = figure.subplots(depth, len(parameters), squeeze=False)
    figure.subplots_adjust(0.75 / width, 0.11, 1 - 0.25 / width, 0.85, 0.4, 0.55)
    ticks = [
        f"{n / 1000:g}k" if 1000 <= n < 1e6 else f"{n:.0e}".replace("+0", "").replace("+", "") if n >= 1e6 else size(n)
        for n in sizes
    ]
    for axes, (name, found) in zip(grid.T, parameters.items(), strict=True):
        for label, own in grouped(sorted(found, key=lambda row: row["n"]), "estimator").items():
            k = labels.index(label)
            places = np.array([sizes.index(row["n"]) for row in own]) + 0.5 * (k + 0.5) / len(labels) - 0.25
            _plot_estimator(axes, own, places, k, published)
        axes[0].set_title(name, fontweight="bold")
        for each, level in zip(axes[::2], (found[0]["true"], 0.95), strict=False):
            each.axhline(level, color="black", linewidth=0.8, linestyle=":")
            each.set(xticks=range(len(sizes)), xticklabels=ticks, xlim=(-0.5, len(sizes) - 0.5))
            each.yaxis.set_major_locator(MaxNLocator(4))
        if any(row["sd"] > 1e-12 for row in found):
            axes[1].set_yscale("log")
            decades = np.ptp(np.log10(axes[1].get_ylim()))
            axes[1].yaxis.set_major_locator(
                LogLocator(subs=(1,) if decades > 1.8 else (1, 2, 5), numticks=6) if decades > 0.7 else MaxNLocator(4)
            )
            axes[1].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes[1].set(xscale="log", xticks=sizes, xticklabels=ticks, xlim=(sizes[0] / 1.3, sizes[-1] * 1.3))
        for axis in (axes[1].xaxis, axes[1].yaxis):
            axis.set_minor_locator(NullLocator())
        for coverage in axes[2:]:
            coverage.set_ylim(top=min(coverage.get_ylim()[1], 1.01))
        axes[-1].set_xlabel("N")
    for each, label in zip(grid[:, 0], ("5, 25, 50, 75, 95%", "standard deviation", "coverage"), strict=False):
        each.set_ylabel(label)
    keys = [Line2D([], [], **line_style(k)) for k in range(len(labels))]
    marks = {"truth, or 95%": {"linestyle": ":"}, "information bound": {"linestyle": "--"}}
    marks |= {"published sd": {"linestyle": "", "marker": "x"}} if published else {}
    keys += [Line2D([], [], color="black", linewidth=1, **style) for style in marks.values()]  # type: ignore[arg-type]
    figure.legend(keys, [f" {label}" for label in [*labels, *marks]], loc="upper center", ncols=min(len(keys), 6))
    return figure


def estimate_figures(summary: Sequence[Row], compared: Sequence[Row] = ()) -> Iterator[tuple[str, Figure]]:
    """For each panel: the estimates' distributions, their sd against N, and coverage."""
    for panel, rows in grouped((row for row in summary if row["used"] and row["identified"]), "panel").items():
        published = {
            (r["estimator"], r["parameter"], r["n"]): r["published"]
            for r in compared
            if (r["panel"], r["statistic"]) == (panel, "sd")
        }
        names = list(grouped(rows, "parameter"))[: 3 * PARAMETERS_IN_A_FIGURE]
        for k, part in enumerate(np.array_split(np.array(names), -(-len(names) // PARAMETERS_IN_A_FIGURE))):
            with mpl.rc_context(STYLE):
                figure = _estimates([row for row in rows if row["parameter"] in part], published)
            yield "-".join(filter(None, [panel, "estimates", str(k + 1) if k else ""])), figure
