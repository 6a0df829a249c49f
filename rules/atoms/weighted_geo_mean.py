from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.language.atom import INCREASING, NONMONOTONE, SaddleAtom, flat
from rules.language.lift import Lift


class weighted_geo_mean(SaddleAtom):
    """The product of y_i^x_i: a geometric mean of a maximized y, with minimized weights x.

    Parameters
    ----------
    x : Expression or array_like
        The affine weights. They are held to x >= 0 and sum(x) <= 1.
    y : Expression or array_like
        Affine or concave, and of the same shape. It is held to y >= 0.

    Returns
    -------
    Expression
        A nonnegative scalar, convex in x and concave in y.

    Examples
    --------
    >>> y = dsp.LocalVariable(2, nonneg=True)
    >>> best = dsp.saddle_max(dsp.weighted_geo_mean([0.5, 0.5], y), [y[0] + 4 * y[1] <= 8])
    >>> print(f"{best.value:.2f}")  # at y = (4, 1)
    2.00
    """

    def formula(self, x: Any, y: Any) -> float:
        return np.prod(np.maximum(flat(y), 0) ** np.maximum(flat(x), 0))

    def monotonicity(self) -> tuple[int, int]:
        return NONMONOTONE, INCREASING

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [x >= 0, cp.sum(x) <= 1, y >= 0]

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


@rule
def lift_weighted_geo_mean(term: Lift, atom: weighted_geo_mean) -> Term:
    """weighted_geo_mean(x, y)  ->  inf <f, y> + t over rel_entr((x, 1 - sum x), (f, t)) <= 0"""
    x = flat(term.x)
    f, t = cp.Variable(x.size, name="f"), cp.Variable(name="t")
    entropy = cp.sum(cp.rel_entr(cp.hstack([x, 1 - cp.sum(x)]), cp.hstack([f, t])))
    return term.to(inner(f, flat(term.y)) + t, [entropy <= 0])
