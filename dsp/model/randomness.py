"""Expectations, probabilities and decision rules, as a modeller writes them."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.inputs import as_constraints
from dsp.model.variables import LocalVariable
from rules.analysis.biaffine import adding
from rules.base import adapter
from rules.base.data import as_expression
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import dense, nodes
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Components, Expectation, Probability


def expectation(f: Any) -> cp.Expression:
    """The mean of `f`, of any shape, over the local variables in it.

    It stands in the function of `saddle_max`, `saddle_min` or `for_all`, or in a set, where it
    bounds a moment.
    """
    f = f if isinstance(f, cp.Expression) else as_expression(f, "expectation")
    return Expectation(f) if any(map(_may_be_random, nodes([f]))) else f


def _may_be_random(node: Any) -> bool:
    """An extremum gives up a variable that it ranges over only for want of a set."""
    if isinstance(node, Extremum):
        return bool(node.unclaimed or node.tentative)
    return isinstance(node, LocalVariable | Chosen)


def probability(constraint: cp.Constraint) -> cp.Expression:
    """That all of an inequality holds, for `for_all(probability(c) >= level, the_set)`."""
    if not isinstance(constraint, adapter.Inequality | cp.NonNeg):
        raise DataError(
            f"probability takes one constraint made with <= or >=, not {describe(constraint)}."
        )
    return Probability(-constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr)


class adaptive(adapter.Wrap):
    """A decision that is affine in the local variables `on`, flattened in order, row by row.

    `mask` broadcasts to `shape + (n,)`, and says which of those n entries each entry may see. With
    `per=the_set`, each sample or component of that set has a rule of its own.
    """

    is_decision_rule = True

    def __init__(self, shape: Any, on: Any, *, mask: Any = None, per: Any = None) -> None:
        self._on = list(on) if isinstance(on, list | tuple) else [on]
        for variable in self._on or [on]:
            if not isinstance(variable, LocalVariable):
                raise DataError(
                    f"adaptive depends on LocalVariables, and {describe(variable)} is not one."
                )
            if variable.is_complex():
                raise DataError(
                    f"adaptive cannot depend on the complex {variable.name()}. Make that a + 1j * "
                    "b for two real LocalVariables, and pass [a, b]."
                )
        self._layout, count = cp.Variable(shape).shape, sum(v.size for v in self._on)
        try:
            seen = np.broadcast_to(
                True if mask is None else dense(mask) != 0, (*self._layout, count)
            )
        except ValueError:
            raise DataError(
                f"the mask of adaptive must broadcast to {(*self._layout, count)}, not have the "
                f"shape {np.shape(mask)}."
            ) from None
        self._rows, self._columns = seen.reshape(-1, count, order="F").nonzero()
        self._mixture = None if per is None else _components(per)
        more = () if self._mixture is None else (self._mixture.number,)
        self._base = cp.Variable((math.prod(self._layout), *more), name="base")
        self._slopes = (
            cp.Variable((len(self._rows), *more), name="slopes") if len(self._rows) else None
        )
        key = getattr(self._mixture, "key", 0)
        super().__init__(self._rule(self._on, lambda v: Chosen(v, key) if more else v))

    def at(self, *values: Any, component: int | None = None) -> cp.Expression:
        """The rule where each variable of `on` has its value, as an expression."""
        given = [as_expression(value, "at") for value in values]
        if len(given) != len(self._on) or not all(map(_fits, given, self._on)):
            shapes = ", ".join(f"{v.name()} of shape {v.shape}" for v in self._on)
            raise DataError(f"at takes a value for each of: {shapes}.")
        count = 1 if self._mixture is None else self._mixture.number
        k = 0 if component is None and count == 1 else component
        if not isinstance(k, int | np.integer) or not -count <= k < count:
            raise DataError(
                f"this rule has {count} components. Pass component= a number below that."
            )
        return self._rule(given, lambda v: v if self._mixture is None else v[:, k])

    def _rule(
        self, inputs: list[cp.Expression], own: Callable[[cp.Variable], cp.Expression]
    ) -> cp.Expression:
        value = own(self._base)
        if self._slopes is not None:
            seen = cp.hstack([cp.vec(each, order="C") for each in inputs])[self._columns]
            products = cp.multiply(own(self._slopes), seen)
            value = value + adding(self._rows, np.arange(products.size), value.size, products)
        return cp.reshape(value, self._layout, order="F")

    def validate_arguments(self) -> None:
        pass

    def name(self) -> str:
        return f"adaptive({', '.join(variable.name() for variable in self._on)})"

    def copy(
        self, args: list[cp.Expression] | None = None, id_objects: Any = None
    ) -> cp.Expression:
        return (args or self.args)[0]


def _fits(value: cp.Expression, variable: cp.Variable) -> bool:
    """A vector may stand for a matrix, row by row."""
    mine, theirs = ([n for n in each.shape if n > 1] for each in (value, variable))
    return mine == theirs or (value.size == variable.size and min(len(mine), len(theirs)) < 2)


def _components(the_set: Any) -> Components | None:
    """A set without a mixture has one component."""
    return next((c for c in as_constraints(the_set, "per") if isinstance(c, Components)), None)
