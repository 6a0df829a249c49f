"""Taking turns, with scripted workers."""

import math

import pytest

from bench.compare import Effort, compare, sweep, take_turns
from bench.outcomes import Status, Timing, Unmeasured
from bench.workloads import Workload

EFFORT = Effort(rounds=3, seconds=10)


class Scripted:
    def __init__(self, times=(1.0,), value=1.0, fails=lambda phase, size: None, log=None):
        self.times, self.value, self.fails = times, value, fails
        self.sizes, self.log = [], [] if log is None else log

    def ask(self, phase, name, size, limit):
        self.log.append(self)
        self.sizes.append(size)
        if status := self.fails(phase, size):
            raise Unmeasured(status, "scripted")
        seconds = self.times[(len(self.sizes) - 1) % len(self.times)]
        return seconds, self.value if phase == "total" else None


def test_sides_take_turns_and_keep_their_best_time():
    log = []
    quick, slow = Scripted((3.0, 1.0, 2.0), log=log), Scripted((6.0,), log=log)
    outcomes = take_turns({"hand": quick, "peer": slow}, "compile", "w", 1, EFFORT)
    assert log == [quick, slow, quick, slow, quick]
    assert outcomes == {"hand": Timing(1.0), "peer": Timing(6.0)}


@pytest.mark.parametrize("value", [1.01, math.nan, math.inf])
def test_another_value_voids_both_times(value):
    row = compare({"hand": Scripted(), "peer": Scripted(value=value)}, "w", 1, EFFORT)
    assert row.compile["peer"].status == row.total["peer"].status == Status.OTHER_VALUE
    assert row.total["hand"] == Timing(1.0, 1.0)


def test_a_side_that_cannot_compile_is_asked_once():
    peer = Scripted(fails=lambda phase, size: Status.FAILED)
    row = compare({"hand": Scripted(), "peer": peer}, "w", 1, EFFORT)
    assert row.total["peer"].status == Status.FAILED
    assert len(peer.sizes) == 1


def test_a_failed_solve_keeps_the_compile_time():
    peer = Scripted(fails=lambda phase, size: phase == "total" and Status.FAILED)
    row = compare({"hand": Scripted(), "peer": peer}, "w", 1, EFFORT)
    assert row.compile["peer"] == Timing(1.0)
    assert row.total["peer"].status == Status.FAILED


def test_the_sweep_drops_wrong_sides_and_stops_slow_ones():
    slow = Scripted(fails=lambda phase, size: size >= 3 and Status.TIMED_OUT)
    workers = {"hand": Scripted(), "slow": slow, "wrong": Scripted(value=2.0)}
    known = compare(workers, "w", 2, EFFORT)
    rows = sweep(workers, Workload("w", None, 2, (1, 2, 3, 4), 1), known, EFFORT)
    assert [row.size for row in rows] == [1, 2, 3, 4]
    assert rows[-1].compile["slow"].status == Status.TIMED_OUT
    assert max(slow.sizes) == 3
    assert set(workers["wrong"].sizes) == {2}


def test_a_compile_that_took_longer_than_the_total_is_timed_again():
    side = Scripted((5.0, 5.0, 3.0, 3.0, 4.0, 2.0))
    row = compare({"hand": side}, "w", 1, Effort(rounds=2, seconds=10))
    assert (row.compile["hand"].seconds, row.total["hand"].seconds) == (2.0, 3.0)
