"""Worst distributions of a scalar, against a linear program over the weights of a fine grid."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import dsp
from dsp import LocalVariable, for_all, saddle_max, saddle_min, sets
from dsp import expectation as E
from tests.dsp.models import rule_calls
from tests.rules.samples import ON_GRIDS

GRID, SEEN = np.linspace(-2, 3, 501), np.array([-1.0, 0.2, 0.5, 2.0])


def near(value):
    return pytest.approx(value, rel=2e-4, abs=2e-4)


def within(z):
    return [z >= -2, z <= 3]


def transport(p, radius, weights=None):
    def reference():
        plan = cp.Variable((len(SEEN), len(GRID)), nonneg=True)
        far = np.abs(SEEN[:, None] - GRID)
        cost = far**p - radius**p if p < np.inf else 1.0 * (far > radius + 1e-9)
        mass = cp.sum(plan, axis=1) == (0.25 if weights is None else weights)
        return cp.sum(plan, axis=0), [mass, cp.sum(cp.multiply(cost, plan)) <= 0]

    return lambda z: sets.wasserstein(z, SEEN, radius, p=p, weights=weights) + within(z), reference


def weighted(conditions):
    def reference():
        w = cp.Variable(len(GRID), nonneg=True)
        return w, [cp.sum(w) == 1, *conditions(w)]

    return reference


def regimes(free):
    def ours(z):
        w = LocalVariable(2) if free else np.array([0.3, 0.7])
        parts = [[z <= 0.5, E(z) == -0.5], [z >= 0, E(cp.abs(z - 1)) <= 0.5]]
        return [*sets.mixture(parts, w), *within(z), E(z) <= 0.6, *([w >= 0.2] if free else [])]

    def reference():
        a, b = (cp.Variable(len(GRID), nonneg=True) for _ in range(2))
        own = [a[GRID > 0.5001] == 0, b[GRID < -1e-4] == 0, a @ (GRID + 0.5) == 0]
        own += [b @ (np.abs(GRID - 1) - 0.5) <= 0, (a + b) @ GRID <= 0.6, cp.sum(a + b) == 1]
        return a + b, own + ([cp.sum(a) >= 0.2, cp.sum(b) >= 0.2] if free else [cp.sum(a) == 0.3])

    return ours, reference


SETS = {
    "support": (within, weighted(lambda w: [])),
    "mean": (lambda z: [*within(z), E(z) == 0.4], weighted(lambda w: [w @ GRID == 0.4])),
    "deviation": (
        lambda z: [*within(z), cp.abs(E(z)) <= 0.1, E(cp.abs(z)) <= 0.7],
        weighted(lambda w: [cp.abs(w @ GRID) <= 0.1, w @ np.abs(GRID) <= 0.7]),
    ),
    "exponential": (
        lambda z: [*within(z), E(cp.exp(z)) <= 2, E(cp.log(z + 3)) >= 1],
        weighted(lambda w: [w @ np.exp(GRID) <= 2, w @ np.log(GRID + 3) >= 1]),
    ),
    "moments": (
        lambda z: sets.moments(z, 0.5, 0.64, mean_radius=0.25, scale=1.5) + within(z),
        weighted(lambda w: [cp.abs(w @ GRID - 0.5) <= 0.2, w @ (GRID - 0.5) ** 2 <= 0.96]),
    ),
    "order 1": transport(1, 0.3, np.array([0.1, 0.2, 0.3, 0.4])),
    "order 2": transport(2, 0.4),
    "order infinity": transport(np.inf, 1.2),
    "regimes": regimes(False),
    "uncertain regimes": regimes(True),
}
LOSSES = {
    "bilinear": lambda x, z: x * z,
    "newsvendor": lambda x, z: cp.maximum(x - z, 3 * (z - x)),
    "concave": lambda x, z: x * z - cp.square(z - 1),
    "two kinks": lambda x, z: cp.abs(x * z - 1) + cp.pos(z - x),
}


def on_the_grid(reference, values):
    w, constraints = reference()
    return cp.Problem(cp.Maximize(w @ values), constraints).solve(solver=cp.SCIPY)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", SETS)
def test_the_value_and_a_distribution_that_attains_it(kind, loss):
    (make_set, reference), f = SETS[kind], LOSSES[loss]
    x, z = cp.Variable(), LocalVariable()
    right = on_the_grid(reference, f(0.8, cp.Constant(GRID)).value)
    worst = saddle_max(E(f(x, z)), make_set(z))
    assert cp.Problem(cp.Minimize(worst), [x == 0.8]).solve(solver=cp.CLARABEL) == near(right)
    assert worst.value == near(right)
    points, weights = worst.distribution(z)
    assert weights @ f(0.8, cp.Constant(points)).value == near(right)
    assert weights.min() > 0 and weights.sum() == near(1)
    assert points.min() >= -2 - 1e-4 and points.max() <= 3 + 1e-4


@pytest.mark.parametrize("kind", SETS)
def test_each_row_has_its_own_distribution(kind):
    (make_set, reference), t, z = SETS[kind], cp.Variable(3), LocalVariable()
    rows = for_all(E(cp.hstack([z, -z, cp.abs(z - 1)])) <= t, make_set(z))
    cp.Problem(cp.Minimize(cp.sum(t)), [rows]).solve(solver=cp.CLARABEL)
    assert t.value == near([on_the_grid(reference, v) for v in (GRID, -GRID, np.abs(GRID - 1))])
    assert rows.dual_value == near([1, 1, 1]) and rows.violation() == near([0, 0, 0])


@pytest.mark.parametrize("kind", ["mean", "order 1", "regimes"])
def test_a_row_without_an_expectation_holds_on_the_support(kind):
    t, z = cp.Variable(), LocalVariable()
    row = for_all(z <= t, SETS[kind][0](z))
    assert cp.Problem(cp.Minimize(t), [row]).solve() == near(3)
    assert row.worst_case(z) == near(3)


def chance(level, more=lambda z: [], **options):
    t, z = cp.Variable(), LocalVariable(name="z")
    row = for_all(dsp.probability(z <= t) >= level, sets.moments(z, 1, 4) + more(z), **options)
    return cp.Problem(cp.Minimize(t), [row])


@pytest.mark.parametrize("level", [0.2, 0.9, cp.Parameter(value=0.8, nonneg=True)])
def test_cantellis_bound(level):
    a = getattr(level, "value", level)
    assert chance(level).solve(solver=cp.CLARABEL) == near(1 + 2 * (a / (1 - a)) ** 0.5)


def test_a_probability_on_a_bounded_support_is_exact():
    t = chance(0.3, within).solve(solver=cp.CLARABEL)
    reference = weighted(lambda w: [w @ GRID == 1, w @ (GRID - 1) ** 2 <= 4])
    above, below = (on_the_grid(reference, 1.0 * (t + step < GRID)) for step in (1e-4, -0.02))
    assert above <= 0.7 < below


def mean_square(x, z):
    return saddle_max(E(cp.square(x * z - 1)), sets.wasserstein(z, SEEN, 0.4, p=2))


def test_a_mean_square_over_a_ball_of_order_two():
    z = LocalVariable()
    worst = mean_square(cp.Variable(value=0.8), z)
    assert worst.value == near(on_the_grid(transport(2, 0.4)[1], (0.8 * GRID - 1) ** 2))
    points, weights = worst.distribution(z)
    assert weights @ (0.8 * points - 1) ** 2 == near(worst.value)
    assert weights @ (points - SEEN) ** 2 == near(0.16)


def test_these_models_use_every_rule_that_has_no_samples():
    t, z = cp.Variable(2), LocalVariable()
    rows = for_all([E(cp.hstack([z, -z])) <= t, z <= t], SETS["mean"][0](z))
    rows.append(for_all(E(cp.abs(z - E(z))) <= t[0], SETS["mean"][0](z)))
    rows.append(for_all(E(cp.hstack([z, -z])) <= t, SETS["regimes"][0](z)))
    rows += chance(0.9, within, exact=False).constraints
    coin = LocalVariable(boolean=True)
    rows.append(for_all(E(cp.abs(coin - t[0])) <= 1, [E(coin) == 0.3]))
    rows.append(for_all(E(cp.square(z - t[0])) <= 9, sets.moments(z, 1, 4)))
    rows.append(for_all(E(cp.square(z - E(z))) <= t[0], within(z)))
    subjects = [*rows, *chance(0.9).constraints, mean_square(t[0], LocalVariable())]
    fired = {step.rule for subject in subjects for step in dsp.explain(subject).steps}
    assert fired >= ON_GRIDS - {"chance_excess"}  # which runs when the constraint is made


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_new_samples_and_radii_run_no_rule(p):
    x, z = cp.Variable(), LocalVariable()
    seen, radius = cp.Parameter(4, value=SEEN / 2), cp.Parameter(nonneg=True, value=0.1)
    ball = sets.wasserstein(z, seen, radius, p=p) + within(z)
    problem = cp.Problem(cp.Minimize(saddle_max(E(LOSSES["newsvendor"](x, z)), ball)), [x == 0.8])
    problem.solve(solver=cp.CLARABEL)
    for seen.value, radius.value in [(SEEN, 0.4), (SEEN, 0)]:
        right = on_the_grid(transport(p, radius.value)[1], np.maximum(0.8 - GRID, 3 * GRID - 2.4))
        assert problem.solve(solver=cp.CLARABEL) == near(right)
    with rule_calls() as calls:
        radius.value = 0.2
        problem.solve(solver=cp.CLARABEL)
    assert calls.call_count == 0


def test_a_new_mean_runs_no_rule():
    x, z, mean = cp.Variable(), LocalVariable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(saddle_max(E(cp.abs(z - x)), sets.moments(z, mean, 4))))
    problem.solve(solver=cp.CLARABEL)
    with rule_calls() as calls:
        mean.value = 5
        assert problem.solve(solver=cp.CLARABEL) == near(2)
    assert calls.call_count == 0 and x.value == pytest.approx(5, abs=1e-2)


@pytest.mark.parametrize(
    "make_set",
    [
        lambda z: [*within(z), E(z) == 4],
        lambda z: [E(z) == 2, E(cp.square(z)) <= 3],
        lambda z: [*sets.wasserstein(z, SEEN, 0.1), z >= 0],
        lambda z: [*sets.wasserstein(z, SEEN, 0.1), E(z) >= 1],
        lambda z: [*sets.mixture([[z == 0], [z == 1]]), E(z) == 0.9],
        lambda z: sets.mixture([[z >= 0, E(z) <= -1], [z == 1]]),
    ],
)
def test_moments_that_no_distribution_has(make_set):
    x, z = cp.Variable(), LocalVariable(name="demand")
    with pytest.raises(dsp.DSPError, match=r"(?s)demand.* empty|empty.*demand"):
        cp.Problem(cp.Minimize(saddle_max(E(cp.abs(z - x)), make_set(z)))).solve()


def test_a_worst_case_that_no_distribution_attains():
    x, z = cp.Variable(value=9.0), LocalVariable()
    worst = saddle_max(E(cp.pos(z - x)), sets.wasserstein(z, SEEN, 0.5))
    assert worst.value == near(0.5)
    with pytest.raises(dsp.DSPError, match="not attained"):
        worst.distribution(z)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_scarfs_bound_in_any_unit(unit):
    x, d = cp.Variable(), LocalVariable()
    sales = saddle_min(E(cp.minimum(x, d)), sets.moments(d, 80 * unit, (25 * unit) ** 2))
    problem = cp.Problem(cp.Maximize(7 * sales - 3 * x))
    assert problem.solve() / unit == near(320 - 25 * 12**0.5)
    assert pickle.loads(pickle.dumps(problem)).solve() / unit == near(320 - 25 * 12**0.5)


def test_a_rule_for_each_component_at_a_point():
    t, z = cp.Variable(), LocalVariable()
    sides = sets.mixture([[z >= -2, z <= 0, E(z) == -1], [z >= 0, z <= 3, E(z) == 2]])
    size = dsp.adaptive((), z, per=sides)
    rows = for_all([size >= z, size >= -z, E(size) <= t], sides)
    assert cp.Problem(cp.Minimize(t), rows).solve() == near(1.5)
    assert [size.at(1, component=k).value for k in (0, 1)] == near([-1, 1])
    with pytest.raises(dsp.DSPError, match="component="):
        size.at(1)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda x, z: for_all(E(z) + z <= x, [E(z) == 0]), "outside an expectation"),
        (lambda x, z: cp.Problem(cp.Minimize(x + E(z))).solve(), "noise"),
        (lambda x, z: for_all(dsp.probability(z <= x) >= 2, within(z)), "level"),
        (lambda x, z: dsp.probability(z == x), "<= or >="),
        (lambda x, z: sets.wasserstein(z, SEEN, 1, p=3), "p must be"),
        (lambda x, z: sets.wasserstein(z, np.ones((4, 2)), 1), "samples"),
        (lambda x, z: sets.moments(x, 0, 1), "LocalVariable"),
        (lambda x, z: dsp.adaptive(2, z, mask=np.ones((3, 1))), "mask"),
        (lambda x, z: dsp.adaptive(2, x), "LocalVariables"),
    ],
)
def test_slips(slip, words):
    with pytest.raises(dsp.DSPError, match=words):
        slip(cp.Variable(), LocalVariable(name="noise"))
