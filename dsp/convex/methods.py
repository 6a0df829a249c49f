"""The methods of a `cp.Problem` that has DSP content. Each is given CVXPY's own as `original`."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.error import DPPError

from dsp.convex.compilation import (
    Compiler,
    Contents,
    forget_refusals,
    problem_fault,
    refuse_nan,
    refuse_options,
)
from dsp.convex.generating import Generating
from dsp.model.scope import check_scope
from rules.analysis.pending import VerticesNeeded
from rules.backend.expressions import from_plain
from rules.backend.handoff import Handoff
from rules.backend.request import Request
from rules.backend.route import Result
from rules.backend.solving import Backend, failure
from rules.base import adapter, registry
from rules.base.cache import Cache
from rules.base.errors import DataError, DSPError, warn
from rules.base.trees import holds_dsp

Method = Callable[..., Any]

_SOLVE_ARGUMENTS = (
    "solver", "warm_start", "verbose", "bibtex", "gp", "qcp", "requires_grad", "enforce_dpp",
    "ignore_dpp", "canon_backend",
)  # fmt: skip
_DATA_ARGUMENTS = (
    "solver", "gp", "enforce_dpp", "ignore_dpp", "verbose", "canon_backend", "solver_opts",
)  # fmt: skip


_INACCURATE = (
    "Solution may be inaccurate. Try another solver, adjusting the solver settings, or solve with "
    "verbose=True to see the residuals."
)


def compiler_of(problem: cp.Problem) -> Compiler:
    """Raises if the problem is not DSP."""
    cache = _cache(problem)
    if "compiler" not in cache:
        roots = [problem.objective, *problem.constraints]
        with adapter.parameters_as_constants():
            check_scope(roots)
            if fault := problem_fault(roots[0], roots[1:]):
                refuse_nan(roots)
                raise fault.error()
        cache["compiler"] = Compiler(roots[0], roots[1:], Contents(roots))
    return cache["compiler"]


def problem_of(compiler: Compiler) -> cp.Problem:
    """A problem of our own making, whose discipline needs no check."""
    problem = cp.Problem(compiler.objective, list(compiler.constraints))
    problem.has_dsp_content, _cache(problem)["compiler"] = True, compiler
    return problem


def _cache(problem: cp.Problem) -> Cache:
    return vars(problem).setdefault("_dsp", Cache())


class _Patient(adapter.SolvingChain):
    """The chain that `solve` gets. It goes on from the first attempt until the check passes."""

    def __init__(self, backend: Backend, request: Request, first: Handoff) -> None:
        super().__init__(reductions=first.reductions)
        self._backend, self._request, self._first = backend, request, first

    def solve_via_data(
        self, problem: cp.Problem, data: Any, warm_start: bool, verbose: bool, options: Any
    ) -> Result:
        request = replace(
            self._request, options=options, warm_start=warm_start, solver_verbose=verbose
        )
        return self._backend.solve(request, self._first)

    def invert(self, solution: Result, inverse_data: Any) -> adapter.Solution:
        return solution.solution


def solve(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    """A registered method is given the plain problem, whose constraints CVXPYgen's has counted."""
    if options.get("method") is None:
        return original(problem, *args, **options)
    with registry.using(options.pop("rules", None)):
        compiler = compiler_of(problem)
        compiler.contents.check_values()
        backend = compiler.backend()
        compiler.contents.check_sets()
    plain, program, compiler.result = backend.emission.problem, backend.program, None
    before = plain.solution
    try:
        return original(plain, *args, **options)
    finally:
        if plain.solution is not before and plain.solution is not None:
            primal = {v.id: adapter.stored_value(v) for v in program.variables}
            solution = adapter.Solution(plain.status, plain.value, primal, {}, plain.solution.attr)
            compiler.result = Result(solution, backend.emission.prices(), residual=0, size=1.0)
            compiler.result.add_duals(program.rewritten, program.probe)
            for constraint in program.rewritten:
                adapter.save_dual(constraint, solution.dual_vars.get(constraint.id))
            for source, passed in program.passed:
                for mine, theirs in zip(source.dual_variables, passed.dual_variables, strict=True):
                    adapter.store(mine, theirs.value)
            adapter.report_as(problem, solution, plain)
            compiler.contents.claim_local_variables()


def solve_once(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    with registry.using(options.pop("rules", None)):
        compiler, cache = compiler_of(problem), _cache(problem)
        given = dict(zip(_SOLVE_ARGUMENTS, args, strict=False)) | options
        refuse_options(given)
        compiler.contents.check_values()
        compiler.result = cache["differentiable"] = None
        if given.get("requires_grad"):
            return _solve_differentiably(problem, lambda plain: original(plain, *args, **options))
        cache["solving"] = True
        try:
            return original(problem, *args, **options)
        finally:
            cache["solving"] = False


def _solve_differentiably(problem: cp.Problem, solve: Callable[[cp.Problem], Any]) -> Any:
    """CVXPY differentiates the plain problem, so that is solved unscaled, and then checked."""
    compiler = compiler_of(problem)
    backend = _prepare(compiler, Request(enforce_dpp=True))
    compiler.contents.check_sets()
    solve(plain := backend.emission.problem)
    backend.is_direct = False
    route = backend.route(Request(cp.DIFFCP))
    handoff = Handoff(route, route.form(), None, {}, keeps_rows=True)
    result = handoff.result(handoff.answer(adapter.derivative_of(plain), compiler.tolerance))
    if result.status != plain.status:
        warn(_INACCURATE)
    problem.unpack(result.solution)
    adapter.report_as(problem, result.solution, plain)
    _cache(problem)["differentiable"] = plain
    return problem.value


def _differentiable(problem: cp.Problem, name: str) -> cp.Problem:
    if (plain := _cache(problem).get("differentiable")) is None:
        raise DataError(f"{name} can only be called after calling solve with `requires_grad=True`.")
    return plain


def backward(original: Method, problem: cp.Problem) -> None:
    plain = _differentiable(problem, "backward")
    for parameter in problem.parameters():  # some may have left no trace in the dual
        parameter.gradient = np.zeros(parameter.shape)[()]
    if plain.parameters():
        original(plain)


def derivative(original: Method, problem: cp.Problem) -> None:
    original(_differentiable(problem, "derivative"))


def get_problem_data(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    with registry.using(options.pop("rules", None)):
        return _problem_data(original, problem, *args, **options)


def _problem_data(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    start, compiler, solving = perf_counter(), compiler_of(problem), _cache(problem).get("solving")
    given = dict(zip(_DATA_ARGUMENTS, args, strict=False)) | options
    if "solver" not in given or given.keys() - _DATA_ARGUMENTS:
        return original(problem, *args, **options)  # for its TypeError
    refuse_options(given)
    given.pop("gp", None)
    request = Request(
        options=given.pop("solver_opts", None) or {}, tolerance=compiler.tolerance, **given
    )
    have_values = solving or compiler.contents.have_values()
    if have_values and not solving:
        compiler.contents.check_values()
    try:
        backend = _prepare(compiler, request)
    except VerticesNeeded:
        if not solving or compiler.is_quiet:
            raise
        compiler.contents.check_sets()
        chain = Generating(compiler, request)
        adapter.record_compilation(problem, perf_counter() - start)
        return chain.first.data, chain, chain.first.inverse
    if solving:
        compiler.contents.check_sets()
    if solving or not compiler.contents.parameters:
        first = backend.handoff(request)
        found = first.data, _Patient(backend, request, first) if solving else first, first.inverse
    else:
        found = backend.published(request, have_values)
    _cache(problem)["handed out"] = backend
    adapter.record_compilation(problem, perf_counter() - start)
    return found


def _prepare(compiler: Compiler, request: Request) -> Backend:
    if request.enforce_dpp and request.ignore_dpp:
        raise DPPError("Cannot set enforce_dpp = True and ignore_dpp = True.")
    backend = compiler.backend()
    if (fixed := backend.program.fixed) and request.enforce_dpp:
        raise DPPError(f"the dual is not DPP in {', '.join(p.name() for p in fixed)}.")
    if request.verbose:
        compiler.report(backend.program)
    return backend


def unpack_results(
    original: Method, problem: cp.Problem, solution: Any, chain: Any, inverse_data: Any
) -> None:
    compiler, solver = compiler_of(problem), chain.solver.name()
    if isinstance(solution, Result):
        compiler.result, solver = solution, solution.solver
    else:
        compiler.contents.check_sets()
    found = chain.invert(solution, inverse_data)
    if not isinstance(chain, Handoff | _Patient | Generating):  # it is that of the plain problem
        backend = _cache(problem).get("handed out") or compiler.backend()
        found = from_plain(backend.program, backend.emission, found).solution
    if found.status in cp.settings.ERROR:
        raise failure(solver)
    is_cut_short = isinstance(chain, Generating) and chain.is_cut_short
    if found.status in cp.settings.INACCURATE and not compiler.is_quiet and not is_cut_short:
        warn(_INACCURATE)
    if found.status == cp.settings.INFEASIBLE_OR_UNBOUNDED and not compiler.is_quiet:
        warn("The problem is infeasible or unbounded, and the solver cannot tell which.")
    problem.unpack(found)
    adapter.record_solver(problem, solver)
    if is_cut_short:
        chain.warn_of_bounds(problem)
    if isinstance(solution, Result):
        if solution.prices is None and found.primal_vars and not holds_dsp(problem.objective):
            # Without a proof that it is optimal, the epigraph variable of an atom may have slack.
            found.opt_val = problem.objective.value
            adapter.report(problem, found, problem.solver_stats)
        compiler.show(solution, problem.solver_stats)


def unpack(original: Method, problem: cp.Problem, solution: adapter.Solution) -> None:
    if (source := vars(problem).get("_dsp_source")) is None:
        adapter.unpack(problem, solution)
        contents = getattr(_cache(problem).get("compiler"), "contents", None)
    else:  # a plain problem, whose solve counts as one of the problem that it came from
        original(problem, solution)
        contents = source.get("contents")
    if contents is not None:
        contents.claim_local_variables()


def is_dpp(
    original: Method, problem: cp.Problem, context: str = "dcp", *args: Any, **options: Any
) -> bool:
    try:
        backend = compiler_of(problem).backend()
    except DSPError:
        return False
    return not backend.program.fixed and original(
        backend.emission.problem, context, *args, **options
    )


def is_dcp(original: Method, problem: cp.Problem, dpp: bool = False) -> bool:
    if not original(problem) and forget_refusals([problem.objective, *problem.constraints]):
        adapter.forget_verdicts(problem)
    return original(problem) and (not dpp or problem.is_dpp())
