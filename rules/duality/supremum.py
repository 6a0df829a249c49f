"""Making a supremum one support function: linear in the inner player's variables."""

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.terms.coupling import coupled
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
    size = supremum.size
    rest, slopes, rows, columns, _, ties = coupled(parts, supremum.region.bound, size)
    coupling = Coupling(slopes, rows, columns, size, supremum.region, supremum.probed)
    outer = intersect(supremum.outer, *ties)
    body = add(
        [Linear(rest), Dual(coupling)] if len(rest.rows) or rest.functions else [Dual(coupling)]
    )
    return body if outer is EVERYWHERE else Lifted(body, outer)
