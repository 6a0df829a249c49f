"""Data works in the forms that people hold it in."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from tests.dsp.models import V, dual_value_at, saddle_point, simplex


def series(values):
    return pytest.importorskip("pandas").Series(values, index=list("ba"))


def frame(rows):
    return pytest.importorskip("pandas").DataFrame(rows)


def column(values):
    return np.array(values)[:, None]


def sparse_row(values):
    return sp.csr_matrix([values])


VECTORS = [list, tuple, np.int8, np.uint8, np.float32, column, sparse_row, series]
MATRICES = [list, np.int64, np.float32, sp.csr_array, sp.coo_matrix, sp.lil_array, frame]


@pytest.mark.parametrize("form", VECTORS)
@pytest.mark.parametrize(
    "atom, value",
    [
        (dsp.inner, -13),
        (dsp.weighted_norm2, 73**0.5),
        (dsp.weighted_log_sum_exp, np.log(np.exp(3) + 4 * np.exp(-4))),
    ],
)
def test_a_vector_as_an_argument(atom, value, form):
    x = cp.Variable(2)
    f = atom(x, form([1, 4]))
    assert dual_value_at(f, x, V) == approx(value, abs=1e-5) == f.value


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_as_an_argument(form):
    x, y = cp.Variable(2), cp.Variable(2)
    P, Q, S = (form(rows) for rows in ([[2, 1], [1, 1]], [[-1, 0], [0, -1]], [[1, 2], [0, 1]]))
    problem = saddle_point(dsp.quasidef_quad_form(x, y, P, Q, S), [x == V])
    assert problem.solve() == approx(10 + 13, abs=1e-4)
    assert y.value == approx([3, 2], abs=1e-3)
    assert dual_value_at(dsp.saddle_quad_form(x, P), x, V) == approx(10, abs=1e-4)


@pytest.mark.parametrize("form", [np.uint8, np.int8, np.float32, np.bool_, sp.csr_array])
def test_a_matrix_in_the_set(form):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    A = form(np.array([[1, 1], [0, 1]]))
    G = dsp.saddle_max(dsp.inner(x, u), [A @ u <= np.uint8([2, 1]), u >= -1])
    assert dual_value_at(G, x, V) == approx(13, abs=1e-5)


def test_column_and_row_variables():
    x, y = cp.Variable((2, 1)), cp.Variable((1, 2))
    f = dsp.inner(x, y @ np.array([[1, 3], [2, 1]]))
    assert saddle_point(f, simplex(x) + simplex(y)).solve() == approx(5 / 3, abs=1e-6)
    assert y.value == approx(np.array([[1 / 3, 2 / 3]]), abs=1e-5)


def test_a_payoff_of_one_entry():
    x, u = cp.Variable((2, 1)), dsp.LocalVariable((2, 1))
    G = dsp.saddle_max(u.T @ x, [cp.norm2(u) <= 1])
    assert dual_value_at(G, x, V[:, None]) == approx(5, abs=1e-5)
    y = cp.Variable((2, 1))
    f = dsp.inner(x, y) + np.ones((1, 2)) @ x
    assert saddle_point(f, [x == V[:, None], cp.abs(y) <= 1]).solve() == approx(6, abs=1e-5)


def test_a_list_of_expressions():
    a, b, u = cp.Variable(), cp.Variable(), dsp.LocalVariable(3)
    G = dsp.saddle_max(dsp.inner([a, b, 1], u), [cp.abs(u) <= 1])
    assert cp.Problem(cp.Minimize(G), [a == 3, b == -4]).solve() == approx(8, abs=1e-5)


@pytest.mark.parametrize("form", [tuple, iter, lambda cs: dict(enumerate(cs)).values()])
def test_constraints_in_any_iterable(form):
    x, y, u, v = cp.Variable(2), cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), form(simplex(u)))
    game = saddle_point(dsp.inner(x, y), form([x == V, *simplex(y)]), form([x]), form([y]))
    robust = dsp.for_all(v @ x <= y[0], form(simplex(v)))
    bound = cp.Problem(cp.Minimize(y[0]), [x == V, robust])
    assert [dual_value_at(G, x, V), game.solve(), bound.solve()] == approx([3] * 3, abs=1e-5)
