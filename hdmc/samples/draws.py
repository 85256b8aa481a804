"""The generator behind every random number of hdmc, by which a seed gives the same draws on every version of NumPy.

NumPy promises that its bit generators never change, and makes no such promise for the methods of `Generator`. Its
binomial and multinomial draws changed in version 2.5, so hdmc makes those itself. tests/samples/test_draws.py pins them
and every other method that hdmc calls. If NumPy changes another, override it here too.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hdmc.arrays import Floats, Ints

_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@contextmanager
def uniform_source(rng: np.random.Generator) -> Iterator[int]:
    """For the time of a block, the address from which a kernel takes the generator's uniform numbers."""
    with rng.bit_generator.lock:
        yield _pointer_in(rng.bit_generator.capsule, b"BitGenerator")


@contextmanager
def dividing(rng: np.random.Generator) -> Iterator[Callable[[Ints, Floats], Ints]]:
    """For the time of a block, multinomial draws from totals (row) and chances (row, outcome), at the least cost for
    each. Numba would compile the kernel again for arrays that are strided or cannot be written."""
    from hdmc.kernels.binomial import fill_multinomial  # Numba is slow to import, and reading results needs none

    def divided(totals: Ints, chances: Floats) -> Ints:
        counts = np.zeros(chances.shape, np.int64)
        if not fill_multinomial(source, totals, chances, counts):
            raise ValueError("a draw needs a total of 0 or more, and chances from 0 to 1 that sum to at most 1")
        return counts

    with uniform_source(rng) as source:
        yield divided


class LastingGenerator(np.random.Generator):
    """A generator whose binomial and multinomial draws are those of NumPy 2.0 to 2.4."""

    def __reduce__(self) -> Any:
        return type(self), (self.bit_generator,)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        totals, chances = np.asarray(n), np.asarray(pvals, float)
        if chances.ndim == 0 or chances.shape[-1] == 0:
            raise ValueError("a multinomial draw needs the chance of at least one outcome")
        shape, outcomes = chances.shape[:-1], chances.shape[-1]
        if size is not None or totals.shape != shape:
            shape = np.broadcast_shapes(totals.shape, shape) if size is None else np.broadcast_shapes(size)
            totals, chances = np.broadcast_to(totals, shape), np.broadcast_to(chances, (*shape, outcomes))
        totals = totals.astype(np.int64, casting="safe" if np.ndim(n) else "unsafe").ravel()
        with dividing(self) as divided:
            return divided(totals, np.array(chances, order="C").reshape(-1, outcomes)).reshape(*shape, outcomes)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        p = np.asarray(p, float)
        counts = self.multinomial(n, np.stack((p, 1 - p), axis=-1), size)[..., 0]
        return counts.copy() if counts.ndim else int(counts)


def generator(seed: Any = 0, key: tuple[int, ...] = ()) -> LastingGenerator:
    """Each key gives another stream of the same seed."""
    return LastingGenerator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
