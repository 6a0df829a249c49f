"""`pytest bench`: every workload at every size, phase by phase, under pytest-benchmark."""

import gc
import importlib
from functools import cache
from typing import Any

import pytest
from pytest_benchmark.fixture import BenchmarkFixture

from bench.phases import PHASES, before, checked_value, steps
from bench.workloads import WORKLOADS

dsp = importlib.import_module("dsp")

CASES = [(name, size) for name, workload in WORKLOADS.items() for size in workload.sizes]


@cache
def optimal_value(name: str, size: int) -> float:
    """Checked once for all four phases. That run also warms them up."""
    return checked_value(WORKLOADS[name].make(size), dsp)


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize(("name", "size"), CASES)
def test_phase(
    benchmark: BenchmarkFixture, pytestconfig: pytest.Config, name: str, size: int, phase: str
) -> None:
    models = WORKLOADS[name].make(size)
    benchmark.group = f"{name} {size}"
    benchmark.extra_info["value"] = optimal_value(name, size)

    def setup() -> tuple[tuple[Any], dict[str, Any]]:
        state = before(phase, models, dsp)
        gc.collect()
        return (state,), {}

    rounds = pytestconfig.getoption("benchmark_min_rounds")
    benchmark.pedantic(steps(models, dsp)[phase], setup=setup, rounds=rounds)
