"""An offset in the data hides no contradiction."""

import cvxpy as cp
import numpy as np
import pytest

import dsp

COSTS = np.array([1.0, 2, 3])
SETS = {
    "times": lambda x, at, room: [cp.diff(x) >= 60, x[2] - x[0] <= 120 + room, x >= at],
    "ball": lambda x, at, room: [cp.norm2(x - at) <= 100 + room, x[0] >= at + 100],
    "log": lambda x, at, room: [cp.log(x[1] - x[0]) >= 2, x >= at, x[1] <= at + 8 + room],
    "balance": lambda x, at, room: [x[0] == x[1] + x[2], x[0] <= 2 * at + room, x[1:] >= at],
}


def solved(name, at, room, solver):
    x, u = cp.Variable(3), dsp.LocalVariable(3)
    worst = dsp.saddle_max((COSTS + u) @ x, [cp.abs(u) <= COSTS / 10])
    problem = cp.Problem(cp.Minimize(worst), SETS[name](x, at, room))
    problem.solve(solver=solver)
    return problem


@pytest.mark.parametrize("name", SETS)
def test_a_model_without_room_is_infeasible(name):
    assert solved(name, 1.7e9, -5, "CLARABEL").status == "infeasible"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["times", "ball", "balance"])
def test_a_solver_that_cannot_see_the_contradiction_is_not_believed(name):
    assert solved(name, 1e6, -5, "SCS").status != "optimal"


def test_a_model_with_just_enough_room_is_solved():
    problem = solved("times", 1.7e9, 0, "CLARABEL")
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(1.1 * COSTS @ (1.7e9 + 60 * np.arange(3)), rel=1e-6)
