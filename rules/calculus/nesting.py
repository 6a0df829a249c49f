"""Extrema inside CVXPY's own atoms."""

import cvxpy as cp

from rewrite import Term, rule
from rules.base.errors import DisciplineError
from rules.base.text import describe
from rules.base.trees import Node, Substitution, holds_dsp
from rules.language.atom import SaddleAtom, flat
from rules.language.extremum import Extremum
from rules.sparse.reader import read
from rules.terms.functions import Lifted, Linear, Nested
from rules.terms.regions import EVERYWHERE, region_of


@rule
def hoist_extrema(term: Nested) -> Term:
    """h(E)  ->  inf h(t) over t >= E, for convex h and E; likewise for the other curvatures"""
    bounds: list[cp.Constraint] = []
    variables: list[cp.Variable] = []

    def stand_in(node: Node) -> Node | None:
        if not holds_dsp(node) or (isinstance(node, cp.Expression) and node.is_constant()):
            return node
        if isinstance(node, cp.Problem):
            raise DisciplineError(
                f"{describe(term.expression)} has DSP content inside partial_optimize. Write the "
                "inner problem with saddle_min or saddle_max."
            )
        if not isinstance(node, SaddleAtom | Extremum):
            return None
        if isinstance(node, SaddleAtom) and node.is_affine():
            return substitute(flat(node.args[0]) @ flat(node.args[1]))
        sign = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
        t = cp.Variable(node.shape, name="t", **sign)
        variables.append(t)
        bounds.append(node <= t if node.is_convex() else t <= node)
        return t

    substitute = Substitution(stand_in)
    body, region = Linear(read(substitute(term.expression))), region_of(bounds, variables)
    if term.expression.is_convex():
        return Lifted(body, region)
    return Lifted(body, EVERYWHERE, region)
