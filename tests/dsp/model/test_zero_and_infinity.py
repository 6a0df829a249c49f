"""Zero factors and infinite bounds."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp


def saddle_point(f, constraints, *roles):
    return dsp.SaddlePointProblem(dsp.MinimizeMaximize(f), constraints, *roles)


def test_a_zero_factor_on_products_of_opposite_order():
    x, y = cp.Variable(2), cp.Variable(2)
    f = dsp.inner(x, y) + 0 * (dsp.inner(x, y) + dsp.inner(y, x))
    assert saddle_point(f, [x >= 1, x <= 2, y >= 1, y <= 2]).solve() == approx(4, abs=1e-6)


@pytest.mark.parametrize("factor", [0, cp.Parameter(nonneg=True, value=0)])
@pytest.mark.parametrize("term", [dsp.weighted_norm2, lambda x, u: cp.sqrt(u)])
def test_a_zero_factor_keeps_a_domain_in_its_own_entry(factor, term):
    x, u, s = cp.Variable(), dsp.LocalVariable(), cp.Variable(2)
    entries = cp.hstack([factor * term(x, u) - u, -x * u])
    robust = dsp.for_all(entries <= s, [cp.abs(u) <= 1])
    cp.Problem(cp.Minimize(cp.sum(s)), [robust, x == 1]).solve(solver=cp.CLARABEL)
    assert s.value == approx([0, 1], abs=1e-5)
    assert robust.worst_case(u) == approx([0, -1], abs=1e-4)


def test_an_infinite_bound_beside_a_sparse_semidefinite_cone():
    x, Y = cp.Variable(3), cp.Variable((3, 3), PSD=True)
    upper = x <= np.array([2, np.inf, 2])
    game = saddle_point(dsp.sqrtm_quad_form(x, Y), [x >= 1, upper, cp.trace(Y) <= 1])
    assert game.solve() == approx(3, abs=1e-4)
    assert upper.dual_value == approx([0, 0, 0], abs=1e-5)


def test_an_entry_of_a_diagonal_variable():
    M, y = cp.Variable((2, 2), diag=True), cp.Variable()
    f = cp.abs(M[0, 0] - 1) + dsp.inner(cp.trace(M), y)
    assert saddle_point(f, [cp.abs(y) <= 1]).solve() == approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_a_re_solve_that_changes_the_pattern_of_zeros():
    C, x, y = cp.Parameter((2, 2)), cp.Variable(2), cp.Variable(2)
    game = saddle_point(dsp.inner(x, C @ (C @ y)), [x >= 1, x <= 2, y >= 1, y <= 2])
    for C.value, value in [(np.eye(2), 4), (np.array([[1, 1], [0, 1]]), 8)]:
        assert game.solve() == approx(value, abs=1e-6)
