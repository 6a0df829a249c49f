"""A saddle point problem split between its players, each of whom has a convex problem."""

import cvxpy as cp

from dsp.convex.compilation import Compiler, Contents
from dsp.convex.methods import compiler_of, problem_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting
from rules.language.extremum import Extremum


class Game:
    def __init__(
        self, payoff: cp.Expression, constraints: list[cp.Constraint], casting: Casting
    ) -> None:
        self.payoff = payoff
        self.contents = Contents([payoff, *constraints])
        self.variables = {player: casting.of(player) for player in (MINIMIZER, MAXIMIZER)}
        self.constraints: dict[int, list[cp.Constraint]] = {MINIMIZER: [], MAXIMIZER: []}
        for constraint in constraints:
            variables = constraint.variables()
            player = casting.roles[variables[0].id].player if variables else MINIMIZER
            self.constraints[player].append(constraint)
        self._losses: dict[int, Extremum] = {}
        self._problems: dict[int, cp.Problem] = {}

    def opposition(self, player: int) -> Extremum:
        """What `player` minimizes: the most that the other player can make it lose."""
        if player not in self._losses:
            loss = self.payoff if player == MINIMIZER else -self.payoff
            other = self.constraints[-player], self.variables[-player]
            self._losses[player] = Extremum(loss, *other, maximizes=True, probed=True)
        return self._losses[player]

    def problem(self, player: int) -> cp.Problem:
        if player not in self._problems:
            objective = cp.Minimize(self.opposition(player))
            compiler = Compiler(objective, self.constraints[player], self.contents)
            compiler.is_quiet, self._problems[player] = True, problem_of(compiler)
        return self._problems[player]

    def side(self, player: int) -> Compiler:
        return compiler_of(self.problem(player))
