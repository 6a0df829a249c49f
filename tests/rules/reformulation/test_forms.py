"""Further forms, their values and worst cases, and what is refused."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import sets
from tests.dsp.models import V, pinned, saddle_point
from tests.rules.samples import A, C


def lowest(f, *constraints):
    return cp.Problem(cp.Minimize(f), list(constraints)).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    "row, best",
    [
        (lambda x, u: cp.abs(u @ x) <= 1, 0.5),
        (lambda x, u: cp.square(u) + x <= 1, -6),
        (lambda x, u: cp.sqrt(u) >= x, 2),
        (lambda x, u: cp.SOC(3 + 0 * x[0], x + u), 18**0.5 - 4),
        (lambda x, u: cp.diag(u - x) >> np.array([[0, 0.5], [0.5, 0]]), 1),
        (lambda x, u: cp.abs(dsp.inner(x, u)) <= 1, 0.5),
    ],
)
def test_over_a_box(row, best):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust = dsp.for_all(row(x, u), [u >= 1, u <= 2])
    assert -lowest(-cp.sum(x), robust, x[0] == x[1]) == approx(best, abs=1e-5)
    assert np.max(robust.violation()) == approx(0, abs=1e-5)


def test_a_set_of_attributes_alone():
    x, u = cp.Variable(), dsp.LocalVariable(bounds=[-1, 3])
    assert lowest(dsp.saddle_max(cp.abs(x - u))) == approx(2)


def test_terms_that_look_separate_but_share_a_budget():
    x, u = cp.Variable(4), dsp.LocalVariable(4)
    worst = dsp.saddle_max(cp.sum(cp.pos(x + u)), sets.budget(u, 1))
    assert lowest(worst, x == np.array([-0.5, 0.2, -2, 1])) == approx(2.2)


@pytest.mark.parametrize(
    "f, the_set, value",
    [
        (lambda x, u: cp.abs(u @ x), lambda u, r: [cp.norm2(u) <= r], lambda r: 5 * r),
        (lambda x, u: cp.norm2(x + u), lambda u, r: [cp.norm2(u) <= r], lambda r: 5 + r),
        (
            lambda x, u: cp.norm2(cp.multiply(u, x)),
            lambda u, r: [cp.norm2(u) <= r],
            lambda r: 4 * r,
        ),
        (
            lambda x, u: cp.norm2(x + u),
            lambda u, r: [cp.norm1(u) <= r],
            lambda r: np.hypot(3, 4 + r),
        ),
        (
            lambda x, u: (3 + u) @ cp.square(x),
            lambda u, r: [cp.abs(u) <= r],
            lambda r: 25 * (3 + r),
        ),
    ],
)
def test_parameters_values_and_worst_cases(f, the_set, value):
    x, u, radius = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(nonneg=True)
    worst = dsp.saddle_max(f(x, u), the_set(u, radius))
    problem = pinned(worst, x, V)
    for radius.value in (1.0, 2.0):
        assert problem.solve(solver=cp.CLARABEL) == approx(value(radius.value), rel=1e-5)
        assert (
            worst.value == approx(value(radius.value), rel=1e-5) == f(V, cp.Constant(u.value)).value
        )
    assert pickle.loads(pickle.dumps(problem)).solve() == approx(value(2), rel=1e-4)


def test_a_weight_whose_sign_depends_on_a_parameter():
    x, a, radius = cp.Variable(), dsp.LocalVariable(name="drift"), cp.Parameter(value=0.5)
    problem = pinned(dsp.saddle_max((1 + a) * cp.square(x), [cp.abs(a) <= radius]), x, 2)
    assert problem.solve() == approx(6)
    radius.value = 2.0
    with pytest.raises(dsp.DSPError, match="drift"):
        problem.solve()


def test_an_infimum_in_a_game():
    x, y, u = cp.Variable(), cp.Variable(), dsp.LocalVariable()
    f = dsp.inner(x, y) + dsp.saddle_min(-cp.abs(y - u), [u >= 1, u <= 3])
    game = saddle_point(f, [x >= 0.5, x <= 0.7])
    assert (game.solve(), y.value) == (approx(0, abs=1e-6), approx(2, abs=1e-5))


def test_the_worst_block_and_the_worst_outage():
    P, D = cp.Variable((3, 3), value=np.eye(3)), dsp.LocalVariable((3, 3))
    robust = dsp.for_all(P @ (A + D) << 0, [cp.sigma_max(D) <= 0.5])
    top = np.linalg.eigvalsh(A + A.T)[-1] / 2 + 0.5
    M = A + robust.worst_case(D)
    assert robust.violation() == approx(top, rel=1e-5) == np.linalg.eigvalsh(M + M.T)[-1] / 2
    x, down = cp.Variable(40, value=np.ones(40)), dsp.LocalVariable(40, boolean=True)
    worst = dsp.saddle_min((1 - down) @ x, [cp.sum(down) <= 2.7])
    assert worst.value == approx(38) and sorted(down.value) == [0] * 38 + [1] * 2


@pytest.mark.parametrize(
    "f, the_set, attributes, words",
    [
        (
            lambda x, u: cp.norm1(x + u),
            lambda u: [cp.norm2(u) <= 1],
            {},
            r"2\^40 pieces.*exact=False",
        ),
        (
            lambda x, u: cp.log_sum_exp(x + u + u[0]),
            lambda u: [cp.abs(u) <= 1],
            {},
            r"2\^40 vertices",
        ),
        (
            lambda x, u: u @ x,
            lambda u: [np.arange(40) @ u <= 300],
            {"boolean": True},
            "shock.*Relax",
        ),
        (lambda x, u: u @ x, lambda u: [u >= 0.2, u <= 0.8], {"integer": True}, "shock.*empty"),
    ],
)
def test_a_refusal_gives_the_reason(f, the_set, attributes, words):
    x, u = cp.Variable(40), dsp.LocalVariable(40, name="shock", **attributes)
    with pytest.raises(dsp.DSPError, match=f"(?s){words}"):
        lowest(dsp.saddle_max(f(x, u), the_set(u)))


def test_a_safe_restriction_is_marked_and_bounds_its_worst_case():
    x, u = cp.Variable(3), dsp.LocalVariable(3)
    the_set = [cp.norm2(u) <= 1, cp.norm2(u - C) <= 1]
    robust = dsp.for_all(cp.norm2(A @ u + x) <= 4, the_set, exact=False)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [robust])
    problem.solve(solver=cp.CLARABEL)
    point = robust.worst_case(u)
    assert (
        3.9 <= np.linalg.norm(A @ point + x.value) <= 4 + 1e-6 and np.linalg.norm(point) <= 1 + 1e-6
    )
    assert "not exact" in str(dsp.explain(problem))
    exact = dsp.for_all(cp.abs(u @ x) <= 4, the_set, exact=False)
    assert "not exact" not in str(dsp.explain(exact))
