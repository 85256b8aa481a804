"""What an estimator prepares once for a study, and its search for the maxima of each sample's objective.

A point x is in the coordinates of the search, which `fitting/coordinates.py` describes.
"""

import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.options import Structural
from hdmc.estimators.starts import improved_starts
from hdmc.fitting.maxima import Maxima, Relabel, Summit, as_it_is, explored, from_starts
from hdmc.fitting.objective import LocalMaximum
from hdmc.fitting.scoring import best_from
from hdmc.fitting.simplex import SimplexSearch
from hdmc.fitting.space import Space
from hdmc.model.base import Model
from hdmc.model.likelihood import SampleObjective, Simulator
from hdmc.model.needs import Need
from hdmc.samples.base import Sample
from hdmc.samples.draws import generator

SampleMaxima = Maxima[SampleObjective]


class Searched(NamedTuple):
    """A sample whose search has been run side by side with others."""

    objective: SampleObjective
    end: LocalMaximum
    seconds: float  # its share


@dataclass(frozen=True, kw_only=True)
class Problem:
    options: Structural
    model: Model  # in the coordinates of the search
    space: Space
    bind: Callable[[Sample], SampleObjective]
    search: Callable[["Problem", SampleObjective], SampleMaxima]  # the estimator's own way to a first maximum
    simplex: SimplexSearch | None  # if it climbs by Nelder-Mead
    reach: float  # a maximum that is further below the highest is of no interest

    @cached_property
    def _probe(self) -> Floats:
        return self.space.random_starts(1, generator(0))[0]

    def random_starts(self, objective: SampleObjective) -> Floats | None:
        """If the options ask for them. The sample seeds them, so a replication's file gives that one's estimates."""
        if not self.options.random_starts:
            return None
        rng = generator(zlib.crc32(f"{objective.at(self._probe)[0]:.7g}".encode()))
        return self.options.starts_from(self.space, rng)

    def climb(self, objective: SampleObjective, x: Floats) -> LocalMaximum:
        if self.simplex:
            return self.simplex.best_from(objective, x[None])
        return best_from(objective, self.space, self.space.inside(x)[None])

    def from_starts(self, objective: SampleObjective) -> SampleMaxima:
        space, random = self.space, self.random_starts(objective)
        if self.simplex:
            end = self.simplex.best_from(objective, random)
            if not np.isfinite(end.height):
                raise EstimationError("the model has no solution near the start")
            return Maxima.at(objective, space, end)
        if random is not None:
            return Maxima.at(objective, space, best_from(objective, space, random))
        stated = np.array([name in self.options.named_starts for name in space.free])
        return from_starts(objective, space, improved_starts(objective, space, space.starts, stated))

    def side_by_side(self, samples: Sequence[Sample]) -> dict[int, Searched]:
        """By position, for those of the samples whose simplex searches can run so. The ends are the same as alone."""
        objectives, tasks, started = {}, [], time.perf_counter()
        for k, sample in enumerate(samples):
            with suppress(EstimationError):  # its own fit will say so
                objective = self.bind(sample)
                if not self.simplex or not (in_lanes := objective.in_lanes()):
                    return {}
                tasks.append((in_lanes, self.random_starts(objective)))
                objectives[k] = objective
        ends = zip(objectives.items(), self.simplex.side_by_side(tasks) if self.simplex and tasks else (), strict=True)
        seconds = (time.perf_counter() - started) / len(samples)
        return {k: Searched(objective, end, seconds) for (k, objective), end in ends if np.isfinite(end.height)}

    def relabelling(self, sample: Sample) -> Relabel:
        """It puts hidden types in their order."""
        if Need.HIDDEN_TYPES not in self.model.features:
            return as_it_is
        model, space = self.model.fitted(sample), self.space

        def relabel(x: Floats) -> Floats:
            values = model.relabel(space.values(x), space.fixed)
            return np.array([values[name] for name in space.free])

        return relabel

    def maximise(self, sample: Sample, thorough: bool = False, searched: Searched | None = None) -> SampleMaxima:
        """A thorough search looks for other maxima along every parameter, even if the options prescribe its way."""
        options, space = self.options, self.space
        objective = searched.objective if searched else self.bind(sample)
        if not space.free:
            return Maxima.at(objective, space, LocalMaximum(np.zeros(0), objective.height(np.zeros(0)), True))
        maxima = Maxima.at(objective, space, searched.end) if searched else self.search(self, objective)
        objective = maxima.objective
        ties_types = objective.kind == "pseudo-likelihood"  # to those of its first step
        relabel = as_it_is if ties_types else self.relabelling(sample)
        top = maxima.top._replace(x=relabel(maxima.top.x))
        stated = top if options.stated_search else None
        maxima = maxima.changed(summit=Summit(objective, space, top), relabel=relabel, reach=self.reach, stated=stated)
        if options.chaotic and not thorough:
            return maxima
        if stated and thorough:
            usual = options.changed(start={}, starts=None).space(self.model, space.free).starts
            for start in (top.x, *improved_starts(objective, space, usual, np.zeros(len(top.x), bool))):
                maxima = maxima.climbed_from(start)
        return explored(maxima, thorough)

    def simulator(self, maxima: SampleMaxima) -> Simulator:
        """Draws samples like that of the maxima, at the highest."""
        x, sample = maxima.highest.x, maxima.objective.sample
        if own := maxima.objective.simulator(x):
            return own
        draw = self.model.fitted(sample).sampler(self.space.values(x))
        return lambda rng: draw(int(sample.n), rng)
