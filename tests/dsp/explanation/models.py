"""Small models of the kinds that papers print."""

import cvxpy as cp
import numpy as np

import dsp
from dsp import expectation as E
from dsp import for_all, saddle_max, sets

RANDOM = np.random.default_rng(1)
MEAN = np.array([1.0, 1.5, 2, 2.5])
SAMPLES = RANDOM.uniform(-0.5, 0.8, (20, 4))
ROOT = np.tril(RANDOM.uniform(0.1, 0.5, (4, 4)))
C, A = RANDOM.normal(size=(5, 4)), RANDOM.normal(size=(4, 4)) - 4 * np.eye(4)
LEFT, RIGHT = RANDOM.normal(size=(4, 3)), RANDOM.normal(size=(3, 4))


def variables(name="u"):
    return cp.Variable(4, name="x"), dsp.LocalVariable(4, name=name)


def portfolio(risk, x):
    return cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1, x >= 0])


def knapsack(the_set):
    x, u = variables()
    return cp.Problem(cp.Maximize(cp.sum(x)), [for_all((MEAN + u) @ x <= 3, the_set(u)), x >= 0])


def cvar(the_set):
    (x, z), tau = variables("z"), cp.Variable(name="tau")
    return portfolio(saddle_max(tau + E(cp.pos(-z @ x - tau)) / 0.1, the_set(z)), x)


def inventory(the_set):
    d = dsp.LocalVariable(4, name="d")
    order = dsp.adaptive(4, d, mask=np.tri(4, k=-1), name="order")
    enough = for_all([cp.cumsum(order - d) >= 0, order >= 0], the_set(d))
    return cp.Problem(cp.Minimize(saddle_max(cp.sum(order), the_set(d))), enough)


def lyapunov(uncertain):
    P = cp.Variable((4, 4), symmetric=True, name="P")
    M, the_set = uncertain()
    stable = for_all(M.T @ P + P @ M << -np.eye(4), the_set)
    return cp.Problem(cp.Minimize(cp.trace(P)), [stable, P >> 0])


def one_block():
    D = dsp.LocalVariable((3, 3), name="D")
    return A + LEFT @ D @ RIGHT, [cp.sigma_max(D) <= 0.1]


def two_gains():
    u = dsp.LocalVariable(2, name="u")
    return A + u[0] * ROOT + u[1] * LEFT @ RIGHT, [cp.abs(u) <= 0.1]


def fit(the_set):
    (x, u), t = variables(), cp.Variable(name="t")
    near = for_all(cp.norm2(C @ x - 1 + C @ cp.multiply(u, x)) <= t, the_set(u))
    return cp.Problem(cp.Minimize(t), [near])


def rows(the_set):
    x, u = variables()
    robust = for_all(np.abs(C) @ cp.multiply(1 + u, x) <= 1, the_set(u))
    return cp.Problem(cp.Maximize(cp.sum(x)), [robust, x >= 0])


def two_stage():
    (x, d), late = variables("d"), cp.Variable(4, name="late", nonneg=True)
    later = dsp.recourse(cp.Minimize(3 * cp.sum(late)), [x + late >= MEAN + d], [late])
    worst = saddle_max(later, [d >= 0, cp.sum(d) <= 1])
    return cp.Problem(cp.Minimize(cp.sum(x) + worst))


def chance():
    x, z = variables("z")
    likely = for_all(dsp.probability(z @ x <= 3) >= 0.9, sets.moments(z, MEAN, ROOT @ ROOT.T))
    return cp.Problem(cp.Maximize(cp.sum(x)), [likely, x >= 0])


def newsvendor(the_set):
    x, z = cp.Variable(name="x"), dsp.LocalVariable(name="z")
    return cp.Problem(cp.Minimize(x + saddle_max(E(3 * cp.pos(z - x)), the_set(z))))


def reweighted():
    x, w = cp.Variable(4, name="x"), dsp.LocalVariable(20, name="w")
    return portfolio(saddle_max(w @ (SAMPLES @ x), sets.kl_ball(w, 0.1)), x)


def budget(u):
    return [cp.norm_inf(u) <= 0.5, cp.norm1(u) <= 1]


MODELS = {
    "budget": lambda: knapsack(budget),
    "ellipsoid": lambda: knapsack(lambda u: sets.ellipsoid(u, covariance=ROOT @ ROOT.T)),
    "ball": lambda: knapsack(lambda u: [cp.norm2(u) <= 0.5]),
    "polytope": lambda: knapsack(lambda u: [C @ u <= 1, u >= -1, u <= 1]),
    "wasserstein": lambda: cvar(lambda z: [*sets.wasserstein(z, SAMPLES, 0.05), C @ z <= 3]),
    "wasserstein box": lambda: cvar(
        lambda z: [*sets.wasserstein(z, SAMPLES, 0.05), *sets.box(z, -1, 1)]
    ),
    "wasserstein 1-norm": lambda: cvar(
        lambda z: [*sets.wasserstein(z, SAMPLES, 0.05, norm=1), z >= -1]
    ),
    "wasserstein p=2": lambda: cvar(lambda z: sets.wasserstein(z, SAMPLES, 0.05, p=2)),
    "wasserstein p=inf": lambda: cvar(lambda z: sets.wasserstein(z, SAMPLES, 0.05, p="inf")),
    "wasserstein free": lambda: cvar(lambda z: sets.wasserstein(z, SAMPLES, 0.05)),
    "wasserstein scalar": lambda: newsvendor(
        lambda z: [*sets.wasserstein(z, SAMPLES[:, 0], 0.1), z <= 1]
    ),
    "moments": lambda: cvar(lambda z: sets.moments(z, MEAN, ROOT @ ROOT.T)),
    "scarf": lambda: newsvendor(lambda z: [E(z) == 1, E(cp.square(z)) <= 2, z >= 0]),
    "chance": chance,
    "rule over a box": lambda: inventory(lambda d: sets.box(d, 7, 13)),
    "rule over a ball": lambda: inventory(lambda d: [cp.norm2(d - 10) <= 3]),
    "rule over a budget": lambda: inventory(lambda d: budget(d - 10)),
    "one block": lambda: lyapunov(one_block),
    "matrices at vertices": lambda: lyapunov(two_gains),
    "s-lemma": lambda: fit(lambda u: [cp.norm2(u) <= 0.2]),
    "vertices": lambda: fit(lambda u: [cp.abs(u) <= 0.2]),
    "rows": lambda: rows(budget),
    "rows over a ball": lambda: rows(lambda u: [cp.norm2(u) <= 0.2]),
    "kl": reweighted,
    "two stages": two_stage,
}
