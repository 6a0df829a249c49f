"""The shortcuts of an expert's counterpart: they fire however a set is spelled, and only rightly."""

import re
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
import rules
from dsp import sets
from tests.dsp.models import pinned
from tests.property.structures import firings
from tests.rules.samples import SHORTCUTS

N = 6
RNG = np.random.default_rng(0)
CENTRE, SPREAD, ROOT = RNG.uniform(1, 2, N), RNG.uniform(0.2, 0.6, N), RNG.normal(size=(N, N))
COV, SCALES = ROOT @ ROOT.T + np.eye(N), RNG.uniform(0.2, 0.5, N)


def columns(problem):
    return problem.get_problem_data(cp.CLARABEL)[0]["A"].shape[1]


def parameter(value):
    return cp.Parameter(np.shape(value), nonneg=True, value=value)


SETS = {
    "ball": lambda u: [cp.norm2(u - CENTRE) <= 0.7],
    "sum of squares": lambda u: [cp.sum_squares((u - CENTRE) / SPREAD) <= 2],
    "one norm": lambda u: [SPREAD @ cp.abs(u - CENTRE) <= 0.5],
    "three norm": lambda u: sets.norm_ball(u, 0.7, p=3, center=CENTRE),
    "radius as a Parameter": lambda u: sets.norm_ball(u, parameter(0.7), center=CENTRE),
    "centre as a Parameter": lambda u: sets.norm_ball(u, 0.7, center=parameter(CENTRE)),
    "budget": lambda u: sets.budget(u, 1.5, center=CENTRE, deviation=SPREAD),
    "budget as a Parameter": lambda u: sets.budget(u, parameter(1.5), center=CENTRE),
    "ellipsoid": lambda u: sets.ellipsoid(u, covariance=COV / 20, center=CENTRE),
    "two balls": lambda u: [cp.norm2(u - CENTRE) <= 0.7, cp.norm1(u - CENTRE) <= 0.9],
    "ball beside its box": lambda u: [cp.norm2(u - CENTRE) <= 2, u >= CENTRE + 0.5],
    "balls with two centres": lambda u: [
        cp.norm2(u - CENTRE) <= 1,
        cp.norm1(u - CENTRE - 0.3) <= 2,
    ],
    "ball in a plane": lambda u: [cp.norm2(u - CENTRE) <= 1, cp.sum(u) == CENTRE.sum() + 1],
    "box": lambda u: sets.box(u, CENTRE - SPREAD, CENTRE + 2 * SPREAD),
    "simplex": lambda u: sets.simplex(u),
}
ROWS = {
    "one entry each": lambda x, u: cp.multiply(u, x),
    "triangle": lambda x, u: np.tri(N) @ cp.multiply(u, x),
    "one direction": lambda x, u: np.array([1, 2, -1, -0.5, 3]) * (u @ x) + ROOT[:5] @ x,
    "a direction that differs in one entry": lambda x, u: cp.hstack(
        [u @ x, u @ x + 1e-3 * u[0] * x[0], u @ x - u[2], -u @ x]
    ),
    "no decisions": lambda x, u: np.vstack([ROOT, np.tri(N)]) @ u + x[0],
    "running sum": lambda x, u: cp.cumsum(cp.hstack([cp.multiply(u, x), x - u, -u * x[0]])),
}


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("name", SETS)
def test_each_row_has_its_own_worst_case_and_dual(name, rows):
    point = np.array([1, -2, 0.5, 3, -1, 2])
    x, u, v = cp.Variable(N), dsp.LocalVariable(N), cp.Variable(N)
    f, reference = ROWS[rows](x, u), ROWS[rows](point, v)
    level, costs = cp.Variable(f.size), np.linspace(1, 2, f.size)
    robust = dsp.for_all(f <= level, SETS[name](u))
    cp.Problem(cp.Minimize(costs @ level), [robust, x == point]).solve(solver=cp.CLARABEL)
    pick, within = cp.Parameter(f.size), SETS[name](v)
    best = cp.Problem(cp.Maximize(pick @ reference), within)
    assert robust.dual_value == approx(costs, abs=1e-5)
    for row, worst in enumerate(robust.worst_case(u)):
        pick.value = np.eye(f.size)[row]
        assert level.value[row] == approx(best.solve(solver=cp.CLARABEL), abs=1e-5)
        pinned_there = cp.Problem(best.objective, [*within, cp.abs(v - worst) <= 1e-5])
        assert pinned_there.solve(solver=cp.CLARABEL) == approx(level.value[row], abs=1e-3)


@pytest.mark.parametrize("name", list(SETS)[:10])
def test_a_row_gets_only_the_entries_that_it_uses(name):
    x, u = cp.Variable(N), dsp.LocalVariable(N)
    problem = cp.Problem(
        cp.Maximize(cp.sum(x)), [dsp.for_all(cp.multiply(u, x) <= 1, SETS[name](u))]
    )
    assert columns(problem) <= 4 * N


@pytest.mark.parametrize("layout", ["one set", "the set written twice", "extrema"])
@pytest.mark.parametrize("name", ["ball", "budget as a Parameter", "box", "simplex"])
def test_separate_calls_share_a_direction(name, layout):
    def problem(count):
        x, u = cp.Variable(N), dsp.LocalVariable(N)
        the_set, rows = SETS[name](u), []
        for k in range(1, count + 1):
            u = dsp.LocalVariable(N) if layout == "extrema" else u
            the_set = the_set if layout == "one set" else SETS[name](u)
            f = k * (u @ x) + x[0]
            rows.append(
                dsp.saddle_max(f, the_set) <= 1
                if layout == "extrema"
                else dsp.for_all(f <= 1, the_set)
            )
        return cp.Problem(cp.Maximize(cp.sum(x)), rows)

    if name == "budget as a Parameter":
        gamma = parameter(1.5)
        with mock.patch.dict(SETS, {name: lambda u: sets.budget(u, gamma, center=CENTRE)}):
            assert columns(problem(9)) == columns(problem(5))
    else:
        assert columns(problem(9)) == columns(problem(5))


@pytest.mark.parametrize(
    "name", ["ball", "three norm", "radius as a Parameter", "budget", "simplex"]
)
def test_a_row_without_decisions_is_a_number(name):
    x, u = cp.Variable(12), dsp.LocalVariable(N)
    rows = dsp.for_all(np.vstack([ROOT, COV]) @ u <= x, SETS[name](u))
    assert columns(cp.Problem(cp.Minimize(cp.sum(x)), [rows])) == 12


INDEFINITE, RANK_ONE = COV - 2 * np.eye(N), np.outer(SCALES, SCALES)
# Sets of Y, and whether the worst one is known.
MATRICES = {
    "Frobenius": (lambda Y: [cp.norm(Y - COV, "fro") <= 0.5], True),
    "sum of squares": (lambda Y: [cp.sum_squares(2 * (COV - Y)) <= 0.5], True),
    "ready-made ball": (lambda Y: sets.norm_ball(Y, parameter(0.5), center=COV), True),
    "spectral": (lambda Y: [cp.norm(Y - COV, 2) <= 0.5], True),
    "entries": (lambda Y: [cp.abs(Y - COV) <= RANK_ONE], True),
    "entries as a box": (lambda Y: sets.box(Y, COV - RANK_ONE, COV + RANK_ONE), True),
    "entries times a Parameter": (lambda Y: [cp.abs(Y - COV) <= parameter(0.5) * RANK_ONE], True),
    "PSD order": (lambda Y: [Y << COV, Y >> np.eye(N), cp.trace(Y) <= 99], True),
    "centre that is not PSD": (lambda Y: [cp.norm(Y - INDEFINITE, "fro") <= 1.5], False),
    "radii of rank two": (lambda Y: [cp.abs(Y - COV) <= RANK_ONE + 0.01 * np.eye(N)], False),
    "one more constraint": (lambda Y: [cp.abs(Y - COV) <= RANK_ONE, cp.trace(Y) <= COV.trace()], False),
    "lopsided Parameter": (lambda Y: [COV + parameter(0.5) * RANK_ONE >= Y, Y >= COV - RANK_ONE], False),
    "ceiling outside the set": (lambda Y: [Y << COV, cp.trace(Y) <= COV.trace() - 1], False),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*domain")
@pytest.mark.parametrize("attribute", ["PSD", "symmetric"])
@pytest.mark.parametrize("name", MATRICES)
def test_the_worst_matrix(name, attribute):
    (make_set, known), point = MATRICES[name], np.array([1, -2, 0, 3, -1, 2]) / 4
    x, Y, Z = (
        cp.Variable(N),
        dsp.LocalVariable((N, N), **{attribute: True}),
        cp.Variable((N, N), PSD=True),
    )
    best = cp.Problem(cp.Maximize(point @ Z @ point), make_set(Z)).solve(solver=cp.CLARABEL)
    worst = dsp.saddle_max(dsp.saddle_quad_form(x, Y), make_set(Y))
    problem = pinned(worst, x, point)
    assert problem.solve(solver=cp.CLARABEL) == approx(best, rel=1e-5)
    assert bool(problem.get_problem_data(cp.CLARABEL)[0]["dims"].psd) != known
    assert worst.value == approx(best, rel=1e-5) == point @ Y.value @ point
    assert max(np.max(c.violation()) for c in worst.constraints) <= 1e-5


def test_an_upper_bound_on_the_entries_is_the_worst_for_long_positions():
    x, Y, U = cp.Variable(N, nonneg=True), dsp.LocalVariable((N, N), PSD=True), COV + np.eye(N)
    problem = pinned(dsp.saddle_max(dsp.quad_norm(x, Y), [Y <= U, Y >= COV - 1]), x, CENTRE)
    assert not problem.get_problem_data(cp.CLARABEL)[0]["dims"].psd
    assert problem.solve() == approx((CENTRE @ U @ CENTRE) ** 0.5, rel=1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_running_sums_of_a_matrix_with_a_decision_rule(axis):
    def solve(**options):
        d, past = dsp.LocalVariable(20), np.tri(20, k=-1)
        orders = [cp.Variable(20) + cp.multiply(past, cp.Variable((20, 20))) @ d for _ in "ab"]
        flows = cp.vstack([orders[0] - d, orders[1] - d / 2])
        stock, bound = cp.cumsum(flows if axis else flows.T, axis=axis), cp.Variable()
        rows = [stock >= 0, stock <= 9, cp.sum(stock) <= bound]
        return cp.Problem(
            cp.Minimize(bound), [dsp.for_all(r, sets.box(d, 8, 12)) for r in rows]
        ).solve(**options)

    with firings() as fired:
        assert solve() == approx(20 * (4 + 2), rel=1e-6)
    assert "accumulate" in fired
    assert solve(rules=rules.builtin().drop(*SHORTCUTS)) == approx(120, rel=1e-6)


def test_a_large_constraint_has_a_violation():
    x, u = cp.Variable(5000, value=np.ones(5000)), dsp.LocalVariable(5000)
    assert dsp.for_all(cp.multiply(1 + u, x) <= 1, [cp.norm2(u) <= 0.5]).violation() == approx(0.5)


def test_worst_cases_of_many_rows_are_read_in_parts():
    x, u = cp.Variable(300, value=np.ones(300)), dsp.LocalVariable(300)
    robust = dsp.for_all(cp.multiply(u, x) <= 1, [cp.norm2(u - 1) <= 0.5])
    assert robust.worst_case(u) == approx(1 + np.eye(300) / 2, abs=1e-4)


def test_a_counterpart_that_is_too_large_is_refused_by_name():
    x, u = cp.Variable(200, name="stock"), dsp.LocalVariable(200, name="shock")
    small = dsp.for_all(u @ x <= 1e4, [cp.norm2(u) <= 1])
    large = dsp.for_all(cp.multiply(u, x) <= 1, [u >= 0, cp.sum(u) <= 1])
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [small, large])
    before = dsp.set_limits(nonzeros=10_000)
    try:
        with pytest.raises(dsp.DSPError, match=r"shock \* stock <= 1.*40,000.*10,000") as caught:
            problem.solve()
        dsp.set_limits(nonzeros=int(re.search(r"nonzeros=([\d_]+)", str(caught.value))[1]))
        assert problem.solve() == approx(200, rel=1e-5)
    finally:
        dsp.set_limits(**before)
