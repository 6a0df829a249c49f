"""Saddle extremum functions: saddle_max, saddle_min and conjugate."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.binding import CheckedExtremum
from dsp.model.variables import LocalVariable
from rules.atoms.inner import inner
from rules.base import adapter
from rules.base.data import as_expression
from rules.base.errors import DataError, LocalVariableError, NoWorstPoint
from rules.base.text import describe
from rules.sparse.indices import Floats


class _ScalarExtremum(CheckedExtremum):
    owns_its_variables = True
    is_solved = False  # whether it has been part of a solved problem

    def __init__(
        self, f: Any, constraints: Any, maximizes: bool, title: str, exact: bool, pieces: int | None
    ) -> None:
        f = as_expression(f, title)
        if f.size != 1:
            raise DataError(
                f"{title} takes a scalar, but {describe(f)} has the shape {f.shape}. Sum it, or "
                "use dsp.for_all to bound each entry."
            )
        super().__init__(
            cp.reshape(f, (), order="F") if f.shape else f,
            constraints,
            maximizes,
            title,
            exact,
            pieces,
        )
        for variable in self.local_variables:
            if variable.owner is None or not variable.owner.is_solved:
                variable.belong_to(self)

    def claim(self) -> None:
        self.is_solved = True
        for variable in self.local_variables:
            variable.belong_to(self)

    def worst_case(self, variable: LocalVariable) -> Floats | None:
        """The value of a local variable that is worst at the current decisions.

        Parameters
        ----------
        variable : LocalVariable
            One that this extremum ranges over.

        Returns
        -------
        numpy.ndarray or None
            Of the variable's shape, with NaN if the extremum is infinite. None while a decision
            or a Parameter has no value.
        """
        points = self.worst_points(variable)
        return None if points is None else points.reshape(variable.shape, order="F")

    def local_value(self, variable: LocalVariable) -> Any:
        response = self.response()
        if response is None or not np.isfinite(response.value):
            return None
        try:
            point = response.point(variable)
        except NoWorstPoint:
            return None
        return adapter.project(variable, point.reshape(variable.shape, order="F"))

    def convex_variables(self) -> list[cp.Variable]:
        return list(self.args if self.maximizes else self.local_variables)

    def concave_variables(self) -> list[cp.Variable]:
        return list(self.local_variables if self.maximizes else self.args)


class saddle_max(_ScalarExtremum):
    """The supremum of `f` over its local variables, under constraints on those. It is convex.

    With `exact=False`, one that has no exact counterpart is replaced by an upper bound.
    `pieces` is the limit on pieces and vertices for this call, in place of `set_limits`.
    """

    def __init__(
        self,
        f: Any,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        exact: bool = True,
        pieces: int | None = None,
    ) -> None:
        super().__init__(f, constraints, True, "saddle_max", exact, pieces)


class saddle_min(_ScalarExtremum):
    """The infimum of `f` over its local variables, under constraints on those. It is concave.

    With `exact=False`, one that has no exact counterpart is replaced by a lower bound.
    `pieces` is the limit on pieces and vertices for this call, in place of `set_limits`.
    """

    def __init__(
        self,
        f: Any,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        exact: bool = True,
        pieces: int | None = None,
    ) -> None:
        super().__init__(f, constraints, False, "saddle_min", exact, pieces)


def conjugate(f: cp.Expression) -> saddle_max:
    """f*(y) = sup <y, x> - f(x), for a convex function f of local variables.

    `variables()` of the result lists one new variable for each of `f.variables()`, in that order.
    """
    f = as_expression(f, "conjugate")
    for variable in f.variables():
        if not isinstance(variable, LocalVariable):
            raise LocalVariableError(
                f"conjugate takes a function of LocalVariables, but {variable.name()} is an "
                "ordinary variable."
            )
    pairs = [inner(cp.Variable(x.shape, name=f"{x.name()}*"), x) for x in f.variables()]
    result = saddle_max(sum(pairs[1:], pairs[0]) - f if pairs else -f)
    result.means_its_domain = True
    return result
