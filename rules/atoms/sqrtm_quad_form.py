from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.saddle_quad_form import MatrixAtom, saddle_quad_form, square
from rules.language.atom import flat
from rules.language.lift import Lift


class sqrtm_quad_form(MatrixAtom):
    """The quadratic form x'Y^(1/2)x of a minimized x, in the square root of a maximized PSD Y.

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
    >>> worst = dsp.saddle_max(dsp.sqrtm_quad_form([1, 1], Y), [Y << np.diag([4, 9])])
    >>> print(f"{worst.value:.2f}")
    5.00
    """

    lift_implies_domain = True

    def formula(self, x: Any, Y: Any) -> float:
        spectrum, basis = np.linalg.eigh((Y + Y.T).reshape(x.size, x.size) / 2)
        return np.sqrt(np.maximum(spectrum, 0)) @ (flat(x) @ basis) ** 2


@rule
def lift_sqrtm_quad_form(term: Lift, atom: sqrtm_quad_form) -> Term:
    """sqrtm_quad_form(x, Y)  ->  sup saddle_quad_form(x, Z) over [[Y, Z], [Z, I]] PSD"""
    n = term.x.size
    Z = cp.Variable((n, n), symmetric=True, name="Z")
    root = cp.PSD(cp.bmat([[square(term.y), Z], [Z, np.eye(n)]]))
    return term.to(saddle_quad_form(term.x, Z), maximizer=[root])
