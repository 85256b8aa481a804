"""Estimators: one module for each method. Importing the package registers them."""

from hdmc.estimators import (
    closed_form,
    constructive,
    mle,
    npl,
    pml,
    spectral,
    terminating,
    type_probabilities,
)
from hdmc.estimators.base import ESTIMATORS

__all__ = [
    "ESTIMATORS",
    "closed_form",
    "constructive",
    "mle",
    "npl",
    "pml",
    "spectral",
    "terminating",
    "type_probabilities",
]
