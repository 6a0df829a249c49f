"""The value of a second stage at given decisions and uncertainty."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter
from rules.base.data import reach
from rules.base.errors import DSPError
from rules.base.text import describe
from rules.base.trees import Substitution, parameters_of
from rules.language.extremum import value_at
from rules.language.recourse import Recourse, solved_at

# A solver's first stage may miss what the second needs by these shares of a constraint's terms.
_FORGIVEN = 0.0, 1e-8, 2e-6


def at_values(expression: cp.Expression, values: Mapping[int, Any]) -> Any:
    """With numbers for its Parameters and for the variables that have `values`."""
    leaves = {p.id: adapter.stored_value(p) for p in parameters_of([expression])}
    for variable in (v for v in expression.variables() if v.id in values):
        value = values[variable.id]
        leaves[variable.id] = np.maximum(value, 0) if variable.is_nonneg() else value
    return Substitution.of({key: cp.Constant(value) for key, value in leaves.items()})(expression)


@solved_at.case
def _solved(stage: Recourse, values: Mapping[int, Any]) -> tuple[float, dict[int, Any]]:
    fixed, worst = at_values(stage, values), -np.inf if stage.maximizes else np.inf
    objective = (cp.Maximize if stage.maximizes else cp.Minimize)(fixed.objective)
    zeros = {variable.id: np.zeros(variable.shape) for variable in fixed.own}
    for share in _FORGIVEN:
        constraints = [_relaxed(c, share, zeros) if share else c for c in fixed.constraints]
        result = Backend(Program(objective, constraints)).solve_accurately(exact=fixed.is_pwl())
        if result.status == cp.OPTIMAL or (result.status in SOLVED and share == _FORGIVEN[-1]):
            return result.value, zeros | result.solution.primal_vars
        if result.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            return -worst, {}
    if result.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise DSPError(f"could not evaluate {describe(stage)}: the status is {result.status}.")
    return worst, {}


def _relaxed(constraint: cp.Constraint, share: float, zeros: dict[int, Any]) -> cp.Constraint:
    if type(constraint) not in (adapter.Inequality, adapter.Equality):
        return constraint
    excess = constraint.expr if type(constraint) is adapter.Inequality else cp.abs(constraint.expr)
    return excess <= share * reach(constraint, zeros)


@value_at.case
def _stage_at(stage: Recourse, values: Mapping[int, Any]) -> Any:
    return np.float64(solved_at(stage, values)[0])
