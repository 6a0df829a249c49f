"""The one module that changes CVXPY: problems with DSP content are rewritten before it sees them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.error import DPPError

from dsp.cache import Cache
from dsp.casting import MAXIMIZER, MINIMIZER
from dsp.compilation import Compiler, Contents, check_scope, problem_fault, refuse_options
from dsp.roles import roles_of
from rules import adapter, registry
from rules.errors import DSPError, LocalVariableError
from rules.program import Program
from rules.trees import holds_dsp

Method = Callable[..., Any]


def compiler_of(problem: cp.Problem) -> Compiler | None:
    """The compiler of a problem that has DSP content. Raises if the problem is not DSP."""
    state = vars(problem)
    if "is_rewritten" in state:
        return None
    cache = state.get("_dsp") or state.setdefault("_dsp", Cache())
    if "compiler" not in cache:
        roots = [problem.objective, *problem.constraints]
        if holds_dsp(roots, "is_dsp_content"):
            with adapter.parameters_as_constants():
                check_scope(roots)
                if fault := problem_fault(roots[0], roots[1:]):
                    raise fault.error()
            cache["compiler"] = Compiler(roots[0], roots[1:], Contents(roots))
        else:
            cache["compiler"] = None
    return cache["compiler"]


def _prepare(compiler: Compiler, original: Method, args: Any, options: dict[str, Any]) -> Program:
    rules = options.pop("rules", None)
    named = dict(zip(_parameter_names(original), args, strict=False)) | options
    refuse_options(named)
    with registry.using(rules):
        program = compiler.program()
    if program.fixed and named.get("enforce_dpp"):
        raise DPPError(f"the dual is not DPP in {', '.join(p.name() for p in program.fixed)}.")
    if named.get("verbose"):
        compiler.report(program)
    return program


@functools.cache
def _parameter_names(method: Method) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]


def _write_back(problem: cp.Problem, compiler: Compiler, program: Program) -> None:
    program.write_duals()
    inner = program.problem.solution
    ids = {variable.id for variable in problem.variables()}
    primal = {key: value for key, value in inner.primal_vars.items() if key in ids}
    duals = {c.id: c.dual_value for c in problem.constraints} if inner.dual_vars else {}
    solution = adapter.Solution(inner.status, inner.opt_val, primal, duals, inner.attr)
    adapter.set_result(problem, solution, program.problem, compiler.seconds)


def _solve(original: Method) -> Method:
    @functools.wraps(original)
    def solve(problem: cp.Problem, *args: Any, **options: Any) -> Any:
        compiler = compiler_of(problem)
        if compiler is None:
            return original(problem, *args, **options)
        compiler.contents.check_values()
        program = _prepare(compiler, original, args, options)
        compiler.contents.check_sets()
        original(program.problem, *args, **options)
        _write_back(problem, compiler, program)
        return problem.value

    return solve


def _get_problem_data(original: Method) -> Method:
    @functools.wraps(original)
    def get_problem_data(problem: cp.Problem, *args: Any, **options: Any) -> Any:
        compiler = compiler_of(problem)
        if compiler is None:
            return original(problem, *args, **options)
        if compiler.contents.have_values():
            compiler.contents.check_values()
        program = vars(problem)["_dsp"]["handed out"] = _prepare(compiler, original, args, options)
        return original(program.problem, *args, **options)

    return get_problem_data


def _unpack_results(original: Method) -> Method:
    @functools.wraps(original)
    def unpack_results(problem: cp.Problem, *args: Any, **options: Any) -> None:
        compiler = compiler_of(problem)
        if compiler is None:
            return original(problem, *args, **options)
        compiler.contents.check_sets()
        program = vars(problem)["_dsp"].get("handed out") or compiler.program()
        original(program.problem, *args, **options)
        return _write_back(problem, compiler, program)

    return unpack_results


def _is_dpp(original: Method) -> Method:
    @functools.wraps(original)
    def is_dpp(problem: cp.Problem, context: str = "dcp", *args: Any, **options: Any) -> bool:
        try:
            compiler = compiler_of(problem) if context == "dcp" else None
            program = None if compiler is None else compiler.program()
        except DSPError:
            return False
        if program is None:
            return original(problem, context, *args, **options)
        return not program.fixed and original(program.problem, context, *args, **options)

    return is_dpp


def _expression_is_dsp(self: cp.Expression) -> bool:
    """Whether this is a saddle function by the rules of DSP."""
    return roles_of(self).fault is None


def _convex_is_dsp(self: cp.Problem | cp.Minimize | cp.Maximize) -> bool:
    """Whether this is DCP, with every extremum in it DSP and no local variable outside one."""
    try:
        check_scope([self])
    except LocalVariableError:
        return False
    return self.is_dcp()


def _convex_variables(self: cp.Expression) -> list[cp.Variable]:
    """The variables that this expression gives to the minimizer."""
    return roles_of(self).of(MINIMIZER)


def _concave_variables(self: cp.Expression) -> list[cp.Variable]:
    """The variables that this expression gives to the maximizer."""
    return roles_of(self).of(MAXIMIZER)


def _affine_variables(self: cp.Expression) -> list[cp.Variable]:
    """The variables that could belong to either player."""
    roles = roles_of(self).roles
    return [variable for variable in self.variables() if variable.id not in roles]


def install() -> None:
    if hasattr(cp.Problem, "is_dsp"):
        return
    adapter.wrap_method("solve", _solve)
    adapter.wrap_method("get_problem_data", _get_problem_data)
    adapter.wrap_method("unpack_results", _unpack_results)
    adapter.wrap_method("is_dpp", _is_dpp)
    cp.Problem.is_dsp = cp.Minimize.is_dsp = cp.Maximize.is_dsp = _convex_is_dsp
    cp.Expression.is_dsp = _expression_is_dsp
    cp.Expression.convex_variables = _convex_variables
    cp.Expression.concave_variables = _concave_variables
    cp.Expression.affine_variables = _affine_variables
