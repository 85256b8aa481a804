"""Plots of choices by period or by state: a counterfactual beside its baseline, and predictions beside the data."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hdmc.analysis.rows import Row, grouped
from hdmc.display.charts import COLOURS
from hdmc.display.figures import STYLE, Plot, encoded
from hdmc.errors import InputError
from hdmc.files.output import replacing

MOST_ACROSS, MOST_PANELS = 3, 36


def write_figure(path: Path, figure: Figure) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(encoded(figure, path.suffix[1:].lower(), 150))


def _panels(figure: Figure, titles: Sequence[str]) -> Iterator[Any]:
    if len(titles) > MOST_PANELS:
        raise InputError(
            f"the plot would have {len(titles)} panels, past the limit of {MOST_PANELS}; ask for fewer rows"
        )
    across = min(len(titles), MOST_ACROSS)
    down = math.ceil(len(titles) / across)
    figure.set_size_inches(2.7 * across + 0.4, 2.1 * down + 0.5)
    for k, title in enumerate(titles):
        axes = figure.add_subplot(down, across, k + 1, title=title)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        yield axes


def _add_legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def counterfactual_figure(rows: Sequence[Row]) -> Figure:
    paths = grouped(
        (row for row in rows if row["period"] and row["state"] is None), "panel", "scenario", "source", "outcome"
    )
    if not paths:
        raise InputError("--plot draws rates by period, and this table has none; leave out --by-state")
    varying = [k for k in range(3) if len({key[k] for key in paths}) > 1]
    with mpl.rc_context(STYLE):
        figure = Plot(layout="constrained")
        titles = ["\n".join([key[3], *(key[k] for k in varying)]) for key in paths]
        for axes, path in zip(_panels(figure, titles), paths.values(), strict=True):
            t, before, after, low, high = (
                np.array([row[key] for row in path])
                for key in ("period", "baseline", "counterfactual", "lower", "upper")
            )
            axes.plot(t, before, "o-", color="0.35", markersize=2.5, label="baseline")
            axes.plot(t, after, "s--", color=COLOURS[1], markersize=2.5, label="counterfactual")
            if np.isfinite(low).any():
                axes.fill_between(
                    t,
                    before + low,
                    before + high,
                    color=COLOURS[1],
                    alpha=0.2,
                    linewidth=0,
                    label="baseline plus the change's interval",
                )
            axes.set_xlabel("period")
        _add_legend(figure)
    return figure


def prediction_figure(rows: Sequence[Row], keys: Sequence[str]) -> Figure:
    """The first key runs across. Each action has a panel, for each value of the other keys."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(", ".join([row["action"], *(f"{key} = {row[key]}" for key in keys[1:])]), []).append(row)
    with mpl.rc_context(STYLE):
        figure = Plot(layout="constrained")
        for axes, found in zip(_panels(figure, list(groups)), groups.values(), strict=True):
            places = [row[keys[0]] if keys else "all" for row in found]
            axes.plot(places, [row["observed"] for row in found], "o", color="0.35", markersize=3.5, label="observed")
            axes.plot(
                places, [row["predicted"] for row in found], "x-", color=COLOURS[0], markersize=3, label="predicted"
            )
            axes.set(xlabel=keys[0] if keys else "", ylabel="share of choices")
        _add_legend(figure)
    return figure
