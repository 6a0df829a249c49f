"""Making the set smaller before each row gets a copy of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from rewrite import Term, rule
from rules.shapes.balls import norms
from rules.shapes.intervals import loose_bounds
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct, distinct_pairs, first_of_each, groups, join
from rules.sparse.signatures import directions, hashed, looked_up
from rules.sparse.symbols import Copied
from rules.sparse.systems import Singletons, complement, definitions, singletons
from rules.terms.cones import ConvexSet, Nonnegative, OneNorm, PNorm, Zero
from rules.terms.coupling import expand
from rules.terms.forms import Coupling, suprema
from rules.terms.functions import Dual, Lifted, Linear, add
from rules.terms.layout import BALLS, meeting
from rules.terms.points import zipped
from rules.terms.regions import Clause, Member, Region, members, nonnegative

# Fewer rows of numbers than this are not worth a solve.
_FEWEST_SOLVED = 8
# A bound this many times as far out as its entry can go is dropped.
_HUGE = 1e6


@rule(shortcut=True)
def drop_loose_bounds(term: Dual, coupling: Coupling) -> Term | None:
    """sup <d, u> over S and u <= b  ->  the same over S, where S keeps u far below a huge b

    The multiplier of such a bound would have to be zero to more digits than a solver has.
    """
    if not any(np.abs(m.point.values).max(initial=0) > _HUGE for m, _ in members(coupling.region)):
        return None
    if (layout := coupling.layout) is None or not len(rows := loose_bounds(layout, _HUGE)):
        return None
    kept = layout.members_of(complement(rows, layout.point.size))
    return Dual(coupling.replace(region=Region(tuple(kept))))


@rule(shortcut=True)
def substitute_definitions(term: Dual, coupling: Coupling) -> Term | None:
    """sup <d, u> over u = Fz + c and z in Z  ->  <d, c> + sup <F'd, z> over z in Z"""
    if not coupling.may_shrink or not _has(coupling, Zero) or (layout := coupling.layout) is None:
        return None
    defined, values = definitions(layout.point, layout.rows_in(Zero), coupling.columns)
    pairs, which = meeting(coupling.columns, defined)
    ours = coupling.coefficients.take(pairs)
    if not len(pairs) or (ours.factors is not None and values.factors is not None):
        return None
    products = np.bincount(values.rows, minlength=values.size)[which][ours.rows].sum()
    if products > coupling.size * len(values.rows) + 2 * len(ours.rows):
        return None
    fixed, slopes, rows, columns = expand(
        ours, values.take(which), coupling.rows[pairs], coupling.size
    )
    rest = coupling.only(complement(pairs, len(coupling.rows)))
    smaller = rest.replace(
        coefficients=Affine.concat([rest.coefficients, slopes]),
        rows=np.concatenate([rest.rows, rows]),
        columns=np.concatenate([rest.columns, columns]),
        region=Region(tuple(layout.members_of(complement(defined.rows, layout.point.size)))),
    )
    return add([Linear(_outer_part(fixed, layout.point)), Dual(smaller)])


def _has(coupling: Coupling, kinds: Any) -> bool:
    return any(isinstance(member.set, kinds) for member, _ in members(coupling.region))


def _outer_part(function: Affine, point: Affine) -> Affine:
    return function.without(point.variables)


@rule(shortcut=True)
def ball_of_numbers(term: Dual, coupling: Coupling) -> Term | None:
    """sup <d, u> over |u - c| <= r  ->  <d, c> + r |d|_*, for numbers d"""
    d, size = coupling.coefficients, coupling.size
    if not coupling.may_shrink or not _has(coupling, BALLS) or not d.numbers.any():
        return None
    if (layout := coupling.layout) is None:
        return None
    balls = layout.balls
    pairs, tails = meeting(coupling.columns, balls.tails)
    rows, heads, block = distinct_pairs(
        coupling.rows[pairs], layout.points[balls.tails.rows[tails]]
    )
    symbolic = d.rows_with(~d.numbers)[pairs] | ~balls.is_pure[tails]
    is_number = np.bincount(block, symbolic, len(rows)) == 0
    if not is_number.any():
        return None
    pairs, tails, block = (each[is_number[block]] for each in (pairs, tails, block))
    block, tails, places = distinct_pairs(block, tails)
    values = np.bincount(places, d.offset[pairs])
    powers = np.array([_dual_power(member.set) for member in layout.members])[layout.owners[heads]]
    sizes = norms(np.abs(values / balls.tails.slopes[tails]), block, len(powers), powers)
    value = (balls.centres.take(tails) * values).scatter(rows[block], size)
    value += (layout.point.pick_constants().take(heads) * sizes).scatter(rows, size)
    return add([Linear(value), Dual(coupling.only(complement(pairs, len(coupling.rows))))])


def _dual_power(cone: ConvexSet) -> float:
    if isinstance(cone, PNorm):
        return float(cone.p / (cone.p - 1))
    return np.inf if isinstance(cone, OneNorm) else 2.0


@rule(shortcut=True)
def radius_alone(term: Dual, coupling: Coupling) -> Term | None:
    """sup d r over |u - c| <= r  ->  0 where d <= 0, in a row that uses no entry of u

    It needs an r that stands nowhere else, and a c that meets the bounds on u.
    """
    if not coupling.may_shrink or not any(map(_has_free_radius, members(coupling.region))):
        return None
    if (layout := coupling.layout) is None or not len((balls := layout.balls).heads.rows):
        return None
    pairs, heads = meeting(coupling.columns, balls.heads)
    _, _, block = distinct_pairs(coupling.rows, balls.part_of(coupling.columns))
    is_alone = np.bincount(block)[block[pairs]] == 1
    is_alone &= ~layout.point.rows_with(layout.point.all_factors != 0)[balls.heads.rows[heads]]
    if not is_alone.any():
        return None
    pairs, radii = pairs[is_alone], balls.heads.where(heads[is_alone])
    d = (coupling.coefficients.take(pairs) * (-1 / radii.slopes)).collected()
    value = d.times(layout.point.pick_constants().take(radii.rows))
    keys, factors = directions(d, np.arange(d.size), None, d.size)
    signs = nonnegative(d.take(first_of_each(hashed(keys, factors > 0))))
    rest = Dual(coupling.only(complement(pairs, len(coupling.rows))))
    return Lifted(add([Linear(value.scatter(coupling.rows[pairs], coupling.size)), rest]), signs)


def _has_free_radius(found: tuple[Member, Any]) -> bool:
    cone, point = found[0].set, found[0].point
    return isinstance(cone, BALLS) and bool(point.columns[point.rows == 0].any())


@rule(shortcut=True)
def project_balls(term: Dual, coupling: Coupling) -> Term | None:
    """sup <d, u> over a ball or a budget set  ->  the same over the entries that the row uses"""
    if not coupling.may_shrink or not _has(coupling, BALLS) or _uses_whole_balls(coupling):
        return None
    if (layout := coupling.layout) is None:
        return None
    balls = layout.balls
    rows, columns, places = distinct_pairs(coupling.rows, coupling.columns)
    pairs, tails = meeting(columns, balls.tails)
    owners, heads, block = distinct_pairs(rows[pairs], layout.points[balls.tails.rows[tails]])
    lengths = np.bincount(block, minlength=len(heads))
    if (lengths + 1 == np.bincount(layout.points)[heads]).all():
        return None
    z, constants = Affine.of(Copied(columns.copy())), layout.point.pick_constants()

    def copied(rows: Singletons, which: Ints, owners: Ints) -> Affine:
        return z.take(owners) * rows.slopes[which] + constants.take(rows.rows[which])

    bounded, bounds = meeting(columns, balls.bounds)
    # A radius that is a variable gets a copy for each row too.
    blocks_, own_heads = join(heads, balls.heads.rows, layout.point.size)
    r = Affine.of(Copied(balls.heads.columns[own_heads]))
    all_radii = constants.take(heads) + (r * balls.heads.slopes[own_heads]).scatter(
        blocks_, len(heads)
    )
    users, radius = meeting(columns, balls.heads)
    width = len(balls.heads.rows)
    renamed = looked_up(
        rows[users] * width + radius, owners[blocks_] * width + own_heads, r.columns
    )
    if (renamed < 0).any():
        return None  # `radius_alone` takes such rows
    limits_, clauses = [copied(balls.bounds, bounds, bounded)], list[Clause]()
    order = block.argsort(kind="stable")
    kinds = layout.owners[heads] * (lengths.max() + 1) + lengths
    entries = groups(kinds[block[order]])
    for kind, which in groups(kinds).items():
        own, cone = order[entries[kind]], layout.members[layout.owners[heads[which[0]]]].set
        radii, tail = all_radii.take(which), copied(balls.tails, tails[own], pairs[own])
        if tail.size == radii.size:
            limits_ += [radii - tail, radii + tail]
        else:
            cone = replace(cone, dimension=1 + tail.size // radii.size)
            clauses.append(Member(cone, zipped(radii.size, radii, tail)))
    gone = np.concatenate([balls.tails.rows, balls.bounds.rows, layout.points[balls.tails.rows]])
    clauses += [
        nonnegative(Affine.concat(limits_)),
        *layout.members_of(complement(gone, layout.point.size)),
    ]
    columns[pairs], columns[users] = z.columns[pairs], renamed
    return Dual(coupling.replace(columns=columns[places], region=Region(tuple(clauses))))


def _uses_whole_balls(coupling: Coupling) -> bool:
    """A quick test: each row has as many entries as a ball, and the first has one."""
    found = [member for member, _ in members(coupling.region)]
    length = found[0].set.dimension - 1
    if len(found) > 1 or len(coupling.rows) != coupling.size * length:
        return False
    first = found[0].point.columns[(found[0].point.rows <= length) & (found[0].point.columns != 0)]
    return set(first.tolist()) == set(coupling.columns[:length].tolist())


@rule(shortcut=True)
def rows_of_numbers(term: Dual, coupling: Coupling) -> Term | None:
    """sup <d, u> over a set without Parameters  ->  a number, for many rows of numbers d

    One solve finds them all.
    """
    d = coupling.coefficients
    if coupling.probed or coupling.size < _FEWEST_SOLVED or not d.numbers.any():
        return None
    symbolic = np.zeros(coupling.size, dtype=bool)
    symbolic[coupling.rows[d.rows[~d.numbers]]] = True
    (pairs,) = (~symbolic[coupling.rows]).nonzero()
    rows, places = distinct(coupling.rows[pairs])
    if len(rows) < _FEWEST_SOLVED or (layout := coupling.layout) is None:
        return None
    is_box = (
        layout.rows_in(Nonnegative).all()
        and len(singletons(layout.point).rows) == layout.point.size
    )
    if is_box or layout.point.factors is not None:
        return None
    numbers = Affine.constant(d.offset[pairs])
    values = suprema(
        Coupling(numbers, places, coupling.columns[pairs], len(rows), coupling.region, True)
    )
    if values is None:
        return None
    rest = coupling.only(complement(pairs, len(coupling.rows)))
    return add([Linear(Affine.constant(values).scatter(rows, coupling.size)), Dual(rest)])
