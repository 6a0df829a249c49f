"""The one module that changes CVXPY: a problem is rewritten before CVXPY reduces it."""

import functools
from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.error import DPPError

from dsp.convex.compilation import (
    Compiler,
    Contents,
    problem_fault,
    refuse_nan,
    refuse_options,
)
from dsp.model.cache import Cache
from dsp.model.scope import check_scope
from rules.backend.program import Program
from rules.base import adapter, registry
from rules.base.errors import DSPError, LocalVariableError
from rules.base.solvers import solve_patiently
from rules.base.trees import holds_dsp
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.language.roles import roles_of

Method = Callable[..., Any]

_SOLVE_ARGUMENTS = ("solver", "warm_start", "verbose")
_DATA_ARGUMENTS = ("solver", "gp", "enforce_dpp", "ignore_dpp", "verbose")


class _Hook:
    """A method of `cp.Problem`. A problem without DSP content gets CVXPY's own, untouched."""

    def __init__(self, original: Method, replacement: Method) -> None:
        self._original = original

        @functools.wraps(original)
        def either(problem: cp.Problem, *args: Any, **options: Any) -> Any:
            if _has_dsp(problem):
                return replacement(original, problem, *args, **options)
            return original(problem, *args, **options)

        self._either = either

    def __get__(self, problem: cp.Problem | None, owner: type | None = None) -> Method:
        plain = problem is not None and not _has_dsp(problem)
        return (self._original if plain else self._either).__get__(problem, owner)


def _has_dsp(problem: cp.Problem) -> bool:
    state = vars(problem)
    if "has_dsp_content" not in state:
        roots = [problem.objective, *problem.constraints]
        state["has_dsp_content"] = holds_dsp(roots, "is_dsp_content")
    return state["has_dsp_content"]


def compiler_of(problem: cp.Problem) -> Compiler | None:
    """The compiler of a problem that has DSP content. Raises if the problem is not DSP."""
    return _compiler(problem) if _has_dsp(problem) else None


def _compiler(problem: cp.Problem) -> Compiler:
    cache = vars(problem).setdefault("_dsp", Cache())
    if "compiler" not in cache:
        roots = [problem.objective, *problem.constraints]
        with adapter.parameters_as_constants():
            check_scope(roots)
            if fault := problem_fault(roots[0], roots[1:]):
                refuse_nan(roots)
                raise fault.error()
        cache["compiler"] = Compiler(roots[0], roots[1:], Contents(roots))
    return cache["compiler"]


def _prepare(compiler: Compiler, options: dict[str, Any]) -> Program:
    refuse_options(options)
    program = compiler.program()
    if program.fixed and options.get("enforce_dpp"):
        raise DPPError(f"the dual is not DPP in {', '.join(p.name() for p in program.fixed)}.")
    if options.get("verbose"):
        compiler.report(program)
    return program


def _write_back(problem: cp.Problem, compiler: Compiler, program: Program) -> None:
    program.write_duals()
    inner = program.problem.solution
    ids = {variable.id for variable in problem.variables()}
    primal = {key: value for key, value in inner.primal_vars.items() if key in ids}
    duals = {c.id: c.dual_value for c in problem.constraints} if inner.dual_vars else {}
    solution = adapter.Solution(inner.status, inner.opt_val, primal, duals, inner.attr)
    adapter.set_result(problem, solution, program.problem, compiler.seconds)


def _solve(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    compiler = _compiler(problem)
    compiler.contents.check_values()
    with registry.using(options.pop("rules", None)):
        program = _prepare(compiler, dict(zip(_SOLVE_ARGUMENTS, args, strict=False)) | options)
        compiler.contents.check_sets()
    if len(args) > 1:
        original(program.problem, *args, **options)
    else:
        named = dict(zip(_SOLVE_ARGUMENTS, args, strict=False))
        solve_patiently(functools.partial(original, program.problem), **named, **options)
    if program.problem.solution is not None:
        _write_back(problem, compiler, program)
    return problem.value


def _get_problem_data(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> Any:
    compiler = _compiler(problem)
    if compiler.contents.have_values():
        compiler.contents.check_values()
    with registry.using(options.pop("rules", None)):
        program = _prepare(compiler, dict(zip(_DATA_ARGUMENTS, args, strict=False)) | options)
    vars(problem)["_dsp"]["handed out"] = program
    return original(program.problem, *args, **options)


def _unpack_results(original: Method, problem: cp.Problem, *args: Any, **options: Any) -> None:
    compiler = _compiler(problem)
    compiler.contents.check_sets()
    program = vars(problem)["_dsp"].get("handed out") or compiler.program()
    original(program.problem, *args, **options)
    _write_back(problem, compiler, program)


def _is_dpp(
    original: Method, problem: cp.Problem, context: str = "dcp", *args: Any, **options: Any
) -> bool:
    try:
        program = _compiler(problem).program()
    except DSPError:
        return False
    return not program.fixed and original(program.problem, context, *args, **options)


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
    for replacement in (_solve, _get_problem_data, _unpack_results, _is_dpp):
        name = replacement.__name__.lstrip("_")
        setattr(cp.Problem, name, _Hook(getattr(cp.Problem, name), replacement))
    cp.Problem.is_dsp = cp.Minimize.is_dsp = cp.Maximize.is_dsp = _convex_is_dsp
    cp.Expression.is_dsp = _expression_is_dsp
    cp.Expression.convex_variables = _convex_variables
    cp.Expression.concave_variables = _concave_variables
    cp.Expression.affine_variables = _affine_variables
