"""Dual values of the maximizer's constraints, which cost a solve and so wait to be read."""

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.convex.compilation import Compiler, Contents
from dsp.convex.methods import problem_of
from dsp.saddle.game import Game
from rules.base import adapter, context
from rules.base.cache import Cache
from rules.base.trees import Substitution, clone
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.language.extremum import Extremum


class _Deferred:
    """The maximizer's problem as it stood at a solve."""

    def __init__(self, game: Game, options: dict[str, Any]) -> None:
        self.payoff, self.opponent = (
            game.payoff,
            (game.constraints[MINIMIZER], game.variables[MINIMIZER]),
        )
        self.constraints, self.variables = game.constraints[MAXIMIZER], game.variables[MAXIMIZER]
        self.values = [(p, np.array(adapter.stored_value(p))) for p in game.contents.parameters]
        self.cache = Cache(context=context.current())
        self.options = options | {"verbose": False}

    def solve(self) -> None:
        """Solve on copies, so that no variable of the user's changes."""
        leaves = {parameter.id: cp.Constant(value) for parameter, value in self.values}
        leaves.update({v.id: clone(v, Substitution.of(dict(leaves))) for v in self.variables})
        substitute = Substitution.of(leaves)
        copies = [substitute(constraint) for constraint in self.constraints]
        objective = cp.Minimize(substitute(Extremum(-self.payoff, *self.opponent, maximizes=True)))
        problem = problem_of(Compiler(objective, copies, Contents([])))
        with context.within(self.cache.get("context")):
            try:
                problem.solve(**self.options)
            except cp.SolverError:  # a solver that suits one side may lack the other's cones
                problem.solve(solver=cp.CLARABEL)
        for constraint, copy in zip(self.constraints, copies, strict=True):
            for dual, found in zip(constraint.dual_variables, copy.dual_variables, strict=True):
                if getattr(dual, "source", None) is self:
                    dual.save_value(found.value)


class _DeferredDual(cp.Variable):
    source: _Deferred | None = None

    @property
    def value(self) -> Any:
        if self.source is not None:
            self.source.solve()
        return cp.Variable.value.fget(self)

    @value.setter
    def value(self, value: Any) -> None:
        self.source = None
        cp.Variable.value.fset(self, value)

    def save_value(self, value: Any, *args: Any, **options: Any) -> None:
        self.source = None
        super().save_value(value, *args, **options)


def defer_duals(game: Game, options: dict[str, Any]) -> None:
    source = _Deferred(game, options) if game.constraints[MAXIMIZER] else None
    for constraint in game.constraints[MAXIMIZER]:
        duals = constraint.dual_variables
        duals[:] = [d if isinstance(d, _DeferredDual) else _DeferredDual(d.shape) for d in duals]
        for dual in duals:
            dual.source = source
