"""The base class of saddle atoms."""

from __future__ import annotations

import inspect
from functools import cache
from typing import Any, Self, overload

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from rules.base import adapter
from rules.base.data import ExpressionLike, as_expression, violation
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import dense

INCREASING, DECREASING, NONMONOTONE = 1, -1, 0

# How far a constant may lie outside a domain, relative to its size: a solver's results do.
DOMAIN_TOLERANCE = 1e-6


class SaddleAtom(adapter.ForeignAtom):
    """A scalar function that is convex in its first argument and concave in its second.

    To add an atom, subclass this, define `formula`, and write one rule on `Lift`. Override
    `restrictions`, `monotonicity`, `sign_from_args` and `check_shapes` where you know more than
    their defaults. All the arguments are kept in `args`, as CVXPY expressions.

    Parameters
    ----------
    x, y : Expression or array_like
        The minimizer's argument, and the maximizer's.
    *constants : array_like or Parameter
        Any further arguments that `formula` takes.

    Examples
    --------
    >>> class weighted_norm1(rules.SaddleAtom):
    ...     def formula(self, x, y):
    ...         return np.sum(y * np.abs(x))
    ...     def restrictions(self, x, y):
    ...         return [y >= 0]
    >>> @rules.rule
    ... def lift_weighted_norm1(term: rules.Lift, atom: weighted_norm1):
    ...     size = cp.Variable(term.x.shape)
    ...     return term.to(dsp.inner(size, term.y), [cp.abs(term.x) <= size])
    >>> x, y = cp.Variable(2), dsp.LocalVariable(2, nonneg=True)
    >>> worst = dsp.saddle_max(weighted_norm1(x, y), [y <= 2])
    >>> problem = cp.Problem(cp.Minimize(worst), [x == np.array([3, -4])])
    >>> print(f"{problem.solve(rules=rules.current().extend(lift_weighted_norm1)):.2f}")
    14.00
    """

    # Whether the lift is infinite outside the restrictions, so that they need not be stated.
    lift_implies_domain = False

    def __init__(self, x: ExpressionLike, y: ExpressionLike, *constants: ExpressionLike) -> None:
        owner = type(self).__name__
        self.set_arguments([as_expression(arg, owner) for arg in (x, y, *constants)], ())
        for arg in self.args[2:]:
            if not arg.is_constant():
                raise DataError(f"in {owner}, {describe(arg)} must be a constant or a Parameter.")
        if (wanted := _arity(type(self))) not in (None, len(self.args)):  # type: ignore[arg-type]
            raise DataError(
                f"{owner} takes {wanted} arguments, as its formula does, not {len(self.args)}."
            )
        self.check_shapes()
        if any(arg.is_constant() for arg in self.args):
            self.check_constants()

    def formula(self, *values: Any) -> float:
        """The value, given one NumPy array for each argument."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(x, y)")

    def monotonicity(self) -> tuple[int, int]:
        """INCREASING, DECREASING or NONMONOTONE, entry by entry, in x and in y."""
        return NONMONOTONE, NONMONOTONE

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        """The domain, as constraints that each hold one argument."""
        return []

    def sign_from_args(self) -> tuple[bool, bool]:
        """Whether the value is known to be nonnegative, and whether nonpositive."""
        return False, False

    def check_shapes(self) -> None:
        """Raise unless the arguments fit. By default they match entry for entry."""
        x, y = self.args[:2]
        if [n for n in x.shape if n > 1] != [n for n in y.shape if n > 1]:
            raise DataError(
                f"the arguments of {type(self).__name__} must match entry for entry, but "
                f"{describe(x)} has the shape {x.shape} and {describe(y)} has {y.shape}."
            )

    def is_bilinear(self) -> bool:
        """Whether the atom is <x, y> on the whole space."""
        return False

    def check_constants(self) -> None:
        """Raise if a constant, or the current value of a Parameter, is outside the domain."""
        for restriction in self._fixed_restrictions():
            if violation(restriction, {}) > DOMAIN_TOLERANCE:
                raise DataError(
                    f"{describe(self)} is defined only where {describe(restriction)}, "
                    "which its data does not meet."
                )

    def excess(self) -> float:
        """How far the constant arguments are outside the domain."""
        return max((violation(c, {}) for c in self._fixed_restrictions()), default=0.0)

    def _fixed_restrictions(self) -> list[cp.Constraint]:
        if not any(arg.is_constant() for arg in self.args):
            return []
        fixed = [c for c in self.own_domain() if all(arg.is_constant() for arg in c.args)]
        return [c for c in fixed if all(p.value is not None for p in c.parameters())]

    def numeric(self, values: list[Any]) -> float:
        with np.errstate(all="ignore"):
            return np.float64(self.formula(*[dense(value).astype(float) for value in values]))

    def own_domain(self) -> list[cp.Constraint]:
        return self.restrictions(*self.args[:2])

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def is_atom_convex(self) -> bool:
        return all(arg.is_constant() for arg in self.args[1:]) or self._is_linear()

    def is_atom_concave(self) -> bool:
        return all(arg.is_constant() for arg in [self.args[0], *self.args[2:]]) or self._is_linear()

    def _is_linear(self) -> bool:
        return self.is_bilinear() and any(arg.is_constant() for arg in self.args)

    def is_incr(self, idx: int) -> bool:
        return idx < 2 and self.monotonicity()[idx] == INCREASING

    def is_decr(self, idx: int) -> bool:
        return idx < 2 and self.monotonicity()[idx] == DECREASING

    def name(self) -> str:
        return f"{type(self).__name__}({', '.join(arg.name() for arg in self.args)})"

    def copy(self, args: list[cp.Expression] | None = None, id_objects: Any = None) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(adapter.fresh_state(self))
        twin.set_arguments(list(self.args if args is None else args), ())
        return twin


@cache
def _arity(kind: type[SaddleAtom]) -> int | None:
    """How many arguments an atom's formula takes, where that is one number."""
    parameters = list(inspect.signature(kind.formula).parameters.values())[1:]
    fixed = all(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in parameters)
    return len(parameters) if fixed else None


@overload
def flat(argument: ArrayLike) -> np.ndarray: ...
@overload
def flat(argument: cp.Expression) -> cp.Expression: ...


def flat(argument: ExpressionLike) -> cp.Expression | np.ndarray:
    """An expression or an array as a vector, in column-major order.

    Parameters
    ----------
    argument : Expression or array_like

    Returns
    -------
    Expression or numpy.ndarray
        An expression for an expression, and otherwise an array.

    Examples
    --------
    >>> print(rules.flat(np.array([[1, 2], [3, 4]])), rules.flat(cp.Variable((2, 3))).shape)
    [1 3 2 4] (6,)
    """
    if isinstance(argument, cp.Expression):
        return argument if argument.ndim == 1 else cp.vec(argument, order="F")
    return np.ravel(argument, order="F")


def sign_of(argument: cp.Expression) -> int:
    """The sign that CVXPY knows for an expression, which is the monotonicity of its absolute value.

    Return it from `SaddleAtom.monotonicity` for an atom that grows with ``abs(argument)``.

    Parameters
    ----------
    argument : Expression

    Returns
    -------
    int
        `INCREASING` (1) if it is nonnegative, `DECREASING` (-1) if it is nonpositive, and
        otherwise `NONMONOTONE` (0).

    Examples
    --------
    >>> x = cp.Variable()
    >>> rules.sign_of(cp.square(x)), rules.sign_of(-cp.square(x)), rules.sign_of(x)
    (1, -1, 0)
    """
    if argument.is_nonneg():
        return INCREASING
    return DECREASING if argument.is_nonpos() else NONMONOTONE
