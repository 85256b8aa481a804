"""Charts of a study's summary: the estimates' distributions, their standard deviations against N, and coverage."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hdmc.analysis.rows import Row, grouped
from hdmc.display.charts import Axis, Chart, Pane, Style, axis_for
from hdmc.wording import size

PARAMETERS_IN_A_FIGURE = 6
_TRUTH, _BOUND, _PUBLISHED = (
    Style(dashes=":", width=0.8),
    Style(marker="_", dashes="--", size=6),
    Style(marker="x", dashes="", size=5),
)


def _short(n: int) -> str:
    return f"{n:.0e}".replace("+0", "").replace("+", "") if n >= 1e6 else f"{n / 1000:g}k" if n >= 1000 else size(n)


def _add_estimator(
    panes: Sequence[Pane], rows: Sequence[Row], places: Any, k: int, published: dict[Any, float]
) -> None:
    def column(key: str) -> np.ndarray:
        return np.array([row[key] for row in rows], float)

    (spread, sd, *coverage), own = panes, Style.numbered(k)._replace(dashes="-")
    spread.add_ranges(places, column("q05"), column("q95"), Style(own.colour))
    spread.add_ranges(places, column("q25"), column("q75"), Style(own.colour, width=5))
    spread.add(places, column("median"), own._replace(dashes="", hollow=True))
    theirs = np.array([published.get((row["estimator"], row["parameter"], row["n"]), np.nan) for row in rows])
    for values, style in ((column("sd"), own), (column("sd_bound"), _BOUND), (theirs, _PUBLISHED)):
        sd.add(column("n"), np.where(values > 1e-12, values, np.nan), style._replace(colour=own.colour))
    for pane in coverage:
        rate, error = column("coverage"), 2 * column("mcse_coverage")
        pane.add_ranges(places, rate - error, np.minimum(rate + error, 1), Style(own.colour))
        pane.add(places, rate, own._replace(dashes=""))


def _chart(rows: Sequence[Row], published: dict[Any, float]) -> Chart:
    parameters, labels, sizes = grouped(rows, "parameter"), list(grouped(rows, "estimator")), sorted(grouped(rows, "n"))
    heights = ["5, 25, 50, 75, 95%", "standard deviation"]
    heights += [] if all(math.isnan(row["coverage"]) for row in rows) else ["coverage"]
    in_turn = Axis(-0.5, len(sizes) - 0.5, [(k, _short(n)) for k, n in enumerate(sizes)])
    by_size = Axis(sizes[0] / 1.3, sizes[-1] * 1.3, [(n, _short(n)) for n in sizes], log=True)
    columns: list[list[Pane]] = []
    for name, found in parameters.items():
        panes = [Pane(name, in_turn), Pane("", by_size), Pane("", in_turn)][: len(heights)]
        for label, own in grouped(sorted(found, key=lambda row: row["n"]), "estimator").items():
            k = labels.index(label)
            places = np.array([sizes.index(row["n"]) for row in own]) + 0.5 * (k + 0.5) / len(labels) - 0.25
            _add_estimator(panes, own, places, k, published)
        for pane, level in zip(panes[::2], (found[0]["true"], 0.95), strict=False):
            pane.add(in_turn[:2], [level, level], _TRUTH)
        for pane, height in zip(panes, heights, strict=True):
            pane.y = axis_for(pane.heights, "" if columns else height, log=pane is panes[1])
        panes[-1].x = panes[-1].x._replace(label="N")
        columns.append(panes)
    legend = [(label, Style.numbered(k)._replace(dashes="-")) for k, label in enumerate(labels)]
    legend += [("truth, or 95%", _TRUTH), ("information bound", _BOUND)]
    legend += [("published sd", _PUBLISHED)] if published else []
    return Chart([list(row) for row in zip(*columns, strict=True)], legend, (max(100, 430 / len(columns) - 44), 85))


def estimate_charts(summary: Sequence[Row], compared: Sequence[Row] = ()) -> Iterator[tuple[str, Chart]]:
    """Up to three for each panel, with their names."""
    for panel, rows in grouped((row for row in summary if row["used"] and row["identified"]), "panel").items():
        published = {
            (r["estimator"], r["parameter"], r["n"]): r["published"]
            for r in compared
            if (r["panel"], r["statistic"]) == (panel, "sd")
        }
        names = list(grouped(rows, "parameter"))[: 3 * PARAMETERS_IN_A_FIGURE]
        for k, part in enumerate(np.array_split(np.array(names), -(-len(names) // PARAMETERS_IN_A_FIGURE))):
            chart = _chart([row for row in rows if row["parameter"] in part], published)
            yield "-".join(filter(None, [panel, "estimates", str(k + 1) if k else ""])), chart
