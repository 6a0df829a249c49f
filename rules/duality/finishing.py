"""From a convex cost to what a solver takes: a quadratic, over affine points in cones."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Ints, first_of_each, join
from rules.sparse.quadratics import quadratic_entries
from rules.sparse.reader import read
from rules.sparse.symbols import Peak, Probe
from rules.sparse.systems import complement
from rules.terms.cones import ZERO, Nonnegative, OneNorm, PNorm
from rules.terms.forms import Minimum, Squares
from rules.terms.regions import (
    EVERYWHERE,
    Clause,
    Condition,
    Conic,
    Declared,
    Member,
    Region,
    intersect,
    level_set,
    members,
    nonnegative,
)


@rule(shortcut=True)
def keep_squares(term: Minimum) -> Term | None:
    """min w e^2 + f  ->  min w z^2 + f over z = e, for a solver that takes a quadratic objective"""
    cost, clauses, squares = term.cost, [term.region], list(term.squares)
    for symbol in cost.functions if term.quadratic else ():
        if (entries := quadratic_entries(symbol.expression)) is not None:
            weights, sources = cost.matrix([symbol])
            rows, left, right, values = entries
            k, which = join(sources, rows, symbol.size)
            weights = weights.pick(k, np.arange(len(k)), len(k)) * values[which]
            z, tie = _as_variables(symbol.expression.args[0])
            squares.append(Squares(weights, z.take(left[which]), z.take(right[which])))
            cost, clauses = cost.without([symbol.serial]), [*clauses, tie]
    if cost is term.cost:
        return None
    return term.replace(cost=cost, region=intersect(*clauses), squares=tuple(squares))


def _as_variables(argument: cp.Expression) -> tuple[Affine, Clause]:
    """Entries of variables to square in the argument's place, and what ties them to it."""
    entries = read(argument)
    if (
        not entries.functions
        and entries.aligned
        and entries.factors is None
        and entries.columns.all()
    ):
        return entries, EVERYWHERE
    z = Affine.fresh(entries.size, "z")
    if not entries.functions:
        return z, Member(ZERO, z - entries)
    return z, Conic(nonnegative(z - entries if argument.is_convex() else entries - z))


@rule(shortcut=True)
def row_for_each_piece(term: Minimum, cost: Affine, region: Region) -> Term | None:
    """f_k <= t for each k, and t <= 0  ->  f_k <= 0 for each k

    Otherwise t would tie together pieces that share nothing else, as those of samples do.
    """
    top = next((c for c in region.clauses if isinstance(c, Member)), None)
    peaks = [n for n, s in top.point.symbols.items() if isinstance(s, Peak)] if top else []
    if top is None or not peaks or not isinstance(top.set, Nonnegative):
        return None
    if not all(isinstance(clause, Member | Declared) for clause in region.clauses):
        return None
    point, others = top.point, [m for m, _ in members(region) if m is not top]
    is_probe = is_among(
        point.columns, [n for n, s in point.symbols.items() if isinstance(s, Probe)]
    )
    is_alone = np.bincount(point.rows[~is_probe], minlength=point.size)[point.rows] == 1
    is_cap = is_among(point.columns, peaks) & is_alone & (point.values < 0)
    is_cap &= point.all_factors == 0
    if not is_cap.any():
        return None
    # Wherever else t stands, a larger one must do no harm.
    held = [cost.columns, point.columns[~is_cap], *[_held_down(member) for member in others]]
    is_cap &= ~np.isin(point.columns, np.concatenate(held))
    (caps,) = is_cap.nonzero()
    caps = caps[first_of_each(point.columns[caps])]
    if not len(caps):
        return None
    caps = caps[point.columns[caps].argsort()]
    columns, probes = point.columns[caps], point.pick(is_probe).take(point.rows[caps])
    values = probes * (-1 / point.values[caps])

    def capped(clause: Clause) -> Clause:
        if not isinstance(clause, Member) or clause.point.symbols.keys().isdisjoint(peaks):
            return clause
        own = (
            point.take(complement(point.rows[caps], point.size)) if clause is top else clause.point
        )
        is_peak = np.isin(own.columns, columns)
        weights = own.pick(is_peak)
        rows = own.pick(~is_peak) + values.mix(weights, columns.searchsorted(weights.columns))
        return Member(clause.set, rows)

    return term.replace(region=Region(tuple(map(capped, region.clauses)), region.variables))


def _held_down(member: Member) -> Ints:
    """The columns that a member may keep from rising."""
    point = member.point
    if not isinstance(member.set, Nonnegative):
        return point.columns
    return point.columns[(point.values < 0) | (point.all_factors != 0)]


@rule
def cost_epigraph(term: Minimum) -> Term | None:
    """min w f + l  ->  min w t + l over f <= t"""
    functions = term.cost.functions
    if not functions:
        return None
    cost, bounds = term.cost.with_stand_ins(functions)
    clauses = [level_set(f.expression, t) for f, t in zip(functions, bounds, strict=True)]
    return term.replace(cost=cost, region=intersect(term.region, *clauses))


@rule
def expand_one_norms(term: Minimum, cost: Affine, region: Region) -> Term | None:
    """(t, w) in the cone of the 1-norm  ->  -s <= w <= s and sum(s) <= t"""
    if not any(map(_is_one_norm, region.clauses)):
        return None
    clauses = tuple(_by_entries(c) if _is_one_norm(c) else c for c in region.clauses)
    return term.replace(region=Region(clauses, region.variables))


@rule
def expand_pnorms(term: Minimum, cost: Affine, region: Region) -> Term | None:
    """(t, w) in the cone of the p-norm  ->  |w_i| <= s_i^(1/p) t^(1 - 1/p) and sum(s) <= t"""
    found = [c for c in region.clauses if isinstance(c, Member) and isinstance(c.set, PNorm)]
    clauses = [clause for clause in region.clauses if clause not in found]
    for member in found:
        points = cp.Variable((member.set.dimension, member.point.size // member.set.dimension))
        clauses += [
            Member(ZERO, read(points) - member.point),
            *map(Condition, member.set.constrain(points)),
        ]
    return term.replace(region=Region(tuple(clauses), region.variables))


def _is_one_norm(clause: Clause) -> bool:
    return isinstance(clause, Member) and isinstance(clause.set, OneNorm)


def _by_entries(member: Any) -> Member:
    t, w = member.point.heads_and_tails(member.set.dimension)
    s = Affine.fresh(w.size, "s")
    total = s.scatter(np.arange(t.size).repeat(w.size // t.size), t.size)
    return nonnegative(Affine.concat([s - w, s + w, t - total]))
