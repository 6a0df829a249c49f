"""Every workload is right at its smallest size, and a wrong one is caught."""

import cvxpy as cp
import pytest

import dsp
from bench.parametric import PARAMETRIC
from bench.phases import checked_value
from bench.values import check_value
from bench.workloads import WORKLOADS, Models, workload


def at_least(bound):
    x = cp.Variable()
    return cp.Problem(cp.Minimize(x), [x >= bound])


@pytest.mark.parametrize("name", WORKLOADS)
def test_our_value_is_the_hand_written_one(name):
    checked_value(WORKLOADS[name].make(WORKLOADS[name].sizes[0]), dsp)


@pytest.mark.parametrize("name", PARAMETRIC)
def test_parametric_models_agree_after_each_update(name):
    case = PARAMETRIC[name](8)
    ours, hand = case.models.saddle(dsp), case.models.hand()
    assert hand.is_dpp()
    for seed in range(2):
        case.update(seed)
        check_value(ours.solve(solver=cp.CLARABEL), hand.solve(solver=cp.CLARABEL))


def test_a_workload_with_a_wrong_value_fails():
    with pytest.raises(AssertionError, match="hand-written side has 2"):
        checked_value(Models(lambda dsp: at_least(1), lambda: at_least(2)), dsp)


def test_two_infinite_values_do_not_agree():
    with pytest.raises(AssertionError):
        check_value(float("inf"), float("inf"))


def test_one_function_adds_a_workload(monkeypatch):
    registry = {}
    monkeypatch.setattr("bench.workloads.registry.WORKLOADS", registry)

    @workload(3, others=(9, 1))
    def floor(n):
        return Models(lambda dsp: at_least(n), lambda: at_least(n))

    assert registry["floor"].sizes == (1, 3, 9)
    with pytest.raises(ValueError, match="already a workload named floor"):
        workload(3)(floor)
