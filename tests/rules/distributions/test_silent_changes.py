"""Models whose meaning a rule could change without a sign."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, probability, saddle_max, sets
from dsp import expectation as E


def least_bound(make):
    t = cp.Variable()
    row = make(t)
    return cp.Problem(cp.Minimize(t), [row]).solve(solver=cp.CLARABEL), row


@pytest.mark.parametrize(
    "weights",
    [
        lambda w: [w[0] >= 1],
        lambda w: sets.cvar(w, cp.Parameter(nonneg=True, value=0.5), center=[1, 0]),
        lambda w: sets.tv_ball(w, cp.Parameter(nonneg=True, value=0), center=[1, 0]),
        lambda w: sets.wasserstein_ball(w, 0, cost=1 - np.eye(2), center=[1, 0]),
    ],
)
@pytest.mark.parametrize("mean", [E, lambda z: z])
def test_a_component_that_can_have_no_weight(weights, mean):
    z, w = LocalVariable(), LocalVariable(2)
    the_set = sets.mixture([[z == 1], [z >= 2]], w) + weights(w)
    assert least_bound(lambda t: for_all(mean(z) <= t, the_set))[0] == approx(1, 1e-6)


def test_a_component_with_a_tiny_weight_counts():
    z, w = LocalVariable(), LocalVariable(2)
    the_set = sets.mixture([[z == 1], [z == 2]], w) + sets.tv_ball(w, 1e-9, center=[1, 0])
    assert least_bound(lambda t: for_all(z <= t, the_set))[0] == approx(2, 1e-6)


@pytest.mark.parametrize("level", [0.9, cp.Parameter(value=0.9)])
def test_a_level_that_is_a_parameter_keeps_the_units_of_the_row(level):
    z = LocalVariable()
    value, row = least_bound(lambda t: for_all(probability(z <= t) >= level, sets.moments(z, 0, 1)))
    row.variables()[0].value = 0
    assert (value, row.dual_value, row.violation()) == approx((3, 1, 3), 1e-4)


def test_a_known_mean_inside_a_probability():
    z = LocalVariable()
    known = sets.moments(z, 5, 1)
    assert least_bound(lambda t: for_all(probability(z - E(z) <= t) >= 0.9, known))[0] == approx(3)


def test_moments_with_a_scale_of_zero_are_a_point():
    z = LocalVariable()
    known = sets.moments(z, 2, 1, scale=0)
    assert least_bound(lambda t: for_all(z <= t, known))[0] == approx(2)


def test_an_outer_set_cannot_hold_what_the_inner_one_averages_over():
    z, m, v, t = LocalVariable(), LocalVariable(name="m"), LocalVariable(), cp.Variable()
    tied = for_all(E(cp.abs(z - 5)) <= t, [cp.abs(z - m) <= 1, E(z) == 5])
    with pytest.raises(dsp.DSPError, match="m is averaged over"):
        for_all(tied, [m >= 0, m <= 10])
    under = for_all(E(cp.abs(z - m)) + E(v) <= t, sets.mixture([[z == -1], [z == 1]]))
    with pytest.raises(dsp.DSPError, match="m is averaged over"):
        for_all(under, [cp.abs(m) <= 1, E(v) == 0, cp.abs(v) <= 1])


def test_the_advice_on_an_unknown_centre_works():
    z, m, e = LocalVariable(), LocalVariable(name="m"), LocalVariable()
    with pytest.raises(dsp.DSPError, match="m plus a LocalVariable"):
        for_all(E(z) <= 1, [cp.abs(z - m) <= 1, cp.abs(m) <= 2, E(z) == m])
    assert saddle_max(m + E(e), [cp.abs(e) <= 1, cp.abs(m) <= 2, E(e) == 0]).value == approx(2)


def test_a_mean_inside_partial_optimize_is_refused():
    z, y = LocalVariable(), cp.Variable()
    size = partial_optimize(cp.Problem(cp.Minimize(y), [cp.abs(z - E(z)) <= y]), [y])
    with pytest.raises(dsp.DSPError, match="partial_optimize"):
        least_bound(lambda t: for_all(E(size) <= t, [z >= 0, z <= 2, E(z) == 1]))


def test_labels_in_two_orders():
    z, one = LocalVariable(2), LocalVariable()
    weights = pd.Series([0.1, 0.9]).sort_values(ascending=False)
    with pytest.raises(dsp.DSPError, match="another order"):
        sets.wasserstein(one, pd.Series([1.0, 2]), 0, weights=weights)
    seen, upper = pd.DataFrame({"a": [0.0, 1], "b": [0.0, 1]}), pd.Series({"b": 2.0, "a": 5.0})
    with pytest.raises(dsp.DSPError, match="two orders"):
        saddle_max(E(z[0]), sets.wasserstein(z, seen, 100) + sets.box(z, upper=upper))
    ordered = sets.wasserstein(z, seen, 100) + sets.box(z, upper=upper[seen.columns])
    assert saddle_max(E(z[0]), ordered).value == approx(5, 1e-5)


def test_a_tiny_real_part_counts():
    x, u = cp.Variable(), LocalVariable()
    row = for_all(1e6 * cp.abs((9e-6 + 12e-6j) * (x + u)) <= 30, [cp.abs(u) <= 1])
    assert cp.Problem(cp.Maximize(x), [row]).solve() == approx(1, 1e-5)


def test_a_parameter_without_a_sign_is_named():
    x, u, a = cp.Variable(2), LocalVariable(2, boolean=True), cp.Parameter(name="a")
    with pytest.raises(dsp.DSPError, match=r"Parameter a .*nonneg=True"):
        for_all(a * cp.abs(u @ x - 1) <= 1, [cp.sum(u) <= 1])


def test_whole_weights_are_not_relaxed_under_a_bound_on_the_mean():
    z, w = LocalVariable(), LocalVariable(2, boolean=True)
    the_set = [*sets.mixture([[z == 0], [z == 4]], w), E(z) <= 1]
    with pytest.raises(dsp.DSPError, match="exact=False"):
        for_all(E(z) <= 1, the_set)


def test_a_parameter_elsewhere_does_not_bring_back_a_component():
    z, w, m = LocalVariable(), LocalVariable(2), LocalVariable()
    the_set = [
        *sets.mixture([[z == 9], [z == 5]], w),
        w[1] >= 1,
        cp.abs(m) <= cp.Parameter(value=1),
    ]
    assert least_bound(lambda t: for_all(z + m <= t, the_set))[0] == approx(6)


def test_a_mean_that_nothing_else_bounds():
    z, m = LocalVariable(), LocalVariable()
    assert saddle_max(E(z), [z >= 0, z <= 4, E(z) == m]).value == approx(4)


def test_a_chance_over_a_wasserstein_ball():
    """A tenth of the weight can move from 2 to 3."""
    z = LocalVariable()
    ball = sets.wasserstein(z, [0, 2], 0.1)
    found, _ = least_bound(lambda t: for_all(probability(z <= t) >= 0.9, ball, exact=False))
    assert found == approx(3, 1e-6)


def test_a_matrix_of_hinges_with_a_row_of_thresholds():
    z = LocalVariable(2)
    hinges = E(cp.maximum(cp.vstack([z, 2 * z]), np.array([[0, 5.0]])))
    rows = for_all(hinges <= 0, sets.wasserstein(z, [[1, 2]], 0.5))
    assert rows.violation() == approx(np.array([[1.5, 5.5], [3, 6]]), 1e-6)


def test_a_mixture_of_complex_points():
    z = LocalVariable(complex=True)
    assert saddle_max(E(cp.imag(z)), sets.mixture([[z == 1j], [z == 2j]])).value == approx(1.5)


def test_an_infinite_mean_leaves_the_others():
    z = LocalVariable(2)
    rows = for_all(E(cp.pos(z)) <= 0, [E(z) == 0, cp.abs(z[0]) <= 2])
    assert rows.violation() == approx([1, np.inf], 1e-6)


@pytest.mark.parametrize("size", [2, 9])
def test_an_unknown_mean_outside_the_expectation_keeps_its_tie(size):
    v, m = LocalVariable(size), LocalVariable(size)
    known = [E(v) == m, v >= 0, v <= 1]
    assert saddle_max(E(v[0]) - m[1], known).value == approx(1, 1e-6)
    for function in (E(v) - m[np.roll(np.arange(size), 1)], m):
        t = cp.Variable(size)
        cp.Problem(cp.Minimize(cp.sum(t)), [for_all(function <= t, known)]).solve()
        assert t.value == approx(np.ones(size), 1e-6)


def _unknown_mean(extra, **options):
    """With E z = m, the least E z^2 is m^2."""
    z, m, v = LocalVariable(), LocalVariable(name="m"), LocalVariable(name="v")
    the_set = [cp.abs(z) <= 1, E(z) == m, cp.abs(m) <= 1, cp.abs(v) <= 1]
    return saddle_max(E(-cp.square(z)) + extra(m, v), the_set, **options)


@pytest.mark.parametrize(
    "extra",
    [lambda m, v: cp.abs(m), lambda m, v: cp.square(m), lambda m, v: m * v],
)
def test_one_price_does_not_serve_a_function_that_is_convex_in_an_unknown_mean(extra):
    """The worst values are 1/4, 0 and 1/4. One price for all means would give 1."""
    with pytest.raises(dsp.DSPError, match="concave in them"):
        cp.Problem(cp.Minimize(_unknown_mean(extra))).solve()


def test_an_unknown_mean_beside_a_concave_term_or_an_unrelated_convex_one():
    assert _unknown_mean(lambda m, v: m + cp.abs(v)).value == approx(1.25, abs=1e-5)
    assert _unknown_mean(lambda m, v: -cp.abs(m - 1)).value == approx(-0.75, abs=1e-5)
    assert _unknown_mean(lambda m, v: cp.abs(m), exact=False).value >= 0.25


@pytest.mark.parametrize("boolean", [True, False])
def test_one_centre_does_not_serve_weights_that_are_chosen_among_points(boolean):
    """Each component alone has a variance of 1/4, and an even mixture one of 30.25."""
    z, w = LocalVariable(), LocalVariable(2, name="w", boolean=boolean)
    parts = [[z >= 0, z <= 1], [z >= 10, z <= 11]]
    the_set = [*sets.mixture(parts, weights=w), cp.sum(w) == 1, w >= 0]
    f = E(cp.square(z - E(z))) + (0 if boolean else 100 * cp.max(w))
    with pytest.raises(dsp.DSPError, match="A variance with the unknown w"):
        cp.Problem(cp.Minimize(saddle_max(f, the_set))).solve()


def test_a_variance_has_no_worst_distribution_to_give():
    z = LocalVariable()
    worst = saddle_max(E(cp.square(z - E(z))), sets.wasserstein(z, [-1.0, 1], 0.5, p=2))
    assert cp.Problem(cp.Minimize(worst)).solve() == approx(1.5**2, abs=1e-4)
    with pytest.raises(dsp.DSPError, match="not known for a variance"):
        worst.distribution(z)


@pytest.mark.parametrize(
    "known", [lambda z: [E(z) == 0, E(cp.square(z)) <= 1], lambda z: sets.moments(z, 0, 1)]
)
def test_a_safe_bound_uses_exact_steps_where_there_are_some(known):
    """Chebyshev's bound is tight, and so is the worst CVaR here."""
    z = LocalVariable()
    chance = lambda t: for_all(probability(cp.square(z) <= t) >= 0.75, known(z), exact=False)  # noqa: E731
    assert least_bound(chance)[0] == approx(4, 1e-3)
    with pytest.raises(dsp.DSPError, match="exact=False"):
        for_all(probability(cp.square(z) <= cp.Variable()) >= 0.75, known(z))


def test_the_worst_point_of_a_half_line_when_the_square_vanishes():
    x, z = cp.Variable(), LocalVariable()
    row = for_all(x * z * z + z >= 1, [z >= 2])
    cp.Problem(cp.Minimize(x), [row]).solve(solver=cp.CLARABEL)
    assert row.worst_case(z) == approx(2, 1e-4)
