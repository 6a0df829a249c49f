"""Checking the saddle point that one solve claims, to a tolerance that follows the scale."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from dsp.saddle.game import Game
from dsp.saddle.magnitude import magnitude
from rules.backend.program import Program
from rules.base import adapter
from rules.base.data import violation
from rules.base.errors import DSPError, EmptySetError
from rules.base.solvers import SOLVED
from rules.base.trees import dense, evaluate
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.numeric.evaluation import Response, best_response, probe_values
from rules.numeric.feasibility import Point
from rules.sparse.symbols import Probe


class Candidate:
    """The result of the minimizer's problem, solved with the payoff times `scale`.

    `program` is None if the solver failed, and `point` is empty unless it has both players.
    """

    def __init__(self, game: Game, program: Program | None, scale: float, eps: float) -> None:
        self.game, self.program, self.scale, self.eps = game, program, scale, eps
        self.status = None if program is None else program.problem.status
        self.value = self.gap = np.nan
        self.point: Point = {}
        if program is not None and self.status in SOLVED:
            self.value, self.point = float(program.problem.value) / scale, self._read(program)

    def _read(self, program: Program) -> Point:
        probes = [(Probe(p.size, p.rows * 0, p.targets), v) for p, v in probe_values(program)]
        if not probes and program.maximizer_probe is not None:
            return {}
        response = Response(self.game.opposition(MINIMIZER), 0.0, probes)
        point = {v.id: dense(adapter.stored_value(v)) for v in self.game.variables[MINIMIZER]}
        for variable in self.game.variables[MAXIMIZER]:
            try:
                found = response.point(variable).reshape(variable.shape, order="F")
            except EmptySetError:
                return {}
            point[variable.id] = kept = dense(variable.project(found))
            if kept is not found and np.abs(kept - found).max() > self.eps * max(
                1, np.abs(found).max()
            ):
                return {}
        return point

    @cached_property
    def size(self) -> float:
        return magnitude(self.game.payoff, self.point)

    def is_within(self, gap: float, value: float) -> bool:
        """Whether two bounds on the value are close enough."""
        if not np.isfinite(gap):
            return False
        return gap <= self.eps * abs(value) or gap <= self.eps * max(
            min(self.size, 1), self.size / 1e3
        )

    @cached_property
    def is_certified(self) -> bool:
        game, point = self.game, self.point
        if np.isnan(self.value) or len(point) < sum(map(len, game.variables.values())):
            return False
        with np.errstate(all="ignore"):
            self.gap = abs(self.value - float(np.sum(evaluate(game.payoff, point))))
        if not (
            self.is_within(self.gap, self.value) and is_feasible(game, MAXIMIZER, point, self.eps)
        ):
            return False
        if self.status == cp.OPTIMAL:
            return True
        # The solver does not vouch for its result, so each point must hold against a best response.
        try:
            losses = [best_response(game.opposition(p), point) for p in (MAXIMIZER, MINIMIZER)]
        except (DSPError, cp.SolverError):
            return False
        bounds = [-float(np.sum(losses[0].value)), float(np.sum(losses[1].value)), self.value]
        self.gap = max(bounds) - min(bounds)
        trusted = all(loss.is_accurate for loss in losses) and is_feasible(
            game, MINIMIZER, point, self.eps
        )
        return trusted and self.is_within(self.gap, self.value)


def is_feasible(game: Game, player: int, point: Point, eps: float) -> bool:
    return all(violation(constraint, point) <= eps for constraint in game.constraints[player])
