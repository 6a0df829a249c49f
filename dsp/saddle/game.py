"""A saddle point problem split between its players, each of whom has a convex problem."""

from typing import Any

import cvxpy as cp

from dsp.convex.compilation import Compiler, Contents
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
        self.scale = 1.0  # the factor on the payoff with which the last solve succeeded
        self._sides: dict[tuple[int, float], Compiler] = {}
        self._losses: dict[tuple[int, float], Extremum] = {}

    def opposition(self, player: int, scale: float = 1.0) -> Extremum:
        """What `player` minimizes: the most that the other player can make it lose."""
        if (player, scale) not in self._losses:
            self._losses = {key: loss for key, loss in self._losses.items() if key[1] in (1, scale)}
            loss = self.payoff if player * scale == 1 else player * scale * self.payoff
            other = self.constraints[-player], self.variables[-player]
            self._losses[player, scale] = Extremum(loss, *other, maximizes=True, probed=True)
        return self._losses[player, scale]

    def side(self, player: int, scale: float = 1.0) -> Compiler:
        if (player, scale) not in self._sides:
            self._sides = {key: side for key, side in self._sides.items() if key[1] in (1, scale)}
            objective: Any = cp.Minimize(self.opposition(player, scale))
            self._sides[player, scale] = Compiler(
                objective, self.constraints[player], self.contents
            )
        return self._sides[player, scale]
