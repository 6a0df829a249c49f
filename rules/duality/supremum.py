"""Making a supremum one support function: linear in the inner player's variables."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, distinct_pairs
from rules.terms.cones import ZERO
from rules.terms.forms import Coupling
from rules.terms.functions import Dual, Lifted, Linear, Pairing, Sum, Sup, add, parts_of
from rules.terms.regions import (
    EVERYWHERE,
    Attached,
    Clause,
    Conic,
    Implied,
    Member,
    Region,
    intersect,
    level_set,
    members,
)


@rule
def exchange(term: Sup, body: Lifted) -> Term:
    """sup_y inf_p sup_q f  ->  inf_p sup_(y, q) f"""
    region = term.region
    if body.maximizer is not EVERYWHERE:
        region = intersect(region, Conic(body.maximizer))
    return Sup(body.body, region, term.size, intersect(term.outer, body.minimizer), term.probed)


@rule
def hypograph(term: Sup, body: Linear | Sum) -> Term | None:
    """sup_y (f + h(y))  ->  sup_(y, t) (f + t) over t <= h(y), for concave h"""
    parts = parts_of(body)
    linear = next((part for part in parts if isinstance(part, Linear)), None)
    if linear is None or not linear.function.functions:
        return None
    function, clauses = linear.function, []
    for symbol in linear.function.functions:
        if not symbol.variables.isdisjoint(term.region.bound):
            t = Affine.fresh(symbol.size)
            function = function.substitute(symbol, t)
            clause: Clause = level_set(symbol.expression, t)
            clauses.append(
                Region(
                    (clause if term.size == 1 else Attached(clause, None, symbol.variables),),
                    t.variables,
                )
            )
    if not clauses:
        return None
    body_left = add([Linear(function) if part is linear else part for part in parts])
    return term.replace(body=body_left, region=intersect(term.region, *clauses))


@rule(shortcut=True)
def absorb_domain(term: Sup) -> Term | None:
    """sup over Y in S and PSD of a lift that is -inf unless Y is PSD  ->  sup over Y in S"""
    region = term.region
    implied = [clause for clause in region.clauses if isinstance(clause, Implied)]
    if not implied:
        return None
    known = {_content(member) for clause in implied for member, _ in members(clause)}
    kept = [
        clause
        for clause in region.clauses
        if clause not in implied and not (isinstance(clause, Member) and _content(clause) in known)
    ]
    return term.replace(region=Region(tuple(kept), region.bound))


def _content(member: Member) -> object:
    return member.set, member.point.collected().key()


@rule
def affine_precomposition(term: Dual, supremum: Sup) -> Term | None:
    """sup_y <F, Ay + b> + c'y + l  ->  <F, b> + l + sup_y <A'F + c, y>"""
    parts = [part for part in parts_of(supremum.body) if isinstance(part, Linear | Pairing)]
    if len(parts) < len(parts_of(supremum.body)):
        return None
    inner, size = supremum.region.bound, supremum.size
    fixed, ties = [Affine.zeros(size)], []
    coefficients, rows, columns = [], [NO_INTS], [NO_INTS]
    for part in parts:
        if isinstance(part, Linear):
            fixed.append(part.function.without(inner))
            theirs = part.function.pick(is_among(part.function.columns, inner))
            count = len(theirs.rows)
            parameters = theirs.parameters
            coefficients.append(
                Affine(
                    count,
                    np.arange(count),
                    theirs.rows * 0,
                    theirs.values,
                    theirs.factors,
                    parameters,
                    True,
                )
            )
            rows.append(theirs.rows)
            columns.append(theirs.columns)
            continue
        ours, theirs = part.oriented(inner)
        if ours.factors is not None and theirs.factors is not None:
            tie = Affine.fresh(ours.size)  # so that no Parameter multiplies another
            ties.append(Member(ZERO, tie - ours))
            ours = tie
        offsets = theirs.pick(theirs.columns == 0)
        if len(offsets.rows):
            fixed.append(ours.mix(offsets.scatter(part.rows, size), offsets.rows))
        slopes = theirs.pick(theirs.columns != 0) if len(offsets.rows) else theirs
        row, column, places = distinct_pairs(part.rows[slopes.rows], slopes.columns)
        weights = Affine(
            len(row), places, slopes.columns, slopes.values, slopes.factors, slopes.symbols
        )
        coefficients.append(ours.mix(weights, slopes.rows))
        rows.append(row)
        columns.append(column)
    coupling = Coupling(
        Affine.concat(coefficients),
        np.concatenate(rows),
        np.concatenate(columns),
        size,
        supremum.region,
        supremum.probed,
    )
    rest, outer = Affine.total(fixed), intersect(supremum.outer, *ties)
    body = add(
        [Linear(rest), Dual(coupling)] if len(rest.rows) or rest.functions else [Dual(coupling)]
    )
    return body if outer is EVERYWHERE else Lifted(body, outer)
