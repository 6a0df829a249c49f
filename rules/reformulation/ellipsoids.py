"""Norms and squares over ellipsoids."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.counterparts import Values
from rules.analysis.squares import farthest, squares_of
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.trees import dense, evaluate
from rules.language.extremum import multiplier
from rules.shapes.balls import Ellipsoid
from rules.shapes.enclosures import Enclosure, enclosure
from rules.shapes.uncertainty import Projection


@rule
def s_lemma(term: WorstCase, norm: adapter.Pnorm, shape: Ellipsoid) -> Term | None:
    """sup |a + B u|  ->  inf t over [[l I, 0, D'], [0, t - l, c'], [D, c, t I]] PSD

    Here c = a + B center and D = B factor. It needs one 2-norm, whose argument is affine in u and
    in the decisions.
    """
    if norm.p != 2 or norm.size > 1:
        return None
    return _bounded(term, _as_enclosure(shape), norm.args[0], None, exact=True)


@rule
def s_lemma_for_squares(term: WorstCase, function: cp.Expression, shape: Ellipsoid) -> Term | None:
    """sup |a + B u|^2 + g'u  ->  that inequality with I for t I, and with g beside l I

    It needs one row, with weights on the squares that are not negative.
    """
    if (found := squares_of(term)) is None:
        return None
    return _bounded(term, _as_enclosure(shape), *found, exact=True)


@rule
def multiplier_for_each_ellipsoid(term: WorstCase) -> Term | None:
    """sup |a + B u| over several ellipsoids or intervals  ->  that inequality with one l for each

    Squares are taken likewise. It is a safe bound, and is not exact.
    """
    norm, found = term.function, squares_of(term)
    is_norm = isinstance(norm, adapter.Pnorm) and norm.p == 2 and norm.size == 1
    if not (is_norm or found):
        return None
    term.decline(
        term.lift_fault
        or "A norm or a square of several entries is exact over one ellipsoid, and this set is not "
        "known to be one."
    )
    if term.is_exact:
        return None
    if (around := enclosure(Projection(term.uncertainty, term.columns).written)) is None:
        return None
    return _bounded(term, around, *(found or (norm.args[0], None)), exact=False)


def _as_enclosure(shape: Ellipsoid) -> Enclosure:
    return Enclosure(shape.center, shape.factor, [np.diag([*[-1.0] * shape.factor.shape[1], 1])])


def _bounded(
    term: WorstCase,
    around: Enclosure,
    vector: cp.Expression,
    linear: cp.Expression | None,
    certain: cp.Expression | float = 0.0,
    *,
    exact: bool,
) -> Term | None:
    """The norm of a vector; or with a `linear` term, its square and that term."""

    def in_z(expression: cp.Expression) -> cp.Expression:
        """The matrix that takes (z, 1) to the expression at u = center + factor z."""
        a, B = term.affine(expression)
        return cp.hstack([B @ around.factor, cp.reshape(a + B @ around.center, (-1, 1), order="F")])

    t, W, order = cp.Variable(name="t"), in_z(vector), around.factor.shape[1] + 1
    last = np.eye(1, order, order - 1)
    g = cp.Constant(0 * last) if linear is None else in_z(linear)
    prices = multiplier(len(around.forms), term.source.constraints, nonneg=True)
    forms = cp.reshape(
        np.array([q.ravel() for q in around.forms]).T @ prices, (order,) * 2, order="F"
    )
    corner = t * (last.T @ last) - forms - (last.T @ g + g.T @ last) / 2
    block = t * np.eye(vector.size) if linear is None else np.eye(vector.size)

    def locate(values: Values) -> cp.Expression:
        matrix, slopes = (dense(evaluate(each, values)) for each in (W, g))
        z = farthest(matrix[:, :-1], matrix[:, -1], slopes[0, :-1])
        return term.pinned((around.center + around.factor @ z)[None])

    inequality = cp.PSD(cp.bmat([[corner, W.T], [W, block]]))
    return term.to(t + certain, [inequality], exact=exact, locate=locate if exact else None)
