"""Best responses in plain CVXPY. Nothing of the library's takes part in them."""

import cvxpy as cp
import numpy as np

from tests.property.verdicts import FEASIBILITY, RESPONSE, SolverFailure, assert_close

X, Y = 0, 1  # the minimizer and the maximizer

# Clarabel can stall just short of 1e-8. Each of these is far more accurate than the tolerances.
_ATTEMPTS = (
    {"solver": cp.CLARABEL},
    {"solver": cp.CLARABEL, "tol_feas": 1e-7, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7},
    {"solver": cp.CLARABEL, "max_step_fraction": 0.8},
)


def ordered(side, own, other):
    """The minimizer's and the maximizer's, given those of the player `side` and its opponent."""
    return (own, other) if side == X else (other, own)


def _optimum(objective, constraints):
    problem = cp.Problem(objective, constraints)
    for options in _ATTEMPTS:
        try:
            problem.solve(warm_start=False, **options)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return problem.solution.opt_val
    raise SolverFailure(f"reference: {problem.status or 'solver error'}")


class Reference:
    """The player `side`, facing a list of (weight, payoff, the opponent at a point)."""

    def __init__(self, numbers, side, player, faced):
        self.numbers, self.side, self.player = numbers, side, player
        self.terms = [(w, term, other) for w, payoff, other in faced for term in payoff.terms]

    def _plain(self, own):
        total, constraints = cp.Constant(0), []
        for weight, term, other in self.terms:
            where = self.numbers, *ordered(self.side, own, other)
            f, domain = term.plain(*where) if weight else (0, term.domain(*where))
            total, constraints = total + weight * f, constraints + domain
        return total, constraints

    def value(self, point):
        """The payoff, by the NumPy formulas."""
        return float(self._plain(self.player.at(point))[0].value)

    def best(self):
        """The value of the best response. The formulas must confirm it."""
        own = self.player.variables(self.numbers)
        total, domain = self._plain(own)
        sense = cp.Minimize if self.side == X else cp.Maximize
        best = _optimum(sense(total), own.constraints + domain)
        if not abs(self.value(own.read(own.parts)) - best) <= RESPONSE * max(1, abs(best)):
            raise SolverFailure("reference: the formulas do not confirm its value")
        return best

    def assert_feasible(self, point, what):
        """The point lies in the player's set and in the domain of every term."""
        assert all(np.isfinite(value).all() for value in point), f"{what} is {point}"
        own, distance = self.player.variables(self.numbers), cp.Variable()
        constraints = [
            cp.abs(part - value) <= distance for part, value in zip(own.parts, point, strict=True)
        ]
        for _, term, other in self.terms:
            constraints += term.domain(self.numbers, *ordered(self.side, own, other))
        found = _optimum(cp.Minimize(distance), own.constraints + constraints)
        assert found <= FEASIBILITY, f"{what}, {point}, is {found} away from its set"

    def assert_attains(self, point, value, what):
        self.assert_feasible(point, what)
        assert_close(self.value(point), value, RESPONSE, f"the payoff at {what}")
