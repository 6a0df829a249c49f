"""Each set's support function, through our dual, against a formula that shares no code with it."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import dsp
from dsp import sets

V = np.array([3.0, -4.0, 1.0, 2.0])
CENTER = np.array([1.0, 0.5, -2.0, 0.0])
DEVIATION = np.array([0.5, 2.0, 0.0, 3.0])
FACTOR = np.array([[1.0, 0.0], [2.0, 1.0], [0.0, -1.0], [0.5, 3.0]])
SINGULAR = FACTOR @ FACTOR.T
COVARIANCE = SINGULAR + np.eye(4)
SCENARIOS = np.array([[1.0, 0, 0, 2], [0, -1, 4, 0], [2, 2, 2, 2]])
UNIFORM = np.full(4, 0.25)
SKEWED = np.array([0.1, 0.2, 0.3, 0.4])
WITH_ZERO = np.array([0.0, 0.5, 0.25, 0.25])
DISTANCES = np.abs(np.arange(4.0)[:, None] - np.arange(4))
TO_GRID = np.abs(np.array([0.5, 2.0])[:, None] - np.arange(4))


def worst_case_problem(build, direction):
    x, u = cp.Variable(np.shape(direction)), dsp.LocalVariable(np.shape(direction))
    return cp.Problem(cp.Minimize(dsp.saddle_max(dsp.inner(x, u), build(u))), [x == direction])


def optimum(problem):
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.solution.opt_val


def support(build, direction=V):
    return optimum(worst_case_problem(build, direction))


def fill(values, capacities, total):
    """The most that `total` earns when it is poured into the best entries first."""
    earned = 0
    for index in np.argsort(-values):
        amount = min(capacities[index], total)
        earned, total = earned + amount * values[index], total - amount
    return earned


def box_support(lower, upper):
    return np.where(V > 0, V * upper, V * lower).sum()


def ball_support(radius, p=2, center=0):
    dual = {1: np.inf, np.inf: 1, "inf": 1}.get(p) or p / (p - 1)
    return np.sum(V * center) + radius * np.linalg.norm(V, dual)


def ellipsoid_support(radius, covariance=None, factor=None, center=0):
    covariance = factor @ factor.T if covariance is None else covariance
    return np.sum(V * center) + radius * np.sqrt(V @ covariance @ V)


def budget_support(gamma, center=0, deviation=1):
    return np.sum(V * center) + fill(np.abs(V * deviation), np.ones(4), gamma)


def hull_support(scenarios):
    return max(scenarios @ V)


def cvar_support(level, center=UNIFORM):
    """The formula of Rockafellar and Uryasev, whose minimum lies at one of the outcomes."""
    return min(t + center @ np.maximum(V - t, 0) / (1 - level) for t in V)


def kl_support(radius, center=UNIFORM):
    """The entropic value at risk."""
    if radius == 0:
        return center @ V

    def bound(t):
        return t * (radius + logsumexp(V[center > 0] / t, b=center[center > 0]))

    return minimize_scalar(bound, bounds=(1e-9, 1e3), options={"xatol": 1e-10}).fun


def chi2_support(radius, center=UNIFORM):
    """Mean plus deviations of the outcomes, cut off from below at the best level."""

    def bound(level):
        cut = np.maximum(V, level)
        return center @ cut + np.sqrt(radius * center @ (cut - center @ cut) ** 2)

    edges = np.sort(V)
    options = {"xatol": 1e-10}
    inside = [
        minimize_scalar(bound, bounds=edges[i : i + 2], options=options).fun for i in range(3)
    ]
    return min(*inside, *map(bound, edges))


def tv_support(radius, center=UNIFORM):
    """Mass moves from the lowest outcomes to the highest."""
    moved = min(radius, 1)
    return center @ V + moved * V.max() + fill(-V, center, moved)


def wasserstein_support(radius, cost, center=None):
    """The dual in the price of transport, which is piecewise linear: try every kink."""
    center = np.full(len(cost), 1 / len(cost)) if center is None else center
    kinks = [
        abs((V[j] - V[k]) / (row[j] - row[k]))
        for row in cost
        for j in range(4)
        for k in range(j)
        if row[j] != row[k]
    ]
    return min(price * radius + center @ (V - price * cost).max(axis=1) for price in [0, *kinks])


FORMULAS = {
    "box": box_support,
    "norm_ball": ball_support,
    "ellipsoid": ellipsoid_support,
    "budget": budget_support,
    "convex_hull": hull_support,
    "simplex": V.max,
    "cvar": cvar_support,
    "kl_ball": kl_support,
    "chi2_ball": chi2_support,
    "tv_ball": tv_support,
    "wasserstein_ball": wasserstein_support,
}

# Two sets of arguments for each set; the second is what a Parameter changes to.
ARGUMENTS = {
    "box": [{"lower": CENTER - 1, "upper": CENTER + 2}, {"lower": -DEVIATION, "upper": SKEWED}],
    "norm_ball": [{"radius": 2, "center": CENTER}, {"radius": 0.5, "center": SKEWED}],
    "ellipsoid": [
        {"radius": 2, "factor": FACTOR, "center": CENTER},
        {"radius": 0.5, "factor": FACTOR[::-1], "center": SKEWED},
    ],
    "budget": [
        {"gamma": 1.5, "center": CENTER, "deviation": DEVIATION},
        {"gamma": 3, "center": SKEWED, "deviation": SKEWED},
    ],
    "convex_hull": [{"scenarios": SCENARIOS}, {"scenarios": -SCENARIOS}],
    "simplex": [{}, {}],
    "cvar": [{"level": 0.6, "center": SKEWED}, {"level": 0.1, "center": SKEWED[::-1]}],
    "kl_ball": [{"radius": 0.1, "center": SKEWED}, {"radius": 0.4, "center": SKEWED[::-1]}],
    "chi2_ball": [{"radius": 0.05, "center": SKEWED}, {"radius": 0.9, "center": SKEWED[::-1]}],
    "tv_ball": [{"radius": 0.1, "center": SKEWED}, {"radius": 0.4, "center": SKEWED[::-1]}],
    "wasserstein_ball": [
        {"radius": 0.3, "cost": DISTANCES, "center": SKEWED},
        {"radius": 0.8, "cost": DISTANCES**2, "center": WITH_ZERO},
    ],
}

CASES = [
    *[(name, arguments) for name, both in ARGUMENTS.items() for arguments in both],
    ("box", {"lower": -1, "upper": 2}),
    ("box", {"lower": CENTER, "upper": CENTER}),
    ("box", {"lower": np.array([-np.inf, -2, 0, 0]), "upper": np.array([1, np.inf, 1, 1])}),
    *[("norm_ball", {"radius": 2, "p": p}) for p in (1, 1.5, 2, 3, np.inf, "inf")],
    ("norm_ball", {"radius": 0, "center": CENTER}),
    ("norm_ball", {"radius": 1, "p": 1, "center": 2}),
    ("ellipsoid", {"radius": 2, "covariance": COVARIANCE, "center": CENTER}),
    ("ellipsoid", {"radius": 1, "covariance": SINGULAR}),
    ("ellipsoid", {"radius": 1, "covariance": np.diag(DEVIATION)}),
    ("ellipsoid", {"radius": 1, "covariance": np.zeros((4, 4)), "center": CENTER}),
    *[("budget", {"gamma": gamma}) for gamma in (0, 2.5, 9)],
    ("budget", {"gamma": 2, "deviation": 0.5}),
    ("convex_hull", {"scenarios": SCENARIOS[:1]}),
    *[("cvar", {"level": level}) for level in (0, 0.5, 0.95)],
    *[
        (name, arguments)
        for name in ("kl_ball", "chi2_ball", "tv_ball")
        for arguments in [{"radius": 0}, {"radius": 5}, {"radius": 0.2, "center": WITH_ZERO}]
    ],
    *[("wasserstein_ball", {"radius": radius, "cost": DISTANCES}) for radius in (0, 9)],
    ("wasserstein_ball", {"radius": 0.6, "cost": TO_GRID}),
]


def test_every_set_is_tested():
    of_distributions = {"moments", "wasserstein", "mixture"}  # in test_ambiguity.py
    of_distributions.add("fitted")  # in test_fitted.py
    assert sorted({*sets.__all__} - of_distributions) == sorted(FORMULAS) == sorted(ARGUMENTS)


@pytest.mark.parametrize("name, arguments", CASES)
def test_support_function(name, arguments):
    value = support(lambda u: getattr(sets, name)(u, **arguments))
    assert value == approx(FORMULAS[name](**arguments), abs=1e-5)


def choices_of_parameters():
    for name, (first, _) in ARGUMENTS.items():
        for keys in dict.fromkeys([*[(key,) for key in first], tuple(first)]):
            if keys:
                yield pytest.param(name, keys, id=f"{name}-{'-'.join(keys)}")


@pytest.mark.parametrize("name, keys", list(choices_of_parameters()))
def test_parameters_are_dpp_and_solved_again(name, keys):
    first = ARGUMENTS[name][0]
    parameters = {key: cp.Parameter(np.shape(first[key])) for key in keys}

    def build(u):
        constraints = getattr(sets, name)(u, **first | parameters)
        assert all(constraint.is_dcp(dpp=True) for constraint in constraints)
        return constraints

    problem = worst_case_problem(build, V)
    for arguments in ARGUMENTS[name]:
        for key in keys:
            parameters[key].value = arguments[key]
        expected = FORMULAS[name](**first | {key: arguments[key] for key in keys})
        assert optimum(problem) == approx(expected, abs=1e-5)
    assert dsp.to_dcp(problem).is_dpp()


@pytest.mark.parametrize("name", ARGUMENTS)
def test_one_list_serves_many_robust_constraints(name):
    arguments = ARGUMENTS[name][0]
    u, scale, bound = dsp.LocalVariable(4), cp.Variable(), cp.Variable(3)
    region = getattr(sets, name)(u, **arguments)
    rows = [
        dsp.for_all(scale * (V @ u) <= bound[0], region),
        dsp.for_all(np.outer([1, 2], V) @ u <= bound[1:], region),
    ]
    optimum(cp.Problem(cp.Minimize(cp.sum(bound)), [*rows, scale == 3]))
    assert bound.value / [3, 1, 2] == approx(FORMULAS[name](**arguments), abs=1e-5)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_set_serves_a_player_of_a_saddle_point_problem(name):
    arguments = ARGUMENTS[name][0]
    x, y = cp.Variable(4), cp.Variable(4)
    constraints = [x == V, *getattr(sets, name)(y, **arguments)]
    dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, y)), constraints).solve()
    assert V @ y.value == approx(FORMULAS[name](**arguments), abs=1e-5)


def test_plus_intersects():
    def build(u):
        return sets.norm_ball(u, 2) + sets.box(u, upper=0.5) + sets.budget(u, 2.2, deviation=1.5)

    u = cp.Variable(4)
    region = [cp.sum_squares(u) <= 4, u <= 0.5, u >= -1.5, cp.sum(cp.abs(u)) <= 3.3]
    assert support(build) == approx(optimum(cp.Problem(cp.Maximize(V @ u), region)), abs=1e-5)


def test_sets_on_parts_of_a_variable():
    value = support(lambda u: sets.norm_ball(u[:2]) + sets.convex_hull(2 * u[2:], np.eye(2)))
    assert value == approx(5 + 1, abs=1e-5)


def test_a_box_may_be_open():
    assert sets.box(dsp.LocalVariable(2)) == []
    assert support(lambda u: sets.box(u, lower=2), -np.ones(2)) == approx(-4, abs=1e-5)


M = np.array([[1.0, -2.0, 3.0], [-6.0, 5.0, 4.0]])
N = np.array([[1.0, 2.0, 0.0], [0.5, 0.0, 3.0]])


@pytest.mark.parametrize(
    "build, direction, expected",
    [
        (lambda u: sets.box(u, 0, N), M, 13),
        (lambda u: sets.norm_ball(u), M, np.sqrt(91)),
        (lambda u: sets.norm_ball(u, p=1, center=N.tolist()), M, 6 + 6),
        (lambda u: sets.norm_ball(u, p=np.inf), M, 21),
        (lambda u: sets.budget(u, 1.5, deviation=N), M, 12 + 2),
        (lambda u: sets.convex_hull(u, [N, -N, np.ones((2, 3))]), M, 6),
        (sets.simplex, M, 5),
        (lambda u: sets.norm_ball(u, 2, center=1), -3.0, 3),
        (lambda u: sets.budget(u, 0.5, deviation=4), -3.0, 6),
        (lambda u: sets.ellipsoid(u, covariance=4), -3.0, 6),
        (lambda u: sets.convex_hull(u, [1, -2, 5]), -3.0, 6),
        (lambda u: sets.box(u, 0, DEVIATION), V[:, None], 7.5),
        (lambda u: sets.ellipsoid(u, factor=np.eye(4), center=CENTER), V[:, None], 30**0.5 - 1),
        (lambda u: sets.tv_ball(u, 0.1, center=SKEWED), V[:, None], 0.6 + 0.7),
    ],
)
def test_matrices_scalars_and_columns(build, direction, expected):
    assert support(build, direction) == approx(expected, abs=1e-5)


def test_a_covariance_in_mixed_units_keeps_its_small_directions():
    covariance = np.diag([1e10, 1e-8])
    value = support(lambda u: sets.ellipsoid(u, covariance=covariance), np.array([0, 1e4]))
    assert value == approx(1, abs=1e-5)


def labelled(array):
    index = np.arange(len(array))[::-1]
    return pd.Series(array, index) if array.ndim == 1 else pd.DataFrame(array, index)


@pytest.mark.parametrize(
    "form",
    [np.ndarray.tolist, np.float32, labelled, cp.Constant, lambda a: sp.coo_matrix(np.c_[a])],
    ids=["list", "float32", "pandas", "constant", "sparse"],
)
@pytest.mark.parametrize("name", ["box", "ellipsoid", "convex_hull", "wasserstein_ball"])
def test_forms_of_data(name, form):
    arguments = ARGUMENTS[name][0]
    given = {key: form(value) if np.ndim(value) else value for key, value in arguments.items()}
    value = support(lambda u: getattr(sets, name)(u, **given))
    assert value == approx(FORMULAS[name](**arguments), abs=1e-5)


@pytest.mark.parametrize(
    "build, reason",
    [
        (lambda u: sets.box(u, [0, 0, 2, 0], 1), r"empty.*lower exceeds upper at index \[2\]"),
        (lambda u: sets.box(u, np.inf), "lower is inf"),
        (lambda u: sets.box(u, [0, 1]), r"lower.*\(4,\).*\(2,\)"),
        (lambda u: sets.box(u, 0, [1, np.nan, 1, 1]), r"upper is NaN.*\[1\]"),
        (lambda u: sets.box(u, pd.Series([1, None, 1, 1], dtype="Float64")), "lower.*missing"),
        (lambda u: sets.box(u, "low"), "lower must be an array of real numbers"),
        (lambda u: sets.box(u, [cp.Parameter(), 0, 0, 0]), "cp.hstack"),
        (lambda u: sets.norm_ball(u, -1), "radius must not be negative, but is -1"),
        (lambda u: sets.norm_ball(u, np.nan), "radius is NaN"),
        (lambda u: sets.norm_ball(u, np.inf), "radius is inf"),
        (lambda u: sets.norm_ball(u, V), "radius must be a scalar"),
        (lambda u: sets.norm_ball(u, cp.Parameter(4)), "radius must be a scalar"),
        (lambda u: sets.norm_ball(u, cp.Variable(name="size")), "radius.*variable size"),
        (lambda u: sets.norm_ball(u, p=0.5), "p must be"),
        (lambda u: sets.norm_ball(u, p="nuc"), "p must be"),
        (lambda u: sets.norm_ball(u, center=1j * V), "center must be an array of real numbers"),
        (lambda u: sets.norm_ball(u, center=cp.Parameter(3)), r"center.*\(4,\).*\(3,\)"),
        (lambda u: sets.norm_ball(cp.square(u)), "affine"),
        (lambda u: sets.ellipsoid(u), "exactly one"),
        (lambda u: sets.ellipsoid(u, covariance=COVARIANCE, factor=FACTOR), "exactly one"),
        (lambda u: sets.ellipsoid(u, factor=FACTOR.T), "4 rows"),
        (lambda u: sets.ellipsoid(u, factor=np.nan * sp.eye(4)), "factor is NaN"),
        (lambda u: sets.ellipsoid(u, covariance=np.eye(3)), r"\(4, 4\).*\(3, 3\)"),
        (lambda u: sets.ellipsoid(u, covariance=np.tri(4)), "symmetric"),
        (lambda u: sets.ellipsoid(u, covariance=-np.eye(4)), "negative"),
        (lambda u: sets.ellipsoid(u, covariance=2 - np.eye(4)), "semidefinite"),
        (lambda u: sets.ellipsoid(u, covariance=cp.Parameter((4, 4))), "as factor"),
        (lambda u: sets.budget(u, -1), "gamma must not be negative"),
        (lambda u: sets.budget(u, 1, deviation=V), r"deviation.*-4 at index \[1\]"),
        (lambda u: sets.convex_hull(u, SCENARIOS.T), r"each row.*\(4, 3\)"),
        (lambda u: sets.convex_hull(u, []), "scenarios is empty"),
        (lambda u: sets.convex_hull(u, [[1, 2, 3, 4], [1]]), "array of real numbers"),
        (lambda u: sets.cvar(u, 95), "below 1"),
        (lambda u: sets.cvar(u, 1), "below 1"),
        (lambda u: sets.kl_ball(u, 1, center=[1, 1, 1, 1]), "distribution, but sums to 4"),
        (lambda u: sets.chi2_ball(u, 1, center=[1, 1, -1, 0]), "center must not be negative"),
        (lambda u: sets.tv_ball(u, 1, center=[0.5, 0.5]), r"center.*\(4,\).*\(2,\)"),
        (lambda u: sets.tv_ball(cp.reshape(u, (2, 2), order="C"), 1), "must be a vector"),
        (lambda u: sets.wasserstein_ball(u, 1, cost=TO_GRID.T), "column for each of the 4"),
        (lambda u: sets.wasserstein_ball(u, 1, cost=-DISTANCES), "cost must not be negative"),
        (lambda u: sets.wasserstein_ball(u, 0.1, cost=TO_GRID), "empty.*0.25"),
    ],
)
def test_bad_data_is_refused_with_the_variable_and_the_reason(build, reason):
    with pytest.raises(dsp.DSPError, match=f"shock.*{reason}") as caught:
        build(dsp.LocalVariable(4, name="shock"))
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("constant", [V, cp.Parameter(4)])
def test_the_first_argument_must_be_a_variable(constant):
    with pytest.raises(dsp.DSPError, match="first argument must be the variable"):
        sets.simplex(constant)


def test_the_advice_for_moments_with_a_parameter_covariance():
    v, root = dsp.LocalVariable(2), cp.Parameter((2, 2), value=np.diag([3.0, 4]))
    with pytest.raises(dsp.DSPError, match=r"mean \+ F @ v"):
        sets.moments(v, 0, root)
    excess = dsp.expectation(cp.pos(cp.sum(1 + root @ v) - 2))
    worst = dsp.saddle_max(excess, sets.moments(v, 0, np.eye(v.size)))
    assert cp.Problem(cp.Minimize(worst)).solve() == pytest.approx(5 / 2, 1e-4)


def test_the_orders_of_a_wasserstein_set_may_be_numpy_numbers():
    z = dsp.LocalVariable()
    near = sets.wasserstein(z, [1.0, 3.0], 0.5, p=np.int64(1), norm=np.float64(1))
    worst = dsp.saddle_max(dsp.expectation(z), near)
    assert "norm=1" in str(worst) and worst.value == pytest.approx(2.5, 1e-6)
