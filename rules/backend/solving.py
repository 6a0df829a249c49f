"""Solving a program until the check passes, or nothing is left to try."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.direct import ConicProgram, Direct, Uncovered, choose_solver
from rules.backend.emit import Emission
from rules.backend.expressions import Expressions
from rules.backend.form import Packed, without_noise
from rules.backend.handoff import SOLVED, Answer, Handoff
from rules.backend.program import Program
from rules.backend.residuals import TOLERANCE
from rules.backend.route import Result, Route
from rules.backend.scaling import Scaling, from_data, from_solution, is_near_one
from rules.base import adapter

# For each solver, the options that set its accuracy, their default, and the least that they take.
_ACCURACY = {
    cp.CLARABEL: (("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-8, 1e-13),
    cp.SCS: (("eps_abs", "eps_rel"), 1e-5, 1e-12),
    cp.OSQP: (("eps_abs", "eps_rel"), 1e-5, 1e-12),
    cp.ECOS: (("abstol", "reltol", "feastol"), 1e-8, 1e-13),
    cp.HIGHS: (("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-7, 1e-10),
}
_CERTAIN = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED)
# Clarabel keeps a dense square matrix for each PSD cone, with a line for each of the cone's rows.
_LARGEST_FOR_CLARABEL = 5000


@dataclass
class Request:
    """CVXPY's arguments of a solve, and the tolerance of the check."""

    solver: Any = None
    options: dict[str, Any] = field(default_factory=dict)  # the solver's own
    warm_start: bool = True
    verbose: bool = False
    solver_verbose: bool = False
    enforce_dpp: bool = False
    ignore_dpp: bool = False
    canon_backend: str | None = None
    tolerance: float = TOLERANCE

    def options_for(self, name: str, factor: float = 1.0) -> dict[str, Any]:
        """The user's options, and an accuracy that suits the tolerance where they set none."""
        names, default, least = _ACCURACY.get(name, ((), 0.0, 0.0))
        wanted = min(default, self.tolerance / 100) if self.tolerance < TOLERANCE else default
        if wanted * factor == default or "eps" in self.options:
            return self.options
        return dict.fromkeys(names, max(wanted * factor, least)) | self.options


class Backend:
    """The ways from one program to solvers, kept for re-solves."""

    def __init__(self, program: Program, direct: bool = True) -> None:
        self.program, self.is_direct = program, direct and adapter.IS_TESTED
        self._conic: dict[bool, ConicProgram] = {}
        self._routes: dict[Hashable, Route] = {}

    @cached_property
    def emission(self) -> Emission:
        return Emission(self.program)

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

    def handoff(self, request: Request) -> Handoff:
        """The matrices of the first attempt. The last solve's units stay while they fit."""
        route = self.route(request)
        form, last = without_noise(route.form()), route.scaling
        if not (np.isfinite(form.A.data).all() and np.isfinite(form.c).all()):
            route.scaling = None  # CVXPY reports it
        elif (
            last is None
            or last.rows.shape + last.columns.shape != form.A.shape
            or not is_near_one(last(form))
        ):
            route.scaling = None if is_near_one(form) else from_data(form)
        return Handoff(route, form, route.scaling, request.options)

    def published(self, request: Request, have_values: bool) -> tuple[Any, Any, Any]:
        """`get_problem_data` for a problem with Parameters, with CVXPY's own map from them.

        cvxpylayers and CVXPYgen read that map and the steps that made it, so from here on the
        program takes the route through expressions.
        """
        self.is_direct = False
        route: Any = self.route(request)
        program = route.published()
        if not have_values:
            data, inverse = adapter.solver_data(route.solver, program, None, request.options)
            chain = adapter.SolvingChain(reductions=[*route.steps, route.solver])
            return data, chain, [*route.inverse, inverse]
        handoff = self.handoff(request)
        return handoff.data | {cp.settings.PARAM_PROB: program}, handoff, handoff.inverse

    def solve(self, request: Request, first: Handoff | None = None) -> Result:
        """The first result that passes the check, or else the best of them."""
        first = first or self.handoff(request)
        tried = _attempts(first, request)
        if not _is_final(tried[-1][1]) and _may_change_solver(first, request):
            other = replace(request, solver=cp.CLARABEL, options={})
            with contextlib.suppress(cp.SolverError):
                tried += _attempts(self.handoff(other), other)
        handoff, answer = min(tried, key=lambda pair: _rank(pair[1]))
        return handoff.result(answer)

    def solve_accurately(self, tolerance: float = TOLERANCE) -> Result:
        """Solve a program of our own making, for which the user has named no solver."""
        for solver, options in ((cp.CLARABEL, {}), (cp.SCS, {"eps": 1e-8})):
            result = self.solve(Request(solver, options, ignore_dpp=True, tolerance=tolerance))
            if result.status != cp.SOLVER_ERROR:
                return result
        raise failure(cp.CLARABEL)


def _attempts(first: Handoff, request: Request) -> list[tuple[Handoff, Answer]]:
    name = first.solver.name()
    tried: list[tuple[Handoff, Answer]] = []

    def attempt(handoff: Handoff, options: dict[str, Any]) -> Answer:
        warm = request.warm_start and not tried
        raw = handoff.solve_via_data(None, handoff.data, warm, request.solver_verbose, options)
        answer = handoff.answer(raw, request.tolerance)
        tried.append((handoff, answer))
        if request.verbose:
            units = "as stated" if handoff.scaling is None else "scaled"
            checked = f" Residuals: {answer.residuals}." if answer.residuals else ""
            print(f"(DSP) {name}, {units}: {answer.status}.{checked}")
        return answer

    answer = attempt(first, request.options_for(name))
    if _is_final(answer) or _is_limited(request, answer) or _may_change_solver(first, request):
        return tried
    for scaling, factor in _alternatives(first, tried):
        options = request.options_for(name, factor)
        if name == cp.CLARABEL:
            # With its default of 0.99 it stalls on one in three problems with thousands of
            # exponential cones, however they were dualized.
            options = {"max_step_fraction": 0.85} | options
        if _is_final(attempt(Handoff(first.route, first.form, scaling, options), options)):
            break
    return tried


def _alternatives(
    first: Handoff, tried: list[tuple[Handoff, Answer]]
) -> Iterator[tuple[Scaling | None, float]]:
    """Scalings to try next, each with a factor on the solver's tolerances."""
    units = first.scaling or from_data(first.form)
    yield units, 1.0 if tried[0][1].x is None else 1e-2
    for _ in range(2):
        handoff, best = min(tried, key=lambda pair: _rank(pair[1]))
        if best.x is not None:
            base = handoff.scaling or units
            yield base.then(from_solution(base(first.form), best.x / base.columns)), 1e-2
            if min(tried, key=lambda pair: _rank(pair[1]))[1] is best:
                break
    yield None, 1.0 if all(answer.x is None for _, answer in tried) else 1e-2


def _is_final(answer: Answer) -> bool:
    return answer.status in _CERTAIN and not answer.is_doubtful


def _is_limited(request: Request, answer: Answer) -> bool:
    """Whether the solver may have stopped at a limit of the user's."""
    limits = any(word in name.lower() for name in request.options for word in ("iter", "limit"))
    return limits and answer.status == cp.USER_LIMIT


def _may_change_solver(handoff: Handoff, request: Request) -> bool:
    sizes = [b.cone.dimension for b in handoff.form.blocks if isinstance(b.cone, Packed)]
    return (
        request.solver is None
        and not request.options
        and handoff.solver.name() != cp.CLARABEL
        and not len(handoff.form.integer)
        and max(sizes, default=0) <= _LARGEST_FOR_CLARABEL
    )


def _rank(answer: Answer) -> tuple[int, float]:
    """Lower is better. A point outweighs a doubtful claim that there is none."""
    if answer.status == cp.OPTIMAL and answer.residuals is not None:
        return 0, answer.residuals.error if answer.is_doubtful else 0.0
    if answer.residuals is None:
        if answer.status in _CERTAIN:
            return 4 if answer.is_doubtful else 2, 0.0
        return 6 + (answer.status == cp.SOLVER_ERROR), 0.0
    worst = answer.residuals.worst
    return 1 if worst <= 10 * TOLERANCE else 3 if answer.status in SOLVED else 5, worst


def failure(solver: str) -> cp.SolverError:
    return cp.SolverError(
        f"Solver '{solver}' failed. Try another solver, or solve with verbose=True for more "
        "information."
    )
