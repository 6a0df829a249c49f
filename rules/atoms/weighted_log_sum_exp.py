from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import logsumexp

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.language.atom import INCREASING, SaddleAtom, flat
from rules.language.lift import Lift


class weighted_log_sum_exp(SaddleAtom):
    """The function log(sum_i y_i exp(x_i)) of a minimized x, with maximized weights y.

    Parameters
    ----------
    x : Expression or array_like
        Affine or convex.
    y : Expression or array_like
        The weights: affine or concave, and of the same shape. They are held to y >= 0.

    Returns
    -------
    Expression
        A scalar, convex in x and concave in y.

    Examples
    --------
    The worst probabilities put all the weight on the largest entry.

    >>> y = dsp.LocalVariable(3, nonneg=True)
    >>> worst = dsp.saddle_max(dsp.weighted_log_sum_exp([1, 3, 2], y), [cp.sum(y) == 1])
    >>> print(f"{worst.value:.2f}")
    3.00
    """

    def formula(self, x: Any, y: Any) -> float:
        return logsumexp(flat(x) + np.log(np.maximum(flat(y), 0)))

    def monotonicity(self) -> tuple[int, int]:
        return INCREASING, INCREASING

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [y >= 0]


@rule
def lift_weighted_log_sum_exp(term: Lift, atom: weighted_log_sum_exp) -> Term:
    """weighted_log_sum_exp(x, y)  ->  inf <f, y> - u - 1 over f >= exp(x + u)"""
    f, u = cp.Variable(term.x.shape, name="f"), cp.Variable(name="u")
    cone = cp.ExpCone(flat(term.x) + u, np.ones(f.size), flat(f))
    return term.to(inner(f, term.y) - u - 1, [cone])
