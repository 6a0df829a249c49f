"""The one module that changes CVXPY: a problem is rewritten before CVXPY reduces it."""

import functools
from types import FunctionType
from typing import Any

import cvxpy as cp

from dsp.convex import methods
from dsp.convex.methods import Method
from dsp.model.scope import check_scope, refuse_sharing
from rules.base import adapter
from rules.base.errors import DisciplineError, LocalVariableError
from rules.base.trees import holds_dsp, nodes
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.language.roles import roles_of

_REPLACED: dict[str, Method] = {
    "solve": methods.solve,
    adapter.SOLVE_ONCE: methods.solve_once,
    "get_problem_data": methods.get_problem_data,
    "unpack_results": methods.unpack_results,
    "unpack": methods.unpack,
    "is_dpp": methods.is_dpp,
    "is_dcp": methods.is_dcp,
    "backward": methods.backward,
    "derivative": methods.derivative,
}


class _Hook:
    """A method of `cp.Problem`. A problem without DSP content gets CVXPY's own, untouched.

    A wrapper would come between CVXPY and the line that its warnings point at. To whatever inspects
    the class, such as `mock`, the hook is the function that it stands for.
    """

    __class__ = property(lambda self: FunctionType)

    def __init__(self, original: Method, replacement: Method) -> None:
        self._original = original
        self._applies = applies = _is_ours if replacement is methods.unpack else has_dsp

        @functools.wraps(original)
        def either(problem: cp.Problem, *args: Any, **options: Any) -> Any:
            if applies(problem):
                return replacement(original, problem, *args, **options)
            return original(problem, *args, **options)

        self._either = either

    def __getattr__(self, name: str) -> Any:
        return getattr(self._either, name)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._either(*args, **options)

    def __get__(self, problem: cp.Problem | None, owner: type | None = None) -> Method:
        plain = problem is not None and not self._applies(problem)
        return (self._original if plain else self._either).__get__(problem, owner)


def has_dsp(problem: cp.Problem) -> bool:
    state = vars(problem)
    if "has_dsp_content" not in state:
        roots = [problem.objective, *problem.constraints]
        state["has_dsp_content"] = holds_dsp(roots, "is_dsp_content")
    return state["has_dsp_content"]


def _is_ours(problem: cp.Problem) -> bool:
    return has_dsp(problem) or "_dsp_source" in vars(problem)


def _expression_is_dsp(self: cp.Expression) -> bool:
    """Whether this is a saddle function by the rules of DSP."""
    try:
        refuse_sharing(nodes([self]))
    except LocalVariableError:
        return False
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


@functools.wraps(cp.Problem.__init__)
def _new_problem(kind: type, objective: Any = None, *args: Any, **options: Any) -> cp.Problem:
    if hasattr(objective, "is_saddle_objective"):
        raise DisciplineError(
            "cp.Problem takes cp.Minimize or cp.Maximize. For dsp.MinimizeMaximize, write "
            "dsp.SaddlePointProblem(objective, constraints)."
        )
    return object.__new__(kind)


def install() -> None:
    if hasattr(cp.Problem, "is_dsp"):
        return
    for name, replacement in _REPLACED.items():
        setattr(cp.Problem, name, _Hook(getattr(cp.Problem, name), replacement))
    cp.Problem.__new__ = staticmethod(_new_problem)
    cp.Problem.is_dsp = cp.Minimize.is_dsp = cp.Maximize.is_dsp = _convex_is_dsp
    cp.Expression.is_dsp = _expression_is_dsp
    cp.Expression.convex_variables = _convex_variables
    cp.Expression.concave_variables = _concave_variables
    cp.Expression.affine_variables = _affine_variables
