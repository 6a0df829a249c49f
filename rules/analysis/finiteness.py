"""Where a function of the local variables is finite."""

import cvxpy as cp

from rules.base import adapter
from rules.base.curvature import is_concave, is_convex
from rules.base.generic import Generic
from rules.base.trees import Classes, nodes
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.language.signs import function_signs
from rules.sparse.affine import Affine, is_among
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol


def concave_terms(function: Affine, local: frozenset[int]) -> list[Symbol]:
    """The terms of a collected function whose domains narrow the set, as in a saddle function.

    Outside its domain, a term that is convex in the uncertainty is infinite instead.
    """
    signs, found = function_signs(function), []
    for symbol in function.functions:
        sign, atom = signs.get(symbol.serial), symbol.expression
        is_own = sign and symbol.variables and symbol.variables <= local
        if isinstance(atom, SaddleAtom) or (
            is_own and (is_concave if sign == 1 else is_convex)(atom)
        ):
            found.append(symbol)
    return found


def zeroed_terms(function: cp.Expression, variables: list[cp.Variable]) -> Affine:
    """The terms with a factor of zero whose domains still restrict some local variables."""
    entries = read(function).collected(keep_zeros=True)
    zeros = entries.pick(entries.values == 0).pruned()
    restricted = [
        symbol.serial
        for symbol in zeros.functions
        if not all(map(holds_by_sign, domain_of([symbol.expression], variables)))
    ]
    return zeros.pick(is_among(zeros.columns, restricted)).pruned()


def holds_by_sign(constraint: cp.Constraint) -> bool:
    if isinstance(constraint, adapter.Inequality):
        return constraint.args[0].is_nonpos() and constraint.args[1].is_nonneg()
    return isinstance(constraint, cp.PSD) and constraint.expr.is_psd()


_IS_OPEN = Classes(adapter.AffAtom | SaddleAtom)


def domain_of(roots: list[cp.Expression], variables: list[cp.Variable]) -> list[cp.Constraint]:
    """Constraints that keep the local variables where the payoff is finite."""
    local = {variable.id for variable in variables}
    opened = nodes(roots, lambda n: n.args if _IS_OPEN[type(n)] else ())
    return [constraint for node in opened for constraint in _finite_where(node, local)]


@Generic
def _finite_where(node: cp.Expression, local: set[int]) -> list[cp.Constraint]:
    if not _within(node, local):
        return []
    opaque = any(isinstance(n, Extremum | cp.Constraint) for n in nodes([node]))
    domain = [] if opaque else _whole_domain(node)
    if not opaque and all(constraint.is_dcp() for constraint in domain):
        return domain
    bound = cp.Variable(node.shape)
    return [node <= bound if node.is_convex() else bound <= node]


@_finite_where.case
def _everywhere(node: adapter.Leaf | adapter.AffAtom, local: set[int]) -> list[cp.Constraint]:
    return []


@_finite_where.case
def _restrictions(node: SaddleAtom, local: set[int]) -> list[cp.Constraint]:
    return [c for c in node.own_domain() if _within(c, local)]


@_finite_where.case
def _indicated(node: cp.transforms.indicator, local: set[int]) -> list[cp.Constraint]:
    return node.args if _within(node, local) else []


def _whole_domain(node: cp.Expression) -> list[cp.Constraint]:
    found = list(nodes([node]))
    if not any(map(adapter.is_even_power, found)):
        return node.domain
    own = (adapter.own_domain(n) if isinstance(n, adapter.Atom) else n.domain for n in found)
    return [constraint for domain in own for constraint in domain]


def _within(constraint: cp.Constraint, local: set[int]) -> bool:
    ids = {variable.id for variable in constraint.variables()}
    return bool(ids) and ids <= local
