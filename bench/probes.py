"""The measurements that a worker makes in its own process."""

import gc
import importlib
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cvxpy as cp

from bench.outcomes import Status, Unmeasured
from bench.parametric import PARAMETRIC, Parametric
from bench.sides import Side
from bench.workloads import WORKLOADS, Models

CHECKOUT = Path(__file__).resolve().parents[1]
TURN_SECONDS = 0.1


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    gc.collect()
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def turn(run: Callable[[], float | None]) -> tuple[float, float | None]:
    """The best time and its result. A short run is repeated, since the first finds cold caches."""
    deadline = time.perf_counter() + TURN_SECONDS
    runs = [timed(run)]
    while time.perf_counter() < deadline:
        runs.append(timed(run))
    return min(runs, key=lambda pair: pair[0])


@lru_cache(maxsize=1)
def models(name: str, size: int) -> Models:
    return WORKLOADS[name].make(size)


class Probes:
    def __init__(self, side: Side) -> None:
        self.side = side
        self.versions = {name: version(name) for name in side.distributions}
        self.library, *_ = (importlib.import_module(name) for name in side.imports)
        if side.is_peer and Path(self.library.__file__ or "").resolve().parent == CHECKOUT / "dsp":
            raise ImportError(f"`import dsp` finds this checkout, which hides {side.name}")
        self.kept: dict[str, tuple[Parametric, Any]] = {}

    def compile(self, name: str, size: int) -> tuple[float, float | None]:
        """From data arrays to the solver's matrices."""
        data = models(name, size)
        return turn(lambda: self._to_matrices(self._build(data)))

    def total(self, name: str, size: int) -> tuple[float, float | None]:
        """From data arrays to the optimal value, on a fresh model."""
        data = models(name, size)
        return turn(lambda: self._solve(self._build(data)))

    def resolve(self, name: str, seed: int) -> tuple[float, float]:
        """Setting new Parameter values and solving, on a model that was solved before."""
        if name not in self.kept:
            case = PARAMETRIC[name]()
            problem = self._build(case.models)
            case.update(0)
            self._solve(problem)
            self.kept[name] = case, problem
        case, problem = self.kept[name]

        def run() -> float:
            case.update(seed)
            return self._solve(problem)

        return timed(run)

    def allocated(self, name: str, size: int) -> int:
        """The peak of the bytes that one compile allocates through Python and NumPy."""
        data = models(name, size)
        gc.collect()
        tracemalloc.start()
        try:
            self._to_matrices(self._build(data))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def resident(self) -> int:
        """The peak resident bytes of this process so far, interpreter and libraries included."""
        import resource  # which Windows lacks

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    def _build(self, data: Models) -> Any:
        if self.side.model == "hand":
            return data.hand()
        build = getattr(data, self.side.model)
        if build is None:
            raise Unmeasured(Status.CANNOT_STATE, "the workload has none for this library")
        try:
            return build(self.library)
        except AttributeError as error:
            if self.side.is_peer and error.obj is self.library:
                raise Unmeasured(Status.CANNOT_STATE, f"it has no `{error.name}`") from error
            raise

    def _to_matrices(self, problem: Any) -> None:
        """Of a saddle point problem only the minimizer's side is compiled, in every library."""
        if self.side.model == "rsome":
            problem.do_math()
        else:
            side = getattr(problem, "x_prob", problem) if self.side.is_peer else problem
            side.get_problem_data(cp.CLARABEL)

    def _solve(self, problem: Any) -> float:
        if self.side.model == "rsome":
            # RSOME has no interface to Clarabel. ECOS is its open-source interior-point solver.
            problem.solve(self.library.eco_solver, display=False)
            return float(problem.get())
        return float(problem.solve(solver=cp.CLARABEL))
