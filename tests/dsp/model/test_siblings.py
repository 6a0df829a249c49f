"""Further cases of the kinds in `test_faults.py`."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import dsp
from dsp import sets
from tests.dsp.models import saddle_point

A = np.array([3.0, 4.0])
quiet = pytest.mark.filterwarnings("error::UserWarning")


def lowest(f, *constraints):
    return cp.Problem(cp.Minimize(f), list(constraints)).solve(solver=cp.CLARABEL)


# Domains

DOMAINS = {
    "weights": lambda x, u: dsp.saddle_inner(cp.square(x), u),
    "norm": dsp.weighted_norm2,
    "log_sum_exp": dsp.weighted_log_sum_exp,
    "plain atom": lambda x, u: x @ u + cp.sum(cp.sqrt(u)),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_domain_that_cuts_the_set(name):
    x, u = cp.Variable(2), dsp.LocalVariable(2, name="drift")
    with pytest.warns(UserWarning, match="drift.*domain") as caught:
        lowest(dsp.saddle_max(DOMAINS[name](x, u), [cp.norm2(u - 1) <= 1.1]), x == 1)
    assert [w.filename for w in caught] == [__file__]


@quiet
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize(
    "the_set",
    [
        lambda u: [cp.norm2(u - 1) <= 1],
        lambda u: sets.ellipsoid(u, covariance=[[1, 0.5], [0.5, 1]], center=1),
        lambda u: sets.convex_hull(u, [[0, 1], [2, 0]]),
        lambda u: sets.budget(u, 1, center=2, deviation=2),
        lambda u: [u[0] >= 0, u[1] >= u[0], cp.sum(u) <= 3],
    ],
)
def test_a_domain_that_the_set_implies(name, the_set):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    assert np.isfinite(lowest(dsp.saddle_max(DOMAINS[name](x, u), the_set(u)), x == 1))


@pytest.mark.parametrize(
    "the_set",
    [
        lambda D, r: [cp.norm(D, "fro") <= r],
        lambda D, r: [cp.sigma_max(D) <= r],
        lambda D, r: [cp.abs(D) <= r / 2],
        lambda D, r: [D >> -r * np.eye(2), cp.trace(D) <= 1],
    ],
)
def test_a_matrix_that_may_leave_the_psd_cone(the_set):
    x, D, radius = cp.Variable(2), dsp.LocalVariable((2, 2), name="deviation"), cp.Parameter()
    worst = dsp.saddle_max(dsp.saddle_quad_form(x, np.eye(2) + D), the_set(D, radius))
    problem, radius.value = cp.Problem(cp.Minimize(worst), [x == 1]), 0.9
    with warnings.catch_warnings(action="error", category=UserWarning):
        problem.solve(solver=cp.CLARABEL)
    radius.value = 1.5
    with pytest.warns(UserWarning, match="deviation.*domain"):
        problem.solve(solver=cp.CLARABEL)


# Infinite rows


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_row_without_a_bound_restricts_nothing(as_parameter):
    if as_parameter and cp.__version__.startswith("1.7."):
        pytest.skip("CVXPY 1.7 refuses an infinite Parameter value")
    x, u, bound = cp.Variable(2), dsp.LocalVariable(2), np.array([np.inf, 3])
    bound = cp.Parameter(2, value=bound) if as_parameter else bound
    robust = dsp.for_all(cp.multiply(u, x) <= bound, [u >= 0, u[1] <= 1])
    assert lowest(-cp.sum(x), robust, x <= 7) == approx(-10)
    assert robust.dual_value == approx([0, 1], abs=1e-6)
    assert robust.violation() == approx([0, 0], abs=1e-6)


def test_an_extremum_below_infinity_restricts_nothing():
    x, u = cp.Variable(), dsp.LocalVariable(nonneg=True)
    assert lowest(-x, dsp.saddle_max(x * u) <= np.inf, x <= 7) == approx(-7)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, u: u - cp.log(x),
        lambda x, u: u + cp.inv_pos(x) - 1,
        lambda x, u: u - np.array([0, -np.inf, 0]) + x - 1,
        lambda x, u: u + cp.multiply(x - 1, dsp.LocalVariable(nonpos=True)),
    ],
)
def test_an_infinite_worst_case_leaves_the_other_rows_alone(rows):
    x, u = cp.Variable(3, value=np.array([1.0, -2, 1])), dsp.LocalVariable(3)
    robust = dsp.for_all(rows(x, u) <= 0, [u <= np.array([1, 1, 2]), u >= 0])
    assert robust.violation() == approx([1, np.inf, 2], abs=1e-6)
    assert np.diag(robust.worst_case(u)) == approx([1, np.nan, 2], abs=1e-5, nan_ok=True)


# What a node holds outside its arguments


def ball_support():
    z = cp.Variable(2)
    return cp.suppfunc(z, [cp.norm2(z) <= 1])


HIDDEN = {
    "perspective in a set": (lambda x, u, s, k: (x[0] * u[0], [cp.perspective(k * cp.square(u[0]), s) <= 1, s <= 1]), lambda k: 3 / k**0.5),
    "huber": (lambda x, u, s, k: (x[0] * u[0], [cp.huber(u[0], k) <= 25]), lambda k: 3 * (25 + k**2) / (2 * k)),
    "exponent of a cone": (lambda x, u, s, k: (x[0] * u[0], [cp.PowCone3D(s, cp.Constant(1.0), u[0], k / 4), s <= 16]), lambda k: 3 * 2**k),
    "argument of a support function": (lambda x, u, s, k: (x @ u, [ball_support()(k * u) <= 1]), lambda k: 5 / k),
    "support function of a Parameter": (lambda x, u, s, k: (x @ u + ball_support()(k * A), [u == 0]), lambda k: 5 * k),
    "indicator": (lambda x, u, s, k: (x @ u - cp.transforms.indicator([u <= k]), [u <= 9]), lambda k: 7 * k),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_parameter_is_not_stale(name):
    x, k, (model, value) = cp.Variable(2), cp.Parameter(nonneg=True, value=1.0), HIDDEN[name]
    worst = dsp.saddle_max(*model(x, dsp.LocalVariable(2), dsp.LocalVariable(nonneg=True), k))
    problem = cp.Problem(cp.Minimize(worst), [x == A])
    for k.value in (1.0, 2.0):
        assert problem.solve(solver=cp.CLARABEL) == approx(value(k.value), rel=1e-5)
        assert worst.value == approx(value(k.value), rel=1e-5)


def distance_above(x):
    z = cp.Variable(2)
    return partial_optimize(cp.Problem(cp.Minimize(cp.norm1(z - x)), [z >= 2 * A]), opt_vars=[z])


@pytest.mark.parametrize(
    "term, value",
    [
        (lambda x, s: ball_support()(x), 5),
        (lambda x, s: distance_above(x), 7),
        (lambda x, s: cp.perspective(cp.sum_squares(x), s), 12.5),
    ],
)
@pytest.mark.parametrize("form", ["extremum", "for_all", "game"])
def test_transforms_in_a_payoff(term, value, form):
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    u, pins = (cp.Variable if form == "game" else dsp.LocalVariable)(2), [x == A, s == 2]
    f, ball = dsp.inner(x, u) + term(x, s), [cp.norm2(u) <= 1]
    if form == "game":
        assert saddle_point(f, pins + ball, [s]).solve() == approx(5 + value, rel=1e-5)
        return
    worst = dsp.saddle_max(f, ball) if form == "extremum" else dsp.for_all(f <= 0, ball).expr
    x.value, s.value = A, 2.0
    assert worst.value == approx(5 + value, rel=1e-5) and x.value == approx(A)
    assert lowest(worst, *pins) == approx(5 + value, rel=1e-5)


def test_atoms_that_differ_only_in_what_they_hold_are_not_merged():
    x, w = cp.Variable(2), dsp.LocalVariable(3, nonneg=True)
    terms = [cp.sum(cp.huber(x, 1)), cp.sum(cp.huber(x, 2)), cp.pnorm(x, 3), cp.pnorm(x, 4)]
    terms += [cp.sum_largest(x, 1), cp.sum_largest(x, 2)]
    f = sum(dsp.saddle_inner(term, w[k % 3]) for k, term in enumerate(terms))
    assert lowest(dsp.saddle_max(f, [w <= 1]), x == A) == approx(sum(t.value for t in terms))


# Sets at the edge


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "the_set",
    [
        lambda w: [w >= 0, w <= 0.33333333, cp.sum(w) == 1],
        lambda w: [w >= 0.3333334, cp.sum(w) <= 1],
        lambda w: [cp.norm2(w) <= 0.5773502, cp.sum(w) == 1],
    ],
)
def test_a_set_that_is_empty_by_rounding(the_set, size):
    x, w = cp.Variable(3), dsp.LocalVariable(3)
    with pytest.raises(dsp.DSPError, match="empty"):
        lowest(-cp.sum(x), dsp.for_all(w @ x <= size, the_set(w / size)), x >= 0, x <= 100)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_set_that_is_one_point(size):
    x, w = cp.Variable(3), dsp.LocalVariable(3)
    corner = [w <= size * np.array([0.1, 0.2, 0.7]), w >= 0, w[0] + w[1] + w[2] >= size]
    assert lowest(dsp.saddle_max(w @ x, corner), x == np.array([1, 2, 3])) == approx(2.6 * size)


@quiet
@pytest.mark.parametrize("ball", [sets.kl_ball, sets.chi2_ball, sets.tv_ball])
def test_zeros_in_the_parameters_of_a_ready_made_set(ball):
    center, radius = cp.Parameter(3, nonneg=True), cp.Parameter(nonneg=True)
    x, w, losses = cp.Variable(3), dsp.LocalVariable(3), np.array([1, 5, 100])
    worst = dsp.saddle_max(x @ w, ball(w, radius, center=center))
    problem = cp.Problem(cp.Minimize(worst), [x == losses])
    for center.value in (np.array([0.5, 0.5, 0]), np.array([0.2, 0.3, 0.5])):
        for radius.value in (0.0, 0.1):
            v = cp.Variable(3)
            best = -lowest(-losses @ v, *ball(v, radius.value, center=center.value))
            assert problem.solve() == approx(best, rel=1e-5) and worst.value == approx(
                best, rel=1e-5
            )


# Empty and sparse things


@pytest.mark.skipif(cp.__version__.startswith("1.7."), reason="CVXPY 1.7 has no empty expressions")
def test_constraints_with_no_rows():
    x, u, y = cp.Variable(2), dsp.LocalVariable(2), cp.Variable(2)
    none = [dsp.for_all(cp.multiply(u, x)[2:] == 1, [u <= 1, u[2:] >= 0]), x[2:] == 1, x[2:] <= 0]
    worst = dsp.saddle_max(u @ x, [cp.abs(u) <= 1, u[2:] == 0, cp.abs(u[2:]) <= 1])
    assert lowest(worst, x == A, *none) == approx(7)
    assert none[0].violation().shape == (0,) and none[0].worst_case(u).shape == (0, 2)
    game = saddle_point(dsp.inner(x, y), [x == A, cp.abs(y) <= 1, y[2:] <= 0, x[2:] <= 0])
    assert game.solve() == approx(7)


@pytest.mark.parametrize("kind", ["diag", "sparsity"])
def test_a_parameter_with_a_sparse_value(kind):
    Q = cp.Parameter((2, 2), **{kind: True if kind == "diag" else ([0, 1], [0, 1])})
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    worst = dsp.saddle_max(x @ (Q @ u), [cp.norm_inf(u) <= 1, Q @ u <= 9])
    problem = cp.Problem(cp.Minimize(worst), [x == A])
    for last in (2.0, 3.0):
        setattr(Q, "value" if kind == "diag" else "value_sparse", sp.coo_array(np.diag([1, last])))
        assert problem.solve() == approx(3 + 4 * last) and worst.value == approx(3 + 4 * last)


@pytest.mark.parametrize("wrap", [np.array, lambda v: cp.Parameter(np.shape(v), value=np.array(v))])
def test_centres_and_deviations_broadcast(wrap):
    u, v = dsp.LocalVariable((3, 2)), dsp.LocalVariable((3, 2))
    ball = sets.norm_ball(u, 1, p=1, center=wrap([[1.0], [2], [3]]))
    budget = sets.budget(v, 1, center=wrap([1.0, 2]), deviation=wrap([1.0, 5]))
    assert dsp.saddle_max(cp.sum(u), ball).value == approx(13)
    assert dsp.saddle_max(cp.sum(v[:, 1]), budget).value == approx(11)
