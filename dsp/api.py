"""Functions that take a problem of either kind."""

import cvxpy as cp

from dsp.hooks import compiler_of
from dsp.problem import MinimizeMaximize, SaddlePointProblem
from rewrite import RuleSet
from rules import registry
from rules.errors import DataError
from rules.text import describe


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
    """The plain problem that is handed to CVXPY. For a saddle point problem it is `x_prob`."""
    with registry.using(rules):
        if isinstance(problem, SaddlePointProblem):
            result, contents = problem.x_prob, problem.game().contents
        elif not isinstance(problem, cp.Problem):
            raise DataError(f"to_dcp takes a problem, not {describe(problem)}.")
        elif (compiler := compiler_of(problem)) is None:
            return problem
        else:
            result, contents = compiler.program().problem, compiler.contents
        if contents.have_values():
            contents.check_values()
            contents.check_sets()
    return result
