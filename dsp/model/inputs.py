"""Taking in constraints and variables, and refusing those that have no dual."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.variables import LocalVariable
from rules.base.errors import DataError, DSPError
from rules.base.text import describe

_NOT_CONVEX = ("boolean", "integer", "complex", "imag", "hermitian")


def as_constraints(constraints: Any, owner: str) -> list[cp.Constraint]:
    """A list of constraints, from one constraint or from any iterable of them."""
    if constraints is None or isinstance(constraints, cp.Constraint):
        return [] if constraints is None else [constraints]
    if isinstance(constraints, cp.Expression) or not isinstance(constraints, Iterable):
        raise DataError(f"{owner} takes a list of constraints, not {describe(constraints)}.")
    listed = []
    for item in constraints:
        if isinstance(item, bool | np.bool_):
            item = cp.Constant(0) <= cp.Constant(0 if item else -1)
        if not isinstance(item, cp.Constraint):
            raise DataError(
                f"{owner} takes a list of constraints, but one item is the {type(item).__name__} "
                f"{describe(item)}. Join lists of constraints with +."
            )
        listed.append(item)
    return listed


def refuse_nonconvex(variable: cp.Variable, kind: str, whole: bool = False) -> None:
    """With `whole`, integer variables are left to the rules."""
    for attribute in _NOT_CONVEX[2 * whole :]:
        if variable.attributes[attribute] is not False and variable.attributes[attribute]:
            remedy = (
                "Relax it to an interval"
                if attribute in _NOT_CONVEX[:2]
                else "Use two real variables"
            )
            if attribute in _NOT_CONVEX[:2] and not isinstance(variable, LocalVariable):
                remedy += ", or keep it in a cp.Problem with saddle_max or saddle_min"
            raise DSPError(
                f"{kind} {variable.name()} is {attribute}, and duality needs real, continuous "
                f"variables. {remedy}."
            ).at(variable)


def refuse_finite_sets(constraints: list[cp.Constraint], owner: str) -> None:
    for constraint in constraints:
        if isinstance(constraint, cp.FiniteSet):
            raise DSPError(
                f"{owner} cannot take {describe(constraint)}: a FiniteSet is not convex, and has "
                "no dual. Relax it to an interval, or to dsp.sets.convex_hull of the points."
            ).at(constraint)
