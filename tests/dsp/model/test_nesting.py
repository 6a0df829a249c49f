"""An extremum that stands in another keeps the meaning that it has by itself."""

import cvxpy as cp
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, saddle_max, saddle_min, sets


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve()


@pytest.mark.parametrize("is_scalar", [True, False])
def test_an_inner_extremum_is_as_it_was(is_scalar):
    u, v, x, t = LocalVariable(bounds=[0, 1]), LocalVariable(), cp.Variable(), cp.Variable()
    alone = saddle_max(u + v * x, sets.box(v, 0, 1))
    first = cp.Problem(cp.Minimize(alone), [x >= 1])
    assert first.solve() == approx(2)
    bound = saddle_max(alone, [u <= 0.5]) <= t if is_scalar else for_all(alone <= t, [u <= 0.5])
    assert (alone.value, u.value) == approx((2, 1), 1e-6)
    assert least(t, bound, x >= 1) == approx(1.5)
    assert (alone.value, first.objective.value, alone.worst_case(u)) == approx((2, 2, 1), 1e-6)
    assert (first.solve(), least(alone, x >= 1)) == approx((2, 2))


def test_one_extremum_by_itself_and_in_two_sets():
    u, v, x = LocalVariable(bounds=[0, 1]), LocalVariable(), cp.Variable()
    alone, t = saddle_max(u + v * x, sets.box(v, 0, 1)), cp.Variable(2)
    rows = [for_all(alone <= t[k], [u <= most]) for k, most in enumerate((0.5, 0.25))]
    assert least(alone + cp.sum(t), *rows, x >= 1) == approx(2 + 1.5 + 1.25)


def test_a_variable_passes_through_a_middle_extremum():
    u, v, w, x = LocalVariable(bounds=[0, 1]), LocalVariable(), LocalVariable(), cp.Variable()
    middle = saddle_max(saddle_max(u + v * x, sets.box(v, 0, 1)) + w, [w <= 3])
    assert least(saddle_max(middle, [u <= 0.5]), x >= 1) == approx(4.5)
    assert least(middle, x >= 1) == approx(5)


def test_the_other_players_variable_passes_outwards():
    u, v = LocalVariable(bounds=[-1, 2]), LocalVariable()
    alone = saddle_max(cp.abs(u - 3) + v, [v <= 1])
    assert saddle_min(alone).value == approx(2, 1e-6)
    assert alone.value == approx(5, 1e-6)


def test_an_extremum_keeps_its_only_variable():
    u, w, x = LocalVariable(bounds=[-1, 2]), LocalVariable(), cp.Variable()
    row = for_all(saddle_max(cp.abs(u)) + w <= x, [w <= 1])
    assert least(x, row) == approx(3)
    gain = saddle_min(w - saddle_max(cp.abs(u)), [w >= 0])
    assert gain.value == approx(-2, 1e-6)


def test_a_rule_in_an_inner_extremum_is_refused_with_a_remedy():
    u, v, t = LocalVariable(name="u"), LocalVariable(), cp.Variable()
    y, outer, inner = dsp.adaptive((), u), sets.box(u, 0, 2), sets.box(v, 0, 1)
    with pytest.raises(dsp.LocalVariableError, match="join the two sets"):
        for_all(saddle_max(y - u + v, inner) <= t, outer)
    assert least(t, for_all(y - u + v <= t, outer + inner), for_all(y >= u, outer)) == approx(1)


def test_an_inner_extremum_answers_the_one_around_it():
    u, v, x = LocalVariable(), LocalVariable(), cp.Variable()
    inner = saddle_min(v * u, sets.box(v, 1, 3))
    assert least(saddle_max(inner + x, sets.box(u, 0, 2)), x >= 0) == approx(2, 1e-6)
    saddle_max(inner - 4 * u, sets.box(u, -7, 3)), for_all(inner <= x, sets.box(u, 0, 1))
    assert (u.value, v.value, inner.value) == approx((2, 1, 2), 1e-5)
    other = saddle_max(u + x, sets.box(u, -7, -6))
    least(other, x >= 0)
    assert (u.value, v.value, inner.value) == approx((-6, 1, 2), 1e-5)
    least(other, for_all(inner <= x, sets.box(u, 0, 2)))
    assert inner.value is None and v.value is None
