"""The back end for small models whose transitions are the same in every period.

It writes each primitive out as `base + slope @ x`, and leaves the whole solution to compiled loops. A primitive that is
not linear in the free parameters is written out again at each x, as its tangent there.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hdmc.arrays import Floats, Ints, Values, sums_at
from hdmc.kernels import adjoint, averaging, fixed_point, hotz_miller, solver, tape
from hdmc.model.description import Description
from hdmc.model.parameters import FACTORS, affine
from hdmc.model.transition import Transition
from hdmc.model.transitions import Derivatives, have_same_entries
from hdmc.solving.drawn import Drawn
from hdmc.solving.general import GeneralSolver
from hdmc.solving.rules import by_log_odds
from hdmc.solving.solver import Choices, Solver
from hdmc.solving.tables import tables_of


def can_be_compiled(model: Description) -> bool:
    if model.shocks and (model.shocks.scale.names or not model.shocks.smooth):
        return False
    return not any(each.by_period for each in (model.transitions, *model.believed))


def is_plain(model: Description) -> bool:
    """Has it only a linear utility and linear beliefs, which are the same in every period? Some kernels need that."""
    formulas = [formula for each in model.believed for formula in each.formulas]
    is_linear = all(each.linear for each in (model.utility, *formulas))
    return is_linear and not (model.by_period or model.terminal or model.continuation or model.shocks)


class CompiledSolver(Solver):
    def __init__(self, model: Description, k: int, free: Sequence[str], fixed: Values, first: int = 0) -> None:
        """Periods before `first` are never asked for."""
        super().__init__(model, k, free, fixed)
        #: For each name in the primitives that stands for a free parameter: that parameter's position.
        self._column = {role: self.free.index(term) for role, term in self.terms.items() if term in self.free}
        self._at_zero = {role: affine(term, free, fixed)[0] for role, term in self.terms.items()}
        self._free_beliefs = [name for name in self.believed.names if name in self._column]
        self._has_curved_beliefs = bool(self._free_beliefs) and not all(each.linear for each in self.believed.formulas)
        self._drawn = Drawn(model, k, model.shocks, np.arange(self.shape[1])) if model.shocks else None
        self._has_free_shocks = bool(model.shocks and self._column.keys() & set(model.shocks.names))
        #: Can a kernel go from one x to the next by itself? Otherwise Python has to write something out.
        self.is_self_contained = not self._has_curved_beliefs and not self._has_free_shocks
        self._solve = solver.solve_finite if model.horizon else fixed_point.solve_stationary
        self._write_out()
        self.form = self._solved_form = self._first_form(first)
        self.out = solver.empty_solution(self.form, model.periods if model.horizon else 1)
        self.policy: hotz_miller.FirstStep | None = None
        self._inverting = False
        self._general: GeneralSolver | None = None

    # Writing out

    def _draws(self, values: Values) -> averaging.Draws | None:
        if not self._drawn:
            return None
        self._drawn.take(values, self._column, True)
        names, table = self._drawn.written_out()
        return averaging.draws_for(
            table, [self._column[name] for name in names], self._drawn.scale, self._drawn.weights
        )

    def _first_form(self, first: int) -> solver.Form:
        model = self.model
        with np.errstate(all="ignore"):  # what is curved may be undefined at 0, and is never used there
            u, du, terminal, continuation, self.tape = tables_of(
                model, self.k, self._at_zero, self._column, len(self.free)
            )
            draws = self._draws(self._at_zero)
        terms = (*(self.terms[role] for role in FACTORS), model.shock_mean * (draws.scale if draws else 1.0))
        rows = [affine(term, self.free, self.fixed) for term in terms]
        factors, dfactors = (np.array(column, float) for column in zip(*rows, strict=True))
        beliefs, horizon = self._beliefs(), model.horizon or 0
        return solver.Form(u, du, factors, dfactors, beliefs, horizon, first, terminal, continuation, draws)

    def _values_at(self, x: Floats) -> dict[str, float]:
        return self._at_zero | {role: float(x[j]) for role, j in self._column.items()}

    def _form_at(self, x: Floats) -> solver.Form | None:
        """None if an expression is undefined."""
        if len(self.tape.cells) and not tape.write_tangents(self.tape, x):
            return None
        if self.is_self_contained:
            return self.form
        form, values = self.form, self._values_at(x)
        with np.errstate(all="ignore"):
            if self._has_curved_beliefs:
                form = form._replace(beliefs=self._tangent_of_beliefs(values, x))
            return form._replace(draws=self._draws(values)) if self._has_free_shocks else form

    def _terms(self, values: Values) -> tuple[Derivatives, Ints]:
        slopes = self._entries.derivatives(self.believed.parts, values, self._free_beliefs)
        columns = np.array([self._column[name] for name in self._free_beliefs], np.int64)
        return slopes, np.column_stack((self._entries.row[slopes.entry], slopes.entry, columns[slopes.parameter]))

    def _write_out(self) -> None:
        self._entries = self.believed.entries()
        self._slopes, self._term = self._terms(self._at_zero)
        self._pool = self._entries.pool(self.believed.parts, self._at_zero)

    def _beliefs(self) -> solver.Beliefs:
        entries, pool = self._entries, self._pool
        slopes = self._slopes.at(pool) if len(self._term) else self._slopes.slope
        return solver.Beliefs(entries.start, entries.target, entries.chances(pool), self._term, slopes)

    def _tangent_of_beliefs(self, values: Values, x: Floats) -> solver.Beliefs:
        entries, (derivatives, term) = self._entries, self._terms(values)
        pool = entries.pool(self.believed.parts, values)
        slopes = derivatives.at(pool)
        base = entries.chances(pool) - sums_at(derivatives.entry, slopes * x[term[:, 2]], len(entries.row))
        return solver.Beliefs(entries.start, entries.target, base, term, slopes)

    # The interface

    def believe(self, parts: tuple[Transition, ...]) -> None:
        same_entries = have_same_entries(parts, self.believed.parts)
        super().believe(parts)
        if same_entries:  # the beliefs' own parts come last, and stay as they are
            changed = self._entries.pool(parts, self._at_zero)[:-1]
            self._pool[: len(changed)] = changed
        else:
            self._write_out()
            self.out = self.out._replace(q=np.zeros(len(self._entries.row)))
        self.form = self.form._replace(beliefs=self._beliefs())

    def forget(self) -> None:
        self.out.set_start(None)

    def visit(self, period: Ints, state: Ints) -> None:
        self._period, self._state = period, state

    def value_policy(self, log_p: Sequence[Floats | None], reference: int | None) -> None:
        self._given = log_p, reference
        observed = max(t for t, each in enumerate(log_p) if each is not None) + 1
        table = np.array([np.zeros(self.shape) if each is None else each for each in log_p[:observed]])
        action = -1 if reference is None else reference
        self.policy = hotz_miller.FirstStep(table, action, np.zeros(self.shape), np.zeros(self.shape[1]))

    def invert(self, odds: Floats) -> None:
        self.form.u[:], self._inverting = odds, True
        self.out.set_inverting()

    def solve(self, x: Floats, derivatives: bool = True) -> bool:
        """Fill `out`."""
        if (form := self._form_at(x)) is None:
            return False
        self._solved_form = form
        if self.policy:
            return hotz_miller.respond_to_first_step(form, x, self.policy, self.out, derivatives)
        self.out.set_reuse(self.reuse)
        return self._solve(form, x, self.out, derivatives)

    def solve_for_choices(self, x: Floats, derivatives: bool = True) -> bool:
        """The same, with the probabilities averaged over any normal shocks."""
        if not self.solve(x, derivatives):
            return False
        form, out = self._solved_form, self.out
        if form.draws is None:
            return True
        averaging.average_choices(form.draws, form.first, out.p, out.log_p, out.score, out.dev)
        return bool(np.isfinite(out.log_p).all())

    def choices(self, x: Floats) -> Choices | None:
        if not self.solve(x):
            return None
        cells = self._period, slice(None), self._state
        return Choices(self.out.p[cells], self.out.log_p[cells], self.out.score[cells])

    def probabilities(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        """Without a policy or a tape this only reads the solver, so threads may share it."""
        if self.policy:
            return self.out.p[:periods].copy() if self.solve(x) else None
        out = solver.empty_solution(self.form, periods, derivatives=False)
        return out.p if self.solve_into(out, x, derivatives=False) else None

    def solve_into(self, out: solver.Solution, x: Floats, derivatives: bool = True) -> bool:
        """The model itself, whatever policy has been given."""
        form = self._form_at(x)
        return form is not None and self._solve(form, x, out, derivatives)

    def implied_utilities(self, x: Floats) -> tuple[Floats, Floats] | None:
        self.out.set_reuse(self.reuse)
        if not fixed_point.solve_for_utilities(self.form, x, self.out):
            return None
        return self.out.u.copy(), self.form.du[0].copy()

    @property
    def value_function(self) -> Floats:
        return self.out.value_function.copy()

    def start_from(self, v: Floats) -> None:
        self.out.set_start(v)

    @property
    def weight_on_future(self) -> float:
        return self.out.weight_on_future

    def _general_twin(self) -> GeneralSolver:
        """For the reverse pass through the value of a policy, which is made once for a fit."""
        self._general = self._general or GeneralSolver(self.model, self.k, self.free, self.fixed)
        self._general.believe(self.believed.parts)
        self._general.value_policy(*self._given)
        self._general.visit(self._period, self._state)
        return self._general

    def reverse(self, x: Floats, weights: Floats, by_part: Mapping[int, Floats]) -> Iterator[tuple[int, Floats]]:
        if self.policy:
            yield from self._general_twin().reverse(x, weights, by_part)
            return
        on_ev = np.zeros((len(weights), *self.out.p.shape))
        on_ev[:, self._period, :, self._state] = weights.swapaxes(0, 1)
        by_value = self.reverse_on_table(x, on_ev, by_part)
        if self._inverting:
            yield 0, by_value[:, None] * by_log_odds(self.out.step.derivatives[0])

    def reverse_on_table(self, x: Floats, on_ev: Floats, by_part: Mapping[int, Floats]) -> Floats:
        """For weights (sum, period, action, state). With an infinite horizon it gives the derivatives in V."""
        form, out, states = self._solved_form, self.out, self.shape[1]
        by_value = np.zeros((len(on_ev), states))
        by_entry, work = np.zeros((len(on_ev), len(out.q))), np.zeros((2, states))
        if form.horizon:
            values, by_ev = np.zeros((form.horizon + 1, states)), np.zeros((form.horizon + 1, *self.shape))
            adjoint.finite_entry_slopes(form, x, out, on_ev, values, by_ev, work, by_entry)
        else:
            adjoint.stationary_entry_slopes(form, out, on_ev, work, by_entry, by_value)
        if by_part:
            for k, slopes in self._entries.by_part(by_entry, by_part, self._pool_at(x)).items():
                by_part[k][:] += slopes
        return by_value

    def _pool_at(self, x: Floats) -> Floats:
        if len(self._entries.factors) == 1 or not self._free_beliefs:  # no estimated entry is times a free belief
            return self._pool
        return self._entries.pool(self.believed.parts, self._values_at(x))
