"""The solvers of a likelihood. They are costly to make, so the objectives of all its samples use them in turn."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from hdmc.arrays import Values
from hdmc.likelihood.first_steps import Estimate
from hdmc.model.description import Description
from hdmc.solving.solver import Solver

#: From a model, a type, the free parameters, the fixed ones and the first period that is solved.
MakeSolver = Callable[[Description, int, Sequence[str], Values, int], Solver]


class WorkSpace:
    def __init__(
        self, model: Description, types: Sequence[int], free: Sequence[str], fixed: Values, make: MakeSolver
    ) -> None:
        """It has a solver for each entry of `types`."""
        self.model, self.types, self.free, self.fixed, self.make = model, types, free, fixed, make
        self._solvers: list[Solver] = []
        #: It is weak, as a cycle would keep the solvers' large arrays until Python's collector came by.
        self._user: weakref.ref[object] | None = None

    def _new_solvers(self, estimate: Estimate | None) -> list[Solver]:
        model = self.model
        if estimate and any(part.table is None for part in model.transitions.parts):
            model = model.with_parts(estimate.parts)
        return [self.make(model, k, self.free, self.fixed, self.model.first_solved) for k in self.types]

    def lend(self, user: object, estimate: Estimate | None, prepare: Callable[[list[Solver]], None]) -> list[Solver]:
        """A new user's transitions are put in place, and no solution of the last user's is kept."""
        if not self.is_lent_to(user):
            self._user = None
            if not self._solvers:
                self._solvers.extend(self._new_solvers(estimate))
            for solver in self._solvers:
                if estimate:
                    solver.believe(estimate.parts)
                solver.forget()
            prepare(self._solvers)
            self._user = weakref.ref(user)
        return self._solvers

    def is_lent_to(self, user: object) -> bool:
        return self._user is not None and self._user() is user


@contextmanager
def reusing(solvers: Sequence[Solver]) -> Iterator[None]:
    """For the time of a block, start each fixed point from the last, whichever equilibrium that leads to."""
    before = solvers[0].reuse
    for solver in solvers:
        solver.reuse = True
    try:
        yield
    finally:
        for solver in solvers:
            solver.reuse = before
