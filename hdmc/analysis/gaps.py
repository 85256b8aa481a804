"""How far a published mean or sd is from ours. docs/verdicts.md states the tests and shows their calibration."""

import math

from hdmc.analysis.measures import log_sd_variance
from hdmc.analysis.rows import Row
from hdmc.files.published import Printed

#: A figure differs when it is further off than this many standard errors of a normal law: a 0.27% test.
CRITICAL = 3.0
#: A smaller sd is a search's tolerance and not sampling error, so its kurtosis says nothing.
LEAST_SD = 1e-6


def _as_normal(t: float, degrees: float) -> float:
    """Student's t as a normal deviate (Wallace 1959), so that few replications do not make a difference."""
    return (8 * degrees + 1) / (8 * degrees + 3) * math.sqrt(degrees * math.log1p(t * t / degrees))


def mean_z(ours: Row, mean: Printed, sd: Printed | None, replications: int) -> float:
    """Welch's test on the gap that rounding does not explain."""
    gap = max(abs(ours["mean"] - mean.value) - mean.rounding, 0.0)
    own, other = ours["sd"] ** 2 / ours["used"], (sd.value + sd.rounding if sd else ours["sd"]) ** 2 / replications
    if not own + other > 0:
        return math.inf if gap else 0.0
    share = own / (own + other)
    degrees = 1 / (share**2 / (ours["used"] - 1) + (1 - share) ** 2 / (replications - 1))
    return _as_normal(gap / math.sqrt(own + other), degrees)


def sd_z(ours: Row, sd: Printed, replications: int) -> float:
    """The log ratio to the nearest value that rounds to the published one, with its variance from our kurtosis."""
    nearest = min(max(ours["sd"], sd.value - sd.rounding), sd.value + sd.rounding)
    gap = abs(math.log(max(ours["sd"], LEAST_SD) / max(nearest, LEAST_SD)))
    kurtosis, used = max(ours["kurtosis"], 3.0) if ours["sd"] > LEAST_SD else 3.0, ours["used"]
    variance = log_sd_variance(kurtosis, used) + log_sd_variance(kurtosis, replications)
    # Heavy tails leave a few replications in charge of the variance, and so few degrees of freedom.
    return _as_normal(gap / math.sqrt(variance), max(2 * (used - 1) / (kurtosis - 1), 4.0))
