from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.language.atom import INCREASING, SaddleAtom, flat, sign_of
from rules.language.lift import Lift


class weighted_norm2(SaddleAtom):
    """The norm sqrt(sum_i y_i x_i^2) of a minimized x, with maximized weights y.

    Parameters
    ----------
    x : Expression or array_like
        Affine, or convex and nonnegative, or concave and nonpositive.
    y : Expression or array_like
        The weights: affine or concave, and of the same shape. They are held to y >= 0.

    Returns
    -------
    Expression
        A nonnegative scalar, convex in x and concave in y.

    Examples
    --------
    >>> y = dsp.LocalVariable(2, nonneg=True)
    >>> print(f"{dsp.saddle_max(dsp.weighted_norm2([3, 4], y), [y <= 4]).value:.2f}")
    10.00
    """

    def formula(self, x: Any, y: Any) -> float:
        return np.sqrt(np.maximum(flat(y), 0) @ flat(x) ** 2)

    def monotonicity(self) -> tuple[int, int]:
        return sign_of(self.args[0]), INCREASING

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [y >= 0]

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


@rule
def lift_weighted_norm2(term: Lift, atom: weighted_norm2) -> Term:
    """weighted_norm2(x, y)  ->  inf <f, y> + t over x_i^2 <= 4 t f_i"""
    x = flat(term.x)
    f, t = cp.Variable(x.size, name="f"), cp.Variable(name="t")
    return term.to(inner(f, flat(term.y)) + t, [cp.SOC(f + t, cp.vstack([x, f - t]), axis=0)])
