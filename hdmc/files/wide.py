"""A wide panel has one row for each individual, and columns such as work1 and work2, or r1work and r2work."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hdmc.arrays import Ints
from hdmc.errors import InputError
from hdmc.files.cells import Column
from hdmc.files.names import normal
from hdmc.files.rows import Rows

_MARK = r"(?:t|w|y|wave_?|period_?)?"
#: Where the wave comes first, the letters before it that are tried in turn. The HRS has r for the respondent, h for the
#: household and s for a spouse, whose columns are read only if the name asks for them, as `swork` does.
_PREFIXES = ("r", _MARK, "h")


def columns_by_wave(header: Sequence[str], name: str, taken: Collection[str] = ()) -> dict[str, str]:
    """The columns that have this name with a wave's number after it, before it or inside it."""
    stem = normal(name)
    patterns = [rf"{re.escape(stem)}[_.]?{_MARK}(\d[\w.]*)"]
    patterns += [rf"{prefix}_?(\d+)[_.]?{re.escape(stem)}" for prefix in _PREFIXES]
    patterns += [rf"{re.escape(stem[:k])}_?{_MARK}(\d+)_?{re.escape(stem[k:])}" for k in range(1, len(stem))]
    numbered = [column for column in header if column not in taken and re.search(r"\d", column)]
    for pattern in patterns if numbered else ():
        matches = ((column, re.fullmatch(pattern, column)) for column in numbered)
        if found := {match[1].lstrip("0") or "0": column for column, match in matches if match}:
            return found
    return {}


@dataclass(frozen=True)
class Wide:
    #: By column of the long panel: the file's column for each wave, or for all.
    sources: dict[str, dict[str, str] | str]
    waves: list[str]
    period: str  # its column in the long panel. Unless it has a source, it holds the waves.

    @classmethod
    def find(cls, header: Sequence[str], names: Sequence[str], action: str, period: str) -> "Wide | None":
        taken = [normal(name) for name in names]
        if normal(action) in header or not columns_by_wave(header, action, taken):
            return None
        if period != "period" or period in header or columns_by_wave(header, period, taken):
            names = [*names, period]
        sources: dict[str, dict[str, str] | str] = {}
        for name in names:
            by_wave = columns_by_wave(header, name, taken)
            sources[name] = name if normal(name) in header or not by_wave else by_wave
        waves = dict.fromkeys(wave for each in sources.values() if isinstance(each, dict) for wave in each)
        return cls(sources, list(waves), period)

    def waves_since_first(self, step: int, length: int, rows: Rows) -> Ints | None:
        """By row of the long panel: what to add to a period that the file gives once, such as an age at baseline."""
        if not isinstance(self.sources.get(self.period), str):
            return None
        if not all(wave.isdigit() for wave in self.waves):
            remedy = "number the waves, or remove data.period to take the periods from the columns' names"
            raise InputError(f"{rows.name}: column '{self.period}' has one period for all waves; {remedy}")
        since = np.array(self.waves, int) - min(map(int, self.waves))
        counted = np.gcd.reduce(since) == 1  # and not named by their years
        rows.notes.append(f"column '{self.period}' was taken to hold the period of the first wave")
        return np.repeat(since * step if counted else since, length // len(since))

    @property
    def columns(self) -> list[str]:
        return [name for each in self.sources.values() for name in ([each] if isinstance(each, str) else each.values())]

    def stacked(self, found: dict[str, Column]) -> dict[str, Column]:
        """Wave by wave. A column that a wave lacks is empty there."""
        length, long = len(next(iter(found.values())).codes), {}
        empty = Column(np.zeros(length, np.int32), pa.array([""]))
        for name, source in self.sources.items():
            if isinstance(source, str):
                long[name] = replace(found[source], codes=np.tile(found[source].codes, len(self.waves)))
                continue
            parts = [found.get(source.get(wave, ""), empty) for wave in self.waves]
            labels = [part.labels for part in parts if part.labels]
            if any(each != labels[0] for each in labels):  # a code means another thing in each wave
                parts = [
                    replace(part, values=pa.array([part.labels.get(v, v) for v in part.values.to_pylist()]))
                    for part in parts
                ]
                labels = []
            chunks = [part.values.take(part.codes) for part in parts]
            long[name] = Column.of(chunks, labels=labels[0] if labels else {}, typed=any(part.typed for part in parts))
        waves = Column(np.repeat(np.arange(len(self.waves), dtype=np.int32), length), pa.array(self.waves))
        return long if self.period in long else long | {self.period: waves}
