"""Bounding a direction once, however many rows have it."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints
from rules.sparse.signatures import directions, hashed, repeated
from rules.sparse.symbols import Probe
from rules.sparse.systems import complement
from rules.terms.blocks import Blocks
from rules.terms.cones import Box
from rules.terms.forms import Separable, Support
from rules.terms.functions import Dual, Lifted, Linear, add
from rules.terms.regions import Nonpositive, nonnegative

# An interval that reaches this many times as far on one side would cancel about its centre.
_LOPSIDED = 2**10


@rule(shortcut=True)
def share_directions(term: Dual, supremum: Separable) -> Term | None:
    """support(a d)  ->  a support(d) for a >= 0, where several rows have the direction d

    For a set that is symmetric about c it is |a| (support(d) - <c, d>) + a <c, d>, for any a.
    """
    d = supremum.direction
    if supremum.size == 1 or any(isinstance(s, Probe) for s in d.symbols.values()):
        return None
    if all(isinstance(piece.set, Box) for piece in supremum.pieces):
        return None
    parts, d = Blocks(supremum), d.collected()
    keys, factors = directions(d, parts.labels, parts.places, parts.count)
    candidates = repeated(keys, (parts.beyond_boxes() & (factors != 0)).nonzero()[0])[0]
    if not len(candidates):
        return None
    centre, symmetric = parts.centres()
    if d.factors is not None and centre.factors is not None:  # their product would not be DPP
        centre, symmetric = Affine.zeros(d.size), symmetric & False
    chosen, _, which = repeated(hashed(keys, parts.sets(), (factors < 0) & ~symmetric), candidates)
    if not len(chosen):
        return None
    first = _largest(chosen, which, factors)
    is_first, is_rest = np.zeros(parts.count, dtype=bool), np.ones(parts.count, dtype=bool)
    is_first[first], is_rest[chosen] = True, False
    rows, owners = np.zeros((2, parts.count), dtype=np.int64)
    rows[first], owners[parts.labels] = np.arange(len(first)), supremum.owners

    t, a = Affine.fresh(len(first)), factors[chosen] / factors[first[which]]
    at_centre = d.mix(centre.scatter(parts.labels, parts.count), centre.rows).take(first[which])
    value = t.take(which) * np.abs(a) + (at_centre * (a - np.abs(a))).collected()
    bounded = Nonpositive(add([Dual(parts.only(is_first, rows)), Linear(-t)]))
    shared = Lifted(Linear(value.scatter(owners[chosen], supremum.size)), bounded)
    return add([shared, Dual(parts.only(is_rest))]) if is_rest[parts.labels].any() else shared


@rule(shortcut=True)
def share_intervals(term: Support, box: Box) -> Term | None:
    """support([c - r, c + r], a d)  ->  a c d + |a| r p over p >= |d|, with one p for all the a"""
    if term.direction.size < 2 or any(
        isinstance(s, Probe) for s in term.direction.symbols.values()
    ):
        return None
    d = term.direction.collected()
    up, down = d.signs()
    ends = np.abs([box.lower, box.upper])
    open_ = ~up & ~down & (ends.max(axis=0) <= _LOPSIDED * np.maximum(ends.min(axis=0), 1))
    if open_.sum() < 2:
        return None
    keys, factors = directions(d, np.arange(d.size), None, d.size)
    chosen, _, which = repeated(keys, open_.nonzero()[0])
    if not len(chosen):
        return None
    first = _largest(chosen, which, factors)
    p, bounded, shared = Affine.fresh(len(first), "p"), d.take(first), box.take(chosen)
    spread = np.abs(factors[chosen] / factors[first[which]]) * (shared.upper - shared.lower) / 2
    value = (d.take(chosen) * ((shared.lower + shared.upper) / 2)).collected() + p.take(
        which
    ) * spread
    rest = complement(chosen, d.size)
    others = [Support(box.take(rest), d.take(rest), term.rows[rest], term.size)] * bool(len(rest))
    body = add([Linear(value.scatter(term.rows[chosen], term.size)), *others])
    return Lifted(body, nonnegative(Affine.concat([p - bounded, p + bounded])))


def _largest(chosen: Ints, which: Ints, factors: Floats) -> Ints:
    """For each direction, its largest multiple. Dividing by a tiny one would make huge numbers."""
    order = np.lexsort((-np.abs(factors[chosen]), which))
    return chosen[order[np.unique(which[order], return_index=True)[1]]]
