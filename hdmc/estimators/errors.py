"""Standard errors and intervals that work for any estimator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import MACHINE_FAULTS, InputError
from hdmc.estimators.base import Fit, Fitter
from hdmc.fitting.information import Covariance
from hdmc.fitting.sets import percentile_set
from hdmc.samples.base import CLUSTER, WEIGHT, Counts, Panel, Sample
from hdmc.samples.visits import MoveCounts, Visits

Draw = dict[str, float] | None  # the estimates on one resample; None if the fit failed


class Watched:
    """A copy of a sample that notices whether an estimator asks for its panel."""

    def __init__(self, sample: Sample) -> None:
        self.panel_read = False

        def deal() -> Panel:
            self.panel_read = True
            return sample.panel

        self.sample = replace(sample, deal=deal)


#: The delta method moves each count by this share.
NUDGE = 1e-5
#: A table of so many choices may be copied once for each of them.
MOST_AT_ONCE = 2000
#: The estimates' derivatives in the log of a count, that count, and for a choice its period and state.
Slope = tuple[Floats, float, tuple[int, int] | None]


def _each_nudged(counts: Floats) -> Iterator[tuple[Floats, tuple[int, ...]]]:
    for cell in map(tuple, np.argwhere(counts)):
        moved = counts.copy()
        moved[cell] *= 1 + NUDGE
        yield moved, cell


def _nudged_samples(sample: Counts | Visits) -> Iterator[tuple[Sample, float, tuple[int, int] | None]]:
    """With one count moved: the sample, that count, and for a choice its period and state."""
    if isinstance(sample, Counts):
        for moved, (t, a, s) in _each_nudged(sample.choices):
            yield replace(sample, choices=moved), sample.choices[t, a, s], (t, s)
        for moved, cell in _each_nudged(sample.moves):
            yield replace(sample, moves=moved), sample.moves[cell], None
        return
    for moved, (visit, a) in _each_nudged(sample.counts):
        yield replace(sample, counts=moved), sample.counts[visit, a], (sample.period[visit], sample.state[visit])
    for k, (keys, counts) in sample.move_counts().items():
        for moved, cell in _each_nudged(counts):
            changed = sample.move_counts() | {k: MoveCounts(keys, moved)}
            yield replace(sample, move_counts=changed.copy), counts[cell], None


def _slopes(fitter: Fitter, sample: Counts | Visits, names: Sequence[str]) -> Iterator[Slope]:
    def estimates(of: Sample) -> Floats:
        found = fitter(of).estimates
        return np.array([found.get(name, np.nan) for name in names])

    centre = estimates(sample)
    for nudged, count, visit in _nudged_samples(sample):
        yield (estimates(nudged) - centre) / NUDGE, count, visit


def _slopes_at_once(sample: Counts | Visits, fit: Fit) -> list[Slope]:
    """The same, where a fit gives all its estimates for many tables of choices in one call. Otherwise none."""
    if not fit.of_tables or sample.choices.size > MOST_AT_ONCE:
        return []
    tables, cells = zip(*_each_nudged(sample.choices), strict=True)
    found = fit.of_tables(np.array([sample.choices, *tables]))
    if not found.keys() >= fit.estimates.keys():
        return []
    centre, *moved = np.transpose([found[name] for name in fit.estimates])
    return [
        ((own - centre) / NUDGE, sample.choices[t, a, s], (t, s)) for own, (t, a, s) in zip(moved, cells, strict=True)
    ]


def cells_in(sample: Sample) -> float:
    """How many counts the delta method would have to move; infinite where it does not apply."""
    if isinstance(sample, Visits) and not sample.histories:
        return sample.counts.size + sum(len(each.counts) for each in sample.move_counts().values())
    return sample.choices.size + sample.moves.size if isinstance(sample, Counts) else math.inf


def delta_method(fitter: Fitter, sample: Sample, fit: Fit, alone: Fitter | None = None) -> dict[str, float] | None:
    """Var = sum over cells of count * (d estimate / d count)^2, for a smooth function of conditional frequencies.

    None for an estimator that is seen not to be one: it draws random numbers, it reads the panel, the counts do not
    move it, or the numbers of visits do, which are correlated over time. `alone` is the fitter without its effects,
    which take the panel's first rows as given.
    """
    if fit.is_random or cells_in(sample) == math.inf:
        return None
    assert isinstance(sample, Counts | Visits)
    dealt = sample.counted is not None or "panel" in vars(sample)
    if dealt and {WEIGHT, CLUSTER} & sample.rows.extra.keys():  # such counts are not multinomial
        return None
    watched = Watched(sample)
    (alone or fitter)(watched.sample)
    if watched.panel_read:
        return None
    visits = sample.choices.sum(axis=1)
    variance, by_visits = np.zeros(len(fit.estimates)), np.zeros((*visits.shape, len(fit.estimates)))
    try:
        slopes = _slopes_at_once(sample, fit) or list(_slopes(fitter, sample, list(fit.estimates)))
    except InputError:  # a nudge has taken an estimate out of its range
        return None
    for slope, count, visit in slopes:
        variance += slope**2 / count
        if visit:
            by_visits[visit] += slope
    of_visits = (by_visits**2 / np.maximum(visits, 1e-300)[..., None]).sum(axis=(0, 1))
    if (of_visits > 0.1 * variance).any() or not variance.any():
        return None
    return dict(zip(fit.estimates, np.sqrt(variance).tolist(), strict=True))


def bootstrap_draw(fitter: Fitter, resample: Callable[[], Sample]) -> Draw:
    try:
        return fitter(resample()).estimates
    except MACHINE_FAULTS:
        raise
    except Exception:
        return None


def _finite_draws(fit: Fit, draws: Sequence[Draw]) -> dict[str, list[float]]:
    if failed := sum(draw is None for draw in draws):
        fit.notes = fit.notes | {"failed bootstrap draws": failed}
    return {
        name: [draw[name] for draw in draws if draw and math.isfinite(draw.get(name, math.nan))]
        for name in fit.estimates
    }


def add_bootstrap_errors(fit: Fit, draws: Sequence[Draw]) -> None:
    fit.se = {
        name: float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
        for name, values in _finite_draws(fit, draws).items()
    }
    table = np.array([[draw.get(name, math.nan) for name in fit.estimates] for draw in draws if draw])
    names = [name for j, name in enumerate(fit.estimates) if len(table) > 1 and np.isfinite(table[:, j]).all()]
    if names:
        kept = table[:, np.isin(list(fit.estimates), names)]
        fit.covariance = Covariance(names, np.atleast_2d(np.cov(kept, rowvar=False)))


def add_percentile_sets(fit: Fit, draws: Sequence[Draw], level: float) -> None:
    fit.sets = {name: percentile_set(values, level) for name, values in _finite_draws(fit, draws).items()}
    if (sum(draw is not None for draw in draws) + 1) * level < 2:
        fit.notes = fit.notes | {"too few bootstrap draws for the level, so the intervals are too short": 1}
