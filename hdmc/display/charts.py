"""Charts of points and lines, described apart from how they are drawn.

Matplotlib takes a third of a second for a chart, and a report has hundreds. So the report writes each as SVG
(`svg.py`), and Matplotlib draws the same description for files and notebooks (`figures.py`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hdmc.arrays import Floats

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS, DASHES = "osD^vPX*", ("-", "--", ":", "-.")


class Style(NamedTuple):
    """In Matplotlib's words. An empty marker or dash draws nothing, and sizes are in points."""

    colour: str = "black"
    marker: str = ""
    dashes: str = "-"
    width: float = 1.0
    size: float = 4.0
    hollow: bool = False
    opacity: float = 1.0

    @classmethod
    def numbered(cls, k: int) -> "Style":
        """The k-th of several lines, which differ without colour too."""
        return cls(COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)], DASHES[k // len(COLOURS) % len(DASHES)])


class Line(NamedTuple):
    """It breaks at a point that is NaN."""

    x: Floats
    y: Floats
    style: Style


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    label: str = ""
    log: bool = False


_BLANK = Axis(0, 1, ())


@dataclass
class Pane:
    title: str = ""
    x: Axis = _BLANK
    y: Axis = _BLANK
    lines: list[Line] = field(default_factory=list)

    def add(self, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        self.lines.append(Line(np.array(x, float), np.array(y, float), style))

    def add_ranges(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: Style) -> None:
        """A vertical stroke at each x."""
        self.add(np.repeat(x, 3), np.column_stack((low, high, np.full(np.size(x), np.nan))).ravel(), style)

    @property
    def heights(self) -> Floats:
        return np.concatenate([[], *(line.y for line in self.lines)])


class Chart(NamedTuple):
    """Lengths are in points."""

    panes: list[list[Pane]]  # by row
    legend: list[tuple[str, Style]]
    pane_size: tuple[float, float] = (100, 85)
    margin: float = 44  # to the left of each pane, for the ticks' labels

    @property
    def legend_places(self) -> list[tuple[float, int]]:
        """Each entry's distance from the left, and its line."""
        found, left, line = [], 10.0, 0
        for label, _ in self.legend:
            length = 34 + 4.8 * len(label)
            left, line = (10.0, line + 1) if left > 10 and left + length > self.width else (left, line)
            found.append((left, line))
            left += length
        return found

    @property
    def width(self) -> float:
        return len(self.panes[0]) * (self.pane_size[0] + self.margin) + 26

    def corner(self, row: int, column: int) -> tuple[float, float]:
        """A pane's distances from the left and from the top."""
        lines = self.legend_places[-1][1] + 1 if self.legend else 0
        left = 12 + self.margin + column * (self.pane_size[0] + self.margin)
        return left, 22 + 12 * lines + row * (self.pane_size[1] + 24)

    @property
    def height(self) -> float:
        return self.corner(len(self.panes), 0)[1] + 8


def _round_numbers(low: float, high: float) -> list[float]:
    """Three to five of them."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * each for each in (1, 2, 2.5, 5, 10, 20) if (high - low) / (power * each) < 5)
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def axis_for(values: ArrayLike, label: str = "", log: bool = False) -> Axis:
    """One that holds those of the values that it can show."""
    shown = np.array(values, float)
    shown = shown[np.isfinite(shown) & (abs(shown) < 1e300) & ((shown > 0) | (not log))]
    if not len(shown):
        return Axis(0, 1, (), label)
    low, high = (np.log10 if log else np.array)([shown.min(), shown.max()]).tolist()
    room = 0.06 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) + 0.05
    low, high = low - room, high + room
    if log and high - low > 0.7:
        powers = range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / 5))
        ticks = [each * 10.0**power for power in powers for each in ((1,) if high - low > 1.8 else (1, 2, 5))]
    else:
        ticks = _round_numbers(10**low, 10**high) if log else _round_numbers(low, high)
    low, high = (10**low, 10**high) if log else (low, high)
    return Axis(low, high, [(tick, f"{tick:.10g}") for tick in ticks if low <= tick <= high], label, log)
