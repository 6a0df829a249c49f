"""Problems can be copied, sent to other processes, built in threads, and freed."""

import copy
import gc
import os
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import V, matrix_game, norm_of, pinned, saddle_point


def extremum(x, radius):
    return pinned(norm_of(x, radius), x, V)


def robust(x, radius):
    t, u = cp.Variable(), dsp.LocalVariable(2)
    return cp.Problem(cp.Minimize(t), [x == V, dsp.for_all(u @ x <= t, [cp.norm2(u) <= radius])])


def game(x, radius):
    y = cp.Variable(2)
    return saddle_point(dsp.weighted_norm2(x, y), [x == V, y <= radius**2])


def bilinear_game(x, radius):
    y = cp.Variable(2)
    return saddle_point(dsp.inner(x, y), [x == V, cp.norm2(y) <= radius])


# Each has the value 5 * radius.
MODELS = [extremum, robust, game, bilinear_game]


def pickled(item):
    return pickle.loads(pickle.dumps(item))


def in_a_new_process(code, message=b""):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    return subprocess.check_output([sys.executable, "-c", code], input=message, env=environment)


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize(
    "clone, solved", [(copy.deepcopy, False), (pickled, False), (pickled, True)]
)
@pytest.mark.parametrize("model", MODELS)
def test_a_copy_is_independent(model, clone, solved):
    radius = cp.Parameter(nonneg=True, value=1.0)
    problem = model(cp.Variable(2), radius)
    if solved:
        problem.solve(solver=cp.CLARABEL)
    twin = clone(problem)
    assert twin.value == problem.value
    twin.parameters()[0].value = 2.0
    assert twin.solve(solver=cp.CLARABEL) == approx(10, abs=1e-4)
    assert problem.solve(solver=cp.CLARABEL) == approx(5, abs=1e-4)
    assert twin.objective.value == approx(10, abs=1e-4)


def test_a_deep_copy_of_a_solved_problem_is_independent():
    """It runs apart, because a stale id in a copied leaf crashes CVXPY's C++ backend."""
    in_a_new_process(
        "from tests.dsp.convex.test_portability import MODELS, copy, test_a_copy_is_independent\n"
        "for model in MODELS: test_a_copy_is_independent(model, copy.deepcopy, True)"
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
def test_a_copy_keeps_the_duals_of_both_players(clone):
    problem, _, _ = matrix_game()
    problem.solve()
    twin = clone(problem)
    assert [twin.constraints[k].dual_value for k in (1, 3)] == approx([-5 / 3, 5 / 3], abs=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
def test_a_copied_local_variable_follows_the_copied_decision(clone):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1])
    x.value = V
    assert u.value == approx(V / 5, abs=1e-4)
    other_u, other_x, _ = clone((u, x, G))
    other_x.value = -V
    assert other_u.value == approx(-V / 5, abs=1e-4) and u.value == approx(V / 5, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_problems_solve_in_a_fresh_process():
    """The ids in the pickle are those that the new process would give out next."""
    prelude = "import pickle, sys, cvxpy as cp\n"
    send = prelude + (
        "from tests.dsp.convex.test_portability import MODELS\n"
        "problems = [m(cp.Variable(2), cp.Parameter(nonneg=True, value=2.0)) for m in MODELS]\n"
        "sys.stdout.buffer.write(pickle.dumps(problems))"
    )
    receive = (
        prelude + "print(*[p.solve(solver='CLARABEL') for p in pickle.load(sys.stdin.buffer)])"
    )
    message = in_a_new_process(receive, in_a_new_process(send))
    assert [float(word) for word in message.split()] == approx([10] * len(MODELS), abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_separate_problems_in_separate_threads():
    def solve(k):
        radius = cp.Parameter(nonneg=True, value=1.0 + k)
        return MODELS[k % len(MODELS)](cp.Variable(2), radius).solve(solver=cp.CLARABEL)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            values = list(pool.map(solve, range(32)))
    finally:
        sys.setswitchinterval(interval)
    assert values == approx(5 * np.arange(1, 33), rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_a_solved_model_is_freed(model):
    x = cp.Variable(2)
    problem = model(x, 1.0)
    problem.solve(solver=cp.CLARABEL)
    assert problem.objective.value == approx(5, abs=1e-4)
    references = [weakref.ref(item) for item in (x, problem, dsp.to_dcp(problem))]
    del x, problem
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_memory_is_flat_over_a_thousand_builds():
    """The variable outlives the models, as it does in a sweep."""
    x = cp.Variable(2)

    def objects_after(builds):
        for k in range(builds):
            dsp.to_dcp(MODELS[k % 2](x, 1.0 + k))
        gc.collect()
        return len(gc.get_objects())

    before = objects_after(20)
    assert objects_after(1000) - before < 200
