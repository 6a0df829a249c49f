"""Saddle extremum functions: saddle_max, saddle_min and conjugate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.responses import CheckedExtremum
from dsp.model.variables import LocalVariable
from rules.atoms.inner import inner
from rules.base import adapter
from rules.base.data import ExpressionLike, as_expression
from rules.base.errors import DataError, LocalVariableError, NoWorstPoint
from rules.base.text import describe
from rules.sparse.indices import Floats


class _ScalarExtremum(CheckedExtremum):
    owns_its_variables = True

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
        super().claim()
        for variable in self.local_variables:
            variable.belong_to(self)

    def worst_case(self, variable: LocalVariable) -> Floats | None:
        """The value of a local variable that is worst at the current decisions.

        Parameters
        ----------
        variable : LocalVariable
            A variable that this extremum ranges over.

        Returns
        -------
        numpy.ndarray or None
            Of the variable's shape, with NaN if the extremum is infinite. None while a decision
            or a Parameter has no value.

        Examples
        --------
        >>> x, u = cp.Variable(2), dsp.LocalVariable(2)
        >>> worst = dsp.saddle_max(u @ x, [cp.norm2(u) <= 1])
        >>> x.value = np.array([3.0, 4.0])
        >>> print(worst.worst_case(u).round(2))
        [0.6 0.8]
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
        """The decisions of a `saddle_max`, or the local variables of a `saddle_min`."""
        return list(self.args if self.maximizes else self.local_variables)

    def concave_variables(self) -> list[cp.Variable]:
        """The local variables of a `saddle_max`, or the decisions of a `saddle_min`."""
        return list(self.local_variables if self.maximizes else self.args)


class saddle_max(_ScalarExtremum):
    """The worst case of a cost: the largest value of `f` as its local variables range over a set.

    With decisions x and local variables u, it is the supremum of f(x, u) over the u that meet the
    constraints. That is a convex expression of x: minimize it, or bound it from above.

    Parameters
    ----------
    f : Expression
        A scalar that is convex in the decisions and concave in the local variables, such as
        ``u @ x``. Some that are convex in the local variables work too; see docs/robust.md.
    constraints : list of Constraint, optional
        The set, in local variables only. `dsp.sets` has ready-made ones.
    exact : bool, default True
        If False, a worst case that has no exact convex form is replaced by an upper bound,
        where it would otherwise be refused.
    pieces : int, optional
        The most pieces or vertices that `f` may be split into, in place of `set_limits`.

    Returns
    -------
    Expression
        A scalar. Its `value` and `worst_case(u)` are those at the current decisions.

    Examples
    --------
    Buy 10 units from two suppliers. One price is known to be 3, and the other is from 1 to 4.

    >>> buy, price = cp.Variable(2, nonneg=True), dsp.LocalVariable(2)
    >>> cost = dsp.saddle_max(price @ buy, dsp.sets.box(price, [3, 1], [3, 4]))
    >>> print(f"{cp.Problem(cp.Minimize(cost), [cp.sum(buy) == 10]).solve():.1f}")
    30.0
    """

    def __init__(
        self,
        f: ExpressionLike,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        exact: bool = True,
        pieces: int | None = None,
    ) -> None:
        super().__init__(f, constraints, True, "saddle_max", exact, pieces)


class saddle_min(_ScalarExtremum):
    """The worst case of a gain: the least value of `f` as its local variables range over a set.

    With decisions x and local variables u, it is the infimum of f(x, u) over the u that meet the
    constraints. That is a concave expression of x: maximize it, or bound it from below.

    Parameters
    ----------
    f : Expression
        A scalar that is concave in the decisions and convex in the local variables, such as
        ``u @ x``. Some that are concave in the local variables work too; see docs/robust.md.
    constraints : list of Constraint, optional
        The set, in local variables only. `dsp.sets` has ready-made ones.
    exact : bool, default True
        If False, a worst case that has no exact concave form is replaced by a lower bound,
        where it would otherwise be refused.
    pieces : int, optional
        The most pieces or vertices that `f` may be split into, in place of `set_limits`.

    Returns
    -------
    Expression
        A scalar. Its `value` and `worst_case(u)` are those at the current decisions.

    Examples
    --------
    Two assets return 10%, but one of them may return nothing. Half in each is sure of 5%.

    >>> held, gain = cp.Variable(2, nonneg=True), dsp.LocalVariable(2)
    >>> sure = dsp.saddle_min(gain @ held, dsp.sets.budget(gain, 1, center=10, deviation=10))
    >>> problem = cp.Problem(cp.Maximize(sure), [cp.sum(held) == 1])
    >>> print(f"{problem.solve():.1f}", held.value.round(2))
    5.0 [0.5 0.5]
    """

    def __init__(
        self,
        f: ExpressionLike,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        exact: bool = True,
        pieces: int | None = None,
    ) -> None:
        super().__init__(f, constraints, False, "saddle_min", exact, pieces)


def conjugate(f: cp.Expression) -> saddle_max:
    """The convex conjugate of a function: f*(y) is the supremum of <y, x> - f(x) over x.

    If f(x) is the cost of making x, then f*(y) is the best profit at the prices y.

    Parameters
    ----------
    f : Expression
        A convex scalar, all of whose variables are `LocalVariable`s.

    Returns
    -------
    saddle_max
        A convex expression of new variables y. Its `variables()` lists one for each of
        `f.variables()`, in that order.

    Examples
    --------
    The conjugate of x^2 is y^2 / 4.

    >>> profit = dsp.conjugate(cp.square(dsp.LocalVariable()))
    >>> (y,) = profit.variables()
    >>> print(f"{cp.Problem(cp.Minimize(profit), [y == 6]).solve():.2f}")
    9.00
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
