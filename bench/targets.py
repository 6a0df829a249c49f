"""The performance targets, each with the measurement that decides it."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from bench.compare import Effort, compare
from bench.layout import duration, grid, significant
from bench.outcomes import Status, Timing, Unmeasured, seconds
from bench.parametric import PARAMETRIC
from bench.sides import HAND, HAND_BESIDE_DSP, OURS
from bench.values import agree, disagreement
from bench.worker import Worker, command
from bench.workloads import WORKLOADS

MIB = 2**20

# Compile and total time, as ratios to the hand-written side.
USUAL_RATIOS = (1.1, 1.15)
RATIOS = {
    "robust_rows": (0.45, 0.65),
    "bonds": (2.0, 1.8),
    **dict.fromkeys(
        ["sparse_matrix", "lifted_samples", "moving_samples", "wasserstein_cvar"], (2.0, 1.25)
    ),
}


@dataclass(frozen=True)
class Verdict:
    target: str
    limit: float
    measured: float | None
    detail: str
    unit: str = "x"

    @property
    def met(self) -> bool:
        return self.measured is not None and self.measured <= self.limit


@dataclass(frozen=True)
class Check:
    """Targets that share one measurement, which gives a figure and a remark for each."""

    limits: dict[str, float]
    measure: Callable[[], list[tuple[float, str]]]
    unit: str = "x"

    def run(self) -> list[Verdict]:
        results: Sequence[tuple[float | None, str]]
        try:
            results = self.measure()
        except Unmeasured as error:
            results = [(None, str(error))] * len(self.limits)
        pairs = zip(self.limits.items(), results, strict=True)
        return [Verdict(*target, *result, self.unit) for target, result in pairs]


def scaled(size: int, scale: float) -> int:
    return max(2, round(size * scale))


def against(ours: float, baseline: float) -> tuple[float, str]:
    return ours / baseline, f"{duration(ours)} against {duration(baseline)}"


def ratios(scale: float, effort: Effort) -> Iterator[Check]:
    """Compile and total time against the hand-written side."""

    def measure(name: str, size: int) -> list[tuple[float, str]]:
        row = compare({HAND.name: hand, OURS.name: ours}, name, size, effort)
        phases = (row.compile, row.total)
        return [against(seconds(p[OURS.name]), seconds(p[HAND.name])) for p in phases]

    with Worker(command(HAND)) as hand, Worker(command(OURS)) as ours:
        for name, workload in WORKLOADS.items():
            targets = (f"{name}: compile against hand", f"{name}: total against hand")
            limits = dict(zip(targets, RATIOS.get(name, USUAL_RATIOS), strict=True))
            size = max(workload.sizes[0], scaled(workload.size, scale))  # so that it is solvable
            yield Check(limits, partial(measure, name, size))


def growth(scale: float, effort: Effort) -> Iterator[Check]:
    """At ten times the size: at most 15 times the cost, or no more growth than the data's."""

    def measure(name: str, size: int) -> list[tuple[float, str]]:
        sizes = (size, 10 * size)
        ours.ask("compile", name, size, limit=effort.limit)  # a cold start would flatter the ratio
        times: dict[int, list[float]] = {n: [] for n in sizes}
        while len(times[size]) < effort.rounds and sum(times[10 * size]) <= effort.seconds:
            for n in sizes:
                times[n].append(ours.ask("compile", name, n, limit=effort.limit)[0])
        short, long = (min(times[n]) for n in sizes)
        low, high = (ours.ask("allocated", name, n, limit=effort.limit) / MIB for n in sizes)
        return [
            (long / short, f"{duration(short)} to {duration(long)}"),
            (high / low, f"{significant(low)} MiB to {significant(high)} MiB"),
        ]

    with Worker(command(OURS)) as ours:
        for name, workload in WORKLOADS.items():
            size = scaled(workload.size, scale)
            targets = [f"{name}, {size} to {10 * size}: {c}" for c in ("compile time", "memory")]
            limit = max(15, 10**workload.degree)
            yield Check(dict.fromkeys(targets, limit), partial(measure, name, size))


def memory(scale: float, effort: Effort) -> Iterator[Check]:
    """The peak resident memory of a fresh process that compiles one large model."""

    def measure(name: str, size: int) -> list[tuple[float, str]]:
        with Worker(command(OURS)) as ours:
            timing = Timing(*ours.ask("compile", name, size, limit=effort.limit))
            peak = ours.ask("resident", limit=effort.limit)
        return [(peak / MIB, f"compiles in {duration(timing.seconds)}")]

    for name, full, what in (
        ("budget_portfolio", 100_000, "budget set of {:,} entries"),
        ("robust_rows", 2_000, "{:,} scalar extrema"),
    ):
        size = scaled(full, scale)
        yield Check({f"{what.format(size)}: memory": 1024}, partial(measure, name, size), " MiB")


def resolve(scale: float, effort: Effort) -> Iterator[Check]:
    """A re-solve with new Parameter values. Both sides get the same ones, and must agree."""

    def measure(name: str) -> list[tuple[float, str]]:
        pairs = []
        for seed in range(1, 5 * effort.rounds + 1):
            our_time, value = ours.ask("resolve", name, seed, limit=effort.limit)
            hand_time, reference = hand.ask("resolve", name, seed, limit=effort.limit)
            if not agree(value, reference):
                raise Unmeasured(Status.OTHER_VALUE, disagreement(value, reference))
            pairs.append((our_time, hand_time))
        return [against(*map(median, zip(*pairs, strict=True)))]

    with Worker(command(HAND)) as hand, Worker(command(OURS)) as ours:
        for name in PARAMETRIC:
            yield Check({f"{name}: re-solve against hand DPP": 1.2}, partial(measure, name))


def startup(scale: float, effort: Effort) -> Iterator[Check]:
    """What `import dsp` and the first compile add to `import cvxpy`, in fresh interpreters."""

    def once() -> list[float]:
        try:
            done = subprocess.run(
                [sys.executable, "-m", "bench.startup"],
                cwd=Path(__file__).resolve().parents[1],
                env={k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"},
                capture_output=True,
                text=True,
                timeout=effort.limit,
            )
        except subprocess.TimeoutExpired:
            raise Unmeasured(Status.TIMED_OUT, f"no answer within {effort.limit:g} s") from None
        if done.returncode:
            raise Unmeasured(Status.FAILED, done.stderr.strip().rpartition("\n")[2])
        return [float(word) for word in done.stdout.split()[-2:]]

    def measure() -> list[tuple[float, str]]:
        once()  # writes the bytecode and fills the file cache
        baseline, ours = map(min, zip(*(once() for _ in range(effort.rounds)), strict=True))
        return [against(ours, baseline)]

    yield Check({"import dsp and first compile against import cvxpy": 0.5}, measure)


def overhead(scale: float, effort: Effort) -> Iterator[Check]:
    """A plain problem, built and solved in a process with `dsp` and in one without.

    The limit is near the noise of most machines. So the figure is the median over many pairs of
    neighbouring turns, and a second process without `dsp` shows what no change looks like.
    """

    def measure(name: str, size: int) -> list[tuple[float, str]]:
        workers = [beside, plain, control]
        rounds = []
        for index in range(10 * effort.rounds):
            order = workers[::-1] if index % 2 else workers
            rounds.append({w: w.ask("total", name, size, limit=effort.limit)[0] for w in order})
        slowdown, noise = (median(t[w] / t[plain] for t in rounds) for w in (beside, control))
        return [(100 * (slowdown - 1), f"a control without dsp: {100 * (noise - 1):+.2f}%")]

    with (
        Worker(command(HAND_BESIDE_DSP)) as beside,
        Worker(command(HAND)) as plain,
        Worker(command(HAND)) as control,
    ):
        for name, size in (("small_game", 10), ("robust_rows", 60)):
            target = f"hand-written {name}: slowdown by import dsp"
            yield Check({target: 2}, partial(measure, name, size), "%")


GROUPS = {group.__name__: group for group in (ratios, growth, memory, resolve, startup, overhead)}


def render(verdicts: Sequence[Verdict], markdown: bool = False) -> str:
    lines = [["target", "at most", "measured", "verdict", "detail"]]
    for v in verdicts:
        measured = "none" if v.measured is None else significant(v.measured) + v.unit
        word = "met" if v.met else "missed"
        lines.append([v.target, f"{v.limit:g}{v.unit}", measured, word, v.detail])
    met = sum(verdict.met for verdict in verdicts)
    return f"{grid(lines, '<>><<', markdown)}\n\n{met} of {len(verdicts)} targets met."
