"""Scalar extrema that a loop has built, as one vector extremum, before any of them is read."""

import cvxpy as cp

from rewrite import Term, rule
from rules.analysis.counterparts import Counterpart
from rules.analysis.templates import look_alikes, side_by_side
from rules.analysis.worst_case import supremum_of
from rules.calculus.combination import saddle
from rules.language.extremum import Extremum, Stated
from rules.language.species import is_infimum
from rules.terms.functions import (
    Dual,
    Extrema,
    Lifted,
    Payoff,
    Resolved,
    Stack,
    Sup,
    Use,
    add,
    negate,
)
from rules.terms.regions import EVERYWHERE, region_of


@rule(shortcut=True)
def vectorize_extrema(term: Dual, extrema: Extrema) -> Term | None:
    """(sup_y f_i over S_i)_i, for f_i and S_i that differ in affine parts  ->  one supremum"""
    runs, rest = look_alikes(extrema.expressions)
    joined = [side_by_side(extrema.take(run).expressions) for run in runs]
    suprema: list[Term] = [extremum.supremum() for extremum in joined if extremum is not None]
    if not runs or len(suprema) < len(runs):
        return None
    if rest:
        runs, suprema = [*runs, rest], [*suprema, extrema.take(rest)]
    return add([extrema.place(run, Dual(each)) for run, each in zip(runs, suprema, strict=True)])


@rule
def read_extrema(term: Dual, extrema: Extrema) -> Term:
    """saddle_max(f, S)  ->  sup_S f, and -saddle_min(f, S)  ->  sup_S -f"""
    suprema = tuple(map(_supremum, extrema.expressions))
    return Dual(suprema[0] if len(suprema) == 1 else Stack(suprema))


@rule
def read_supremum(term: Stated) -> Term:
    """sup_S f  ->  the same, with f to be read"""
    payoff = Payoff(term.function, Use(term.local))
    return Sup(payoff, term.region, term.function.size, term.outer, term.source.probed)


@rule
def read_counterpart(term: Counterpart) -> Term:
    """The counterpart f over some constraints  ->  inf f over its new variables"""
    is_bare = not (term.variables or term.constraints)
    if isinstance(term.expression, Extremum) and term.expression.maximizes and is_bare:
        return supremum_of(term.expression)  # which can be stacked with others
    region = region_of(term.constraints, term.variables)
    return Resolved(Lifted(Payoff(term.expression, Use()), region), term.expression.size)


def _supremum(expression: cp.Expression) -> Term:
    if isinstance(expression, Extremum):
        return supremum_of(expression)
    atom = saddle(expression)
    return Sup(negate(atom, 1) if is_infimum(expression) else atom, EVERYWHERE, 1)
