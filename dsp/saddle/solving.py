"""Solving a saddle point problem: one solve where its certificate holds, and two where not."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.saddle.certificate import Candidate, is_feasible
from dsp.saddle.duals import defer_duals
from dsp.saddle.game import Game
from rules.backend.program import Program
from rules.base import adapter
from rules.base.errors import DSPError, EmptySetError
from rules.base.solvers import SOLVED, solve_quietly
from rules.base.trees import dense
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.numeric.feasibility import feasible_point

# Solvers have absolute tolerances, so a payoff smaller than this is scaled up before it is trusted.
_SMALL = 1e-2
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
    game.contents.check_values()
    game.contents.check_sets()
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
        game = self.game
        first = self.candidate(game.scale)
        if self.needs_rescaling(first):
            first = self.candidate(2.0 ** -round(math.log2(first.size)))
        if two_solves or not first.is_certified:
            return self.solve_other_side(first)
        game.scale = first.scale
        for variable in game.variables[MAXIMIZER]:
            adapter.store(variable, first.point[variable.id])
        defer_duals(game, self.options)
        return self.finish(cp.OPTIMAL, first.value, first.gap)

    def needs_rescaling(self, candidate: Candidate) -> bool:
        """Whether the payoff was too small to trust, or is far from 1 and was not certified."""
        size = candidate.scale * (abs(candidate.value) if candidate.status in SOLVED else 0)
        if size < _SMALL and candidate.size * candidate.scale < _SMALL:
            return True
        return not candidate.is_certified and not 0.1 < candidate.size * candidate.scale < 10

    def candidate(self, scale: float) -> Candidate:
        return Candidate(self.game, self.solve(MINIMIZER, scale), scale, self.eps)

    def finish(self, status: str, value: float, gap: float | None) -> Outcome:
        self.outcome.status, self.outcome.value, self.outcome.gap = status, value, gap
        return self.outcome

    def solve(self, player: int, scale: float) -> Program | None:
        """Solve one player's problem. None if the solver fails."""
        compiler = self.game.side(player, scale)
        program = compiler.program()
        if self.options.get("verbose"):
            print(f"(DSP) The {_PLAYERS[player]}'s problem, with the payoff times {scale:g}.")
            compiler.report(program)
        for variable in self.game.variables[player]:
            adapter.store(variable, None)  # some of CVXPY's canonicalizers trip over old values
        try:
            solve_quietly(program.problem, **self.options)
        except cp.SolverError as error:
            self.failure = error
            return None
        program.write_duals()
        for constraint in self.game.constraints[player] if scale != 1 else ():
            for dual in constraint.dual_variables:
                adapter.store(dual, None if dual.value is None else dual.value / scale)
        spent = compiler.seconds + (program.problem.compilation_time or 0)
        self.outcome.compilation_time = (self.outcome.compilation_time or 0) + spent
        if player == MINIMIZER:
            self.outcome.solver_stats = program.problem.solver_stats
        return program

    def solve_other_side(self, candidate: Candidate) -> Outcome:
        """The paper's check: the minimizer's value is an upper bound, the maximizer's a lower."""
        first, scale = candidate.program, candidate.scale
        second = self.solve(MAXIMIZER, scale)
        programs = [first, second]
        if not all(
            program is not None and program.problem.status in SOLVED for program in programs
        ):
            for player, sign in ((MINIMIZER, 1), (MAXIMIZER, -1)):
                try:
                    feasible_point(self.game.opposition(-player))
                except EmptySetError:
                    return self.none(
                        cp.INFEASIBLE, sign, f"the {self.named(player)} has an empty set"
                    )
        if first is None or second is None:
            raise self.failure  # type: ignore[misc]
        upper, lower = self.bound(first) / scale, -self.bound(second) / scale
        if np.isinf(upper) and upper == lower:
            winner = MINIMIZER if upper < 0 else MAXIMIZER
            return self.none(cp.UNBOUNDED, -winner, f"the {self.named(winner)} wins without bound")
        gap = abs(upper - lower)
        if not candidate.is_within(gap, upper):
            error = DSPError(
                "no saddle point was certified: the minimizer can hold the payoff to "
                f"{upper:.9g}, and the maximizer can secure {lower:.9g} (statuses "
                f"{first.problem.status} and {second.problem.status}). Bound the players' sets, "
                "or, if the two are close, use a more accurate solver or a larger eps."
            )
            error.lower, error.upper = lower, upper
            raise error
        point = {
            v.id: dense(adapter.stored_value(v)) for vs in self.game.variables.values() for v in vs
        }
        exact = all(p.problem.status == cp.OPTIMAL for p in (first, second))
        status = (
            cp.OPTIMAL
            if exact and all(is_feasible(self.game, p, point, self.eps) for p in _PLAYERS)
            else cp.OPTIMAL_INACCURATE
        )
        if status != cp.OPTIMAL:
            warnings.warn("The bounds meet, but the solution may be inaccurate.", stacklevel=5)
        return self.finish(status, upper, gap)

    def bound(self, program: Program) -> float:
        """A problem's least value. A solver may call it unbounded when it is infeasible as well."""
        problem = program.problem
        if problem.status in SOLVED:
            return float(problem.value)
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return np.inf
        if problem.status == cp.USER_LIMIT:
            raise cp.SolverError("The solver reached a limit before a saddle point was certified.")
        bare = cp.Problem(cp.Minimize(0), problem.constraints)
        solve_quietly(bare, **self.options)
        return -np.inf if bare.status in SOLVED else np.inf

    def named(self, player: int) -> str:
        return f"{_PLAYERS[player]} ({', '.join(v.name() for v in self.game.variables[player])})"

    def none(self, status: str, sign: int, reason: str) -> Outcome:
        warnings.warn(f"There is no saddle point: {reason}.", stacklevel=6)
        for leaf in self.leaves():
            adapter.store(leaf, None)
        return self.finish(status, sign * np.inf, None)
