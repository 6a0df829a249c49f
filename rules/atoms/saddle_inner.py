from typing import Any

import cvxpy as cp

from rules.atoms.inner import inner
from rules.base.curvature import is_affine
from rules.language.atom import INCREASING, NONMONOTONE


class saddle_inner(inner):
    """<F, G>, for convex F and concave G, on G >= 0 unless both are affine.

    F must be nonnegative when G is not affine. Once the arguments are made affine this is
    `inner`, whose lift it shares.
    """

    def __init__(self, F: Any, G: Any) -> None:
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
