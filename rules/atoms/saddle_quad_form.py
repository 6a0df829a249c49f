from typing import Any

import cvxpy as cp

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.base.errors import DataError
from rules.base.text import describe
from rules.language.atom import SaddleAtom, flat
from rules.language.lift import Lift


class MatrixAtom(SaddleAtom):
    """A nonnegative atom of a vector x and a PSD matrix Y, of which the symmetric part counts."""

    def check_shapes(self) -> None:
        x, Y = self.args
        if x.size != max(x.shape, default=1) or (
            Y.shape != (x.size, x.size) and x.size * Y.size > 1
        ):
            raise DataError(
                f"{type(self).__name__} takes a vector and a square matrix of its length, but "
                f"{describe(x)} has the shape {x.shape} and {describe(Y)} has {Y.shape}."
            )

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [cp.PSD(square(y))]

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


def square(Y: cp.Expression) -> cp.Expression:
    return Y if Y.ndim == 2 else cp.reshape(Y, (1, 1), order="F")


def bordered(X: cp.Expression, x: cp.Expression, corner: Any) -> cp.Constraint:
    """[[X, x], [x', corner]] is PSD."""
    n = x.size
    top = cp.hstack([X, cp.reshape(x, (n, 1), order="F")])
    return cp.PSD(cp.vstack([top, cp.reshape(cp.hstack([flat(x), corner]), (1, n + 1), order="F")]))


class saddle_quad_form(MatrixAtom):
    """The quadratic form x'Yx of a minimized vector x and a maximized PSD matrix Y.

    It is `cp.quad_form` with a variable matrix: the variance of a portfolio x, when the
    covariance Y is uncertain.

    Parameters
    ----------
    x : Expression or array_like
        An affine vector of length n.
    y : Expression or array_like
        The affine n by n matrix Y. Its symmetric part counts, and is held to be PSD.

    Returns
    -------
    Expression
        A nonnegative scalar, convex in x and concave in Y.

    Examples
    --------
    Two assets have a variance of 1, and a correlation of at most 0.5.

    >>> x, Y = cp.Variable(2), dsp.LocalVariable((2, 2), PSD=True)
    >>> risk = dsp.saddle_max(dsp.saddle_quad_form(x, Y), [cp.diag(Y) == 1, Y[0, 1] <= 0.5])
    >>> print(f"{cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1]).solve():.2f}")
    0.75
    """

    lift_implies_domain = True

    def formula(self, x: Any, Y: Any) -> float:
        return flat(x) @ Y.reshape(x.size, x.size) @ flat(x)


@rule
def lift_saddle_quad_form(term: Lift, atom: saddle_quad_form) -> Term:
    """saddle_quad_form(x, Y)  ->  inf <X, Y> over [[X, x], [x', 1]] PSD"""
    X = cp.Variable((term.x.size,) * 2, symmetric=True, name="X")
    return term.to(inner(X, term.y), [bordered(X, term.x, 1)])
