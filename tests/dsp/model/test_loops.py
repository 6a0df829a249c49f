"""Extrema built in a loop are compiled together, and each still has its own value."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, V

COUNT = 6


def ball(u, k):
    return [cp.norm2(u - k) <= 1 + k]


def parameter(value):
    return cp.Parameter(np.shape(value), value=np.array(value, dtype=float))


# The payoff and the set of the extremum k. They look alike, and most differ in some small way.
LOOPS = {
    "alike": lambda x, u, k: ((V + k * u) @ x, ball(u, k)),
    "either order": lambda x, u, k: (x @ u if k % 2 else u @ x, ball(u, k)),
    "either order, entrywise": lambda x, u, k: (
        cp.sum(cp.multiply(x, u) if k % 2 else cp.multiply(u, x)),
        ball(u, k),
    ),
    "inner either way": lambda x, u, k: (dsp.inner(*[x, u][:: 1 if k % 2 else -1]), ball(u, k)),
    "two products": lambda x, u, k: (x @ u + (GAME @ u) @ (k * x[::-1]), ball(u, k)),
    "one is certain": lambda x, u, k: (x @ (min(k, 1) * u), ball(u, k)),
    "norms": lambda x, u, k: (x @ u, [cp.pnorm(u, 2 + (k == 3)) <= 1]),
    "either side": lambda x, u, k: (x @ u, [cp.abs(u) <= 2, u <= 1 if k % 2 else u >= 1]),
    "scalar or vector": lambda x, u, k: (x @ u, [cp.abs(u) <= (2 if k % 2 else np.array([1, 3]))]),
    "budget": lambda x, u, k: (x @ u, [cp.abs(u) <= 1, cp.sum(cp.abs(u)) <= k / 2]),
    "equality": lambda x, u, k: (x @ u, [u[k % 2] == k, *ball(u, k)]),
    "penalties": lambda x, u, k: (x @ u - cp.norm1(u - k) + cp.norm_inf(k * x), ball(u, k)),
    "norm in a sum": lambda x, u, k: (x @ u, [cp.norm2(u) + cp.norm1(u - 0.1 * k) + u[0] <= 3]),
    "open box": lambda x, u, k: (x @ u, [u <= np.array([k, np.inf if k % 2 else 9]), u >= -k]),
    "one parameter": lambda x, u, k: (x @ u, [cp.norm2(u) <= (parameter(2) if k == 2 else k)]),
    "parameters": lambda x, u, k: (x @ (parameter(k * GAME) @ u), ball(u, k)),
    "parameters twice": lambda x, u, k: (
        (parameter(GAME + k) @ x) @ (u + parameter(V)),
        [cp.norm1(parameter(GAME) @ u) <= parameter(1 + k)],
    ),
    "constant atom": lambda x, u, k: (x @ u + cp.exp(k), [cp.norm2(u) <= cp.norm1(k * V)]),
    "flat norm": lambda x, u, k: (x @ u, [cp.norm1(cp.vstack([u, k * u[::-1]])) <= 1]),
}


def directly(build, k):
    u = cp.Variable(2)
    payoff, constraints = build(cp.Constant(V), u, k)
    problem = cp.Problem(cp.Maximize(payoff), constraints)
    return problem.solve(solver=cp.CLARABEL, ignore_dpp=True)


def robust(form, build, x, t):
    shared = dsp.LocalVariable(2)
    for k in range(COUNT):
        payoff, constraints = build(x, shared if form == "for_all" else dsp.LocalVariable(2), k)
        if form == "for_all":
            yield dsp.for_all(payoff <= t[k], constraints)
        elif form == "saddle_max":
            yield dsp.saddle_max(payoff, constraints) <= t[k]
        else:
            yield dsp.saddle_min(-payoff, constraints) >= -t[k]


@pytest.mark.parametrize("form", ["saddle_max", "saddle_min", "for_all"])
@pytest.mark.parametrize("name", LOOPS)
def test_each_row_has_its_own_value_and_price(name, form):
    x, t, prices = cp.Variable(2), cp.Variable(COUNT), np.arange(1.0, COUNT + 1)
    rows = list(robust(form, LOOPS[name], x, t))
    cp.Problem(cp.Minimize(prices @ t), [*rows, x == V]).solve(solver=cp.CLARABEL)
    assert t.value == approx([directly(LOOPS[name], k) for k in range(COUNT)], abs=1e-4)
    assert [row.dual_value for row in rows] == approx(prices, abs=1e-4)


@pytest.mark.parametrize(
    "attributes, value",
    [({}, 7), ({"nonneg": True}, 3), ({"nonpos": True}, 4), ({"bounds": [-0.5, 2]}, 5)],
)
def test_one_local_variable_with_other_attributes(attributes, value):
    x, total = cp.Variable(2), 0
    for k in range(COUNT):
        u = dsp.LocalVariable(2, **(attributes if k == 2 else {"nonneg": True}))
        total += dsp.saddle_max(x @ u, [cp.abs(u) <= 1])
    problem = cp.Problem(cp.Minimize(total), [x == V])
    assert problem.solve(solver=cp.CLARABEL) == approx(3 * (COUNT - 1) + value, abs=1e-5)


def test_many_extrema_in_the_set_of_another():
    x, u, sides = cp.Variable(2), dsp.LocalVariable(2), []
    for k in range(COUNT):
        v = dsp.LocalVariable(2)
        sides.append(dsp.saddle_max(u @ v, [cp.norm2(v) <= 1 + k]) <= 12)
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(x @ u, sides)), [x == V])
    assert problem.solve(solver=cp.CLARABEL) == approx(5 * 12 / COUNT, abs=1e-5)
