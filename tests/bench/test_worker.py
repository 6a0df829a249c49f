"""Workers as real processes: absent, slow, crashing and healthy."""

import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import bench
from bench.outcomes import Status, Unmeasured
from bench.probes import Probes
from bench.sides import DSP_CVXPY, HAND, RSOME
from bench.worker import Worker, command

MOODY = """
    import json, sys, time
    print('{"result": {}}', flush=True)
    for line in sys.stdin:
        probe = json.loads(line)["probe"]
        if probe == "hang":
            time.sleep(60)
        if probe == "crash":
            sys.exit("out of memory")
        print('{"result": "fine"}', flush=True)
"""


def failure(worker, *request, limit=60):
    with pytest.raises(Unmeasured) as caught:
        worker.ask(*request, limit=limit)
    return caught.value


def test_a_peer_without_an_interpreter_is_missing(tmp_path):
    with Worker(command(RSOME, tmp_path / "python")) as worker:
        assert failure(worker, "compile", "small_game", 3).status == Status.MISSING


def test_our_dsp_does_not_pass_for_the_peer(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(bench.__file__).parents[1]))
    with Worker(command(DSP_CVXPY, sys.executable)) as worker:
        assert failure(worker, "compile", "small_game", 3).status == Status.MISSING


def test_a_peer_hidden_by_the_checkout_is_refused():
    with pytest.raises(ImportError, match="hides dsp-cvxpy"):
        Probes(replace(DSP_CVXPY, distributions=()))


def test_a_worker_restarts_after_a_timeout_and_after_a_crash():
    with Worker([sys.executable, "-c", textwrap.dedent(MOODY)]) as worker:
        assert failure(worker, "hang", limit=0.05).status == Status.TIMED_OUT
        crash = failure(worker, "crash")
        assert crash.status == Status.FAILED and "out of memory" in crash.detail
        assert worker.ask("anything", limit=60) == "fine"


def test_the_hand_side_answers_after_an_error():
    with Worker(command(HAND)) as worker:
        error = failure(worker, "compile", "no_such_workload", 3)
        assert error.status == Status.FAILED and "no_such_workload" in error.detail
        _, value = worker.ask("total", "small_game", 3, limit=60)
        assert value == pytest.approx(0.24083, abs=1e-5)
        assert "cvxpy" in worker.versions


@pytest.mark.parametrize(("peer", "name"), [(DSP_CVXPY, "robust_block"), (RSOME, "markowitz")])
def test_a_peer_that_cannot_state_a_workload_has_not_failed(peer, name):
    probes = Probes(replace(peer, imports=("cvxpy",), distributions=()))
    probes.library = SimpleNamespace(LocalVariable=lambda n: None)
    with pytest.raises(Unmeasured) as caught:
        probes.compile(name, 5)
    assert caught.value.status == Status.CANNOT_STATE
