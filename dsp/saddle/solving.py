"""Solving a saddle point problem: one solve where its certificate holds, and two where not."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.saddle.certificate import certify, is_within
from dsp.saddle.duals import defer_duals
from dsp.saddle.game import Game
from rules.backend.program import Program
from rules.backend.route import Result
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter
from rules.base.errors import DSPError, EmptySetError, warn
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.numeric.feasibility import feasible_point

_PLAYERS = {MINIMIZER: "minimizer", MAXIMIZER: "maximizer"}


@dataclass
class Outcome:
    status: str | None = None
    value: float | None = None
    gap: float | None = None
    solver_stats: Any = None
    compilation_time: float | None = None


def solve_game(game: Game, eps: float, two_solves: bool, options: dict[str, Any]) -> Outcome:
    """On an error, the variables and the duals keep the values that they had."""
    attempt = _Attempt(game, eps, options)
    before = [(leaf, adapter.raw_value(leaf)) for leaf in attempt.leaves()]
    try:
        return attempt.run(two_solves)
    except Exception:
        for leaf, value in before:
            adapter.restore(leaf, value)
        raise


class _Attempt:
    def __init__(self, game: Game, eps: float, options: dict[str, Any]) -> None:
        self.game, self.eps, self.options = game, eps, options
        self.outcome = Outcome()
        self.failure: cp.SolverError | None = None

    def leaves(self) -> list[cp.Variable]:
        constraints = [c for listed in self.game.constraints.values() for c in listed]
        duals = [dual for constraint in constraints for dual in constraint.dual_variables]
        return [*self.game.variables[MINIMIZER], *self.game.variables[MAXIMIZER], *duals]

    def run(self, two_solves: bool) -> Outcome:
        first = self.solve(MINIMIZER)
        certified = None if first is None or two_solves else certify(self.game, first, self.eps)
        if first is None or certified is None:
            return self.solve_other_side(first)
        point, gap = certified
        for variable in self.game.variables[MAXIMIZER]:
            adapter.store(variable, point[variable.id])
        defer_duals(self.game, self.options)
        opposite = adapter.Solution(cp.OPTIMAL, -first.value, {}, {}, first.solution.attr)
        self.game.side(MAXIMIZER).show(Result(opposite, None), self.outcome.solver_stats)
        return self.finish(cp.OPTIMAL, first.value, gap)

    def finish(self, status: str, value: float, gap: float | None) -> Outcome:
        self.outcome.status, self.outcome.value, self.outcome.gap = status, value, gap
        return self.outcome

    def solve(self, player: int) -> Result | None:
        """Solve one player's problem. None if the solver fails."""
        problem, compiler = self.game.problem(player), self.game.side(player)
        if self.options.get("verbose"):
            print(f"(DSP) The {_PLAYERS[player]}'s problem.")
        for variable in self.game.variables[player]:
            adapter.store(variable, None)  # some of CVXPY's canonicalizers trip over old values
        compiler.tolerance = self.eps
        try:
            problem.solve(**self.options)
        except cp.SolverError as error:
            self.failure, found = error, compiler.result  # `solver_path` raises on any but optimal
            return found if found and found.status in (cp.INFEASIBLE, cp.UNBOUNDED) else None
        spent = problem.compilation_time or 0
        self.outcome.compilation_time = (self.outcome.compilation_time or 0) + spent
        if player == MINIMIZER:
            self.outcome.solver_stats = problem.solver_stats
        return compiler.result

    def solve_other_side(self, first: Result | None) -> Outcome:
        """The paper's check: the minimizer's value is an upper bound, the maximizer's a lower."""
        second = self.solve(MAXIMIZER)
        if not all(result is not None and result.status in SOLVED for result in (first, second)):
            for player, sign in ((MINIMIZER, 1), (MAXIMIZER, -1)):
                try:
                    feasible_point(self.game.opposition(-player))
                except EmptySetError:
                    reason = f"the {self.named(player)} has an empty set"
                    return self.none(cp.INFEASIBLE, sign, reason)
        if first is None or second is None:
            raise self.failure or cp.SolverError("The solve method left no result.")
        upper, lower = self.bound(MINIMIZER, first), -self.bound(MAXIMIZER, second)
        if np.isinf(upper) and upper == lower:
            winner = MINIMIZER if upper < 0 else MAXIMIZER
            return self.none(cp.UNBOUNDED, -winner, f"the {self.named(winner)} wins without bound")
        gap = abs(upper - lower)
        if not is_within(gap, self.eps, first, second):
            error = DSPError(
                "no saddle point was certified: the minimizer can hold the payoff to "
                f"{upper:.9g}, and the maximizer can secure {lower:.9g} (statuses "
                f"{first.status} and {second.status}). Bound the players' sets, "
                "or, if the two are close, use a more accurate solver or a larger eps."
            )
            error.lower, error.upper = lower, upper
            raise error
        if first.status == second.status == cp.OPTIMAL:
            return self.finish(cp.OPTIMAL, upper, gap)
        warn("The bounds meet, but the solution may be inaccurate.")
        return self.finish(cp.OPTIMAL_INACCURATE, upper, gap)

    def bound(self, player: int, result: Result) -> float:
        """A problem's least value. A solver may call it unbounded when it is infeasible as well."""
        if result.status in SOLVED:
            return result.value
        if result.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return np.inf
        if result.status == cp.USER_LIMIT:
            raise cp.SolverError("The solver reached a limit before a saddle point was certified.")
        finite = [self.game.opposition(player) <= cp.Variable(), *self.game.constraints[player]]
        return (
            -np.inf
            if Backend(Program(cp.Minimize(0), finite)).solve_accurately().status in SOLVED
            else np.inf
        )

    def named(self, player: int) -> str:
        return f"{_PLAYERS[player]} ({', '.join(v.name() for v in self.game.variables[player])})"

    def none(self, status: str, sign: int, reason: str) -> Outcome:
        warn(f"There is no saddle point: {reason}.")
        for leaf in self.leaves():
            adapter.store(leaf, None)
        return self.finish(status, sign * np.inf, None)
