import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import sets

SHAPES = ["box", "ellipsoid", "budget"]


def holds(the_set, u, point):
    problem = cp.Problem(cp.Minimize(0), [*the_set, u == point])
    problem.solve(solver=cp.CLARABEL)
    return problem.status == cp.OPTIMAL


@pytest.mark.parametrize("shape", SHAPES)
def test_with_few_skewed_samples_the_coverage_holds_on_average(shape):
    """Of 4 samples for the size, the set holds all, and so a new one with probability 4 / 5."""
    random, u, hits = np.random.default_rng(0), cp.Variable(2), []
    for _ in range(120):
        *seen, new = random.lognormal(size=(9, 2)) * [1, 100]
        hits.append(holds(sets.fitted(u, seen, coverage=0.8, shape=shape), u, new))
    assert np.mean(hits) == approx(0.8, abs=0.1)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_matrix_with_an_entry_that_never_moves(shape):
    seen = np.random.default_rng(0).normal(size=(400, 2, 3)) + 10 * np.arange(6).reshape(2, 3)
    seen[:, 0, 1], U = 0.1, dsp.LocalVariable((2, 3))
    most = dsp.for_all(U <= 0, sets.fitted(U, seen, coverage=0.9, shape=shape)).violation()
    assert most[0, 1] == approx(0.1, abs=1e-6)
    # The 90% points of the largest of five normal deviations, and of their 2-norm.
    reach = np.full(5, 3.04 if shape == "ellipsoid" else 2.31)
    assert np.delete(most - 10 * np.arange(6).reshape(2, 3), 1) == approx(reach, rel=0.25)


def test_bad_input():
    u, seen = dsp.LocalVariable(2), np.random.default_rng(0).normal(size=(11, 2))
    assert sets.fitted(u, seen, coverage=0.9, shape="box")
    for samples, coverage, shape, words in [
        (seen[:10], 0.9, "box", "at least 11 samples"),
        (seen, 95, "box", "below 1"),
        (seen, 0.5, "ball", "shape must be"),
        (seen.T, 0.5, "box", "in each row"),
        (np.where(seen > 1, np.nan, seen), 0.5, "box", "NaN"),
    ]:
        with pytest.raises(dsp.DSPError, match=words):
            sets.fitted(u, samples, coverage=coverage, shape=shape)


@pytest.mark.parametrize("seed", range(20))
def test_a_box_holds_the_tied_samples_on_its_boundary(seed):
    u, samples = dsp.LocalVariable(), np.random.default_rng(seed).choice([0.1, 0.7], 200)
    for constraint in dsp.sets.fitted(u, samples, coverage=0.95, shape="box"):
        assert not dsp.simulate(constraint, {u: samples}).any()


def test_sorted_samples_are_covered_too():
    u, random, covered = dsp.LocalVariable(), np.random.default_rng(0), []
    for _ in range(300):
        seen = np.sort(random.exponential(size=40))[::-1]
        lower, upper = sets.fitted(u, seen, coverage=0.9, shape="box")
        covered.append(np.exp(-max(lower.args[0].value, 0)) - np.exp(-upper.args[1].value))
    assert np.mean(covered) == approx(19 / 21, abs=0.015)


def test_an_entry_that_is_held_fixed_although_it_varies():
    u, random = dsp.LocalVariable(2), np.random.default_rng(0)
    with pytest.warns(UserWarning, match="entry 1 varies in too few samples"):
        for _ in range(10):
            seen = np.column_stack([random.normal(size=100), np.arange(100) == 7])
            sets.fitted(u, seen, coverage=0.8, shape="box")
