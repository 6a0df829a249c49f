"""One robust problem, solved with and without each optional rule, and in plain CVXPY."""

import copy
from dataclasses import dataclass
from unittest import mock

import cvxpy as cp
import numpy as np

import dsp
from rules.base import adapter, registry
from tests.property.draws import Draw, Symbols
from tests.property.games import mentioned, worst_cases
from tests.property.payoffs import Payoff, random_payoff
from tests.property.players import Player
from tests.property.products import LONG, Products
from tests.property.reference import Reference, X, Y, ordered
from tests.property.structures import check_structure, firings
from tests.property.units import in_other_units
from tests.property.verdicts import OPTIMUM, RESPONSE, SolverFailure, assert_close, solve
from tests.rules.samples import SHORTCUTS


@dataclass
class Block:
    """One extremum or for_all: a function, and the local player that it ranges over."""

    function: Payoff | Products
    player: Player

    def rows(self):
        return self.function.rows() if isinstance(self.function, Products) else [self.function]

    def varied(self, variant):
        function, player = copy.copy(self.function), copy.copy(self.player)
        function.variant = player.variant = variant
        return Block(function, player)


class Comparison:
    """Levels that bound the worst cases of some blocks, and cost something."""

    def __init__(self, compared, lead, seed):
        self.compared = compared  # for each rule, the cases in which it fired and was compared
        draw, self.seed = Draw([seed, *lead.encode()]), seed
        self.lead = lead
        draw.parameter_rate = draw.pick([0, 0, 0, 0.3])
        self.side, self.pinned = draw.pick([X, X, Y]), draw.chance(0.6)
        self.layout = draw.pick(["extrema", "extrema", "shared set", "shared variable"])
        self.outer = Player(draw, "x", "box", matrix_rate=0)
        first = Player(draw, "u", lead, matrix_rate=0.15)
        self.blocks = []
        for index in range(draw.pick([1, 1, 2, 3, 7 if self.layout == "extrema" else 4])):
            player = first
            if index and self.layout == "extrema" and draw.chance(0.4):
                player = Player(draw, f"u{index}", matrix_rate=0.15)
            elif index and self.layout == "shared variable" and draw.chance(0.6):
                player = first.in_another_set(draw)
            size = 1 if self.layout == "extrema" else draw.pick([1, 2, 3])
            function = random_payoff(draw, most=1) if draw.chance(0.2) else Products(draw, size)
            self.blocks.append(Block(function, player))
        if self.layout == "extrema" and len(self.blocks) < 3 and draw.chance(0.3):
            repeated = Block(Products(draw, 1), first)
            self.blocks += [repeated.varied(turn) for turn in range(LONG)]
        self.costs = [draw.uniform(0.5, 1.5, len(block.rows())) for block in self.blocks]

    def checks(self):
        return {
            "against CVXPY": self.check_against_cvxpy,
            "rules dropped": self.check_dropped,
            "structures": lambda: check_structure(self.seed, self.lead, self.compared),
            "both routes": self.check_routes,
            "other units": self.check_units,
        }

    def check_routes(self):
        """The direct route and the one through expressions give one value and the same duals."""
        found = []
        for direct in (True, False):
            symbols = Symbols()
            problem, _, built = self._build(symbols)
            with mock.patch.object(adapter, "IS_TESTED", direct):
                found.append([])
                for _ in symbols.solves():
                    found[-1].append(solve(problem))
                    found[-1] += [d for _, bound, *_ in built for d in np.ravel(bound.dual_value)]
        assert_close(np.array(found[0]), np.array(found[1]), OPTIMUM, "the direct route's result")

    def check_units(self):
        symbols = Symbols()
        problem, *_ = self._build(symbols)
        other, factor = in_other_units(problem, np.random.default_rng(self.seed))
        for _ in symbols.solves():
            expected = solve(problem)
            assert_close(solve(other) / factor, expected, RESPONSE, "the value in other units")

    def _build(self, symbols):
        """The problem, the decision, and for each block its level, bound and local variables."""
        side, outer, built, shared = self.side, self.outer.variables(symbols), [], None
        for block in self.blocks:
            if shared is None or self.layout == "extrema":
                local = shared = block.player.variables(symbols, dsp.LocalVariable)
            elif block.player is shared.player:
                local = shared
            else:
                local = block.player.variables(symbols, dsp.LocalVariable, shared.parts)
            f = block.function.written(symbols, *ordered(side, outer, local))
            level = cp.Variable(f.shape)
            if self.layout == "extrema":
                worst = (dsp.saddle_max, dsp.saddle_min)[side](f, local.constraints)
                bound = worst <= level if side == X else worst >= level
            else:
                bound = dsp.for_all(f <= level if side == X else f >= level, local.constraints)
            built.append((level, bound, local, mentioned(f, local)))
        cost = np.concatenate(self.costs) @ cp.hstack([level for level, *_ in built])
        within = [outer.parts[0] == self.outer.anchors[0]] if self.pinned else outer.constraints
        objective = (cp.Minimize, cp.Maximize)[side](cost)
        return cp.Problem(objective, [*[bound for _, bound, *_ in built], *within]), outer, built

    def check_against_cvxpy(self):
        """With every rule, each level is its row's worst case at the decision."""
        symbols = Symbols()
        problem, outer, built = self._build(symbols)
        for numbers in symbols.solves():
            solve(problem)
            decision = self.outer.at(outer.read(problem.variables()))
            for block, costs, parts in zip(self.blocks, self.costs, built, strict=True):
                level, bound, local, present = parts
                assert_close(np.ravel(bound.dual_value), costs, OPTIMUM, "dual_value")
                if self.layout == "extrema":
                    cases = [local.read(present)]
                else:
                    cases = worst_cases(bound, local, present)
                for row, found, worst in zip(
                    block.rows(), np.ravel(level.value), cases, strict=True
                ):
                    opponent = Reference(numbers, 1 - self.side, block.player, [(1, row, decision)])
                    best = opponent.best()
                    exact = isinstance(block.function, Products)
                    assert_close(found, best, OPTIMUM if exact else RESPONSE, f"a row of {block}")
                    opponent.assert_attains(worst, best, f"a worst case of {block}")

    def check_dropped(self):
        """Dropping a rule that did not fire changes nothing, so only the others go one by one."""
        symbols, optional = Symbols(), SHORTCUTS
        problem, *_ = self._build(symbols)
        if self.layout == "extrema" and len(self.blocks) == 1:  # the extremum as the objective
            bound, *within = problem.constraints
            problem = cp.Problem(type(problem.objective)(bound.args[self.side]), within)
        with firings() as fired:
            expected = [solve(problem, rules=registry.builtin()) for _ in symbols.solves()]
        failure = None
        for dropped in [optional, *[[name] for name in optional if name in fired]]:
            rules = registry.builtin().drop(*dropped)
            try:
                with firings() as now:
                    found = [solve(problem, rules=rules) for _ in symbols.solves()]
            except (SolverFailure, cp.SolverError) as error:
                failure = error
                continue
            assert now, f"the problem was not rewritten again without {dropped}"
            assert now.isdisjoint(dropped), f"{now.intersection(dropped)} fired though dropped"
            assert_close(np.array(found), expected, OPTIMUM, f"the value without {dropped}")
            if dropped is not optional:
                self.compared.update(dropped)
        if failure:
            raise failure

    def __repr__(self):
        return f"{self.layout}, side {self.side}, pinned {self.pinned}, {self.outer}\n{self.blocks}"
