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
    """Whether an expression, an objective or a problem is DSP. False for anything else."""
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
    """The problem with its DSP content dualized. For a saddle point problem it is `x_prob`."""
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
