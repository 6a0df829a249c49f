from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.atoms.saddle_quad_form import MatrixAtom, bordered
from rules.language.atom import flat
from rules.language.lift import Lift


class quad_norm(MatrixAtom):
    """The norm sqrt(x'Yx) of a minimized vector x, by a maximized PSD matrix Y.

    It is the standard deviation of a portfolio x, when the covariance Y is uncertain.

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
    >>> Y = dsp.LocalVariable((2, 2), PSD=True)
    >>> worst = dsp.saddle_max(dsp.quad_norm([3, 4], Y), [Y << 4 * np.eye(2)])
    >>> print(f"{worst.value:.2f}")
    10.00
    """

    lift_implies_domain = True

    def formula(self, x: Any, Y: Any) -> float:
        return np.sqrt(max(flat(x) @ Y.reshape(x.size, x.size) @ flat(x), 0))


@rule
def lift_quad_norm(term: Lift, atom: quad_norm) -> Term:
    """quad_norm(x, Y)  ->  inf <X, Y> + t over [[X, x], [x', 4t]] PSD"""
    X, t = cp.Variable((term.x.size,) * 2, symmetric=True, name="X"), cp.Variable(name="t")
    return term.to(inner(X, term.y) + t, [bordered(X, term.x, 4 * t)])
