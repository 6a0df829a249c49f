"""One solve: scaled matrices go to CVXPY's solver interface, and the answer is checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.backend.form import Form, Packed, equality_signs, with_values
from rules.backend.residuals import TOLERANCE, Residuals, residuals
from rules.backend.route import Result, Route
from rules.backend.scaling import Scaling, from_data, is_near_one
from rules.base import adapter
from rules.sparse.indices import Floats, Ints
from rules.terms.cones import Exponential

SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

# Where the solver itself has doubts, the residuals must be this much smaller.
_DOUBTED = 1e-2


class Answer(NamedTuple):
    """What a solver gave, in the units of the unscaled form."""

    solution: adapter.Solution
    x: Floats | None = None
    z: Floats | None = None
    residuals: Residuals | None = None
    is_doubtful: bool = False  # whether the scaling may have misled the solver

    @property
    def status(self) -> str:
        return self.solution.status


class Handoff(adapter.SolvingChain):
    """CVXPY's chain for one program in one scaling. `data` and `inverse` go with it."""

    def __init__(
        self, route: Route, form: Form, scaling: Scaling | None, options: dict[str, Any]
    ) -> None:
        super().__init__(reductions=[*route.steps, route.solver])
        self.route, self.form, self.scaling = route, form, scaling
        self.scaled = form if scaling is None else scaling(form)
        self._outline = route.outline
        numbers = _for_solver(self.scaled.turned(), self.solver)
        self.data, inverse = adapter.solver_data(self.solver, route.outline, numbers, options)
        self.inverse = [*route.inverse, inverse]
        P, A = numbers[0], numbers[3]
        self._pattern = [A.indptr, A.indices] + ([] if P is None else [P.indptr, P.indices])
        self._pattern += [] if scaling is None else [scaling.rows, scaling.columns]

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

    def invert(self, solution: Any, inverse_data: list[Any]) -> adapter.Solution:
        return self.result(self.answer(solution, TOLERANCE, inverse_data)).solution

    def answer(self, raw: Any, tolerance: float, inverse: list[Any] | None = None) -> Answer:
        """The status is `optimal` only if the check passes."""
        found = self.solver.invert(raw, (inverse or self.inverse)[-1])
        duals = self._duals(found.dual_vars)
        z = None if duals is None else self._to_rows(duals)
        if found.status not in cp.settings.SOLUTION_PRESENT:
            ray = None if z is None else self._unscaled_duals(z)
            return Answer(found, None, ray, None, not is_near_one(self.scaled))
        x = np.array(next(iter(found.primal_vars.values())), dtype=float).ravel()
        x[self.form.integer] = np.round(x[self.form.integer])
        if not np.isfinite(x).all():
            return Answer(adapter.Solution(cp.SOLVER_ERROR, None, {}, {}, found.attr))
        checked, cost = residuals(self.scaled, x, z, self.scaling is not None), 1.0
        if self.scaling is not None:
            x, cost = x * self.scaling.columns, self.scaling.cost
        z = None if z is None else self._unscaled_duals(z)
        limit = tolerance if found.status == cp.OPTIMAL else min(tolerance, _DOUBTED * TOLERANCE)
        if self.scaling is None and checked.worst > limit:  # floors are never in the user's units
            units = from_data(self.form)
            prices = None if z is None else z * units.cost / units.rows
            checked, cost = residuals(units(self.form), x / units.columns, prices, True), units.cost
        if found.status in SOLVED:
            found.status = cp.OPTIMAL if checked.worst <= limit else cp.OPTIMAL_INACCURATE
        found.opt_val = self.form.value(x)
        checked = checked._replace(
            error=checked.error / cost, value=checked.value / cost, size=checked.size / cost
        )
        return Answer(found, x, z, checked, self._is_doubtful(x, z, checked))

    def _is_doubtful(self, x: Floats, z: Floats | None, checked: Residuals) -> bool:
        """Whether a result that passes may owe that to the scaling."""
        if checked.error > max(checked.value / 1000, TOLERANCE):  # zero only beside its terms
            return True
        if self.scaling is None or is_near_one(self.scaled):
            return False
        # No units suit all the data, so a part of the program may have become too small to count.
        as_stated = residuals(self.form, x, z, True)
        return max(as_stated.primal, as_stated.dual) > TOLERANCE / 10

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

    def _keys(self, duals: Mapping[int, Any]) -> list[int]:
        """Before CVXPY 1.8, QP solvers give one dual for all the constraints."""
        keys = [constraint.id for constraint in self._outline.constraints]
        return list(duals) if len(duals) == 1 and adapter.is_qp_solver(self.solver) else keys

    def _duals(self, duals: Mapping[int, Any] | None) -> Floats | None:
        if not duals or len(self.form.integer):
            return None
        parts: list[Any] = [duals.get(key) for key in self._keys(duals)]
        if any(part is None for part in parts):
            return None
        joined = np.concatenate([np.ravel(part) for part in parts]).astype(float)
        return joined if len(joined) >= len(self.form.b) and np.isfinite(joined).all() else None

    def _unpacked(self) -> tuple[Ints, Floats]:
        """Before 1.9 a PSD cone's dual is a whole matrix. Each entry's row, and its weight."""
        rows, weights = np.arange(len(self.form.b)), np.ones(len(self.form.b))
        parts = []
        for block in self.form.blocks:
            own = block.of(rows)
            if isinstance(block.cone, Packed):
                block.of(weights)[:] = block.cone.weights
                own = own[:, block.cone.unpacking]
            parts.append(own.ravel())
        rows = np.concatenate(parts)
        return rows, weights[rows]

    def _to_rows(self, duals: Floats) -> Floats:
        z = duals
        if len(duals) > len(self.form.b):
            rows, weights = self._unpacked()
            z = np.empty(len(self.form.b))
            z[rows] = duals * weights
        return z if self.scaled.turn is None else self.scaled.turn @ z

    def _unscaled_duals(self, z: Floats) -> Floats:
        return z if self.scaling is None else z * self.scaling.rows / self.scaling.cost

    def _by_constraint(self, z: Floats, like: Mapping[int, Any]) -> dict[int, Any]:
        z = z if self.form.turn is None else self.form.turn @ z
        keys = self._keys(like)
        ends = np.cumsum([np.size(like[key]) for key in keys])
        if ends[-1] > len(z):
            rows, weights = self._unpacked()
            z = z[rows] / weights
        parts = zip(keys, np.split(z, ends[:-1]), strict=True)
        return {key: part.reshape(np.shape(like[key]))[()] for key, part in parts}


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
