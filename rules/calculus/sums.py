"""Bringing a sum to one lifted form with its like terms merged."""

from collections import defaultdict
from collections.abc import Hashable

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.terms.functions import Lifted, Linear, Pairing, Sum, add, parts_of
from rules.terms.regions import intersect


@rule
def add_lifted(term: Sum) -> Term | None:
    """inf_p sup_q f + inf_r sup_s g  ->  inf_(p, r) sup_(q, s) (f + g)"""
    lifted = [part for part in term.parts if isinstance(part, Lifted)]
    if not lifted:
        return None
    return Lifted(
        add([part.body if isinstance(part, Lifted) else part for part in term.parts]),
        intersect(*[part.minimizer for part in lifted]),
        intersect(*[part.maximizer for part in lifted]),
    )


@rule
def flatten_sum(term: Sum) -> Term | None:
    """(f + l) + (g + m)  ->  f + g + (l + m), for linear l and m"""
    parts = [part for each in term.parts for part in parts_of(each)]
    linear = [part.function for part in parts if isinstance(part, Linear)]
    if len(linear) > 1:
        parts = [part for part in parts if not isinstance(part, Linear)]
        parts.append(Linear(Affine.total(linear)))
    return add(parts)


@rule(shortcut=True)
def merge_pairings(term: Sum) -> Term | None:
    """<F, G> + <F, H>  ->  <F, G + H>, and the mirror image"""
    pairings = [part for part in term.parts if isinstance(part, Pairing)]
    if len(pairings) < 2:
        return None
    for shared, summed in (("left", "right"), ("right", "left")):
        alike: dict[Hashable, list[Pairing]] = defaultdict(list)
        for pairing in pairings:
            alike[getattr(pairing, shared).key(), pairing.rows.tobytes()].append(pairing)
        if len(alike) < len(pairings):
            merged: list[Term] = [
                group[0].replace(**{summed: Affine.total([getattr(p, summed) for p in group])})
                for group in alike.values()
            ]
            return add(merged + [part for part in term.parts if not isinstance(part, Pairing)])
    return None


@rule
def join_lifts(term: Lifted, body: Lifted) -> Term:
    """inf_p sup_q inf_r sup_s f  ->  inf_(p, r) sup_(q, s) f"""
    return Lifted(
        body.body,
        intersect(term.minimizer, body.minimizer),
        intersect(term.maximizer, body.maximizer),
    )
