"""Lets a test or a benchmark choose the back end, which otherwise follows from a model's size and structure."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Backend = Literal["compiled", "life-cycle", "side-by-side", "dense", "banded", "sparse", "krylov"]
backend: Backend | None = None


@contextmanager
def forced(name: Backend) -> Iterator[None]:
    """For the solvers made within a block. A model that the back end cannot hold gets the general one."""
    global backend
    before, backend = backend, name
    try:
        yield
    finally:
        backend = before
