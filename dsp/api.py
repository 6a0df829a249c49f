"""Functions that take a problem of either kind."""

from typing import TYPE_CHECKING, Any

import cvxpy as cp

from dsp.convex.hooks import has_dsp
from dsp.convex.methods import compiler_of
from dsp.saddle.problem import MinimizeMaximize, SaddlePointProblem
from rewrite import RuleSet
from rules.base import registry
from rules.base.errors import DataError
from rules.base.text import describe

if TYPE_CHECKING:
    from dsp.explanation.explanation import Explanation


def is_dsp(subject: object) -> bool:
    """Whether an expression, an objective or a problem keeps the rules of saddle programming.

    The rules (DSP) extend CVXPY's DCP to functions that are convex in the minimized variables and
    concave in the maximized. Nothing is solved. To learn why the answer is False, call `solve`.

    Parameters
    ----------
    subject : Expression, objective, cvxpy.Problem or SaddlePointProblem
        Anything else, a constraint included, gives False.

    Returns
    -------
    bool

    Examples
    --------
    >>> x, y = cp.Variable(2), cp.Variable(2)
    >>> dsp.is_dsp(dsp.inner(x, y) + cp.sum_squares(x))
    True
    >>> dsp.is_dsp(dsp.inner(x, y) + cp.sum_squares(y))  # convex in the maximized y
    False
    """
    kinds = (
        cp.Expression
        | cp.Problem
        | cp.Minimize
        | cp.Maximize
        | MinimizeMaximize
        | SaddlePointProblem
    )
    return isinstance(subject, kinds) and subject.is_dsp()


def to_dcp(problem: cp.Problem | SaddlePointProblem, *, rules: RuleSet | None = None) -> cp.Problem:
    """An equivalent problem in plain CVXPY, with no worst case left in it.

    Each worst case is replaced by new variables and ordinary constraints. `solve` does this by
    itself, so call `to_dcp` only for a tool that needs a plain problem, such as cvxpylayers.

    Parameters
    ----------
    problem : cvxpy.Problem or SaddlePointProblem
        Of a saddle point problem, the result is the minimizer's problem, `x_prob`.
    rules : rewrite.RuleSet, optional
        The rules to rewrite with. By default `rules.current()`.

    Returns
    -------
    cvxpy.Problem
        It has the decisions of `problem`, so solving it gives them their values. A problem that
        is plain already is returned as it is.

    Examples
    --------
    >>> x, u = cp.Variable(), dsp.LocalVariable()
    >>> safe = dsp.for_all((1 + u) * x <= 3, [cp.abs(u) <= 0.5])
    >>> plain = dsp.to_dcp(cp.Problem(cp.Maximize(x), [safe]))
    >>> print(plain.is_dcp(), f"{plain.solve():.2f} {x.value:.2f}")
    True 2.00 2.00
    """
    with registry.using(rules):
        if isinstance(problem, SaddlePointProblem):
            result, contents = problem.x_prob, problem.game().contents
        elif not isinstance(problem, cp.Problem):
            raise DataError(f"to_dcp takes a problem, not {describe(problem)}.")
        elif not has_dsp(problem):
            return problem
        else:
            result, contents = compiler_of(problem).plain(), compiler_of(problem).contents
        if contents.have_values():
            contents.check_values()
            contents.check_sets()
    return result


def explain(subject: Any, *, rules: RuleSet | None = None) -> "Explanation":
    """The derivation of a problem, an expression or a constraint. Nothing is solved."""
    from dsp.explanation.derive import derive  # late, to keep `import dsp` quick

    with registry.using(rules):
        return derive(subject)
