"""Solving over the known vertices and adding a worse one, until none is (Zeng and Zhao, 2013)."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.analysis.pending import Scenarios, VerticesNeeded
from rules.backend.handoff import Handoff
from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.route import Result
from rules.backend.solving import Backend, may_change_solver
from rules.backend.verdict import SOLVED
from rules.base import limits
from rules.base.errors import warn
from rules.base.trees import unique
from rules.numeric.vertex_search import Search
from rules.sparse.symbols import owner_of, serial_of

# The search for vertices gets half of the relative gap of 1e-4. An integer first stage gets a
# quarter, and so does what the solver's plan costs at the known vertices beyond its claim.
GAP = 5e-5
# The gap is taken of no less than this share of a cost, since solvers resolve no more.
_RESOLVED = 2e-4
# Where the known vertices leave the first stage unbounded, it is held in these boxes in turn.
_BOXES = 1e3, 1e6, 1e9
# The factor on the solver's tolerances, once a plan has failed at the vertices it was made for.
_TIGHTER = 1e-3
_UNBOUNDED = cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED

Build = Callable[[], Program]
Solve = Callable[[Backend], Result]


class _Master(Backend):
    """The problem over the known vertices. A stage's penalties magnify the errors of its plan."""

    def __init__(self, program: Program, is_tight: bool) -> None:
        super().__init__(program)
        self._is_tight = is_tight

    def handoff(self, request: Request, keeps_rows: bool = False) -> Handoff:
        """Unless the user has chosen, Clarabel stands in for a first-order solver.

        For a tight plan of a linear program, the simplex method stands in for any.
        """
        first, is_free = (
            super().handoff(request, keeps_rows),
            not (request.solver or request.options),
        )
        is_linear = first.form.is_linear and first.form.P is None and not len(first.form.integer)
        if self._is_tight and is_free and is_linear:
            return super().handoff(replace(request, solver=cp.SCIPY), keeps_rows)
        if first.solver.name() in (cp.OSQP, cp.SCS) and may_change_solver(first, request):
            with contextlib.suppress(cp.SolverError):  # Clarabel may not take these cones
                return super().handoff(replace(request, solver=cp.CLARABEL), keeps_rows)
        return first

    def solve(self, request: Request, first: Handoff | None = None) -> Result:
        """A solver that cannot reach tighter tolerances falls back on its usual ones."""
        if self._is_tight:
            with contextlib.suppress(cp.SolverError):
                result = super().solve(replace(request, tightening=request.tightening * _TIGHTER))
                if result.status in (cp.OPTIMAL, cp.USER_LIMIT):
                    return result
        return super().solve(request, first)


class _Findings(NamedTuple):
    """What the searches say of a plan."""

    is_added: bool  # some vertex costs more than its bound, and is now known
    is_proved: bool  # no vertex is worse than the known ones
    is_kept: bool  # at the known vertices, the plan has a second stage at the cost it claims


class Generation:
    """After `run`, `stop` says why the search was cut short, if it was."""

    def __init__(self, build: Build, solve: Solve, seconds: float = np.inf, verbose: bool = False):
        self._build, self._solve, self._verbose = build, solve, verbose
        self.deadline, self.scenarios, self.stop = monotonic() + seconds, Scenarios(), ""
        self._last: Result | None = None
        self.is_bounded = True  # whether the last value is a bound, and not that within a box
        self._seconds, self._rounds, self._is_tight = 0.0, 0, False

    def backend(self, box: float | None = None) -> Backend:
        """That of the problem over the known vertices. It also reports what the searches need."""
        with self.scenarios.in_force():
            program = self._build()
        needed = unique(v for pending, t in self.scenarios.levels for v in (*pending.args, t))
        program.variables = unique([*program.variables, *needed])
        if box is not None:
            program.passed += [(c, c) for v in needed for c in (v <= box, v >= -box)]
        return _Master(program, self._is_tight)

    def run(self) -> Result:
        try:
            while (result := self._round()) is None:
                pass
        except KeyboardInterrupt:
            if self._last is None:
                raise
            result = self._cut_short("it was interrupted")
        result.solution.attr = result.solution.attr | {cp.settings.SOLVE_TIME: self._seconds}
        return result

    def _solved(self, backend: Backend) -> Result:
        result = self._solve(backend)
        self._seconds += result.solution.attr.get(cp.settings.SOLVE_TIME) or 0
        return result

    def _round(self) -> Result | None:
        """The result, or None if it takes another round."""
        self._rounds += 1
        result = self._solved(backend := self.backend())
        if result.status in _UNBOUNDED:
            return self._in_boxes(result)
        if result.status not in SOLVED:
            is_late = result.status == cp.USER_LIMIT or monotonic() >= self.deadline
            return self._cut_short("of the solver's limit") if is_late and self._last else result
        self._last, count = result, self.scenarios.count
        is_added, is_proved, is_kept = self._extend(backend.program, result)
        is_proved &= is_kept
        if self._verbose:
            bounds = result.value, result.value if is_proved and not is_added else np.inf
            print(
                f"(DSP) round {self._rounds}, {count} scenarios: {self._bounds(backend, *bounds)}"
            )
        if self.stop or (monotonic() >= self.deadline and (is_added or not is_proved)):
            return self._cut_short(self.stop or "of the solver's time limit")
        if is_added:
            return None
        if not is_kept and not self._is_tight:
            self._is_tight = True
            return None
        if not is_proved:
            result.solution.status = cp.OPTIMAL_INACCURATE
            self._warn_of_gap(backend.program, result, is_kept)
        return result

    def _warn_of_gap(self, program: Program, result: Result, is_kept: bool) -> None:
        reason = (
            "the search could not prove that no scenario is worse"
            if is_kept
            else "the solver's plan does worse than it claims in the scenarios found so far"
        )
        side = "an upper" if program.maximizes else "a lower"
        warn(f"The value {result.value:.7g} may be inaccurate, and is only {side} bound: {reason}.")

    def _bounds(self, backend: Backend, known: float, sure: float) -> str:
        sign = -1 if backend.program.maximizes else 1
        sure = sure + sign * GAP * abs(sure) if np.isfinite(sure) else sign * np.inf
        lower, upper = sorted([known, sure])
        return f"lower bound {lower:.7g}, upper bound {upper:.7g}"

    def _in_boxes(self, claim: Result) -> Result | None:
        """Other vertices may bound what the known ones do not, and show at a far plan."""
        scale = max(np.abs(m.point.values).max(initial=1) for m in self.backend().program.members)
        for box in _BOXES:
            result = self._solved(backend := self.backend(box * scale))
            if result.status in SOLVED and self._extend(backend.program, result).is_added:
                if not self.stop:
                    return None
                self._last, self.is_bounded = result, False
                return self._cut_short(self.stop)
        if claim.status == cp.UNBOUNDED:
            claim.solution.status = cp.UNBOUNDED_INACCURATE
        return claim

    def _extend(self, program: Program, result: Result) -> _Findings:
        """Add a vertex for each worst case that exceeds its bound."""
        values, waiting, found = result.solution.primal_vars, [], []
        weights = self._weights(program)
        total = sum(weights[t.id] * abs(values[t.id]) for _, t in self.scenarios.levels)
        # The share of the worst cases in the objective that the other terms leave.
        share = min(abs(result.value) / total, 1) if total else 1.0
        # The value in the unit of a bound. The solver's `size` takes over where the value vanishes.
        worth = max(abs(result.value), result.size / 10) / (sum(weights.values()) or 1)
        is_kept = True
        for pending, t in self.scenarios.levels:
            search, known = Search(pending, values), self.scenarios.of(pending)
            # A known vertex that the plan misses must not hide the others.
            for point in known:
                if search.visit(point).missed and not search.excuse_noise(point):
                    search.excuse(point)
                    is_kept = False
            best = search.worst_near(known)
            # The known vertices hold to the solver's tolerance, and are not added again.
            visits = [search.visit(point) for point in known] if _is_in(best.point, known) else []
            level = max([float(values[t.id]), *[v.cost for v in visits if v.cost < np.inf]])
            size = max([best.size, *[each.size for each in visits]])
            matters = share * min(size, 100 * abs(level))
            if weights[t.id]:
                matters = min(matters, worth)
            else:  # in a constraint, a cost that is certain excuses nothing
                matters = min(matters, abs(level - search.visit(pending.polytope.center).cost))
            matters = max(matters, _RESOLVED * size)
            own = worth if self._is_tight else abs(result.value) / (sum(weights.values()) or 1)
            allowed = GAP / 2 * own if weights[t.id] else search.noise
            is_kept &= level - float(values[t.id]) <= max(allowed, GAP / 2 * matters)
            bound, size = level + GAP * matters, min(size, 10 * matters)
            if best.cost > bound and not visits:
                found.append((known, best.point))
            else:
                waiting.append((search, known, bound, size))
        is_proved = True
        for search, known, bound, size in () if found else waiting:
            worse, is_sure = search.above(bound, size, self.deadline)
            is_new = worse is not None and not _is_in(worse.point, known)
            is_proved &= is_sure and worse is None
            found += [(known, worse.point)] if is_new and worse else []
        for known, point in found:
            if len(known) >= (most := limits.current().scenarios):
                self.stop = f"of the limit of {most:,} scenarios (dsp.set_limits(scenarios=...))"
            else:
                known.append(point)
        return _Findings(bool(found), is_proved, bool(is_kept))

    def _weights(self, program: Program) -> dict[int, float]:
        """What the bound of each worst case counts for in the objective."""
        weights, owners = np.abs(program.cost.numeric_weights()), owner_of(program.cost.columns)
        return {t.id: weights[owners == serial_of(t)].sum() for _, t in self.scenarios.levels}

    def _cut_short(self, reason: str) -> Result:
        result: Any = self._last
        result.solution.status, self.stop = cp.USER_LIMIT, reason
        return result


def _is_in(point: np.ndarray, known: Sequence[np.ndarray]) -> bool:
    return any(np.allclose(point, each, rtol=1e-9, atol=0) for each in known)


def solved(build: Build, solve: Solve) -> tuple[Program, Result]:
    """A program of our own making, with the vertices generated that it needs."""
    try:
        program = build()
    except VerticesNeeded:
        generation = Generation(build, solve)
        return generation.backend().program, generation.run()
    return program, solve(Backend(program))
