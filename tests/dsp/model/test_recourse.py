import copy
import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx
from scipy.optimize import linprog

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E
from rules.backend.solving import Backend
from rules.numeric import farkas, vertex_search


def near(value):
    return approx(value, rel=1e-4, abs=1e-6)


def shipping(cost, stock, demand):
    ship = cp.Variable(cost.shape, nonneg=True, name="ship")
    rows = [cp.sum(ship, axis=1) <= stock, cp.sum(ship, axis=0) >= demand]
    return dsp.recourse(cp.Minimize(cp.sum(cp.multiply(cost, ship))), rows, [ship])


def three_shops(size=1):
    """One shop sells a unit. Moving it costs 9, so each stocks one."""
    stock, d = cp.Variable(3, nonneg=True), LocalVariable(3, name="d")
    later = shipping(9 * (1 - np.eye(3)), stock, size * d)
    return cp.Problem(
        cp.Minimize(cp.sum(stock) + saddle_max(later, [d >= 0, cp.sum(d) <= 1], pieces=1))
    )


@pytest.mark.parametrize("pieces", [None, 1])
def test_the_depots_of_zeng_and_zhao(pieces):
    cost = np.array([[22.0, 33, 24], [33, 23, 30], [20, 25, 27]])
    opened, size, g = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True), LocalVariable(3)
    later = shipping(cost, size, np.array([206, 274, 220]) + 40 * g)
    worst = saddle_max(later, [g >= 0, g <= 1, g[0] + g[1] <= 1.2, cp.sum(g) <= 1.8], pieces=pieces)
    now = np.array([400, 414, 326]) @ opened + np.array([18, 25, 20]) @ size
    assert cp.Problem(cp.Minimize(now + worst), [size <= 800 * opened]).solve() == near(33680)
    assert now.value + worst.value == near(33680)
    assert dsp.simulate(now + worst, {g: [worst.worst_case(g)]}) == near([33680])


def test_a_price_that_no_guess_would_bound():
    u, y = LocalVariable(2), cp.Variable(5, nonneg=True)
    rows = [y[0] >= u[0] - 0.99, y[1:4] >= 100 * y[:3], y[4] >= 50 * u[1]]
    later = dsp.recourse(cp.Minimize(y[3] + y[4]), rows, y)
    assert saddle_max(later, [u >= 0, cp.sum(u) <= 1], pieces=1).value == near(1e4)


def test_two_terms_a_row_and_its_dual():
    x, u, y = cp.Variable(), LocalVariable(2), cp.Variable()
    short, over = (
        dsp.recourse(cp.Minimize(y), [y >= 0, y >= s * (u[0] - u[1] - x)], [y]) for s in (1, -1)
    )
    row = for_all(short <= 0.5, sets.box(u, 0, 1), pieces=1)
    problem = cp.Problem(cp.Minimize(3 * saddle_max(over, sets.box(u, 0, 1), pieces=1)), [row])
    assert (problem.solve(), row.dual_value, row.violation()) == near((4.5, 3, 0))
    x.value = 0
    assert row.violation() == near(0.5) and row.worst_case(u) == near([1, 0])


def test_a_first_vertex_that_leaves_the_plan_unbounded():
    x, u, y = cp.Variable(), LocalVariable(2), cp.Variable()
    exists = dsp.recourse(cp.Minimize(0), [y >= (1 - u[0]) * x, y <= 4 + u[1]], [y])
    row = for_all(exists <= 0, sets.box(u, 0, 1), pieces=1)
    assert cp.Problem(cp.Maximize(x), [row]).solve() == near(4)


def test_parameters_copies_and_rounds(capsys):
    size = cp.Parameter(nonneg=True, value=1)
    problem = three_shops(size)
    assert problem.solve(verbose=True) == near(3)
    lines = [line for line in capsys.readouterr().out.splitlines() if "round" in line]
    assert len(lines) == 3 and "lower bound 3, upper bound 3.0001" in lines[-1]
    size.value = 2
    for each in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert each.solve() == near(6)


def test_a_search_that_is_cut_short(monkeypatch):
    problem, before = three_shops(), dsp.set_limits(scenarios=1)
    with pytest.warns(UserWarning, match="scenarios.*between 1 and 10"):
        problem.solve()
    dsp.set_limits(**before)
    assert (problem.status, problem.value) == (cp.USER_LIMIT, near(1))

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(vertex_search, "largest_shortfall", interrupted)
    with pytest.warns(UserWarning, match="interrupted.*between 3 and inf"):
        problem.solve()
    assert problem.status == cp.USER_LIMIT and problem.variables()[0].value == near(np.ones(3))


def test_the_time_limit_covers_all_rounds(monkeypatch):
    clock = iter(range(0, 10**6, 40))
    monkeypatch.setattr("rules.numeric.generation.monotonic", lambda: next(clock))
    monkeypatch.setattr("dsp.convex.generating.monotonic", lambda: 0)
    problem = three_shops()
    with pytest.warns(UserWarning, match="time limit"):
        problem.solve(solver=cp.CLARABEL, time_limit=30.0)
    assert problem.status == cp.USER_LIMIT


def test_what_needs_the_vertices_first():
    problem = three_shops()
    for ask in (dsp.to_dcp, lambda p: p.get_problem_data(cp.CLARABEL)):
        with pytest.raises(dsp.DSPError, match=r"vertices of the set of d.*pieces="):
            ask(problem)
    explanation = dsp.explain(problem)
    assert "generate_vertices" in {step.rule for step in explanation.steps} and str(explanation)
    conflict = dsp.diagnose(cp.Problem(problem.objective, [problem.variables()[0] <= 0.3]))
    assert len(conflict.constraints) == 1


def test_a_curved_stage_and_the_safe_bound():
    x, u, y = cp.Variable(), LocalVariable(2), cp.Variable(2)
    squares = dsp.recourse(cp.Minimize(cp.sum_squares(y)), [cp.sum(y) == cp.sum(u) - x], [y])
    assert cp.Problem(cp.Minimize(saddle_max(squares, sets.box(u, 0, 2)))).solve() == near(2)
    with pytest.raises(dsp.DSPError, match="linear"):
        for_all(squares <= 1, sets.box(u, 0, 2), pieces=1)
    follow = dsp.recourse(cp.Minimize(cp.sum(y)), [y >= u - x], [y])
    with pytest.raises(dsp.DSPError, match="exact=False"):
        for_all(follow <= 1, [cp.norm2(u) <= 1])
    worst = saddle_max(follow, [cp.norm2(u) <= 1], exact=False)
    assert cp.Problem(cp.Minimize(worst), [x == 0]).solve() == near(2**0.5)
    assert worst.value == near(2**0.5) and u.value == approx([0.5**0.5] * 2, abs=1e-3)


def test_points_take_integers_and_uncertain_prices():
    d, count = LocalVariable(), cp.Variable(integer=True, name="count")
    trucks = dsp.recourse(cp.Minimize(d * count), [count >= d], [count])
    mean = saddle_max(E(trucks), sets.mixture([[d == 0.5], [d == 1.75]]))
    assert cp.Problem(cp.Minimize(mean)).solve() == near(2) and mean.value == near(2)
    with pytest.raises(dsp.DSPError, match="integer variable count"):
        for_all(trucks <= 9, sets.box(d, 0, 2), exact=False)


def test_a_mean_over_a_wasserstein_ball():
    z, x, y = LocalVariable(), cp.Variable(value=0.0), cp.Variable()
    short = partial_optimize(cp.Problem(cp.Minimize(y), [y >= z - x, y >= 0]), [y])
    ball = [*sets.wasserstein(z, [-2.0, 2], 0.25), z >= -5, z <= 5]
    for pieces in (None, 1):
        worst = saddle_max(E(short), ball, pieces=pieces)
        assert cp.Problem(cp.Minimize(worst), [x == 0]).solve() == near(1.25) == worst.value


def test_bad_input():
    x, u, y = cp.Variable(name="x"), LocalVariable(name="u"), cp.Variable(name="y")
    later = dsp.recourse(cp.Minimize(y), [y >= u - x], [y])
    for build, words in [
        (lambda: dsp.recourse(y, [], [y]), "cp.Minimize"),
        (lambda: dsp.recourse(cp.Minimize(y), [], [u]), "`u` is not one"),
        (lambda: dsp.recourse(cp.Minimize(x * y), [], [y]), "not convex"),
        (lambda: dsp.recourse(cp.Minimize(y), [y >= E(u)], [y]), "plain CVXPY"),
        (lambda: for_all(later >= 0, sets.box(u, 0, 1)), "wrong sign"),
        (lambda: cp.Problem(cp.Minimize(y + saddle_max(later, [u == 1]))).solve(), "y is decided"),
    ]:
        with pytest.raises(dsp.DSPError, match=words):
            build()


def with_certain_cost(x, u, cost):
    y, b = cp.Variable(x.size, nonneg=True), cp.Variable()
    return dsp.recourse(cp.Minimize(3 * cp.sum(y) + b), [x + y >= u, b >= cost], [y, b])


@pytest.mark.parametrize("cost", [1e5, 1e6])
def test_a_certain_cost_excuses_no_vertex_of_a_constraint(cost):
    x, u = cp.Variable(3, nonneg=True), dsp.LocalVariable(3)
    demands = dsp.sets.budget(u, 1, center=5, deviation=[1, 2, 3])
    cap = dsp.for_all(with_certain_cost(x, u, cost) <= cost + 1, demands, pieces=1)
    # Each stock is a third short of its largest demand.
    assert cp.Problem(cp.Minimize(cp.sum(x)), [cap]).solve() == pytest.approx(20, rel=1e-4)


def test_an_offset_in_the_set_excuses_no_vertex():
    x, y, u = cp.Variable(3, nonneg=True), cp.Variable(3), dsp.LocalVariable(3)
    stage = dsp.recourse(cp.Minimize(0), [y <= x + 1e7, y >= u], [y])
    worst = dsp.saddle_max(stage, dsp.sets.budget(u, 1, center=1e7, deviation=4), pieces=1)
    assert cp.Problem(cp.Minimize(cp.sum(x) + worst)).solve() == pytest.approx(12, rel=1e-4)


def test_vertices_are_generated_for_a_set_with_a_parameter():
    x, u, most = cp.Variable(3, nonneg=True), dsp.LocalVariable(3), cp.Parameter(nonneg=True)
    demands = [u >= 0, u <= most, cp.sum(u) <= 4]
    worst = dsp.saddle_max(with_certain_cost(x, u, 0), demands, pieces=1)
    problem = cp.Problem(cp.Minimize(cp.sum(x) / 2 + worst))
    for most.value in (3, 2):  # a shortage costs more than all three stocks
        assert problem.solve() == pytest.approx(1.5 * most.value, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*may be inaccurate")
def test_a_penalty_on_a_tiny_share_of_a_row_is_charged():
    signs, u = np.array([1, -1, 1, -1]), dsp.LocalVariable(4)
    x, y, s = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(4)
    rows = [y >= 1e6 * signs @ u - x, s >= 10 - cp.multiply(signs, u) / 10]
    stage = dsp.recourse(cp.Minimize(1e3 * y + cp.sum(s)), rows, [y, s])
    worst = dsp.saddle_max(stage, [cp.abs(u) <= 1], pieces=1)
    problem = cp.Problem(cp.Minimize(worst), [x == 4e6 - 5])
    assert problem.solve() == pytest.approx(5039.6, rel=1e-4)


def test_a_small_overload_beside_large_loads_is_found():
    signs, u = np.resize([1, -1, -1, 1], 12), dsp.LocalVariable(12)
    x, flows, overload = cp.Variable(nonneg=True), cp.Variable(12), cp.Variable(nonneg=True)
    rows = [flows == 1e4 + u, signs @ flows <= 119.99 + x + overload]
    stage = dsp.recourse(
        cp.Minimize(1e4 * overload + 20 - signs @ u / 100), rows, [flows, overload]
    )
    worst = dsp.saddle_max(stage, [cp.abs(u) <= 10], pieces=1)
    # The corner with the overload otherwise costs 18.8, against 21.2 at the opposite one.
    best = 21.2 + 10 * (0.01 - 2.4e-4)
    assert cp.Problem(cp.Minimize(10 * x + worst)).solve() == pytest.approx(best, rel=1e-4)


def with_outages(x, u, demand):
    ship, short = cp.Variable(x.size, nonneg=True), cp.Variable(nonneg=True)
    rows = [ship <= cp.multiply(x, 1 - u), cp.sum(ship) + short == demand]
    cost = np.arange(1, x.size + 1) @ ship + 100 * short
    later = dsp.recourse(cp.Minimize(cost), rows, [ship, short])
    return saddle_max(later, [u >= 0, u <= 1, cp.sum(u) <= 1], pieces=1)


@pytest.mark.filterwarnings("error:.*may be inaccurate")
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("noise", [1e-16, 1e-12, 1e-8, -1e-16, -1e-12, -1e-8])
def test_noise_in_a_capacity_leaves_the_stage_feasible(noise, unit):
    x = cp.Variable(4)
    worst = with_outages(x, LocalVariable(4), 10 * unit)
    x.value = unit * np.array([8, noise, 6, noise])
    assert worst.value / unit == near(3 * 6 + 100 * 4)
    x.value = unit * np.full(4, noise)
    assert worst.value / unit == near(100 * 10)
    x.value = unit * np.array([8, -1e-3, 6, noise])
    assert worst.value == np.inf


@pytest.mark.filterwarnings("error:.*may be inaccurate")
@pytest.mark.parametrize("total", [np.inf, 1e12])
@pytest.mark.parametrize("noise", [1e-16, 1e-9, -1e-16, -1e-9])
def test_noise_in_a_stage_that_demands_nothing(noise, total):
    x, u, sold = cp.Variable(3), LocalVariable(3), cp.Variable(3, nonneg=True)
    rows = [sold <= cp.multiply(x, 1 - u), sold <= 5, cp.sum(sold) <= total]
    later, x.value = dsp.recourse(cp.Minimize(-cp.sum(sold)), rows, [sold]), [8, noise, 3]
    assert saddle_max(later, [u >= 0, cp.sum(u) <= 1], pieces=1).value == near(-3)


@pytest.mark.parametrize("price", [0, 1])
def test_a_small_part_of_a_stage_is_not_taken_for_noise(price):
    x, y, u = cp.Variable(3), cp.Variable(3), LocalVariable(3)
    sizes = np.array([1e12, 1, 1])
    rows = [y <= cp.multiply(sizes, x), y >= cp.multiply(sizes, u)]
    later = dsp.recourse(cp.Minimize(price * y[0] / 1e12), rows, [y])
    worst = saddle_max(later, [u >= 0, cp.sum(u) <= 1], pieces=1)
    x.value = [1, 1, 0.9]
    assert worst.value == np.inf


def test_a_model_that_highs_refuses_is_not_infeasible():
    assert farkas.is_infeasible(linprog([1], [[1]], [-1]))
    assert not farkas.is_infeasible(linprog([1], [[1e18]], [1]))


def test_a_big_m_and_curves_of_the_first_stage():
    x, u, y = cp.Variable(3, nonneg=True), LocalVariable(3), cp.Variable(3, nonneg=True)
    rows = [x + y >= u, cp.sum(y) <= 1e9 * cp.sum(u), cp.norm(x) <= 3**0.5]
    later = dsp.recourse(cp.Minimize(9 * cp.sum(y) + cp.sum_squares(x)), rows, [y])
    problem = cp.Problem(cp.Minimize(saddle_max(later, sets.box(u, 1, 2), pieces=1)))
    assert (problem.solve(), problem.status) == (near(30), cp.OPTIMAL)


def test_a_quadratic_first_stage_with_a_penalty():
    random = np.random.default_rng(1)
    demand, freight = random.uniform(10, 500, 5), random.uniform(1, 50, (4, 5))
    x, z = cp.Variable(4, nonneg=True), LocalVariable(5)
    now = 20 * cp.sum(x) + cp.sum_squares(x) / 100

    def stage(z):
        y, s = cp.Variable((4, 5), nonneg=True), cp.Variable(5, nonneg=True)
        rows = [cp.sum(y, axis=1) <= x, cp.sum(y, axis=0) + s >= cp.multiply(demand, 1 + z / 3)]
        return cp.Minimize(cp.sum(cp.multiply(freight, y)) + 1e5 * cp.sum(s)), rows, [y, s]

    copies = [stage(sum(pair)) for pair in itertools.combinations(np.eye(5), 2)]
    dearest = cp.maximum(*[cost.expr for cost, _, _ in copies])
    plain = cp.Problem(cp.Minimize(now + dearest), [row for each in copies for row in each[1]])
    right = plain.solve(solver=cp.CLARABEL)
    worst = saddle_max(dsp.recourse(*stage(z)), [z >= 0, z <= 1, cp.sum(z) <= 2], pieces=1)
    problem = cp.Problem(cp.Minimize(now + worst))
    assert problem.solve() == near(right) == (now + worst).value
    assert (problem.status, problem.solver_stats.solver_name) == (cp.OPTIMAL, cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("has_penalty", [False, True])
@pytest.mark.parametrize("is_cured", [False, True])
def test_a_plan_that_misses_the_known_vertices(monkeypatch, is_cured, has_penalty):
    x, u = cp.Variable(3, nonneg=True), LocalVariable(3)
    y, short = cp.Variable(3), cp.Variable(3, nonneg=True)
    rows = [y <= x, y + has_penalty * short >= u]
    later = dsp.recourse(cp.Minimize(1e3 * cp.sum(short)), rows, [y, short])
    problem = cp.Problem(
        cp.Minimize(cp.sum(x) + saddle_max(later, [u >= 0, cp.sum(u) <= 1], pieces=1))
    )
    solve = Backend.solve

    def roughly(self, request, first=None):
        result = solve(self, request, first)
        if not (is_cured and request.tightening < 1):
            result.solution.primal_vars[x.id] = result.solution.primal_vars[x.id] * (1 - 1e-4)
        return result

    monkeypatch.setattr(Backend, "solve", roughly)
    if is_cured:
        assert (problem.solve(), problem.status) == (near(3), cp.OPTIMAL)
    else:
        with pytest.warns(UserWarning, match="only a lower bound"):
            assert (problem.solve(), problem.status) == (near(3), cp.OPTIMAL_INACCURATE)


@pytest.mark.parametrize("big", [1e6, 1e8])
def test_a_big_m_that_a_failure_switches_off(big):
    """Either depot may fail, so each region needs its own stock."""
    u, y, x = dsp.LocalVariable(2), cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    later = dsp.recourse(cp.Minimize(cp.sum(y)), [y + x >= 1, y <= big * (1 - u)], [y])
    worst = dsp.saddle_max(later, [u >= 0, cp.sum(u) <= 1], pieces=1)
    assert cp.Problem(cp.Minimize(3 * cp.sum(x) + worst)).solve() == approx(6, 1e-5)
    x.value = np.array([1.0, 0])
    assert worst.value == np.inf
    x.value = np.full(2, 1 - 1e-9)
    assert worst.value == approx(0, abs=1e-6)


def test_the_limit_on_scenarios_while_the_first_stage_is_still_unbounded():
    x, u, y = cp.Variable(nonneg=True), dsp.LocalVariable(4), cp.Variable(nonneg=True)
    later = dsp.recourse(cp.Minimize(3 * y), [x + y >= 10 + cp.sum(u)], [y])
    known = [u >= -1, u <= 1, dsp.expectation(u) == 0]
    problem = cp.Problem(cp.Minimize(x + dsp.saddle_max(dsp.expectation(later), known, pieces=1)))
    old = dsp.set_limits(scenarios=1)
    try:
        with pytest.warns(UserWarning, match="between -inf and"):
            problem.solve()
    finally:
        dsp.set_limits(**old)
    assert problem.status == cp.USER_LIMIT
