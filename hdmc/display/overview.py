"""Pictures of many studies at once. Each tells its classes apart by shape or hatching as well as by colour."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hdmc.analysis.compare import OUTCOMES, Comparison, outcome
from hdmc.analysis.results import StoredResults
from hdmc.analysis.rows import VerdictRow, grouped
from hdmc.display.figures import COLOURS, STYLE, Plot

#: By outcome: its name in a legend, its fill, its hatching, and the colour of text on it.
_BARS = {
    "match": ("match, nothing inferred", "#0d3a5c", "", "white"),
    "match, inferred": ("match, with inferred settings", "#4f93c4", "", "black"),
    "explained": ("explained by a reading", "#d3e9f7", "", "black"),
    "unexplained": ("unexplained", "#e8843c", "////", "black"),
    "not identified": ("not identified", "white", "....", "black"),
}
_POINTS = {
    "match": ("o", COLOURS[0], True),
    "match, inferred": ("s", COLOURS[5], True),
    "explained": ("^", COLOURS[2], False),
    "unexplained": ("x", COLOURS[1], True),
}
_MOST_LINES = 40


def verdict_picture(comparisons: Sequence[Comparison]) -> Plot:
    """Every published figure, by table and outcome."""
    counts = np.array([[each.outcomes()[name] for name in OUTCOMES] for each in comparisons])
    with mpl.rc_context(STYLE | {"font.size": 9.5, "hatch.linewidth": 0.5}):
        figure = Plot((6.4, 1.25 + 0.25 * len(counts)), layout="constrained")
        axes, places = figure.subplots(), np.arange(len(counts))
        for name, widths, ends in zip(OUTCOMES, counts.T, counts.cumsum(axis=1).T, strict=True):
            label, fill, hatch, ink = _BARS[name]
            style: Any = {"color": fill, "hatch": hatch, "edgecolor": "#222", "linewidth": 0.6}
            axes.barh(places, widths, 0.78, ends - widths, label=f"{widths.sum():,} {label}", **style)
            for place in np.flatnonzero(widths > 0.035 * counts.sum(axis=1).max()).tolist():
                box = {"facecolor": fill, "linewidth": 0, "pad": 0.6}
                middle = ends[place] - widths[place] / 2
                axes.text(middle, place, widths[place], color=ink, size=8, ha="center", va="center_baseline", bbox=box)
        axes.set_yticks(places, [each.results.name[:30] for each in comparisons])
        axes.set(xlabel="published means and standard deviations", ylim=(len(counts) - 0.5, -0.6))
        axes.tick_params(axis="y", length=0)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(loc="outside upper center", ncols=2, handleheight=1.2)
    return figure


def against_published(rows: Sequence[VerdictRow], statistic: Literal["mean", "sd"], read: bool = False) -> Plot | None:
    """Our figures, as stated or as read, over the published ones. The marks are the outcomes in either case."""
    ours: Literal["as_read", "ours"] = "as_read" if read else "ours"
    least = 0.0 if statistic == "sd" else -math.inf
    usable = [
        row
        for row in rows
        if row["statistic"] == statistic and least < row[ours] < math.inf and row["published"] > least
    ]
    if not usable:
        return None
    with mpl.rc_context(STYLE | {"font.size": 9}):
        figure = Plot((3.6, 3.7), layout="constrained")
        axes = figure.subplots()
        for name, (marker, colour, filled) in _POINTS.items():
            if own := [row for row in usable if outcome(row) == name]:
                points = [row["published"] for row in own], [row[ours] for row in own]
                axes.plot(
                    *points, marker, color=colour, markersize=4, fillstyle="full" if filled else "none", label=name
                )
        if statistic == "sd":
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(FuncFormatter(lambda value, _: ""))
        ends = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
        axes.plot(ends, ends, color="black", linewidth=0.7, zorder=0)
        what = "Means" if statistic == "mean" else "Standard deviations"
        axes.set(
            xlim=ends, ylim=ends, xlabel="published", ylabel="ours", title=f"{what}, as {'read' if read else 'stated'}"
        )
        figure.legend(loc="outside lower center", ncols=2, handletextpad=0.1, columnspacing=0.8)
    return figure


def coverage_picture(every: Sequence[StoredResults]) -> Plot | None:
    """A line for each study and estimator, with a mark for each parameter and sample size."""
    lines = []
    for results in every:
        levels = {each.label: each.level for panel in results.plan.panels for each in panel.estimators}
        rows = (row for row in results.summary if row["identified"] and math.isfinite(row["coverage"]))
        for (label, interval), own in grouped(rows, "estimator", "interval").items():
            lines.append((f"{results.name}, {label} ({interval})", 1 - levels[label], [row["coverage"] for row in own]))
    if not lines:
        return None
    shown = lines[:_MOST_LINES]
    with mpl.rc_context(STYLE | {"font.size": 9}):
        figure = Plot((6.4, 0.9 + 0.22 * len(shown)), layout="constrained")
        axes = figure.subplots()
        for k, (_, level, rates) in enumerate(shown):
            axes.plot(rates, [k] * len(rates), "o", color=COLOURS[0], markersize=4, alpha=0.5)
            axes.plot([level, level], [k - 0.5, k + 0.5], color="black", linewidth=1)
        axes.set_yticks(range(len(shown)), [name[:50] for name, _, _ in shown])
        axes.set(xlim=(-0.02, 1.02), ylim=(len(shown) - 0.5, -0.5), xlabel="share of sets that hold the truth")
        axes.grid(axis="y", color="#ddd", linewidth=0.5)
        if len(shown) < len(lines):
            axes.set_title(f"The first {len(shown)} of {len(lines)}")
    return figure
