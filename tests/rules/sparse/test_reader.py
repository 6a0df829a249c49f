"""Reading an expression and writing it back keeps its value, entry for entry."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from rules.sparse.reader import read
from rules.sparse.writer import Writer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

M, T = (2, 3), (2, 3, 4)

# The shapes of the variable x and of the data a, and an affine expression of them.
CASES = {
    "add": (M, M, lambda x, a: a - x + 2 * x),
    "add a row": (3, M, lambda x, a: x + a),
    "add a column": ((2, 1), M, lambda x, a: a + x),
    "add a scalar": ((), M, lambda x, a: a + x),
    "add N-d": ((3, 1), T, lambda x, a: a + x),
    "scale": (M, (), lambda x, a: a * x),
    "scalar times data": ((), M, lambda x, a: x * a),
    "multiply": (M, M, cp.multiply),
    "multiply a row": (M, 3, lambda x, a: cp.multiply(a, x)),
    "multiply outer": ((2, 1), (1, 3), cp.multiply),
    "multiply N-d": ((3, 4), T, cp.multiply),
    "divide": (M, M, lambda x, a: x / a),
    "divide by a scalar": (M, (), lambda x, a: x / a),
    "divide by a row": (M, 3, lambda x, a: x / a),
    "dot": (3, 3, lambda x, a: a @ x),
    "matrix times vector": (3, M, lambda x, a: a @ x),
    "vector times matrix": (2, M, lambda x, a: x @ a),
    "data vector on the left": (M, 2, lambda x, a: a @ x),
    "data vector on the right": (M, 3, lambda x, a: x @ a),
    "both sides": ((3, 3), M, lambda x, a: a @ x @ np.arange(6.0).reshape(3, 2)),
    "column times row": ((2, 1), (1, 3), lambda x, a: x @ a),
    "batched": (T, (2, 4, 2), lambda x, a: x @ a),
    "batched broadcast": ((4, 2), T, lambda x, a: a @ x),
    "batched vector": (4, T, lambda x, a: a @ x),
    "data squared": (3, 3, lambda x, a: cp.multiply(cp.exp(a), x) + cp.square(a)),
    "vdot": (M, M, cp.vdot),
    "outer": (2, 3, cp.outer),
    "kron left": (M, (3, 2), lambda x, a: cp.kron(a, x)),
    "kron right": (M, (4, 2), cp.kron),
    "conv": (4, 3, lambda x, a: cp.conv(a, x)),
    "convolve": (2, 3, lambda x, a: cp.convolve(a, x)),
    "einsum": (T, (4, 3), lambda x, a: cp.einsum("ijk,kj->ki", x, a)),
    "hstack": (M, (2, 1), lambda x, a: cp.hstack([x, a, -x])),
    "hstack scalars": ((), 2, lambda x, a: cp.hstack([x, a, 1])),
    "vstack": (M, 3, lambda x, a: cp.vstack([a, x])),
    "bmat": (M, M, lambda x, a: cp.bmat([[x, a], [a, -x]])),
    "concatenate": (T, (2, 1, 4), lambda x, a: cp.concatenate([x, a], axis=1)),
    "concatenate flat": (M, M, lambda x, a: cp.concatenate([x, a], axis=None)),
    "stack": (M, M, lambda x, a: cp.stack([x, a], axis=1)),
}

# Operators of one argument, which is an entrywise product of the variable and the data.
OPERATORS = {
    "slice": (M, lambda e: e[::-1, 1:]),
    "entry": (M, lambda e: e[-1, 0]),
    "fancy": (M, lambda e: e[[1, 0, 1], [2, 0, 2]]),
    "mask": (M, lambda e: e[np.array([[True, False, True], [False, True, True]])]),
    "new axis": (3, lambda e: e[:, None]),
    "index N-d": (T, lambda e: e[1, :, [3, 0]]),
    "transpose": (T, lambda e: e.T),
    "permute_dims": (T, lambda e: cp.permute_dims(e, (1, 2, 0))),
    "swapaxes": (T, lambda e: cp.swapaxes(e, 0, 1)),
    "moveaxis": (T, lambda e: cp.moveaxis(e, [0], [2])),
    "reshape C": (T, lambda e: cp.reshape(e, (4, 6), order="C")),
    "reshape F": (T, lambda e: cp.reshape(e, (4, -1), order="F")),
    "vec": (M, lambda e: cp.vec(e, order="C")),
    "squeeze": ((2, 1, 3), lambda e: cp.squeeze(e)),
    "deep_flatten": (M, lambda e: cp.deep_flatten([e, [e[0]]])),
    "broadcast_to": ((3, 1), lambda e: cp.broadcast_to(e, T)),
    "promote": ((), lambda e: cp.promote(e, M)),
    "sum": (M, cp.sum),
    "sum rows": (M, lambda e: cp.sum(e, axis=1, keepdims=True)),
    "sum last": (T, lambda e: cp.sum(e, axis=-1)),
    "sum two axes": (T, lambda e: cp.sum(e, axis=(0, 2))),
    "mean": (M, lambda e: cp.mean(e, axis=0)),
    "cumsum": (4, cp.cumsum),
    "cumsum rows": (M, lambda e: cp.cumsum(e, axis=1)),
    "cumsum flat": (M, lambda e: cp.cumsum(e, axis=None)),
    "cumsum N-d": (T, lambda e: cp.cumsum(e, axis=1)),
    "diff": ((4, 3), lambda e: cp.diff(e, 2, axis=0)),
    "trace": ((3, 3), cp.trace),
    "trace N-d": ((2, 3, 4, 4), cp.trace),
    "diagonal": ((3, 3), lambda e: cp.diag(e, 1)),
    "diagonal matrix": (3, lambda e: cp.diag(e, -1)),
    "upper_tri": ((4, 4), cp.upper_tri),
    "vec_to_upper_tri": (6, lambda e: cp.vec_to_upper_tri(e, strict=True)),
    "partial_trace": ((6, 6), lambda e: cp.partial_trace(e, (2, 3), 1)),
    "partial_transpose": ((6, 6), lambda e: cp.partial_transpose(e, (2, 3), 0)),
    "complex parts": (M, lambda e: cp.real(e) + cp.imag(e) + 2 * cp.conj(e)),
    "wrap": ((2, 2), lambda e: cp.symmetric_wrap(e + e.T)),
    "powers": (M, lambda e: cp.power(e, 1) + cp.power(e, 0)),
}
CASES |= {
    name: (shape, shape, lambda x, a, f=f: f(cp.multiply(a, x)))
    for name, (shape, f) in OPERATORS.items()
}


def rewritten(expression):
    function = read(expression)
    assert not function.functions
    return Writer([function])(function)


def entries(expression):
    value = expression.value
    return np.ravel(value.toarray() if sp.issparse(value) else value, order="F")


@pytest.mark.parametrize("kind", [cp.Constant, cp.Parameter])
@pytest.mark.parametrize("name", CASES)
def test_affine_atom(name, kind):
    (x_shape, a_shape, build), rng = CASES[name], np.random.default_rng(0)
    x, data = cp.Variable(x_shape), rng.uniform(1, 2, a_shape)
    a = cp.Constant(data) if kind is cp.Constant else cp.Parameter(a_shape, value=data)
    x.value = rng.normal(size=x_shape)
    try:
        expression = build(x, a)
    except (AttributeError, ValueError, TypeError, UserWarning) as error:
        if not cp.__version__.startswith("1.7."):
            raise
        pytest.skip(f"CVXPY {cp.__version__} lacks this variant: {error}")
    written = rewritten(expression)
    if kind is cp.Parameter:
        a.value = rng.uniform(1, 2, a_shape)
    assert entries(written) == approx(entries(expression))
    assert written.is_dpp() or not expression.is_dpp()


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.dia_array])
def test_sparse_data(form):
    data = np.array([[0.0, 2, 0], [-1, 0, 3]])
    x = cp.Variable((3, 3), value=np.arange(9.0).reshape(3, 3))
    expression = form(data) @ x + cp.multiply(form(data), x[:2]) + form(data)
    expected = data @ x.value + data * x.value[:2] + data
    assert entries(rewritten(expression)) == approx(expected.ravel("F"))


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "diag"])
def test_structured_leaves(attribute):
    value = np.diag([1.0, 2, 3]) + 0.5 * (attribute != "diag") * (1 - np.eye(3))
    x, a = (leaf((3, 3), **{attribute: True}) for leaf in (cp.Variable, cp.Parameter))
    x.value, a.value, weights = value, 2 * value, np.arange(9.0).reshape(3, 3)
    expected = 2 * value @ (weights * value)
    assert entries(rewritten(a @ cp.multiply(weights, x))) == approx(expected.ravel("F"))


def test_a_large_dense_product():
    rng = np.random.default_rng(0)
    x, left, right = cp.Variable(60), rng.normal(size=(50, 40)), rng.normal(size=(40, 60))
    x.value = rng.normal(size=60)
    expected = left @ (right @ x.value + 1)
    assert entries(rewritten(left @ (right @ x + 1))) == approx(expected)


def test_nonlinear_parts_keep_their_value_and_curvature():
    x, weight = cp.Variable(3, value=[1.0, 2, 3]), cp.Parameter(nonneg=True, value=2.0)
    expression = cp.cumsum(cp.exp(x) - weight * cp.log(x)) + cp.norm2(x) - x
    function = read(expression)
    written = Writer([function])(function)
    assert entries(written) == approx(entries(expression))
    assert written.is_convex() and written.is_dpp()
