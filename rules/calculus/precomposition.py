"""Making the arguments of a saddle atom affine, and attaching its domain."""

import cvxpy as cp

from rewrite import Term, rule
from rules.base import adapter
from rules.base.trees import has_affine_arguments
from rules.language.atom import SaddleAtom
from rules.language.lift import Lift
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.terms.functions import Argument, Given, Lifted, Saddle
from rules.terms.regions import (
    EVERYWHERE,
    Clause,
    Condition,
    Implied,
    Region,
    Sublevel,
    intersect,
    region_of,
)


@rule(shortcut=True)
def direct_epigraph(term: Argument) -> Term | None:
    """Monotone precomposition where z itself can be the epigraph variable of the argument"""
    argument = term.structure.expression
    squared = isinstance(argument, adapter.Power) and adapter.exponent(argument) == 2
    if not (squared or isinstance(argument, cp.abs | cp.exp | cp.maximum)):
        return None
    if not has_affine_arguments(argument):
        return None
    z = cp.Variable(argument.shape, name="z")
    return Given(z, Region((Sublevel(argument, read(z)),), frozenset([serial_of(z)])))


@rule
def monotone_precomposition(term: Argument) -> Term:
    """f(F, y)  ->  inf f(z, y) over z >= F, for convex F and f increasing; likewise for the rest

    Arguments that are the same function are one term, and so share z.
    """
    argument = term.structure.expression
    z = cp.Variable(argument.shape, name="z")
    return Given(z, region_of([argument <= z if argument.is_convex() else z <= argument], [z]))


@rule
def attach_domain(term: Saddle, atom: SaddleAtom, x: Given, y: Given) -> Term:
    """f(x, y)  ->  the lift of f, with each part of its domain given to the player that it binds"""
    minimizer: list[Clause] = [x.region]
    maximizer: list[Clause] = [y.region]
    for restriction in atom.restrictions(x.expression, y.expression):
        if not _holds_by_sign(restriction) and (variables := restriction.variables()):
            clause = Condition(restriction)
            first = any(variables[0] is variable for variable in x.expression.variables())
            side = minimizer if first else maximizer
            side.append(Implied(clause) if atom.lift_implies_domain else clause)
    lift = Lift(atom, x.expression, y.expression, term.use)
    if all(clause is EVERYWHERE for clause in minimizer + maximizer):
        return lift
    return Lifted(lift, intersect(*minimizer), intersect(*maximizer))


def _holds_by_sign(constraint: cp.Constraint) -> bool:
    if not isinstance(constraint, adapter.Inequality):
        return False
    return constraint.args[0].is_nonpos() and constraint.args[1].is_nonneg()
