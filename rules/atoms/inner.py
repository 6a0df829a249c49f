from typing import Any

import numpy as np

from rewrite import Term, rule
from rules.base.curvature import is_affine
from rules.language.atom import SaddleAtom, flat, sign_of
from rules.language.lift import Lift
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, opaque, read_node
from rules.terms.functions import Pairing


class inner(SaddleAtom):
    """The inner product sum_i x_i y_i of a minimized x and a maximized y.

    It is ``x @ y`` with the roles stated, as a `SaddlePointProblem` needs them.

    Parameters
    ----------
    x : Expression or array_like
        The minimizer's argument. It is affine, or convex if y is known to be nonnegative.
    y : Expression or array_like
        The maximizer's argument, of the same shape. It is affine, or concave if x is known to be
        nonnegative. Matrices are multiplied entry by entry.

    Returns
    -------
    Expression
        A scalar saddle function.

    Examples
    --------
    The largest inner product with a vector of length 1 is the norm.

    >>> x, y = cp.Variable(2), dsp.LocalVariable(2)
    >>> worst = dsp.saddle_max(dsp.inner(x, y), [cp.norm2(y) <= 1])
    >>> print(f"{cp.Problem(cp.Minimize(worst), [x == np.array([3, 4])]).solve():.2f}")
    5.00
    """

    def formula(self, x: Any, y: Any) -> float:
        return flat(x) @ flat(y)

    def is_bilinear(self) -> bool:
        return all(map(is_affine, self.args))

    def monotonicity(self) -> tuple[int, int]:
        x, y = map(sign_of, self.args)
        return y, x

    def sign_from_args(self) -> tuple[bool, bool]:
        x, y = map(sign_of, self.args)
        return x * y > 0, x * y < 0


@rule
def lift_inner(term: Lift, atom: inner) -> Term:
    """inner(x, y)  ->  <x, y>"""
    reader = Reader()
    return Pairing(reader(term.x), reader(term.y), np.zeros(term.x.size, dtype=np.int64), 1)


@read_node.case
def _read_linear(atom: inner, reader: Reader) -> Affine:
    """With one side constant, an inner product is affine."""
    fixed, other = atom.args if atom.args[0].is_constant() else atom.args[::-1]
    if not fixed.is_constant() or not atom.is_bilinear():
        return opaque(atom, reader)
    weights = reader(fixed)
    return reader(other).mix(weights.sum(), weights.rows)
