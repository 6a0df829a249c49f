"""Time several sides on one workload, taking turns because a machine's speed drifts."""

from collections.abc import Mapping
from dataclasses import dataclass

from bench.layout import duration
from bench.outcomes import Outcome, Row, Status, Timing, Unmeasured, seconds
from bench.sides import HAND
from bench.values import agree, disagreement
from bench.worker import Worker
from bench.workloads import Workload

_RETRIES = 5


@dataclass(frozen=True)
class Effort:
    rounds: int = 7
    seconds: float = 3.0  # a side that has used this much on one cell sits out the other rounds
    limit: float = 30.0  # a turn that takes longer has timed out


def take_turns(
    workers: Mapping[str, Worker], phase: str, name: str, size: int, effort: Effort
) -> dict[str, Outcome]:
    """Each side's best time. A side that fails in any round has failed."""
    outcomes: dict[str, Outcome] = {}
    spent = dict.fromkeys(workers, 0.0)
    for _ in range(effort.rounds):
        for side, worker in workers.items():
            best = outcomes.get(side)
            if isinstance(best, Unmeasured) or spent[side] > effort.seconds:
                continue
            try:
                timing = Timing(*worker.ask(phase, name, size, limit=effort.limit))
            except Unmeasured as error:
                outcomes[side] = error
                continue
            spent[side] += timing.seconds
            if best is None or timing.seconds < best.seconds:
                outcomes[side] = timing
    return outcomes


def _is_inverted(compiled: Outcome, total: Outcome) -> bool:
    """A total holds a compile, so a longer compile was timed while the machine was slow."""
    return isinstance(total, Timing) and total.seconds < seconds(compiled)


def compare(workers: Mapping[str, Worker], name: str, size: int, effort: Effort) -> Row:
    """Compile and total times. A side with another optimal value than the hand side has none."""
    compiled = take_turns(workers, "compile", name, size, effort)
    able = {side: workers[side] for side in workers if isinstance(compiled[side], Timing)}
    total = compiled | take_turns(able, "total", name, size, effort)
    for _ in range(_RETRIES):
        slow = {side: workers[side] for side in able if _is_inverted(compiled[side], total[side])}
        for side, again in take_turns(slow, "compile", name, size, effort).items():
            if isinstance(again, Timing) and again.seconds < seconds(compiled[side]):
                compiled[side] = again
    values = {s: o.value for s, o in total.items() if isinstance(o, Timing) and o.value is not None}
    for side, value in values.items():
        if HAND.name in values and not agree(value, values[HAND.name]):
            times = " and ".join(duration(seconds(phase[side])) for phase in (compiled, total))
            detail = f"{disagreement(value, values[HAND.name])} (compile and total: {times})"
            compiled[side] = total[side] = Unmeasured(Status.OTHER_VALUE, detail)
    return Row(name, size, compiled, total)


def sweep(
    workers: Mapping[str, Worker], workload: Workload, known: Row, effort: Effort
) -> list[Row]:
    """Compile times at each of the workload's sizes, without solving.

    `known` is the table's row. A side that it found wrong is not timed again, and neither is a
    side that timed out at a smaller size.
    """
    excluded = {
        side: outcome
        for side, outcome in known.compile.items()
        if isinstance(outcome, Unmeasured) and outcome.status == Status.OTHER_VALUE
    }
    rows = []
    for size in sorted({*workload.sizes, known.size}):
        row = known
        if size != known.size:
            able = {side: workers[side] for side in workers if side not in excluded}
            outcomes = take_turns(able, "compile", workload.name, size, effort) | excluded
            row = Row(workload.name, size, outcomes, {})
        for side, outcome in row.compile.items():
            if isinstance(outcome, Unmeasured) and outcome.status == Status.TIMED_OUT:
                excluded[side] = outcome
        rows.append(row)
    return rows
