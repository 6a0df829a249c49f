"""Models as people write them have counterparts of the size of hand-written ones."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, probability, saddle_max, sets
from dsp import expectation as E

RANDOM = np.random.default_rng(0)
D = sp.random_array((20, 30), density=0.1, rng=0).toarray()
X, CENTER, RADII = RANDOM.normal(size=30), RANDOM.normal(size=(20, 30)), RANDOM.uniform(1, 2, 20)


FLOOR = np.where(D != 0, 0, -np.inf)


def matrix(problem):
    return problem.get_problem_data(cp.CLARABEL)[0]["A"]


SETS = {
    "box": lambda Z: [Z >= -1, np.abs(CENTER) >= Z],
    "row budgets": lambda Z: [cp.abs(Z) <= 1, cp.sum(cp.abs(Z), axis=1) <= RADII],
    "column balls": lambda Z: [cp.norm(Z - CENTER, 2, axis=0) <= 2],
    "one ball": lambda Z: [cp.norm(Z / 2, "fro") <= 1, cp.norm(Z, "inf", axis=1) <= RADII],
    "squares": lambda Z: [cp.sum(cp.square(Z), axis=1) <= RADII, cp.sum_squares(Z) <= 1.5],
    "one-sided": lambda Z: [Z >= 0, Z <= 1, cp.sum(Z, axis=1) <= RADII],
    "infinite budget": lambda Z: [
        cp.abs(Z) <= 1,
        cp.norm1(Z, axis=1) <= np.where(RADII > 1.5, np.inf, 1),
    ],
    # The unused entries of these cannot stay at a centre.
    "off centre": lambda Z: [Z >= 0.02, cp.norm1(Z, axis=1) <= RADII],
    "two centres": lambda Z: [cp.abs(Z - 0.05) <= 0.03, cp.norm(Z, 2, axis=1) <= 0.12],
    "a sum that may cancel": lambda Z: [cp.abs(Z) <= 1, cp.sum(Z, axis=1) <= 0],
    "a sum with no floor": lambda Z: [
        Z >= FLOOR,
        Z <= 1,
        cp.sum(Z, axis=1) <= 0.5,
    ],
}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", SETS)
def test_a_sparse_weight_on_an_uncertain_matrix(name, form):
    x, t, Z = cp.Variable(30), cp.Variable(20), LocalVariable(D.shape)
    rows = for_all(cp.multiply(form(D), Z) @ x <= t, SETS[name](Z))
    cp.Problem(cp.Minimize(cp.sum(t)), [rows, x == X]).solve(solver=cp.CLARABEL)
    W = cp.Variable(D.shape)
    for k in (0, 7, 19):
        right = cp.Problem(cp.Maximize((D[k] * X) @ W[k]), SETS[name](W)).solve(solver=cp.CLARABEL)
        assert t.value[k] == approx(right, abs=1e-5)


def test_a_sparse_weight_costs_its_own_entries(low_limit):
    x, Z = cp.Variable(30, bounds=[np.zeros(30), 1]), LocalVariable(D.shape)
    rows = for_all(cp.multiply(sp.csr_array(D), Z) @ x <= 1, SETS["row budgets"](Z))
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [rows])
    assert matrix(problem).nnz <= 6 * np.count_nonzero(D) + 2 * 30 + 2 * 20
    assert "for_all" in str(dsp.explain(problem))


@pytest.fixture
def low_limit():
    old = dsp.set_limits(nonzeros=1500)
    yield
    dsp.set_limits(**old)


def test_dynamics_written_in_a_loop():
    A = 0.9 * np.linalg.qr(RANDOM.normal(size=(4, 4)))[0]
    w, start, t = LocalVariable((40, 4)), cp.Variable(4), cp.Variable(4)
    x = start
    for k in range(40):
        x = A @ x + w[k]
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [for_all(x <= t, sets.box(w, -1, 1)), start == 1])
    problem.solve()
    powers = [np.linalg.matrix_power(A, k) for k in range(41)]
    assert t.value == approx(powers[40].sum(axis=1) + np.abs(powers[:40]).sum(axis=(0, 2)), 1e-5)


@pytest.mark.parametrize("loss", [lambda e: e, cp.square], ids=["affine", "curved"])
def test_a_loop_past_the_limit_is_refused_by_name(low_limit, loss):
    A, w, x = RANDOM.normal(size=(8, 8)), LocalVariable((40, 8), name="w"), cp.Variable(8)
    for k in range(40):
        x = A @ x + w[k]
    with pytest.raises(dsp.DSPError, match=r"(?s)the (constraint|for_all of) .*set_limits"):
        cp.Problem(cp.Minimize(0), [for_all(loss(x) <= 1, sets.box(w, -1, 1))]).solve()


def test_the_rules_of_samples_share_no_new_variable():
    seen, stock, z = np.linspace(1, 2, 30), cp.Variable(), LocalVariable()
    near = sets.wasserstein(z, seen, 0.1, p="inf")
    extra = dsp.adaptive((), z, per=near)
    covered, bought = for_all([z <= stock + extra, extra >= 0], near)
    problem = cp.Problem(cp.Minimize(stock + saddle_max(E(2 * extra), near)), [covered, bought])
    assert (np.diff(matrix(problem).tocsc().indptr) >= 30).sum() == 1
    right = min(s + 2 * np.maximum(seen + 0.1 - s, 0).mean() for s in seen + 0.1)
    assert problem.solve() == approx(right, 1e-6)
    assert covered.dual_value == approx(1, 1e-5)


def test_a_set_around_each_sample():
    seen, z, moved = RANDOM.normal(size=(12, 3)), LocalVariable(3), LocalVariable()
    ball = sets.mixture([[cp.norm1(z - sample) <= moved] for sample in seen])
    worst = for_all(E(cp.pos(z @ X[:3])) <= 0, [*ball, E(moved) <= 0.2]).expr
    assert worst.value == approx(np.maximum(seen @ X[:3], 0).mean() + 0.2 * abs(X[:3]).max(), 1e-6)
    empty = saddle_max(E(z[0]), [*ball, E(moved) <= -0.2])
    with pytest.raises(dsp.DSPError, match="empty"):
        _ = empty.value


@pytest.mark.parametrize("support", [[], [-9]], ids=["closed form", "bounded"])
def test_a_vector_of_hinges(support):
    seen, z = RANDOM.normal(size=(12, 3)), LocalVariable(3)
    A, t = cp.Variable((5, 3)), cp.Variable(5)
    ball = sets.wasserstein(z, seen, 0.1, norm=1) + [z >= floor for floor in support]
    rows = for_all(cp.multiply(RADII[:5], E(cp.maximum(A @ z, X[:5] / 9))) <= t, ball)
    cp.Problem(cp.Minimize(cp.sum(t)), [rows, CENTER[:5, :3] == A]).solve()
    means = np.maximum(seen @ A.value.T, X[:5] / 9).mean(axis=0)
    assert t.value == approx(RADII[:5] * (means + 0.1 * np.abs(A.value).max(axis=1)), 1e-5)


def test_a_chance_under_two_moments_is_one_second_order_cone():
    x, z, C = cp.Variable(3), LocalVariable(3), np.diag([1.0, 2, 3])
    row = for_all(probability(z @ x <= 1) >= 0.9, sets.moments(z, np.ones(3), C, scale=4))
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [row])
    assert not problem.get_problem_data(cp.CLARABEL)[0]["dims"].psd
    assert problem.solve() == approx(1 / (1 + 6 * (6 / 11) ** 0.5), 1e-5)
    points, weights = row.distribution(z)
    assert weights @ points == approx(np.ones(3), abs=1e-4)
    assert weights @ ((points - 1) @ x.value) ** 2 == approx(4 * x.value @ C @ x.value, 1e-4)
    assert weights[points @ x.value > 1 - 1e-4].sum() == approx(0.1)


def test_scarfs_bound_for_each_of_many_products():
    mean, spread = 10 + RADII, RADII
    x, t, z = cp.Variable(20), cp.Variable(20), LocalVariable(20)
    known = [E(z) == mean, E(cp.square(z - mean)) <= spread**2]
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [for_all(E(cp.pos(z - x)) <= t, known), x == 11])
    assert matrix(problem).shape[0] <= 20 * 20
    problem.solve(solver=cp.CLARABEL)
    right = (mean - 11 + np.hypot(spread, mean - 11)) / 2
    assert t.value == approx(right, 1e-5)
    one = saddle_max(E(cp.pos(z[3] - 11)), known)
    points, weights = one.distribution(z)
    assert one.value == approx(right[3], 1e-5) and weights @ points == approx(mean, 1e-3)


def test_moments_that_a_bound_ties_together_are_all_priced():
    z = LocalVariable(9)
    known = [cp.abs(z) <= 5, E(z[0] + z[1]) - E(z[1]) <= 1, E(z[2:]) == 0]
    assert saddle_max(E(z[0]), known).value == approx(1, 1e-6)


def test_a_budget_for_each_row_is_one_set_however_it_is_spelled():
    def width(budgets):
        x, Z = cp.Variable(30), LocalVariable(CENTER.shape)
        rows = for_all(cp.multiply(CENTER, Z) @ x <= 1, [cp.abs(Z) <= 1, budgets(Z) <= RADII])
        return matrix(cp.Problem(cp.Maximize(cp.sum(x)), [rows])).shape[1]

    assert width(lambda Z: cp.sum(cp.abs(Z), axis=1)) == 30 + 20 + CENTER.size
