"""Each row stands alone: with its own entries, its own domain and its own units."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import sets

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the domain")


def worst_rows(function, the_set, *pinned, **options):
    t = cp.Variable(function.shape)
    robust = dsp.for_all(function <= t, the_set, **options)
    cp.Problem(cp.Minimize(cp.sum(t)), [robust, *pinned]).solve(solver=cp.CLARABEL)
    return t.value


def test_tied_entries_count_twice_in_a_ball():
    S, x = dsp.LocalVariable((3, 3), symmetric=True), cp.Variable()
    found = worst_rows(S + x, [cp.norm(S, "fro") <= 2], x == 0)
    assert found == approx(np.where(np.eye(3), 2, 2**0.5), abs=1e-5)


def test_hundreds_of_rows_share_the_two_ends_of_their_intervals():
    u, x, upper = dsp.LocalVariable(600), cp.Variable(600), np.linspace(2, 3, 600)
    assert worst_rows(cp.power(x + u, 3), sets.box(u, 1.5, upper), x == -1) == approx(
        (upper - 1) ** 3, 1e-4
    )


@pytest.mark.parametrize("f, best", [(cp.square, 1), (cp.exp, np.log(4) - 1), (cp.abs, 3)])
def test_a_row_with_an_infinite_bound_restricts_nothing(f, best):
    u, x = dsp.LocalVariable(2), cp.Variable(2)
    robust = dsp.for_all(f(x + u) <= np.array([np.inf, 4]), [cp.abs(u[1]) <= 1])
    assert cp.Problem(cp.Maximize(cp.sum(x)), [robust, x <= 9]).solve() == approx(9 + best, 1e-5)
    assert robust.violation() == approx([0, 0], abs=1e-5)


def test_the_unused_end_of_a_running_sum_may_be_unbounded():
    u, x = dsp.LocalVariable(20), cp.Variable(20)
    assert worst_rows(cp.cumsum(x + u)[:18], [cp.abs(u[:18]) <= 1], x == 1) == approx(
        2 * np.arange(1, 19)
    )


def test_each_row_keeps_its_own_domain():
    u, x = dsp.LocalVariable(), cp.Variable()
    rows = cp.hstack([cp.maximum(cp.sqrt(u) - x, -u), cp.maximum(cp.sqrt(u + 2) - x, -u)])
    assert worst_rows(rows, [cp.abs(u) <= 4], x == 3) == approx([0, 2], abs=1e-4)


def test_whole_points_outside_a_concave_domain_do_not_count():
    z, x = dsp.LocalVariable(integer=True), cp.Variable(nonneg=True)
    assert worst_rows(x * cp.entr(z), [cp.abs(z - 0.5) <= 3], x == 2) == approx(0, abs=1e-6)


def test_a_convex_term_that_is_infinite_on_the_set_is_refused():
    u, x = dsp.LocalVariable(2), cp.Variable()
    with pytest.raises(dsp.DSPError, match="leaves the domain"):
        worst_rows(
            cp.inv_pos(u[0] + u[1]) + cp.inv_pos(u[0] - u[1]) + x, [cp.abs(u) <= 1, u[0] >= 0.5]
        )


@pytest.mark.parametrize("noise", [1e-16, 1e-9, 1e12])
def test_a_rows_number_does_not_set_its_units(noise):
    u, x = dsp.LocalVariable(2), cp.Variable(2, value=np.array([noise, 1]))
    robust = dsp.for_all(x + np.array([[3.0, 4], [0, 2]]) @ u <= 0, [cp.norm2(u) <= 1])
    assert robust.violation() == approx([noise + 5, 3])


@pytest.mark.parametrize("loose", [1e9, 1e15])
def test_a_huge_bound_that_the_set_implies(loose):
    u, x = dsp.LocalVariable(3), cp.Variable(3)
    assert worst_rows(x @ u, [*sets.simplex(u), u <= loose], x == [1, 3, 2]) == approx(3)


def test_a_tiny_weight_must_keep_its_sign_too():
    u, x = dsp.LocalVariable(), cp.Variable()
    with pytest.raises(dsp.DSPError, match="weight"):
        dsp.for_all(u * cp.square(x) <= 1, [u >= -2e-9, u <= -1e-9])


def test_parameters_are_built_in_where_a_shape_needs_them():
    u, x, radius = dsp.LocalVariable(2), cp.Variable(2), cp.Parameter(nonneg=True)
    worst = dsp.saddle_max(cp.norm2(x + cp.multiply([2, 1], u)), [cp.sum_squares(u) <= radius])
    problem = cp.Problem(cp.Minimize(worst), [x == [1, 0]])
    for radius.value, right in ((4, 5), (0, 1), (1, 3)):
        assert problem.solve() == approx(right, abs=1e-4)


def test_a_round_ball_keeps_its_parameters():
    u, x = dsp.LocalVariable(2), cp.Variable(2)
    center, radius = cp.Parameter(2, value=[3.0, 0]), cp.Parameter(nonneg=True, value=2.0)
    worst = dsp.saddle_max(cp.norm2(x + u), [cp.norm2(u - center) <= radius])
    assert cp.Problem(cp.Minimize(worst), [x == [0, 4]]).solve(enforce_dpp=True) == approx(7)


@pytest.mark.parametrize("order, axes", itertools.product("FC", [(0, 1), (1, 0)]))
def test_a_spectral_ball_knows_where_its_entries_lie(order, axes):
    u, x = dsp.LocalVariable(6), cp.Variable(3)
    D = cp.reshape(u, (2, 3), order=order)
    ball = [cp.sigma_max(cp.transpose(D, axes=axes)) <= 2]
    assert worst_rows(cp.norm2(D @ x), ball, x == [1, 2, 2]) == approx(6, 1e-5)


@pytest.mark.parametrize(
    "the_set, reason",
    [
        (lambda u: [cp.abs(u) <= 1], "The set of u has 1,048,576 vertices; the limit is 4,096"),
        (lambda u: sets.budget(u, 3), "The set of u has 9,120 vertices"),
        (lambda u: [u >= 0], "The set of u is unbounded."),
        (lambda u: [cp.norm2(u) <= 1], "No exact counterpart is known for"),
    ],
)
def test_a_refusal_starts_with_its_reason(the_set, reason):
    u, x = dsp.LocalVariable(20, name="u"), cp.Variable(20)
    worst = dsp.saddle_max(cp.log_sum_exp(cp.cumsum(cp.multiply(x, u))), the_set(u))
    with pytest.raises(dsp.DSPError) as caught:
        cp.Problem(cp.Minimize(worst)).solve()
    assert str(caught.value).startswith(reason)


@pytest.mark.parametrize(
    "attributes, the_set, right",
    [
        ({"integer": True}, lambda u: [cp.sum(cp.inv_pos(-u)) <= 2, cp.abs(u) <= 3], -3),
        ({"boolean": True}, lambda u: [np.array([1e9, 1e9 + 1]) @ u <= 2e9], 2),
        ({"integer": True}, lambda u: [cp.sum_squares(1e-5 * u) <= 1.9e-10], 2),
        ({"integer": True}, lambda u: [u >= 0, u <= 1e5, u[0] + 3 * u[1] <= 3], 3),
    ],
)
def test_which_points_are_whole_points_of_a_set(attributes, the_set, right):
    u, x = dsp.LocalVariable(2, **attributes), cp.Variable(2)
    assert worst_rows(x @ u, the_set(u), x == [1, 2]) == approx(right)


def test_a_huge_end_excuses_nothing_at_the_other():
    u, v, x = dsp.LocalVariable(), dsp.LocalVariable(2), cp.Variable()
    with pytest.raises(dsp.DSPError, match="weight"):
        dsp.for_all(u * cp.square(x) <= 1, [u >= -1, u <= 1e8])
    found = worst_rows(cp.log_sum_exp(x - v), [v >= 0, v <= 1e10, cp.sum(v) >= 1], x == 0)
    assert found == approx(np.log1p(np.exp(-1)), 1e-5)


def test_loose_bounds_do_not_blur_the_vertices():
    u, x = dsp.LocalVariable(2), cp.Variable(2)
    the_set = [cp.abs(u[0] + u[1]) <= 1, cp.abs(u[0] - u[1]) <= 1, cp.abs(u) <= 1e10]
    assert worst_rows(cp.norm2(x + u), the_set, x == [1, 0]) == approx(2)


def test_an_uncertain_part_with_a_factor_of_zero():
    u, x = dsp.LocalVariable(2), cp.Variable(2)
    assert worst_rows(
        cp.lambda_max(cp.diag(x + np.zeros((2, 2)) @ u)), [cp.norm2(u) <= 1], x == 3
    ) == approx(3)


def test_a_parameter_of_zero_on_an_unbounded_running_sum():
    u, weights = dsp.LocalVariable(20), cp.Parameter(20, nonneg=True, value=np.arange(20) < 19)
    found = worst_rows(cp.multiply(weights, cp.cumsum(u)), [cp.abs(u[:19]) <= 1])
    assert found.sum() == approx(190)


def test_an_interval_ends_where_the_domain_does():
    u, x = dsp.LocalVariable(3), cp.Variable()
    assert worst_rows(x - cp.entr(u[0]), sets.kl_ball(u, 2), x == 1) == approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "atom, right", [(cp.lambda_max, 6), (lambda M: cp.lambda_sum_largest(M, 2), 12)]
)
def test_a_scalar_times_a_block(atom, right):
    D, x = dsp.LocalVariable((2, 2)), cp.Variable()
    try:
        assert worst_rows(atom(x * (D + D.T)), [cp.sigma_max(D) <= 1], x == 3) == approx(
            right, 1e-4
        )
    except dsp.DSPError:
        assert atom is not cp.lambda_max


@pytest.mark.parametrize(
    "bound, last", [(lambda u: u**3 <= 1e9, 1000), (lambda u: cp.huber(u) <= 599, 300)]
)
def test_a_curved_set_of_integers_keeps_its_last_point(bound, last):
    u = dsp.LocalVariable(integer=True)
    assert worst_rows(u, [bound(u), u >= 0]) == approx(last)


@pytest.mark.parametrize("far", [1e4, 1e6])
def test_a_far_end_does_not_blur_the_near_one(far):
    u, x = dsp.LocalVariable(), cp.Variable()
    found = worst_rows(cp.logistic(100 * u + x) + cp.exp(u), [cp.exp(u) <= 1.01, u >= -far], x == 1)
    assert found == approx(np.logaddexp(0, 100 * np.log(1.01) + 1) + 1.01, 1e-5)


def test_whole_points_outside_the_domain_of_a_saddle_atom():
    u, x = dsp.LocalVariable(2, integer=True), cp.Variable(2, value=[1.0, 2])
    worst = dsp.saddle_max(dsp.saddle_inner(cp.square(x), u) - 3 * u[0], [u >= -1, u <= 2])
    assert worst.value == approx(8) and u.value == approx([0, 2])


def test_a_single_row_keeps_the_whole_domain_as_in_cvxpy():
    u = dsp.LocalVariable(2)
    assert worst_rows(2 * cp.sqrt(u)[0] - u[1], [cp.abs(u) <= 1]) == approx(2, 1e-5)


def test_a_domain_that_cuts_a_surface_is_refused():
    u = dsp.LocalVariable(2)
    with pytest.raises(dsp.DSPError, match="still cuts the surface"):
        worst_rows(-cp.abs(u[0]) + 0 * cp.sqrt(0.5 - cp.abs(u[1])), [cp.norm2(u) == 1])
    assert worst_rows(-cp.abs(u[0] + 1) + 0 * cp.sqrt(u[0]), [cp.norm2(u) == 1]) == approx(-1, 1e-5)


def test_the_domain_of_an_unused_entry_cuts_a_surface_too():
    u = dsp.LocalVariable(2)
    with pytest.raises(dsp.DSPError):
        worst_rows(cp.sqrt(0.6 - cp.abs(u))[0], [cp.norm2(u) == 0.8])
