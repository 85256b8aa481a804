"""The eigendecomposition that three of the papers share (Hu 2008).

Given B = L D0 R and A = L D1 R with diagonal D0 and D1, the eigenvalues of A B^-1 are D1 / D0, and its
eigenvectors are the columns of L up to scale and order.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.model.likelihood import Notes


class Spectrum(NamedTuple):
    values: Floats  # rising
    vectors: Floats  # columns that sum to 1
    gap: float  # between the two nearest eigenvalues
    strength: float  # the smallest singular value of B that is used


def decompose(a: Floats, b: Floats, rank: int) -> Spectrum:
    """Raises EstimationError where the eigenvectors are not determined."""
    left, singular, right = np.linalg.svd(b, full_matrices=False)
    if len(singular) < rank or not singular[rank - 1] > 1e-13 * singular[0]:
        raise EstimationError(f"the observed matrix has rank below {rank}, the number of hidden values")
    left = left[:, :rank]
    values, vectors = np.linalg.eig(left.T @ a @ right[:rank].T / singular[:rank])
    order, scale = np.argsort(values.real), abs(values).max()
    gap = float(abs(np.diff(values[order])).min(initial=np.inf))
    if gap <= max(1e-9, 1e-14 * singular[0] / singular[rank - 1]) * scale:
        raise EstimationError("the eigenvalues are tied, so the hidden values cannot be told apart")
    if np.iscomplexobj(values) and values.imag.any():
        raise EstimationError("the eigenvalues are complex: sampling error exceeds the gaps between them")
    columns = left @ vectors.real[:, order]
    return Spectrum(values.real[order], columns / columns.sum(axis=0), gap, float(singular[rank - 1]))


def outside_unit(*arrays: Floats) -> Notes:
    count = sum(int(((array < -1e-7) | (array > 1 + 1e-7)).sum()) for array in arrays)
    return {"probabilities outside [0, 1]": count} if count else {}


def windows(cells: np.ndarray, weights: Floats, length: int) -> tuple[np.ndarray, Floats]:
    """Every run of consecutive observed periods (run, period) in the paths, with its weight."""
    if cells.shape[1] < length:
        raise EstimationError(f"no individual is observed for {length} periods in a row")
    runs = np.lib.stride_tricks.sliding_window_view(cells, length, axis=1)
    whole = (runs >= 0).all(axis=2)
    return runs[whole], np.broadcast_to(weights[:, None], whole.shape)[whole]


def tally(indices: tuple[np.ndarray, ...], weights: Floats, shape: tuple[int, ...]) -> Floats:
    return np.bincount(np.ravel_multi_index(indices, shape), weights, int(np.prod(shape))).reshape(shape).astype(float)
