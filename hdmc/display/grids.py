"""Plots of a measure over the factors of a grid."""

import math
from collections.abc import Iterator, Sequence

import matplotlib as mpl
from matplotlib.figure import Figure

from hdmc.analysis.results import StoredResults
from hdmc.analysis.rows import Row, grouped
from hdmc.config.variations import level_text
from hdmc.display.distributions import PARAMETERS_IN_A_FIGURE
from hdmc.display.figures import STYLE, Plot, line_style
from hdmc.wording import size

#: Past these, a figure says that it shows only some.
MOST_ROWS, MOST_LINES = 4, 12


def _figure(rows: Sequence[Row], factor: str, measure: str) -> Figure:
    """A plot for each parameter and each estimator and N, with a line for each combination of the other factors."""
    levels, lines = list(grouped(rows, "level")), list(grouped(rows, "line"))
    numeric = all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)
    levels = sorted(levels) if numeric else levels
    names, groups = list(grouped(rows, "parameter")), grouped(rows, "estimator", "n")
    shown = names[:PARAMETERS_IN_A_FIGURE], list(groups)[-MOST_ROWS:], lines[:MOST_LINES]
    figure = Plot((max(2.3 * len(shown[0]), 6.5), 1.9 * len(shown[1]) + 0.9), layout="constrained")
    grid, keys = figure.subplots(len(shown[1]), len(shown[0]), squeeze=False), {}
    for row_of_axes, (label, n) in zip(grid, shown[1], strict=True):
        row_of_axes[0].set_ylabel(f"{measure}\n{label}, N = {size(n)}")
        for axes, name in zip(row_of_axes, shown[0], strict=True):
            for k, line in enumerate(shown[2]):
                found = {
                    row["level"]: row[measure]
                    for row in groups[label, n]
                    if (row["parameter"], row["line"]) == (name, line)
                }
                (keys[f" {line}"],) = axes.plot(
                    levels if numeric else range(len(levels)),
                    [found.get(level, math.nan) for level in levels],
                    **line_style(k),
                )
            axes.set_title(name, fontweight="bold")
            axes.set_xlabel(factor)
            if not numeric:
                axes.set_xticks(range(len(levels)), [str(level)[:20] for level in levels])
    if len(lines) > 1:
        figure.legend(keys.values(), list(keys), loc="outside lower center", ncols=min(len(keys), 3))
    if [len(each) for each in shown] != [len(names), len(groups), len(lines)]:
        figure.suptitle("Only some of the results are drawn; `hdmc table --format csv` has all.")
    return figure


def grid_figures(results: StoredResults, measure: str) -> Iterator[tuple[str, Figure]]:
    """One for each factor."""
    summary: Sequence[Row] = results.summary
    usable = [row for row in summary if row["identified"] and math.isfinite(row[measure])]
    for factor in results.plan.factors if usable else ():
        rows = []
        for row in usable:
            own = f"{factor}={level_text(results.plan.levels(row['panel'])[factor])}"
            line = f", {row['panel']}, ".replace(f", {own}, ", ", ").strip(", ")
            rows.append({**row, "level": results.levels(row["panel"])[factor], "line": line})
        with mpl.rc_context(STYLE):
            figure = _figure(rows, factor, measure)
        yield factor, figure
