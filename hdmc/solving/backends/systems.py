"""Solve (I - sum_a diag(weight_a) Q_a) x = right, by the method that suits the chain's structure.

`weight` is (action, state), and `right` and x are (column, state).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from hdmc.arrays import Floats
from hdmc.kernels import krylov
from hdmc.solving.backends import forcing
from hdmc.solving.backends.chain import Chain
from hdmc.solving.backends.factors import FactorChain, clock_of
from hdmc.solving.backends.gmres import gmres

#: LAPACK takes blocks at once up to this many multiplications in all, or this many states each.
DENSE_WORK, TINY_BLOCK = 1e8, 32
#: A chain is banded if, but for a few states that many lead to, no move is further than this.
WIDEST_BAND, MOST_HUBS = 48, 16
#: GMRES gives way to a factorisation after so many products, if that needs no more entries than these.
KRYLOV_TRIAL, MOST_DENSE, MOST_SPARSE = 120, 30_000_000, 4_000_000
MOST_PRODUCTS = 50_000
#: From so many states on, a dense system tries so many products first.
LEAST_MIXING, MIXING_TRIAL = 48, 30
#: Below this many states a level, going through a clock's levels one by one costs more than it saves.
LEAST_LAYER = 16


class System(ABC):
    #: Does `factor` cost many times as much as `solve`?
    dear_to_factor = False

    def __init__(self, chain: Chain) -> None:
        self.chain, self.size = chain, chain.size

    @property
    def iterative(self) -> bool:
        """Does `solve` cost less for a looser tolerance?"""
        return False

    @abstractmethod
    def factor(self, weight: Floats) -> None:
        """`weight` is (action, state). This and `solve` may raise LinAlgError."""

    @abstractmethod
    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        """(column, state). An iterative method stops when the residual has shrunk by `tolerance`."""


class Dense(System):
    """LAPACK, block by block."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self.matrices, self.dear_to_factor = chain.block_matrices, chain.blocks == 1

    def factor(self, weight: Floats) -> None:
        side = self.matrices.shape[2]
        self.matrix = np.einsum("as,asn->sn", -weight, self.matrices).reshape(-1, side, side)
        self.matrix.reshape(-1, side * side)[:, :: side + 1] += 1.0
        if len(self.matrix) == 1:
            self.lu = lapack.dgetrf(self.matrix[0].T, overwrite_a=True)[:2]

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        if len(self.matrix) == 1:
            return lapack.dgetrs(*self.lu, right.T, trans=int(not transposed))[0].T
        matrix = self.matrix.transpose(0, 2, 1) if transposed else self.matrix
        return np.linalg.solve(matrix, right.T.reshape(*matrix.shape[:2], -1)).reshape(self.size, -1).T


class Mixing(Dense):
    """A few products with a dense matrix cost less than its factorisation, if the chain mixes fast. Once it has proved
    not to, LAPACK takes over."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        self.work, self.dear_to_factor = krylov.empty_work(self.size, MIXING_TRIAL), False

    @property
    def iterative(self) -> bool:
        return not self.dear_to_factor

    def factor(self, weight: Floats) -> None:
        if self.iterative:
            self.weight = weight.copy()
            krylov.assemble(self.weight, self.chain.strips, self.work)
        else:
            super().factor(weight)

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        if self.iterative:
            x = np.empty(right.shape)
            close = min(tolerance, 1e-5)  # products cost less than one more of Newton's steps
            if not transposed and krylov.solve(np.ascontiguousarray(right), close, self.work, x):
                return x
            self.dear_to_factor = not transposed
            super().factor(self.weight)
        return super().solve(right, tolerance, transposed)


class Banded(System):
    """LAPACK's band solver. The columns of the hubs, such as the state after a renewal, enter by Woodbury's formula."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        row, column, chance = chain.entries
        state = row % self.size
        self.hubs = np.flatnonzero(np.bincount(column[abs(state - column) > WIDEST_BAND]))
        inside = ~np.isin(column, self.hubs)
        offset = (state - column)[inside]
        self.below, self.above = int(offset.max(initial=0)), -int(offset.min(initial=0))
        self.height = 2 * self.below + self.above + 1
        places = np.empty(len(row), np.int64)
        places[inside] = column[inside] * self.height + self.below + self.above + offset
        places[~inside] = (self.height + np.searchsorted(self.hubs, column[~inside])) * self.size + state[~inside]
        shape = (self.size * (self.height + len(self.hubs)), chain.actions * self.size)
        self.assembly = sparse.csc_array((-chance, (places, row)), shape=shape)

    @staticmethod
    def suits(chain: Chain) -> bool:
        row, column, _ = chain.entries
        return len(np.unique(column[abs(row % chain.size - column) > WIDEST_BAND])) <= MOST_HUBS

    def factor(self, weight: Floats) -> None:
        band, hubs = np.split(self.assembly @ weight.ravel(), [self.size * self.height])
        self.band, self.columns = band.reshape(self.size, self.height).T, hubs.reshape(-1, self.size)
        self.band[self.below + self.above] += 1.0
        if self.below:
            self.band, self.pivots, _ = lapack.dgbtrf(self.band, self.below, self.above, overwrite_ab=True)
        self.reach = self._band_solve(self.columns, False) if len(self.hubs) else self.columns
        self.core = np.eye(len(self.hubs)) + self.reach[:, self.hubs].T

    def _band_solve(self, right: Floats, transposed: bool) -> Floats:
        if not self.below:
            return lapack.dtbtrs(self.band, right.T, trans="T" if transposed else "N")[0].T
        return lapack.dgbtrs(self.band, self.below, self.above, right.T, self.pivots, trans=int(transposed))[0].T

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        if transposed:
            right = right.copy()
            right[:, self.hubs] -= np.linalg.solve(self.core.T, self.reach @ right.T).T
            return self._band_solve(right, True)
        x = self._band_solve(right, False)
        return x - np.linalg.solve(self.core, x[:, self.hubs].T).T @ self.reach


class Sparse(System):
    """SuperLU."""

    dear_to_factor = True

    def factor(self, weight: Floats) -> None:
        row, column, chance = self.chain.entries
        moves = sparse.csc_array((weight.ravel()[row] * chance, (row % self.size, column)), shape=(self.size,) * 2)
        try:
            self.lu = splu(sparse.eye_array(self.size, format="csc") - moves)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        return self.lu.solve(right.T, "T" if transposed else "N").T


class Krylov(System):
    """GMRES on the factors. Where the chain mixes too slowly for that, a factorisation, if there is room for one."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        side, width = self.size // chain.blocks, chain.width
        self.fallback: type[System] | None = None
        if self.size * width <= MOST_SPARSE and width < side / 10:
            self.fallback = Sparse
        elif self.size * side <= MOST_DENSE:
            self.fallback = Dense
        self.direct: System | None = None
        self.survival = chain.expect(np.ones((1, self.size)))[:, 0]

    @property
    def iterative(self) -> bool:
        return self.direct is None

    def factor(self, weight: Floats) -> None:
        self.weight = weight.copy()
        if self.direct:
            self.direct.factor(weight)

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        if self.direct:
            return self.direct.solve(right, tolerance, transposed)
        chain, weight, shape = self.chain, self.weight, (self.chain.blocks, self.size // self.chain.blocks)
        # A constant has an eigenvalue near 1 - delta in each block. Magnifying the mean moves that to 1.
        leak = 1.0 - np.einsum("as,as->s", weight, self.survival).reshape(shape).mean(axis=1, keepdims=True)
        gain = (1.0 / np.maximum(leak, 1e-9) - 1.0) / shape[1]

        def magnified(x: Floats) -> Floats:
            return x + gain * np.add.reduce(x, axis=2, keepdims=True)

        def product(x: Floats) -> Floats:
            flat = (x if transposed else magnified(x)).reshape(len(x), -1)
            if transposed:
                return magnified((flat - chain.advance(weight[:, None] * flat)).reshape(x.shape))
            flat -= np.einsum("as,acs->cs", weight, chain.expect(flat))  # `magnified` made it, so it is ours to change
            return flat.reshape(x.shape)

        goal, limit = right.reshape(-1, *shape), KRYLOV_TRIAL if self.fallback else MOST_PRODUCTS
        x = gmres(product, magnified(goal) if transposed else goal, tolerance, limit)
        if x is not None:
            return (x if transposed else magnified(x)).reshape(right.shape)
        if not self.fallback:
            raise np.linalg.LinAlgError("GMRES did not converge")
        self.direct = self.fallback(chain)
        self.direct.factor(weight)
        return self.direct.solve(right, tolerance, transposed)


class Layered(System):
    """Back substitution over the levels of a clock. Only a level that leads to itself needs a system of its own."""

    def __init__(self, chain: FactorChain, clock: int) -> None:
        super().__init__(chain)
        moves = [None if move is None else tuple(k for k in move if k != clock) for move in chain.moves]
        axis, self.following = chain.axes[0], np.asarray(chain.parts[clock].certain).tolist()
        varies = any(axis in chain.parts[k].given for move in moves for k in move or ())
        self.layers = [
            FactorChain(chain.grid, chain.parts, moves, chain.axes[1:], {**chain.held, axis: level})
            for level in range(len(self.following) if varies else 1)
        ] * (1 if varies else len(self.following))
        self.systems = {k: system_of(self.layers[k]) for k, then in enumerate(self.following) if then == k}

    def factor(self, weight: Floats) -> None:
        self.weight = weight.reshape(len(weight), len(self.layers), -1).copy()
        for level, system in self.systems.items():
            system.factor(self.weight[:, level])

    def solve(self, right: Floats, tolerance: float, transposed: bool = False) -> Floats:
        x, levels = right.reshape(len(right), len(self.layers), -1).transpose(1, 0, 2).copy(), range(len(self.layers))
        for level in levels if transposed else reversed(levels):
            layer, weight, then = self.layers[level], self.weight[:, level], self.following[level]
            if then == level:
                x[level] = self.systems[level].solve(x[level], tolerance, transposed)
            elif transposed:
                x[then] += layer.advance(weight[:, None] * x[level])
            else:
                x[level] += np.einsum("as,acs->cs", weight, layer.expect(x[then]))
        return x.transpose(1, 0, 2).reshape(right.shape)


def _suited(chain: FactorChain) -> System:
    clock, side = clock_of(chain.parts, chain.moves), chain.size // chain.blocks
    if clock is not None:
        levels = chain.parts[clock]
        if levels.moved == chain.axes[:1] and chain.size >= LEAST_LAYER * levels.outcomes:
            return Layered(chain, clock)
    operators = [each for each in chain.operators if each]
    width = max(each.width for each in operators)
    narrow = width <= min(2 * WIDEST_BAND, side / 8) and chain.size * width <= 4 * MOST_SPARSE
    if narrow and side > TINY_BLOCK and Banded.suits(chain):
        return Banded(chain)
    if (side <= TINY_BLOCK and chain.size * side <= MOST_DENSE) or chain.size * side**2 <= DENSE_WORK:
        return Mixing(chain) if chain.blocks == 1 and side >= LEAST_MIXING else Dense(chain)
    random_parts = max(sum(stage.part.certain is None for stage in each.stages) for each in operators)
    rising = any(stage.part.method == "increments" for each in operators for stage in each.stages)
    return Sparse(chain) if narrow and random_parts <= 1 and rising else Krylov(chain)


def system_of(chain: Chain) -> System:
    by_name: dict[str | None, type[System]] = {"dense": Dense, "banded": Banded, "sparse": Sparse, "krylov": Krylov}
    if forced := by_name.get(forcing.backend):
        return forced(chain)
    if isinstance(chain, FactorChain):
        return _suited(chain)
    return Dense(chain) if chain.size**3 <= DENSE_WORK or len(chain.entries[0]) > chain.size**2 / 10 else Sparse(chain)
