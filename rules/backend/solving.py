"""The ways from one program to solvers, and to a checked result."""

import contextlib
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.attempts import Attempts
from rules.backend.direct import ConicProgram, Direct, Uncovered, choose_solver
from rules.backend.emit import Emission
from rules.backend.expressions import Expressions
from rules.backend.form import Packed, without_noise
from rules.backend.handoff import Handoff
from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.residuals import TOLERANCE
from rules.backend.route import Result, Route
from rules.backend.units import first_units
from rules.base import adapter

# Clarabel keeps a dense square matrix for each PSD cone, with a line for each of the cone's rows.
_LARGEST_FOR_CLARABEL = 5000


class Backend:
    """The ways from one program to solvers, kept for re-solves."""

    def __init__(self, program: Program, direct: bool = True) -> None:
        self.program, self.is_direct = program, direct and adapter.IS_TESTED
        self._conic: dict[bool, ConicProgram] = {}
        self._routes: dict[Hashable, Route] = {}

    @cached_property
    def emission(self) -> Emission:
        return Emission(self.program)

    @property
    def has_emitted(self) -> bool:
        return "emission" in vars(self)

    def route(self, request: Request) -> Route:
        solver = request.solver.upper() if isinstance(request.solver, str) else request.solver
        quadratic = request.options.get("use_quad_obj", True)
        key = solver, quadratic, request.enforce_dpp, request.ignore_dpp, self.is_direct
        if key not in self._routes:
            try:
                self._routes[key] = self._direct(solver, quadratic, request)
            except Uncovered:
                self._routes[key] = Expressions(
                    self.program,
                    self.emission,
                    solver,
                    enforce_dpp=request.enforce_dpp,
                    ignore_dpp=request.ignore_dpp,
                    canon_backend=request.canon_backend,
                    solver_opts=request.options,
                )
        return self._routes[key]

    def _direct(self, name: Any, quadratic: bool, request: Request) -> Direct:
        if not self.is_direct or (request.enforce_dpp and not self.emission.problem.is_dpp()):
            raise Uncovered
        solver = choose_solver(self.conic(quadratic), name)
        if self.conic(quadratic).squares and not adapter.takes_squares(solver):
            quadratic = False
        return Direct(self.conic(quadratic), solver, request.ignore_dpp)

    def conic(self, quadratic: bool) -> ConicProgram:
        if quadratic not in self._conic:
            self._conic[quadratic] = ConicProgram(self.program, quadratic)
        return self._conic[quadratic]

    def handoff(self, request: Request, keeps_rows: bool = False) -> Handoff:
        """The matrices of the first attempt."""
        route = self.route(request)
        form = without_noise(route.form())
        route.scaling = first_units(form, route.solver.name(), request, route.scaling)
        return Handoff(route, form, route.scaling, request.options, keeps_rows)

    def published(self, request: Request, have_values: bool) -> tuple[Any, Any, Any]:
        """`get_problem_data` for a problem with Parameters, with CVXPY's own map from them.

        cvxpylayers and CVXPYgen read that map and the steps that made it, so from here on the
        program takes the route through expressions.
        """
        self.is_direct = False
        route: Any = self.route(request)
        program = route.published()
        # This also leaves in the program the pattern of its matrix, which CVXPYgen reads.
        data, inverse = adapter.solver_data(route.solver, program, None, request.options)
        if not have_values:
            chain = adapter.SolvingChain(reductions=[*route.steps, route.solver])
            return data, chain, [*route.inverse, inverse]
        handoff = self.handoff(request, keeps_rows=True)
        return handoff.data | {cp.settings.PARAM_PROB: program}, handoff, handoff.inverse

    def solve(self, request: Request, first: Handoff | None = None) -> Result:
        """The first result that passes the check, or else the best of them."""
        first, attempts = first or self.handoff(request), Attempts()
        attempts.first(first, request)
        if not attempts.is_settled and may_change_solver(first, request):
            with contextlib.suppress(cp.SolverError):  # Clarabel may not take these cones
                other = replace(request, solver=cp.CLARABEL)
                attempts.first(self.handoff(other), other)
        attempts.retry(request)
        if not request.is_own:
            attempts.compare_as_stated(request)
        attempts.tell_apart(request)
        result = attempts.result()
        if not request.is_own:
            self._revalue(result)
        return result

    def _revalue(self, result: Result) -> None:
        """Unless duals vouch for the value, evaluate the objective's atoms, as CVXPY does.

        In the conic form a variable stands for each atom. It may have slack, or miss its cone by
        an amount that a penalty magnifies.
        """
        is_proved = result.status == cp.OPTIMAL and result.prices is not None
        if not is_proved and result.solution.primal_vars and self.program.cost.functions:
            value = self.emission.value_at(result)
            result.solution.opt_val = value if np.isfinite(value) else result.value

    def solve_accurately(self, tolerance: float = TOLERANCE, exact: bool = False) -> Result:
        """Solve a program of our own making, for which the user has named no solver.

        With `exact` it is linear, and a vertex is wanted.
        """
        has_choices = any(isinstance(c, cp.FiniteSet) for _, c in self.program.passed)
        if exact or has_choices or self.program.whole_variables:
            solver = cp.SCIPY if exact else None
            return self.solve(Request(solver, ignore_dpp=True, gap=tolerance / 100, is_own=True))
        for solver, tightening in ((cp.CLARABEL, 1.0), (cp.SCS, 1e-3)):
            request = Request(
                solver, ignore_dpp=True, tolerance=tolerance, tightening=tightening, is_own=True
            )
            result = self.solve(request)
            if result.status != cp.SOLVER_ERROR:
                return result
        raise failure(cp.CLARABEL)


def may_change_solver(handoff: Handoff, request: Request) -> bool:
    sizes = [b.cone.dimension for b in handoff.form.blocks if isinstance(b.cone, Packed)]
    return (
        request.solver is None
        and not request.options
        and handoff.solver.name() != cp.CLARABEL
        and not len(handoff.form.integer)
        and max(sizes, default=0) <= _LARGEST_FOR_CLARABEL
    )


def failure(solver: str) -> cp.SolverError:
    return cp.SolverError(
        f"Solver '{solver}' failed. Try another solver, or solve with verbose=True for more "
        "information."
    )
