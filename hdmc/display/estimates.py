"""A picture of fits to one panel."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np

from hdmc.analysis.fitting import Fitted
from hdmc.display.figures import STYLE, Plot, line_style

_ACROSS, _MOST_PARAMETERS = 4, 24


def set_figure(fits: Sequence[Fitted]) -> Plot:
    """Each estimate with its confidence set. An arrow marks an open end."""
    names = list(dict.fromkeys(name for each in fits for name in each.outputs))[:_MOST_PARAMETERS]
    depth, across = -(-len(names) // _ACROSS), min(len(names), _ACROSS)
    with mpl.rc_context(STYLE):
        figure = Plot((1.2 + 1.8 * across, depth * (0.9 + 0.25 * len(fits))), layout="constrained")
        plots = figure.subplots(depth, across, sharey=True, squeeze=False).ravel()
        for axes, name in zip(plots, names, strict=False):
            ends = np.array([end for each in fits for piece in each.fit.sets.get(name, ()) for end in piece])
            points = np.append(ends, [each.fit.estimates.get(name, np.nan) for each in fits])
            finite = points[np.isfinite(points)] if np.isfinite(points).any() else np.zeros(1)
            margin = 0.2 * (np.ptp(finite) or 1.0)
            for k, each in enumerate(fits):
                style = line_style(k)
                axes.plot(each.fit.estimates.get(name, np.nan), k, **style)
                for piece in each.fit.sets.get(name, ()):
                    shown = np.clip(piece, finite.min() - margin, finite.max() + margin)
                    axes.plot(shown, [k, k], color=style["color"])
                    for end, place, arrow in zip(piece, shown, "<>", strict=True):
                        axes.plot(place, k, arrow if np.isinf(end) else "|", color=style["color"])
            axes.set_title(name, fontweight="bold")
        plots[0].set_yticks(range(len(fits)), [each.label for each in fits])
        plots[0].set_ylim(len(fits) - 0.5, -0.5)
        for axes in plots[len(names) :]:
            axes.set_visible(False)
    return figure
