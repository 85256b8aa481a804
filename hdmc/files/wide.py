"""A wide panel has one row for each individual, and columns such as state1, state2, action1, action2."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hdmc.files.cells import Column, normal


@dataclass(frozen=True)
class Wide:
    #: By column of the long panel: the file's column for each wave, or for all.
    sources: dict[str, dict[str, str] | str]
    waves: list[str]

    @classmethod
    def find(cls, header: Sequence[str], names: Sequence[str], action: str) -> "Wide | None":
        def by_wave(name: str) -> dict[str, str]:
            pattern = re.compile(rf"{re.escape(normal(name))}[_.]?(?:t|w|y|wave_?|period_?)?(\d[\w.]*)")
            matches = ((column, pattern.fullmatch(column)) for column in header if column not in map(normal, names))
            return {match[1].lstrip("0") or "0": column for column, match in matches if match}

        if normal(action) in header or not by_wave(action):
            return None
        sources = {name: name if normal(name) in header else by_wave(name) or name for name in names}
        return cls(
            sources, list(dict.fromkeys(wave for each in sources.values() if isinstance(each, dict) for wave in each))
        )

    @property
    def columns(self) -> list[str]:
        return [name for each in self.sources.values() for name in ([each] if isinstance(each, str) else each.values())]

    def stacked(self, found: dict[str, Column], period: str) -> dict[str, Column]:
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
        return long | {
            period: Column(np.repeat(np.arange(len(self.waves), dtype=np.int32), length), pa.array(self.waves))
        }
