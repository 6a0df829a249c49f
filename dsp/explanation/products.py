"""Linear maps as the products that they came from."""

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.indexing import marked
from rules.base.trees import dense
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of

_MOST_NUMBERS = 4_000_000  # in which a pattern is looked for


def column(vector: cp.Expression) -> cp.Expression:
    """A vector as a matrix, which is still written as the vector."""
    return marked(cp.reshape(vector, (vector.size, 1), order="F"), is_column=True)


def times(weights: Any, expression: cp.Expression) -> cp.Expression:
    first = np.ravel(weights)[0]
    if not np.allclose(weights, first, 1e-14, 0):
        return cp.multiply(weights, expression)
    return expression if abs(first - 1) < 1e-14 else cp.multiply(first, expression)


def matmul(left: cp.Expression, right: cp.Expression) -> cp.Expression:
    """A multiple of the identity becomes a number."""
    for one, other in ((left, right), (right, left)):
        A = dense(one.value) if isinstance(one, cp.Constant) and one.ndim == 2 else np.ones((1, 2))
        if np.array_equal(A, A[0, 0] * np.eye(len(A))):
            return times(A[0, 0], other)
    return left @ right


def product(rows: Ints, values: Floats, entries: Ints, x: Any, shape: Any) -> cp.Expression | None:
    """As A X B or A diag(x): the matrix with values[k] x[entries[k]] in the entry `rows[k]`."""
    if x.ndim > 2 or x.size * np.prod(shape) > _MOST_NUMBERS:
        return None
    weights, top = np.zeros((x.size, np.prod(shape))), values[np.abs(values).argmax()]
    weights[entries, rows] = values
    if x.size == 1:
        A = weights.reshape(shape, order="F")
        scale = top if np.allclose(values, top, 1e-14, 0) else 1.0
        return times(scale, cp.Constant(A / scale) if x.is_constant() else x * (A / scale))
    is_even = x.shape == shape and len(rows) == x.size and np.allclose(values, top, 1e-14, 0)
    if is_even and np.array_equal(entry_of(read(x).take(rows).columns), entries):  # x symmetric
        return times(top, x)
    X = column(x) if x.ndim == 1 else x
    T = weights.reshape(*X.shape[::-1], *shape[::-1]).transpose(3, 1, 2, 0)  # T[r, p, c, q]
    for own, Y in ((T, X), (T.transpose(0, 3, 2, 1), X.T)):
        r, p, c, q = np.unravel_index(np.abs(own).argmax(), own.shape)
        A, B = own[:, :, c, q], own[r, p].T / own[r, p, c, q]
        if shape[1] == 1 and np.isin(A, (0, A[r, p])).all():  # the numbers are all in B
            A, B = A / A[r, p], B * A[r, p]
        if np.allclose(own, np.einsum("rp,qc->rpcq", A, B), 1e-12, 1e-14 * abs(top)):
            return matmul(matmul(cp.Constant(A), Y), cp.Constant(B[:, 0] if shape[1] == 1 else B))
    A = np.einsum("rcc->rc", T[..., 0]) if X.shape == (shape[1], 1) else np.zeros(0)
    is_diagonal = np.count_nonzero(A) == np.count_nonzero(T)
    return matmul(cp.Constant(A), cp.diag(cp.vec(x, order="F"))) if is_diagonal else None
