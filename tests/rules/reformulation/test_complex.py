"""Complex data, decisions and local variables, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import expectation as E
from dsp import sets

H = np.array([1 + 2j, -1j, 2])
SIZE = np.linalg.norm(H)


@pytest.mark.parametrize(
    "ball",
    [
        lambda e, c: [cp.norm2(e - c) <= 0.5],
        lambda e, c: [cp.sum(cp.abs(e - c) ** 2) <= 0.25],
        lambda e, c: sets.norm_ball(e, 0.5, center=c),
        lambda e, c: sets.ellipsoid(e, factor=0.5j * np.eye(3), center=c),
    ],
)
@pytest.mark.parametrize(
    "center", [H, cp.Parameter(3, complex=True, value=H)], ids=["data", "Parameter"]
)
def test_the_least_weights_with_a_sure_gain(ball, center):
    w, h = cp.Variable(3, complex=True), dsp.LocalVariable(3, complex=True)
    gain = dsp.for_all(cp.real(cp.conj(h) @ w) >= 1, ball(h, center))
    assert cp.Problem(cp.Minimize(cp.norm2(w)), [gain]).solve() == approx(1 / (SIZE - 0.5), 1e-5)
    assert gain.worst_case(h) == approx(H * (1 - 0.5 / SIZE), abs=1e-3)
    assert gain.dual_value == approx(1 / (SIZE - 0.5), 1e-4)


def test_the_largest_modulus_over_a_ball():
    w, e = (
        cp.Variable(3, complex=True, value=np.array([1j, 1, 1 - 1j])),
        dsp.LocalVariable(3, complex=True),
    )
    worst = dsp.saddle_max(cp.abs((H + e) @ w), [cp.norm2(e) <= 0.5])
    assert worst.value == approx(abs(H @ w.value) + 0.5 * 2, 1e-5)
    assert abs((H + e.value) @ w.value) == approx(worst.value, 1e-4)


def test_a_hermitian_matrix_in_a_spectral_ball():
    x, D = cp.Variable(), dsp.LocalVariable((3, 3), hermitian=True)
    worst = dsp.saddle_max(x * cp.real(H.conj() @ D @ H), [cp.sigma_max(D) <= 2])
    assert cp.Problem(cp.Minimize(worst), [x == 1]).solve(solver=cp.CLARABEL) == approx(
        2 * SIZE**2, 1e-5
    )
    assert D.value == approx(D.value.conj().T) and H.conj() @ D.value @ H == approx(
        worst.value, 1e-4
    )


def test_an_imaginary_local_variable_and_an_equality():
    x, y, u = cp.Variable(complex=True), cp.Variable(complex=True), dsp.LocalVariable(imag=True)
    rows = dsp.for_all(x * u + y == (2 + 1j) * u + 3j, [cp.abs(u) <= 1])
    cp.Problem(cp.Minimize(0), [rows]).solve(solver=cp.CLARABEL)
    assert (x.value, y.value) == (approx(2 + 1j, abs=1e-5), approx(3j, abs=1e-5))


def test_a_complex_random_variable():
    z = dsp.LocalVariable(complex=True)
    worst = dsp.saddle_max(E(cp.abs(cp.real(z))), [cp.abs(z - 1j) <= 2, E(z) == 1j])
    points, weights = worst.distribution(z)
    assert worst.value == approx(2, 1e-4) and weights @ points == approx(1j, abs=1e-3)


def test_a_set_for_real_numbers_refuses_a_complex_variable():
    with pytest.raises(dsp.DSPError, match="must be real"):
        sets.simplex(dsp.LocalVariable(2, complex=True))
