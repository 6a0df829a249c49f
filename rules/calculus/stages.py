"""Second stages, once no uncertainty is left in them."""

import cvxpy as cp

from rewrite import Term, rule
from rules.analysis.pending import Pending, current_scenarios
from rules.base.trees import clone
from rules.language.recourse import Recourse
from rules.sparse.reader import read
from rules.terms.functions import Lifted, Linear, Nested, Payoff, Use
from rules.terms.regions import EVERYWHERE, region_of


@rule
def join_stage(term: Nested, stage: Recourse) -> Term:
    """recourse(f, S)  ->  inf f over S, in new variables; or sup f for a stage that maximizes"""
    own = [clone(variable) for variable in stage.own]
    objective, *constraints = stage.restated(own)
    body, region = Payoff(objective, Use()), region_of(constraints, own)
    return Lifted(body, EVERYWHERE, region) if stage.maximizes else Lifted(body, region)


@rule
def known_vertices(term: Nested, pending: Pending) -> Term:
    """max f over the vertices  ->  inf t over f <= t at the vertices that are known so far

    That is a lower bound. A solve adds vertices until it has proved that no other is worse.
    """
    scenarios, t = current_scenarios(pending), cp.Variable(name="t")
    scenarios.levels.append((pending, t))
    bounds = [pending.at(point) <= t for point in scenarios.of(pending)]
    return Lifted(Linear(read(t)), region_of(bounds, [t]))
