from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.base.data import ExpressionLike
from rules.base.errors import DataError
from rules.language.atom import INCREASING, SaddleAtom, flat, sign_of
from rules.language.lift import Lift
from rules.terms.cones import Power


class weighted_pnorm(SaddleAtom):
    """The norm (sum_i y_i |x_i|^p)^(1/p) of a minimized x, with maximized weights y.

    Parameters
    ----------
    x : Expression or array_like
        Affine, or convex and nonnegative, or concave and nonpositive.
    y : Expression or array_like
        The weights: affine or concave, and of the same shape. They are held to y >= 0.
    p : float or Parameter
        Finite, and at least 1.

    Returns
    -------
    Expression
        A nonnegative scalar, convex in x and concave in y.

    Examples
    --------
    3^3 + 4^3 + 5^3 is 6^3.

    >>> y = dsp.LocalVariable(3, nonneg=True)
    >>> print(f"{dsp.saddle_max(dsp.weighted_pnorm([3, 4, 5], y, 3), [y <= 1]).value:.2f}")
    6.00
    """

    def __init__(self, x: ExpressionLike, y: ExpressionLike, p: float | cp.Expression) -> None:
        super().__init__(x, y, p)

    def check_constants(self) -> None:
        p = self.args[2]
        if p.size != 1 or (p.value is not None and not 1 <= np.sum(p.value) < np.inf):
            raise DataError(f"weighted_pnorm needs one finite p >= 1, but p is {p.value}.")
        super().check_constants()

    def formula(self, x: Any, y: Any, p: Any) -> Any:
        return np.linalg.norm(np.maximum(flat(y), 0) ** (1 / p.item()) * flat(x), p.item())

    def monotonicity(self) -> tuple[int, int]:
        return sign_of(self.args[0]), INCREASING

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [y >= 0]

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


@rule
def lift_weighted_pnorm(term: Lift, atom: weighted_pnorm) -> Term:
    """weighted_pnorm(x, y, p)  ->  inf (<f, y> + (p - 1) t) / p over f t^(p - 1) >= |x|^p"""
    x, y, p = flat(term.x), flat(term.y), float(np.sum(term.number(2)))
    f, t = cp.Variable(x.size, name="f"), cp.Variable(name="t")
    if p == 1:
        return term.to(inner(f, y), [x <= f, -f <= x])
    points = cp.vstack([f, t * np.ones(x.size), x])
    cones = Power(np.tile([1 / p, 1 - 1 / p], (x.size, 1))).constrain(points)
    return term.to((inner(f, y) + (p - 1) * t) / p, cones)
