"""The bednet sample."""

from dataclasses import dataclass

from hdmc.arrays import Floats, Ints
from hdmc.samples.base import Sample


@dataclass(kw_only=True)
class Households(Sample):
    """The bednet sample, one column per household."""

    risk: Floats  # (no net | untreated | treated, household): the believed risk of malaria
    signal: Floats
    kind: Ints  # the type, or -1 where it is hidden
    contract: Ints  # none, standard, commitment
    treated: Floats  # times that the net was retreated
    skipped: Floats  # times that it was not
    weights: Floats
