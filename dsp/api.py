"""Functions that take a problem of either kind."""

from typing import TYPE_CHECKING, TypeAlias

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

    Objective: TypeAlias = cp.Minimize | cp.Maximize | MinimizeMaximize
    Subject: TypeAlias = cp.Problem | SaddlePointProblem | Objective | cp.Constraint | cp.Expression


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


def explain(subject: "Subject", *, rules: RuleSet | None = None) -> "Explanation":
    """How a model becomes a plain convex problem, or why it does not. Nothing is solved.

    Parameters
    ----------
    subject : Problem, SaddlePointProblem, objective, Constraint or Expression
        The model, or a part of one.
    rules : RuleSet, optional
        The rules to use in place of the current ones.

    Returns
    -------
    Explanation
        Print it, or leave it as the last value of a notebook cell. Its `counterpart` is the plain
        problem, which `to_latex` typesets, and its `steps` are the rules that led there.

    Examples
    --------
    >>> x, u = cp.Variable(2, name="x"), dsp.LocalVariable(2, name="u")
    >>> print(dsp.explain(dsp.for_all(u @ x <= 1, [cp.norm2(u) <= 3])).counterpart)
      from constraint 1: for_all(u @ x <= 1, [norm2(u) <= 3])
        3 * norm2(x) <= 1
    where
      x (2): a decision
    """
    from dsp.explanation.derive import derive  # late, to keep `import dsp` quick

    with registry.using(rules):
        return derive(subject)
