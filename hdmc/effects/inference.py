"""The errors and confidence sets of effects, from the maxima of the objective that was fitted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats
from hdmc.effects.exact import ExactEffects, Sloped
from hdmc.effects.outputs import EffectFunctions, EffectOutputs
from hdmc.effects.uncertainty import first_step_variance, gradient_of
from hdmc.estimators.base import Fit
from hdmc.estimators.problem import SampleMaxima
from hdmc.fitting.conditional import reported
from hdmc.fitting.confidence import profile_sets
from hdmc.fitting.functions import CostlyExactFunction, CostlyFunction, Function
from hdmc.fitting.inference import Wanted, sets_of
from hdmc.fitting.objective import LocalMaximum
from hdmc.fitting.profile import Profiled
from hdmc.fitting.runaway import runaway_parameters
from hdmc.fitting.sets import Pieces, critical_z, wald_set
from hdmc.fitting.space import Space
from hdmc.fitting.variances import at_bound, variances_at

#: Where the first step alone gives an effect this many times the variance that the parameters do, a profile of the
#: likelihood says little about it.
MOSTLY_FIRST_STEP = 25.0
MOST_REMEMBERED = 50  # points with all their gradients


@dataclass(frozen=True, kw_only=True)
class Effects:
    maxima: SampleMaxima  # with all that the effects' profiles have found
    estimates: dict[str, float]
    se: dict[str, float] = field(default_factory=dict)
    sets: dict[str, Pieces] = field(default_factory=dict)
    interval_kinds: dict[str, str] = field(default_factory=dict)
    unidentified: list[str] = field(default_factory=list)

    def added_to(self, fit: Fit) -> Fit:
        return replace(
            fit,
            estimates=fit.estimates | self.estimates,
            se=fit.se | self.se,
            sets=fit.sets | self.sets,
            interval_kinds=self.interval_kinds,
            unidentified=self.unidentified,
        )


class _Remembered:
    """The effects and their gradients at the points so far, which the profiles of all the effects share."""

    def __init__(self, effects: EffectFunctions, space: Space, x: Floats) -> None:
        self.effects, self.space, self.exact = effects, space, effects.exactly(space.original, x)
        self._values: dict[bytes, Floats] = {}
        self._gradients: dict[bytes, Floats] = {}
        self._last: tuple[bytes, Sloped] | None = None

    def _at(self, points: Floats) -> Floats:
        return self.effects([self.space.original(point) for point in points])

    def _exactly(self, exact: ExactEffects, x: Floats) -> Sloped:
        if self._last is None or self._last[0] != x.tobytes():
            self._last = None  # a large model's takes much memory
            self._last = x.tobytes(), exact.at(x)
            self._values[self._last[0]] = self._last[1].values
        return self._last[1]

    def gradients(self, x: Floats, central: bool = False) -> Floats:
        """(effect, parameter). Differences are quicker than a reverse pass for each of very many effects."""
        count = len(self.effects.names)
        if self.exact and not (self.exact.is_reverse and count > 3 * len(x)):
            return np.array([self.gradient(j, x) for j in range(count)]).reshape(count, len(x))
        if (key := x.tobytes()) not in self._gradients:
            if len(self._gradients) > MOST_REMEMBERED:
                self._values.clear()
                self._gradients.clear()
            self._values[key], self._gradients[key] = gradient_of(self._at, self.space, x, central)
        return self._gradients[key]

    def value(self, j: int, x: Floats) -> float:
        if (key := x.tobytes()) not in self._values:
            self._values[key] = self._exactly(self.exact, x).values if self.exact else self._at(x[None])[0]
        return float(self._values[key][j])

    def gradient(self, j: int, x: Floats) -> Floats:
        return self._exactly(self.exact, x).gradient(j) if self.exact else self.gradients(x)[j]

    def target(self, j: int) -> Function:
        value, gradient = partial(self.value, j), partial(self.gradient, j)
        is_costly = self.space.settings.costly
        if self.exact:
            compiled = partial(self.exact.compiled_scoring, j)
            return (CostlyExactFunction if is_costly else Function)(self.space, value, gradient, compiled)
        return (CostlyFunction if is_costly else Function)(self.space, value, gradient)


class _Measured(NamedTuple):
    """The effects at one maximum, by the delta method."""

    remembered: _Remembered
    naive: Floats  # the variances that the objective's curvature implies
    variance: Floats
    identified: Bools
    believed: Callable[[float], float]

    @property
    def errors(self) -> Floats:
        is_known = self.identified & np.isfinite(self.remembered.effects.at_estimate)
        return np.where(is_known, np.sqrt(abs(self.variance)), np.nan)

    def inflation(self, j: int) -> float:
        if self.naive[j] > 0:
            return float(self.variance[j] / self.naive[j])
        return math.inf if self.variance[j] > 0 else 1.0


def _functions(outputs: EffectOutputs, maxima: SampleMaxima, at: LocalMaximum) -> EffectFunctions:
    return outputs.functions(maxima.objective.sample, Fit(maxima.space.original(at.x)))


def _measured(outputs: EffectOutputs, maxima: SampleMaxima, at: LocalMaximum, clustered: bool) -> _Measured:
    effects = _functions(outputs, maxima, at)
    remembered, variances = _Remembered(effects, maxima.space, at.x), variances_at(maxima, at, clustered)
    gradient = np.nan_to_num(remembered.gradients(at.x, central=True))
    moved_by_score = gradient @ variances.naive.covariance
    variance = ((gradient @ variances.true.covariance) * gradient).sum(axis=1)
    if sources := maxima.objective.first_step_sources(at.x):
        variance += first_step_variance(sources, moved_by_score, effects.with_parts, maxima.space.settings.costly)
    identified = ~np.isnan(variances.true.sd_of(gradient))
    return _Measured(remembered, (moved_by_score * gradient).sum(axis=1), variance, identified, variances.believed)


def _targets(measured: _Measured, every_row: bool) -> dict[str, Profiled]:
    remembered, found = measured.remembered, {}
    effects = remembered.effects
    for j, (name, row) in enumerate(zip(effects.names, effects.rows, strict=True)):
        by_default = row.is_total and row not in effects.rough  # a search along a rough one takes minutes
        is_wanted, inflation = (
            (by_default or every_row) and math.isfinite(effects.at_estimate[j]),
            measured.inflation(j),
        )
        if is_wanted and (inflation < MOSTLY_FIRST_STEP or not measured.identified[j]):
            found[name] = Profiled(remembered.target(j), measured.believed(min(inflation, MOSTLY_FIRST_STEP)))
    return found


def _with_awkward_profiles(maxima: SampleMaxima, wanted: Wanted) -> SampleMaxima:
    """At a bound or at infinity an effect may have no slope, so its own profile would not know which way to go."""
    space = maxima.space
    names = dict.fromkeys([*at_bound(maxima.objective, space, maxima.top.x), *runaway_parameters(maxima)])
    return sets_of(maxima, {name: reported(space, name) for name in names}, wanted)[0].maxima if names else maxima


def effects_of(outputs: EffectOutputs, maxima: SampleMaxima, wanted: Wanted, with_errors: bool) -> Effects:
    """An effect that has no profile has Wald's interval, if any has a set."""
    if not with_errors and outputs.profiled == "none":
        return Effects(maxima=maxima, estimates=_functions(outputs, maxima, maxima.estimate).by_name())
    known: dict[bytes, _Measured] = {}

    def measured(maxima: SampleMaxima, at: LocalMaximum) -> _Measured:
        if (key := at.x.tobytes()) not in known:
            known[key] = _measured(outputs, maxima, at, wanted.clustered)
        return known[key]

    profiled: dict[str, Pieces] = {}
    if outputs.profiled != "none" and maxima.space.free:
        maxima = maxima if wanted.sets else _with_awkward_profiles(maxima, wanted)
        every_row = outputs.profiled == "all"
        grown = profile_sets(maxima, lambda each: _targets(measured(each, each.highest), every_row), wanted.level)
        maxima, profiled = grown.maxima, {name: profile.pieces for name, profile in grown.profiles.items()}
    final = measured(maxima, maxima.estimate)
    estimates, z = final.remembered.effects.by_name(), critical_z(wanted.level)
    errors = dict(zip(estimates, final.errors.tolist(), strict=True))
    with_sets = [] if outputs.profiled == "none" else list(estimates)
    return Effects(
        maxima=maxima,
        estimates=estimates,
        se=errors if with_errors else {},
        sets={name: wald_set(estimates[name], errors[name], z) for name in with_sets} | profiled,
        interval_kinds={name: "profile" if name in profiled else "wald" for name in with_sets},
        unidentified=[name for name, is_known in zip(estimates, final.identified, strict=True) if not is_known],
    )
