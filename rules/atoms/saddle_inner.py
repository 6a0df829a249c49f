from __future__ import annotations

import cvxpy as cp

from rules.atoms.inner import inner
from rules.base.curvature import is_affine
from rules.base.data import ExpressionLike
from rules.language.atom import INCREASING, NONMONOTONE


class saddle_inner(inner):
    """The inner product sum_i F_i G_i of a convex F and a concave G, such as losses and weights.

    The maximizer is held to G >= 0, unless both are affine: then the atom is `inner`.

    Parameters
    ----------
    F : Expression or array_like
        Convex in the minimizer's variables. It must be known to be nonnegative if G is not affine.
    G : Expression or array_like
        Concave in the maximizer's variables, and of the same shape.

    Returns
    -------
    Expression
        A scalar saddle function.

    Examples
    --------
    Under the worst weights, the best estimate of 0 and 4 is their midpoint.

    >>> x, w = cp.Variable(), dsp.LocalVariable(2, nonneg=True)
    >>> loss = dsp.saddle_inner(cp.square(x - np.array([0, 4])), w)
    >>> problem = cp.Problem(cp.Minimize(dsp.saddle_max(loss, [cp.sum(w) == 1])))
    >>> print(f"{problem.solve():.2f} {x.value:.2f}")
    4.00 2.00
    """

    def __init__(self, F: ExpressionLike, G: ExpressionLike) -> None:
        self.restricted = False
        super().__init__(F, G)
        # Kept on the atom, so that the domain survives when F is replaced by its value.
        self.restricted = not all(map(is_affine, self.args))
        if self.restricted and self.args[1].is_constant():
            self.check_constants()

    def is_bilinear(self) -> bool:
        return not self.restricted

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [y >= 0] if self.restricted and not y.is_nonneg() else []

    def monotonicity(self) -> tuple[int, int]:
        if not self.restricted:
            return super().monotonicity()
        return INCREASING, INCREASING if self.args[0].is_nonneg() else NONMONOTONE

    def sign_from_args(self) -> tuple[bool, bool]:
        if self.restricted:
            return self.args[0].is_nonneg(), self.args[0].is_nonpos()
        return super().sign_from_args()
