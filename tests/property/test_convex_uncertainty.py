"""Random functions that are convex in the uncertainty, judged at listed points in plain CVXPY."""

import itertools

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from tests.property.campaign import Campaign
from tests.property.verdicts import RESPONSE, assert_close, solve

N = 3
SIGNS = np.array(list(itertools.product((-1, 0, 1), repeat=N)), dtype=float)
CIRCLE = np.exp(2j * np.pi * np.arange(240) / 240)


def _polytope(rng):
    """A set, and points of it that include its vertices."""
    centre, spread = rng.normal(size=N) / 2, rng.uniform(0.2, 1, N)
    points = rng.normal(size=(5, N))
    within = lambda most: centre + spread * SIGNS[np.abs(SIGNS).sum(axis=1) <= most]  # noqa: E731
    return [
        (lambda u: sets.box(u, centre - spread, centre + spread), within(3), {}),
        (lambda u: sets.budget(u, 2, center=centre, deviation=spread), within(2), {}),
        (lambda u: [cp.norm1((u - centre) / spread) <= 1], within(1), {}),
        (sets.simplex, np.eye(N), {}),
        (lambda u: sets.convex_hull(u, points), points, {}),
        (
            lambda u: [cp.sum(u) <= 2.5],
            SIGNS[(SIGNS >= 0).all(1) & (SIGNS.sum(1) < 3)],
            {"boolean": True},
        ),
        (lambda u: [cp.norm2(u) <= 1.5], SIGNS[np.abs(SIGNS).sum(axis=1) <= 2], {"integer": True}),
    ][rng.integers(7)]


def _ellipse(rng):
    centre, factor = rng.normal(size=N) / 2, rng.normal(size=(N, 2)) / 2
    points = centre + np.column_stack([CIRCLE.real, CIRCLE.imag]) @ factor.T
    return lambda u: sets.ellipsoid(u, factor=factor, center=centre), points, {}


def _lmi(e):
    return cp.lambda_max(cp.bmat([[e[0], e[1]], [e[1], e[2]]]))


# Of a residual e. The first ones are exact over an ellipse too.
FUNCTIONS = {
    "abs": cp.abs,
    "norm1": lambda e: cp.norm1(e) + e[0],
    "norm_inf": cp.norm_inf,
    "maxima": lambda e: cp.maximum(e[0], -2 * e[1]) + cp.pos(e[2]) - cp.min(e),
    "norm2": cp.norm2,
    "squares": lambda e: cp.sum_squares(e) - e[1],
    "mixed rows": lambda e: cp.hstack(
        [cp.norm2(e), cp.exp(e[0] / 3), cp.pos(cp.norm2(e) - 1), e[1]]
    ),
    "log_sum_exp": cp.log_sum_exp,
    "huber": lambda e: cp.sum(cp.huber(e)),
    "lambda_max": _lmi,
}


class Case:
    def __init__(self, lead, seed):
        rng = np.random.default_rng([seed, *lead.encode()])
        round_ = list(FUNCTIONS).index(lead) < 7 and rng.random() < 0.35
        self.the_set, self.points, self.attributes = (_ellipse if round_ else _polytope)(rng)
        self.name, self.negated = f"{lead}:{seed}", rng.random() < 0.3
        # With the identity the terms look separate, which they are only over a box.
        A, B = rng.normal(size=(N, N)), np.eye(N) if rng.random() < 0.5 else rng.normal(size=(N, N))
        b, moves = rng.normal(size=N), rng.random() < 0.5
        self.f = lambda x, u: FUNCTIONS[lead](
            A @ x - b + B @ (cp.multiply(u, x + 1) if moves else u)
        )

    def checks(self):
        return {"listed points": self.check}

    def check(self):
        x, u = cp.Variable(N), dsp.LocalVariable(N, **self.attributes)
        f = self.f(x, u)
        level = cp.Variable(f.shape)
        robust = dsp.for_all(-f >= -level if self.negated else f <= level, self.the_set(u))
        cost = cp.Minimize(cp.sum(level) + cp.sum_squares(x) / 4)
        found = solve(cp.Problem(cost, [robust]))
        at = lambda point: np.ravel(self.f(x.value, cp.Constant(point)).value)  # noqa: E731
        worst = np.max([at(point) for point in self.points], axis=0)
        assert_close(np.ravel(level.value), worst, RESPONSE, "the levels")
        assert_close(np.ravel(robust.dual_value), np.ones(f.size), RESPONSE, "the duals")
        level.value = level.value - 1
        assert_close(np.ravel(robust.violation()), np.ones(f.size), RESPONSE, "the violation")
        for row, point in enumerate(robust.worst_case(u).reshape(-1, N)):
            assert_close(at(point)[row], worst[row], RESPONSE, "the value at the worst case")
            v = cp.Variable(N)
            distance = cp.Problem(cp.Minimize(cp.norm_inf(v - point)), self.the_set(v)).solve(
                cp.CLARABEL
            )
            assert_close(distance, 0, RESPONSE, "the worst case's distance from the set")
        if len(self.points) < 30:
            listed = cp.Problem(cost, [self.f(x, cp.Constant(p)) <= level for p in self.points])
            assert_close(found, listed.solve(cp.CLARABEL), RESPONSE, "the optimal value")

    def __repr__(self):
        return f"{self.name} over {listed_set(self)}"


def listed_set(case):
    return [str(c) for c in case.the_set(cp.Variable(N, name="u"))], case.attributes


def test_counterparts_agree_with_listed_points(capsys):
    campaign = Campaign(Case, FUNCTIONS, quick=40)
    campaign.run()
    with capsys.disabled():
        print(f"\n\nConvex in the uncertainty\n{campaign.report()}")
    campaign.assert_passed()
