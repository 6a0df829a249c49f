"""The surface of a ball, as a set."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from rules.base import adapter
from rules.base.text import Speller, spell
from rules.base.trees import evaluate, has_affine_arguments, variables_of
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import is_structured

_NORMS = adapter.Pnorm | cp.norm1 | cp.norm_inf | cp.abs | adapter.quad_over_lin | adapter.QuadForm


class Surface(adapter.Inequality):
    """`norm == bound`. Whatever does not know this class sees the ball, its convex hull."""

    @property
    def ball(self) -> cp.Constraint:
        return self.args[0] <= self.args[1]

    def pushed_out(self, point: Floats, idle: Ints) -> Floats:
        """A point of the ball moved to the surface, along an `idle` entry if one leads there."""
        (variable,) = variables_of([self])

        def excess(length: float, entry: int) -> float:
            at = (point + length * np.eye(1, variable.size, entry)[0]).reshape(
                variable.shape, order="F"
            )
            return float(np.sum(evaluate(self.expr, {variable.id: at})))

        if not excess(0, 0) < -1e-7 * abs(float(np.sum(evaluate(self.args[1], {})))):
            return point
        for entry in [*idle, *range(variable.size)]:
            if far := next((2.0**k for k in range(-60, 60) if excess(2.0**k, entry) > 0), None):
                length = brentq(excess, 0, far, args=(entry,), xtol=far * 1e-14)
                return point + length * np.eye(1, variable.size, entry)[0]
        return point


@spell.case
def _spell_surface(node: Surface, speller: Speller) -> str:
    return f"{speller(node.args[0])} == {speller(node.args[1])}"


def with_surfaces(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """The constraints, with a `Surface` for each equality on a norm of a variable.

    The variable must be restricted by nothing else.
    """
    if not any(type(c) is adapter.Equality and _is_norm(*c.args) for c in constraints):
        return constraints
    return [
        Surface(*sorted(c.args, key=lambda side: side.is_constant()))
        if type(c) is adapter.Equality and _is_norm(*c.args) and _is_alone(c, constraints)
        else c
        for c in constraints
    ]


def surfaces_in(constraints: list[cp.Constraint]) -> list[Surface]:
    return [constraint for constraint in constraints if type(constraint) is Surface]


def _is_norm(*sides: Any) -> bool:
    norm = next((side for side in sides if isinstance(side, _NORMS)), None)
    is_bound = any(not variables_of([side]) and side.size == 1 for side in sides)
    return (
        norm is not None
        and is_bound
        and norm.size == 1
        and norm.is_convex()
        and has_affine_arguments(norm)
        and not variables_of(norm.args[1:])
    )


def _is_alone(constraint: cp.Constraint, constraints: list[cp.Constraint]) -> bool:
    variable, *more = variables_of([constraint]) or [None]
    if variable is None or more or is_structured(variable) or any(variable.attributes.values()):
        return False
    return not any(
        v is variable for v in variables_of(c for c in constraints if c is not constraint)
    )
