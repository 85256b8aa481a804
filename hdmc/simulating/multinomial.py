"""Multinomial draws that a seed fixes on every platform."""

import numpy as np

from hdmc.arrays import Floats, Ints


def in_proportion(counts: Floats, probabilities: Floats) -> Floats:
    return np.asarray(counts)[..., None] * probabilities


def on_grid(probabilities: Floats) -> Floats:
    """Multiples of 2^-42 that sum to exactly 1, so that a seed gives the same draws on every platform.

    A binomial draw takes another path on either side of 1/2, where a symmetric design would leave it to rounding.
    """
    totals = probabilities.cumsum(axis=-1)
    return np.ascontiguousarray(np.diff(np.round(totals / totals[..., -1:] * 2.0**42), prepend=0.0) / 2.0**42)


def redrawn(totals: Floats, probabilities: Floats, rng: np.random.Generator) -> Floats:
    """Multinomial counts (..., outcome) with these totals (...)."""
    return rng.multinomial(np.rint(totals).astype(np.int64), on_grid(probabilities)).astype(float)


def right_aligned(lengths: Ints) -> Ints:
    """A table whose row i ends with the next `lengths[i]` numbers 0, 1, ..., padded with -1."""
    table = np.cumsum(lengths)[:, None] + np.arange(-lengths.max(), 0)
    return np.where(np.arange(-lengths.max(), 0) >= -lengths[:, None], table, -1)
