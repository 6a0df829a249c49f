"""Models with the structure that an expert would use, and their near misses, with random data."""

import contextlib
from unittest import mock

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import dsp
import rules
from dsp import expectation as E
from dsp import sets
from rewrite import Rule, normalize
from rules.shapes import uncertainty
from tests.property.verdicts import OPTIMUM, assert_close, solve
from tests.rules.samples import SHORTCUTS


@contextlib.contextmanager
def firings():
    """The names of the rules that rewrite a term inside the block.

    Those that read a set for its shape do not count, since no `drop` takes them away.
    """
    fired, original = set(), Rule.fire

    def fire(rule, term):
        result = original(rule, term)
        if result is not None:
            fired.add(rule.name)
        return result

    def reading(term, rules):
        with mock.patch.object(Rule, "fire", original):
            return normalize(term, rules)

    with (
        mock.patch.object(Rule, "fire", fire),
        mock.patch.object(uncertainty, "normalize", reading),
    ):
        yield fired


def _rows(rng):
    """Balls with one centre or two, directions that repeat or nearly do, and running sums."""
    n = int(rng.choice([4, 18]))
    x, u, centre = cp.Variable(n), dsp.LocalVariable(n), rng.normal(size=n) * rng.integers(2)
    shift, root = rng.choice([0, 0.05]), np.eye(n) + 0.1 * rng.normal(size=(n, n))
    the_set = [
        lambda: sets.norm_ball(u, p=rng.choice([1, 2, 3]), center=centre),
        lambda: [cp.norm2(u - centre) <= 1, cp.norm_inf(u - centre - 6 * shift) <= 0.25],
        lambda: sets.budget(u, 1.5, center=centre, deviation=rng.uniform(0.5, 1, n)),
        lambda: sets.box(u, centre - 1, centre + rng.uniform(0.5, 1, n)),
        lambda: [cp.quad_form(u - centre, root @ root.T) <= 1],
        lambda: [cp.quad_form(u - centre, -root @ root.T) >= -1],
    ][rng.integers(6)]()
    f = [
        lambda: cp.multiply(u, x),
        lambda: rng.normal(size=5) * (u @ x) + shift * np.eye(5)[0] * (u[0] * x[0]),
        lambda: rng.normal(size=(9, n)) @ u + x[0],
        lambda: cp.cumsum(x - u),
        lambda: cp.cumsum(x * u[0] + u),
    ][rng.integers(5)]()
    level = cp.Variable(f.size)
    cost = rng.uniform(1, 2, f.size) @ level + 3 * cp.sum_squares(x - rng.normal(size=n))
    return cp.Problem(cp.Minimize(cost), [dsp.for_all(f <= level, the_set)])


def _covariance(rng):
    """A centre that may not be PSD, and radii that may not be of rank one."""
    x, Y = cp.Variable(3, nonneg=bool(rng.integers(2))), dsp.LocalVariable((3, 3), PSD=True)
    root, s = rng.normal(size=(3, 3)), rng.uniform(0.7, 1, 3)
    C = root @ root.T
    C += (rng.choice([-0.1, 0.2]) - np.linalg.eigvalsh(C)[0]) * np.eye(3)
    near = [
        lambda: [cp.norm(Y - C, "fro") <= 0.5],
        lambda: [cp.norm(Y - C, 2) <= 0.5],
        lambda: [cp.abs(Y - C) <= np.outer(s, s) + rng.choice([0, 0.1]) * np.eye(3)],
    ][rng.integers(3)]()
    f = dsp.saddle_quad_form(x, Y) if rng.integers(4) else dsp.saddle_quad_form(s, Y) + x @ Y[0]
    return cp.Problem(cp.Minimize(dsp.saddle_max(f, near) + cp.sum_squares(x - rng.normal(size=3))))


def _pieces(rng):
    """A maximum of worst cases in a cost or a constraint, over sets that may have a loose bound."""
    x, far = cp.Variable(3), rng.choice([1.5, 1e9])
    own = [dsp.LocalVariable(3) for _ in range(2)]
    pieces = [
        dsp.saddle_max((rng.normal(size=3) + u) @ x, [cp.norm2(u) <= 1, cp.sum(u) <= far])
        for u in own
    ]
    largest = cp.maximum(*[piece - 1 for piece in pieces], x[0] - 1)
    near = cp.sum_squares(x - 2 * rng.normal(size=3))
    if rng.integers(2):
        return cp.Problem(cp.Minimize(largest + near))
    return cp.Problem(cp.Minimize(near), [largest <= rng.choice([0, 0.5])])


def _sparse(rng):
    """Few weighted entries of a large matrix, under bounds and norms that may share no centre."""
    x, Z = cp.Variable(16), dsp.LocalVariable((16, 16))
    weights = sp.csr_array(rng.normal(size=(16, 16)) * (rng.random((16, 16)) < 0.15))
    the_set = [cp.abs(Z - rng.choice([0, 0, 0.2])) <= 1, cp.norm1(Z, axis=1) <= 1.5]
    rows = dsp.for_all(x + cp.multiply(weights, Z) @ x <= 1, the_set)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.uniform(1, 2, 16))), [rows])


def _means(rng):
    """Several means at once, a chance under known moments, and a loss with a constant piece."""
    x, z, mean = cp.Variable(2), dsp.LocalVariable(2), rng.normal(size=2)
    box = sets.box(z, mean - 3, mean + rng.uniform(1, 3, 2))
    row = [
        lambda: dsp.for_all(E(cp.pos(z - x)) <= 0.2, [*box, E(z) == mean]),
        lambda: dsp.for_all(
            dsp.probability(z @ x <= 1) >= rng.uniform(0.6, 0.9), sets.moments(z, mean, np.eye(2))
        ),
        lambda: dsp.for_all(
            E(cp.pos(z @ x - 0.5)) <= 0.3,
            sets.wasserstein(z, mean + rng.uniform(-1, 1, (5, 2)), 0.1, norm=rng.choice([1, 2]))
            + box * int(rng.integers(2)),
        ),
    ][rng.integers(3)]()
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.normal(size=2))), [row])


_FAMILIES = _rows, _rows, _rows, _rows, _covariance, _pieces, _sparse, _means, _means


def check_structure(seed, lead, compared):
    """The shortcuts that fire leave the value as the general rules give it."""
    rng = np.random.default_rng([seed, *lead.encode()])
    with firings() as fired:  # some fire when a for_all is made
        problem = _FAMILIES[rng.integers(len(_FAMILIES))](rng)
        found = solve(problem, rules=rules.builtin())
    expected = solve(problem, rules=rules.builtin().drop(*SHORTCUTS))
    assert_close(found, expected, OPTIMUM, f"the value of {problem}, against the general rules,")
    compared.update(fired.intersection(SHORTCUTS))
