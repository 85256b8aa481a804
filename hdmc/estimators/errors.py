"""Standard errors that work for any estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdmc.estimators.base import Fit, Fitter
from hdmc.model.base import Model
from hdmc.samples.base import Counts, Panel, Sample


def delta_method(fitter: Fitter, sample: Sample, fit: Fit) -> dict[str, float]:
    """Var = sum over cells of count * (d estimate / d count)^2, for an estimator that is a function of frequencies."""
    assert isinstance(sample, Counts)
    centre, variance = np.array(list(fit.estimates.values())), np.zeros(len(fit.estimates))
    for part in ("choices", "moves"):
        counts = getattr(sample, part)
        for cell in np.flatnonzero(counts):
            moved = counts.copy()
            moved.flat[cell] *= 1 + 1e-5
            other = fitter(replace(sample, **{part: moved})).estimates
            variance += (
                (np.array([other.get(name, np.nan) for name in fit.estimates]) - centre) / 1e-5
            ) ** 2 / counts.flat[cell]
    return dict(zip(fit.estimates, np.sqrt(variance).tolist(), strict=True))


def bootstrap_draw(fitter: Fitter, model: Model, panel: Panel, rng: np.random.Generator) -> dict[str, float] | None:
    """The estimates on a resample of whole individuals, first step included; None if the fit fails."""
    try:
        return fitter(model.collect(panel.resample(rng))).estimates
    except Exception:
        return None


def with_bootstrap(fit: Fit, draws: Sequence[dict[str, float] | None]) -> Fit:
    se = {}
    for name in fit.estimates:
        values = [draw[name] for draw in draws if draw and math.isfinite(draw.get(name, math.nan))]
        se[name] = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
    failed = sum(draw is None for draw in draws)
    return replace(fit, se=se, notes=fit.notes | ({"failed bootstrap draws": failed} if failed else {}))
