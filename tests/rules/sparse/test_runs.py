"""A run of look-alikes, read together, has the values that CVXPY gives each of them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from rules.sparse.affine import Affine
from rules.sparse.reader import Reader
from rules.sparse.runs import read_all
from rules.sparse.writer import Writer

FORMS = {
    "constant": lambda x, A: cp.Constant(A),
    "variable": lambda x, A: x,
    "symmetric": lambda x, A: cp.Variable((3, 3), symmetric=True, value=A @ A.T),
    "sum of terms": lambda x, A: x + A[0] - x[::-1],
    "promotion": lambda x, A: x + A[0, 0] + x[1],
    "total": lambda x, A: cp.sum(cp.multiply(A[0], x)),
    "sum along an axis": lambda x, A: cp.sum(cp.vstack([x, A[0]]), axis=0),
    "zero factor": lambda x, A: cp.multiply(A[0] * [1, 0, 1], cp.exp(x)),
    "matrix on the left": lambda x, A: A @ x,
    "matrix on the right": lambda x, A: cp.vstack([x, 2 * x]) @ (A * (A > 0)),
    "sparse matrix": lambda x, A: sp.csr_array(A) @ x,
    "Parameter": lambda x, A: cp.Parameter((3, 3), value=A) @ x,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_run_is_read_as_its_members_are(form):
    rng = np.random.default_rng(0)
    variables = [cp.Variable(3, value=rng.normal(size=3)) for _ in range(2)]
    run = [FORMS[form](variables[k % 2], rng.normal(size=(3, 3))) for k in range(5)]
    expected = np.concatenate([np.ravel(each.value, order="F") for each in run])
    for function in (read_all(run, Reader()), Affine.concat([*map(Reader(), run)])):
        assert Writer([])(function).value == pytest.approx(expected, abs=1e-12)
