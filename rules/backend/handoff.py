"""One attempt: matrices go to CVXPY's solver interface, and its answer comes back in our terms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.backend.bounds import Bounds, has_empty_equality
from rules.backend.form import Form, Packed, equality_signs, with_values
from rules.backend.names import column_names
from rules.backend.residuals import TOLERANCE, Residuals
from rules.backend.route import Result, Route
from rules.backend.scaling import Scaling
from rules.backend.solvers import traits_of
from rules.backend.statistics import unscaled
from rules.backend.verdict import judge
from rules.base import adapter
from rules.sparse.indices import Floats, Ints
from rules.terms.cones import Exponential, Nonnegative, Zero

# No solver's tolerance leaves an integer further off. If one is, the user asked for the relaxation.
_NEARLY_WHOLE = 1e-2


class Answer(NamedTuple):
    """What a solver gave, in the units of the form as stated."""

    solution: adapter.Solution
    x: Floats | None = None
    z: Floats | None = None
    residuals: Residuals | None = None
    is_doubtful: bool = False  # whether a point that passes the check may still be wrong
    is_broken: bool = False  # whether it misses a constraint as stated

    @property
    def status(self) -> str:
        return self.solution.status


class Handoff(adapter.SolvingChain):
    """CVXPY's chain for one program in one scaling. `data` and `inverse` go with it."""

    def __init__(
        self,
        route: Route,
        form: Form,
        scaling: Scaling | None,
        options: dict[str, Any],
        keeps_rows: bool = False,
    ) -> None:
        """Unless it `keeps_rows`, a solver that takes bounds is given them."""
        super().__init__(reductions=[*route.steps, route.solver])
        self.route, self.form, self.scaling = route, form, scaling
        self.scaled = self._given = form if scaling is None else scaling(form)
        self._outline = self._given_outline = route.outline
        self._bounds, self.traits = None, traits_of(self.solver.name(), form.P is not None)
        takes_bounds = adapter.takes_bounds(self.solver)
        if not keeps_rows and (
            takes_bounds or (self.traits.needs_rank and has_empty_equality(form))
        ):
            kept = (
                adapter.boolean_columns(route.outline) if takes_bounds else np.arange(len(form.c))
            )
            self._bounds = bounds = Bounds(self.scaled, kept)
            self._given, self._given_outline = bounds.rest, _outline_of(bounds, route.outline)
        numbers = _for_solver(self._given.turned(), self.solver)
        self.data, inverse = adapter.solver_data(self.solver, self._given_outline, numbers, options)
        self.inverse = [*route.inverse, inverse]
        adapter.give_start(self.data, self._start)
        if "write_model_file" in options or "write_model_file" in options.get("highs_options", ()):
            adapter.name_columns(self.data, column_names(route.places(), len(form.c)))
        P, A = numbers[0], numbers[3]
        self._pattern = [A.shape, A.indptr, A.indices] + (
            [] if P is None else [P.indptr, P.indices]
        )
        self._pattern += [] if scaling is None else [scaling.rows, scaling.columns]

    def _start(self) -> Floats:
        """The values that the variables have, and NaN where they have none."""
        start = np.full(len(self.form.c), np.nan)
        for variable, columns in self.route.places():
            if (value := adapter.stored_value(variable)) is not None:
                start[columns[columns >= 0]] = np.ravel(value, order="F")[columns >= 0]
        return start if self.scaling is None else start / self.scaling.columns

    def solve_via_data(
        self,
        problem: Any,
        data: dict[str, Any],
        warm_start: bool = False,
        verbose: bool = False,
        solver_opts: dict[str, Any] | None = None,
    ) -> Any:
        memory = self.route.memory(*self._pattern) if warm_start else adapter.Memory()
        return super().solve_via_data(memory, data, warm_start, verbose, dict(solver_opts or {}))

    def solve_afresh(self, warm_start: bool, verbose: bool, options: dict[str, Any]) -> Any:
        """Without the solver's state from the last solve. The variables' values may be a start."""
        return super().solve_via_data(adapter.Memory(), self.data, warm_start, verbose, {**options})

    def invert(self, solution: Any, inverse_data: list[Any]) -> adapter.Solution:
        answer = self.answer(solution, TOLERANCE, inverse_data)
        if answer.is_doubtful:
            answer.solution.status = cp.OPTIMAL_INACCURATE
        return self.result(answer).solution

    def answer(self, raw: Any, tolerance: float, inverse: list[Any] | None = None) -> Answer:
        """The status is `optimal` only if the check passes."""
        found, scaling = self.solver.invert(raw, (inverse or self.inverse)[-1]), self.scaling
        if scaling is not None and scaling.cost != 1 and cp.settings.EXTRA_STATS in found.attr:
            extra = unscaled(found.attr[cp.settings.EXTRA_STATS], scaling.cost)
            found.attr = found.attr | {cp.settings.EXTRA_STATS: extra}
        if found.status == "UNKNOWN":  # which CVXPY passes on from HiGHS, and cannot unpack
            found.status = cp.SOLVER_ERROR
        if found.status not in cp.settings.SOLUTION_PRESENT:
            return Answer(found, None, self._duals(found.dual_vars, None))
        if self._bounds is not None and self._bounds.has_false_row:  # which SCIP does not see
            return Answer(adapter.Solution(cp.INFEASIBLE, np.inf, {}, {}, found.attr))
        width = len(self.form.c)  # SCIP and CPLEX append variables of their own
        x = np.array(next(iter(found.primal_vars.values())), dtype=float).ravel()[:width]
        if len(x) < width or not np.isfinite(x).all():
            return Answer(adapter.Solution(cp.SOLVER_ERROR, None, {}, {}, found.attr))
        whole = np.round(x[self.form.integer]) + 0.0
        if np.abs(whole - x[self.form.integer]).max(initial=0) <= _NEARLY_WHOLE:
            x[self.form.integer] = whole
        answer = self._judged(found, x, self._duals(found.dual_vars, x), tolerance)
        if self.traits.loses_duals and answer.status != found.status:
            return self._judged(found, x, None, tolerance)
        return answer

    def _judged(
        self, found: adapter.Solution, x: Floats, z: Floats | None, tolerance: float
    ) -> Answer:
        if z is None:  # nothing else would notice a penalty times a bound that is just missed
            x = (self._bounds or Bounds(self.scaled, self.form.integer)).nearest(x)
        x = x if self.scaling is None else x * self.scaling.columns
        verdict = judge(self.form, self.scaling, x, z, found.status, tolerance, self.traits)
        value = self.form.value(x)
        solution = adapter.Solution(verdict.status, value, {}, found.dual_vars, found.attr)
        return Answer(solution, x, z, *verdict[1:])

    def result(self, answer: Answer) -> Result:
        found, primal, duals = answer.solution, {}, {}
        if self.route.steps:  # CVXPY's own steps read these
            primal = {} if answer.x is None else {self._outline.x.id: answer.x}
            duals = {} if answer.z is None else self._by_constraint(answer.z, found.dual_vars)
        solution = adapter.Solution(found.status, found.opt_val, primal, duals or None, found.attr)
        result = self.route.recover(solution, answer.x, answer.z)
        result.solver = self.solver.name()
        if answer.residuals is not None:
            result.size, result.residual = answer.residuals.size, answer.residuals.worst
        return result

    def _duals(self, duals: Mapping[int, Any] | None, x: Floats | None) -> Floats | None:
        """The solver's duals, as those of the form as stated. `x` is in the solver's units."""
        if not duals or len(self.form.integer):
            return None
        keys = list(duals) if self._are_joined(duals) else _ids(self._given_outline)
        parts: list[Any] = [duals.get(key) for key in keys]
        if any(part is None for part in parts):
            return None
        z, given = np.concatenate([np.ravel(part) for part in parts]).astype(float), self._given
        if not np.isfinite(z).all():
            return None
        if len(z) != len(given.b):
            rows, weights = _unpacked(given)
            if len(z) != len(rows):
                return None
            whole, z = z, np.empty(len(given.b))
            z[rows] = whole * weights
        z = z if given.turn is None else given.turn @ z
        if self._bounds is not None:
            z = self._bounds.all_duals(z, x)
        elif self.traits.loses_duals:
            bounds = Bounds(self.scaled, self.form.integer)
            z = bounds.all_duals(z[bounds.is_kept], x)
        return z if self.scaling is None else z * self.scaling.rows / self.scaling.cost

    def _are_joined(self, duals: Mapping[int, Any]) -> bool:
        """Before CVXPY 1.8, QP solvers give one dual for all the constraints."""
        is_own = duals.keys() <= set(_ids(self._given_outline))
        return len(duals) == 1 and adapter.is_qp_solver(self.solver) and not is_own

    def _by_constraint(self, z: Floats, like: Mapping[int, Any]) -> dict[int, Any]:
        """The duals in the arrays that the solver's interface would give for all the rows."""
        z = z if self.form.turn is None else self.form.turn @ z
        if self._are_joined(like):
            return dict.fromkeys(like, z)
        shapes = [  # a constraint that is listed twice has rows twice
            (c.id, np.shape(like[c.id]) if c.id in like else (c.size,) * (c.size != 1))
            for c in self._outline.constraints
        ]
        ends = np.cumsum([np.prod(shape, dtype=int) for _, shape in shapes])
        if ends[-1] > len(z):
            rows, weights = _unpacked(self.form)
            z = z[rows] / weights
        parts = zip(shapes, np.split(z, ends[:-1]), strict=True)
        return {key: part.reshape(shape)[()] for (key, shape), part in parts}


def _ids(outline: Any) -> list[int]:
    return [constraint.id for constraint in outline.constraints]


def _outline_of(bounds: Bounds, outline: Any) -> Any:
    """The outline with the bounds, and with only those linear rows that are left."""
    kinds = {Zero: cp.Zero, Nonnegative: cp.NonNeg}
    linear = [
        kinds[type(block.cone)](cp.Variable(block.number))
        for block in bounds.rest.blocks
        if type(block.cone) in kinds
    ]
    others = [c for c in outline.constraints if not isinstance(c, cp.Zero | cp.NonNeg)]
    return adapter.with_bounds(outline, linear + others, bounds.lower, bounds.upper)


def _unpacked(form: Form) -> tuple[Ints, Floats]:
    """Before 1.9 a PSD cone's dual is a whole matrix. Each entry's row, and its weight."""
    rows, weights = np.arange(len(form.b)), np.ones(len(form.b))
    parts = []
    for block in form.blocks:
        own = block.of(rows)
        if isinstance(block.cone, Packed):
            block.of(weights)[:] = block.cone.weights
            own = own[:, block.cone.unpacking]
        parts.append(own.ravel())
    rows = np.concatenate(parts)
    return rows, weights[rows]


def _for_solver(form: Form, solver: Any) -> tuple[Any, ...]:
    """P, c, d, A and b, in the solver's own conventions."""
    P, A, b = form.P, form.A, form.b
    if adapter.is_qp_solver(solver):
        signs = equality_signs(form.blocks, len(b))
        A, b = with_values(A, A.data * signs[A.indices]), b * signs
        P = sp.csc_array((len(form.c),) * 2) if P is None else P
    elif (order := adapter.exponential_order(solver)) != [0, 1, 2]:
        rows = np.arange(len(b))
        for block in form.blocks:
            if isinstance(block.cone, Exponential):
                block.of(rows)[:, order] = block.of(rows).copy()
        A, b = sp.csc_array(A[rows]), b[rows]
    return P, form.c, form.d, A, b
