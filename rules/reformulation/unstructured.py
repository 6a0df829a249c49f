"""A residual whose matrix may move in any direction."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.counterparts import Values
from rules.analysis.matrix_products import as_matrix_times_vector
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.trees import dense, evaluate
from rules.shapes.balls import Ball, MatrixBall


@rule
def unstructured_matrix(
    term: WorstCase,
    atom: adapter.Pnorm | adapter.quad_over_lin | adapter.Power,
    shape: Ball | MatrixBall,
) -> Term | None:
    """sup |a + D v|  ->  |a| + r |v|, over a Frobenius or spectral ball of radius r; or squared

    Here a is the residual at the center. The entries of D must be distinct entries of u, and for a
    spectral ball lie as they do in its matrix, or transposed.
    """
    inner = (
        atom.args[0] if isinstance(atom, adapter.Power) and adapter.exponent(atom) == 2 else atom
    )
    is_squares = isinstance(atom, adapter.quad_over_lin) and isinstance(atom.args[1], cp.Constant)
    if atom.size > 1 or not (is_squares or (isinstance(inner, adapter.Pnorm) and inner.p == 2)):
        return None
    if (found := as_matrix_times_vector(inner.args[0], term, shape)) is None:
        return None
    a, v, rows, columns = found
    size = cp.norm2(a) + shape.weight * cp.norm2(v)

    def locate(values: Values) -> cp.Expression:
        left, right = (_unit(np.ravel(evaluate(each, values))) for each in (a, v))
        return term.pinned(dense(evaluate(shape.moved(left[rows] * right[columns]), {}))[None])

    if is_squares:
        return term.to(cp.square(size) / atom.args[1], locate=locate)
    return term.to(size if inner is atom else cp.square(size), locate=locate)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector) if vector.any() else np.eye(1, len(vector))[0]
