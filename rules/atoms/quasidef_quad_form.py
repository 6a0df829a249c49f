from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.atoms.saddle_quad_form import square
from rules.base.data import ExpressionLike, square_root
from rules.base.errors import DataError
from rules.base.text import describe
from rules.language.atom import SaddleAtom, flat
from rules.language.lift import Lift


class quasidef_quad_form(SaddleAtom):
    """The quadratic x'Px + y'Qy + 2 x'Sy of a minimized vector x and a maximized vector y.

    Parameters
    ----------
    x, y : Expression or array_like
        Affine vectors, of lengths m and n.
    P : array_like or Parameter
        An m by m matrix that is positive semidefinite.
    Q : array_like or Parameter
        An n by n matrix that is negative semidefinite.
    S : array_like or Parameter
        An m by n matrix.

    Returns
    -------
    Expression
        A scalar, convex in x and concave in y.

    Examples
    --------
    x^2 - y^2 + 2xy is largest at y = x, where it is 2 x^2.

    >>> x, y = cp.Variable(), dsp.LocalVariable()
    >>> worst = dsp.saddle_max(dsp.quasidef_quad_form(x, y, P=1, Q=-1, S=1))
    >>> print(f"{cp.Problem(cp.Minimize(worst), [x >= 3]).solve():.1f}")
    18.0
    """

    def __init__(
        self,
        x: ExpressionLike,
        y: ExpressionLike,
        P: ExpressionLike,
        Q: ExpressionLike,
        S: ExpressionLike,
    ) -> None:
        super().__init__(x, y, P, Q, S)

    def check_shapes(self) -> None:
        m, n = (arg.size for arg in self.args[:2])
        for name, arg, shape in zip(
            "xyPQS", self.args, [(m,), (n,), (m, m), (n, n), (m, n)], strict=True
        ):
            if [k for k in arg.shape if k > 1] != [k for k in shape if k > 1]:
                raise DataError(
                    f"in quasidef_quad_form, {name} must have the shape {shape}, but "
                    f"{describe(arg)} has {arg.shape}."
                )

    def formula(self, x: Any, y: Any, P: Any, Q: Any, S: Any) -> float:
        x, y, m, n = flat(x), flat(y), x.size, y.size
        return x @ P.reshape(m, m) @ x + y @ Q.reshape(n, n) @ y + 2 * x @ S.reshape(m, n) @ y

    def restrictions(self, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        return [cp.PSD(square(self.args[2])), cp.PSD(-square(self.args[3]))]


@rule
def lift_quasidef_quad_form(term: Lift, atom: quasidef_quad_form) -> Term:
    """quasidef_quad_form(x, y, P, Q, S)  ->  x'Px + y'Qy + <x, 2Sy>"""
    x, y, S = flat(term.x), flat(term.y), atom.args[4]
    cross = inner(x, 2 * (cp.reshape(S, (x.size, y.size), order="F") @ y))
    return term.to(_quadratic(x, term.number(2)) - _quadratic(y, -term.number(3)) + cross)


def _quadratic(x: cp.Expression, matrix: Any) -> cp.Expression:
    root, _ = square_root(np.reshape(matrix, (x.size, x.size)))
    return cp.sum_squares(root.T @ x) if root.any() else 0 * cp.sum(x)
