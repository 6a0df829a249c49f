"""Asking whether some constraints can hold together, and finding a few that cannot."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any, TypeVar

import cvxpy as cp

from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.route import Result
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base.data import infinite
from rules.base.errors import DSPError
from rules.base.trees import parameters_of, variables_of
from rules.language.divergence import at_edges
from rules.language.extremum import all_nodes
from rules.numeric.generation import Solve, solved
from rules.shapes.lattices import is_whole

Item = TypeVar("Item")

_INFEASIBLE = cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED
_SURE = cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED
# A search reports on itself at this interval, in seconds.
_PATIENCE = 3.0


class Trials:
    """Solves that write to no variable. They count themselves, and say so when they are slow."""

    def __init__(
        self, solver: str | None, options: dict[str, Any], replaced: dict[int, Any]
    ) -> None:
        self._replaced = replaced  # the stand-ins for variables that the problem itself has
        self._solver, self._options, self._last = solver, options, monotonic()
        self.count, self.task = 0, ""

    def solve(self, constraints: Sequence[cp.Constraint]) -> tuple[Program, Result]:
        program, result = self._run(_no_cost(constraints), constraints)
        if result.status not in (*SOLVED, *_INFEASIBLE):
            raise DSPError(
                f"the solver could not tell whether {len(constraints)} of the constraints can "
                f"hold: its status is {result.status}. Pass another as solver=."
            )
        return program, result

    def _run(
        self, objective: Any, constraints: Sequence[cp.Constraint], solve: Solve | None = None
    ) -> tuple[Program, Result]:
        roots = [objective, *constraints]
        fixed = [*infinite(parameters_of(roots)), *at_edges(all_nodes(roots))]
        build = partial(Program, objective, constraints, fixed=fixed, replaced=self._replaced)
        found = solved(build, solve or self._solve)
        self.count += 1
        if monotonic() - self._last > _PATIENCE:
            print(f"(DSP) diagnose: {self.task}; {self.count} solves so far", file=sys.stderr)
            self._last = monotonic()
        return found

    def _solve(self, backend: Backend) -> Result:
        if self._solver or self._options:
            return backend.solve(Request(self._solver, self._options, ignore_dpp=True))
        try:
            result = backend.solve_accurately()
        except cp.SolverError:
            return backend.solve_accurately(exact=True)
        if result.status not in _SURE:
            # A linear program has a second opinion, from a solver that meets each row by itself.
            with contextlib.suppress(cp.SolverError):
                if (second := backend.solve_accurately(exact=True)).status in _SURE:
                    return second
        return result

    def status(self, objective: Any, constraints: Sequence[cp.Constraint]) -> str:
        """That of a problem with an objective."""
        try:
            return self._run(objective, constraints)[1].status
        except (cp.SolverError, ValueError):
            return cp.SOLVER_ERROR

    def exact_status(self, constraints: Sequence[cp.Constraint]) -> str | None:
        """That from a solver that works on vertices, if the constraints are a linear program."""
        if any(map(is_whole, variables_of(constraints))):
            return None
        try:
            exactly = partial(Backend.solve_accurately, exact=True)
            return self._run(_no_cost(constraints), constraints, exactly)[1].status
        except (cp.SolverError, ValueError):
            return None

    def conflict(self, constraints: Sequence[cp.Constraint], surely: bool = False) -> bool:
        """A linear program is judged on vertices. Clarabel may meet any equalities at 1e19.

        With `surely`, an inaccurate claim does not count, nor SCS's where Clarabel has failed.
        """
        if not constraints:
            return False
        status = self.exact_status(constraints)
        if status in (cp.OPTIMAL, cp.INFEASIBLE):
            return status == cp.INFEASIBLE
        result = self.solve(constraints)[1]
        is_fallback = result.solver == cp.SCS and not (self._solver or self._options)
        is_doubtful = is_fallback or result.status == cp.INFEASIBLE_INACCURATE
        return result.status not in SOLVED and not (surely and is_doubtful)

    def surely_conflict(self, constraints: Sequence[cp.Constraint]) -> bool:
        return self.conflict(constraints, surely=True)


def _no_cost(constraints: Sequence[cp.Constraint]) -> cp.Minimize:
    """CVXPY fails on a complex variable of which a problem has only one part."""
    whole = [cp.sum(cp.real(v) + cp.imag(v)) for v in variables_of(constraints) if v.is_complex()]
    return cp.Minimize(0 * sum(whole) if whole else 0)


def fewest(
    items: Sequence[Item], conflict: Callable[[list[Item]], bool], most: float = float("inf")
) -> list[Item]:
    """Of some items that conflict, a part that does with none to spare. Early ones are preferred.

    This is Junker's QuickXplain, which asks about 2 k log(n / k) questions for k of n items. After
    `most` questions it keeps all that it has not ruled out.
    """
    asked = 0

    def needed(given: list[Item], candidates: list[Item], is_new: bool) -> list[Item]:
        nonlocal asked
        if asked >= most:
            return candidates
        if is_new:
            asked += 1
            if conflict(given):
                return []
        if len(candidates) == 1:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        later = needed(given + first, second, True)
        return needed(given + later, first, bool(later)) + later

    return needed([], list(items), False) if items else []
