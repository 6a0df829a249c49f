"""One random saddle function, solved in each of its forms and checked by best responses."""

import cvxpy as cp
import numpy as np

import dsp
from tests.property.draws import Draw, Symbols
from tests.property.payoffs import random_payoff
from tests.property.players import Player
from tests.property.reference import Reference, X, Y, ordered
from tests.property.verdicts import OPTIMUM, RESPONSE, assert_close, solve


class Game:
    """Both sets are compact and meet Slater's condition, so there is a saddle point."""

    def __init__(self, lead, seed):
        draw = Draw([seed, *lead.encode()])
        draw.parameter_rate = draw.pick([0, 0, 0.15, 0.4])
        matrix_rate = 0.6 if "quad" in lead else 0.2
        self.players = [Player(draw, name, matrix_rate=matrix_rate) for name in "xy"]
        self.payoff = random_payoff(draw, lead)
        self.lists_roles, self.two_solves = draw.chance(0.3), draw.chance(0.15)

        self.robust_side = draw.pick([X, Y])
        self.rows = [self.payoff]
        self.rows += [random_payoff(draw, most=1) for _ in range(draw.pick([1, 1, 2, 3]))]
        self.groups = np.array([0, *[draw.pick([0, 1]) for _ in self.rows[1:]]])
        self.costs = draw.uniform(0.5, 2, self.groups.max() + 1)
        self.as_matrix = len(self.rows) == 4

        self.optima = {}

    def checks(self):
        return {
            "saddle point": self.check_saddle_point,
            "saddle_max": lambda: self.check_extremum(X),
            "saddle_min": lambda: self.check_extremum(Y),
            "for_all": self.check_for_all,
        }

    def facing(self, numbers, side, point, payoff=None):
        """The reference for the player `side`, when its opponent plays `point`."""
        faced = [(1, payoff or self.payoff, self.players[1 - side].at(point))]
        return Reference(numbers, side, self.players[side], faced)

    def assert_same_optimum(self, numbers, value):
        """The three forms share a value, so that each one's bound proves the others optimal."""
        known = self.optima.setdefault(numbers.index, value)
        assert_close(value, known, OPTIMUM, "the value, against that of an earlier form,")

    def check_saddle_point(self):
        symbols = Symbols()
        x, y = positions = [player.variables(symbols) for player in self.players]
        objective = dsp.MinimizeMaximize(self.payoff.written(symbols, x, y, products=False))
        problem = dsp.SaddlePointProblem(objective, x.constraints + y.constraints)
        if self.lists_roles or problem.affine_variables():
            problem = dsp.SaddlePointProblem(objective, problem.constraints, x.parts, y.parts)
        for numbers in symbols.solves():
            value = solve(problem, two_solves=self.two_solves)
            points = [position.read(problem.variables()) for position in positions]
            for side, name in enumerate("xy"):
                reference = self.facing(numbers, side, points[1 - side])
                reference.assert_attains(points[side], value, name)
                assert_close(
                    value, reference.best(), RESPONSE, f"the value, against {name}'s best,"
                )
            self.assert_same_optimum(numbers, value)

    def _outer_and_local(self, symbols, side):
        local = self.players[1 - side].variables(symbols, dsp.LocalVariable)
        return self.players[side].variables(symbols), local

    def check_extremum(self, side):
        """The player `side` decides, and its opponent is local."""
        symbols = Symbols()
        outer, local = self._outer_and_local(symbols, side)
        f = self.payoff.written(symbols, *ordered(side, outer, local))
        extremum = (dsp.saddle_max, dsp.saddle_min)[side](f, local.constraints)
        problem = cp.Problem((cp.Minimize, cp.Maximize)[side](extremum), outer.constraints)
        for numbers in symbols.solves():
            value = solve(problem)
            decision = outer.read(problem.variables())
            opponent = self.facing(numbers, 1 - side, decision)
            best = opponent.best()
            assert_close(value, best, RESPONSE, "the value")
            assert_close(problem.solution.opt_val, best, RESPONSE, "the solver's value")
            self.assert_same_optimum(numbers, value)
            assert_close(extremum.value, best, RESPONSE, "the extremum's value")
            worst = local.read(mentioned(f, local))
            opponent.assert_attains(worst, best, "the local variables' value")
            self.facing(numbers, side, worst).assert_feasible(decision, "the decision")

    def check_for_all(self):
        """Each row is bounded by the level of its group, and the levels have costs."""
        symbols, side = Symbols(), self.robust_side
        outer, local = self._outer_and_local(symbols, side)
        rows = cp.hstack([row.written(symbols, *ordered(side, outer, local)) for row in self.rows])
        levels = cp.Variable(self.costs.size)
        bounds = levels[self.groups]
        if self.as_matrix:
            rows, bounds = (cp.reshape(e, (2, 2), order="C") for e in (rows, bounds))
        robust = dsp.for_all(rows <= bounds if side == X else rows >= bounds, local.constraints)
        objective = (cp.Minimize, cp.Maximize)[side](self.costs @ levels)
        problem = cp.Problem(objective, [robust, *outer.constraints])
        for numbers in symbols.solves():
            value = solve(problem)
            decision, attained = outer.read(problem.variables()), []
            cases = worst_cases(robust, local, mentioned(rows, local))
            for i, (row, worst) in enumerate(zip(self.rows, cases, strict=True)):
                opponent = self.facing(numbers, 1 - side, decision, row)
                attained.append(opponent.best())
                opponent.assert_attains(worst, attained[-1], f"the worst case of row {i}")
            assert np.shape(robust.dual_value) == rows.shape, "dual_value has the wrong shape"
            duals = np.ravel(robust.dual_value)
            assert duals.min() >= -OPTIMUM, f"dual_value is {duals}"
            for group, cost in enumerate(self.costs):
                members = self.groups == group
                extreme = (np.max, np.min)[side](np.array(attained)[members])
                assert_close(levels.value[group], extreme, RESPONSE, f"level {group}")
                assert_close(duals[members].sum(), cost, OPTIMUM, f"the dual of level {group}")
            lagrangian = self._lagrangian(numbers, np.where(duals > 1e-6, duals, 0))
            lagrangian.assert_feasible(decision, "the decision")
            assert_close(value, lagrangian.best(), RESPONSE, "the value, against the dual bound,")

    def _lagrangian(self, numbers, duals):
        """The rows weighted by their duals, each at a point of its own.

        Any feasible points give a bound on the optimum, which is tight only if the duals are right.
        The library proposes the points, and the reference checks them and computes the bound.
        """
        symbols, side = Symbols(), self.robust_side
        outer, other = self.players[side].variables(symbols), self.players[1 - side]
        copies = [other.variables(symbols) for _ in self.rows]
        f = sum(
            dual * row.written(symbols, *ordered(side, outer, copy), products=False)
            for dual, row, copy in zip(duals, self.rows, copies, strict=True)
        )
        problem = dsp.SaddlePointProblem(
            dsp.MinimizeMaximize(f),
            [c for position in (outer, *copies) for c in position.constraints],
            *ordered(side, outer.parts, [part for copy in copies for part in copy.parts]),
        )
        for parameter, values in symbols.parameters:
            parameter.value = values[numbers.index]
        solve(problem)
        faced = []
        for dual, row, copy in zip(duals, self.rows, copies, strict=True):
            point = copy.read(problem.variables())
            opponent = self.facing(numbers, 1 - side, outer.player.anchors, row)
            opponent.assert_feasible(point, "a point of the Lagrangian's saddle point")
            faced.append((dual, row, other.at(point)))
        return Reference(numbers, side, outer.player, faced)

    def __repr__(self):
        return f"{self.players}\nrows, of which the first is the payoff: {self.rows}"


def mentioned(f, local):
    return [variable for root in (f, *local.constraints) for variable in root.variables()]


def worst_cases(robust, local, present):
    """One point for each entry of a robust constraint, in row-major order."""
    found = local.read(present, robust.worst_case)
    ids = {variable.id for variable in present}
    for part, cases in zip(local.parts, found, strict=True):
        assert part.id not in ids or cases.shape == robust.shape + part.shape, cases.shape
    stacks = [
        np.broadcast_to(cases, robust.shape + part.shape).reshape(-1, *part.shape)
        for part, cases in zip(local.parts, found, strict=True)
    ]
    return [list(point) for point in zip(*stacks, strict=True)]
