"""Terms that depend on separate parts of the set."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.biaffine import adding, factors
from rules.analysis.counterparts import Values, active
from rules.analysis.dependence import dependence, dependence_of, vectors_of
from rules.analysis.maxima import opened
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.trees import variables_of
from rules.language.atom import SaddleAtom, flat
from rules.language.extremum import Extremum
from rules.language.signs import function_signs
from rules.sparse.affine import Affine, is_among
from rules.sparse.copies import components
from rules.sparse.indices import Ints, distinct, distinct_pairs, first_of_each, join
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer


@rule
def separate_terms(term: WorstCase) -> Term | None:
    """sup (f(u) + g(v))  ->  sup f + sup g, where the set is a product over u and v"""
    if np.bincount(_uncertain_part(term.entries, term).rows).max(initial=0) < 2 and not _has_sums(
        term
    ):
        return None
    entries = _multiplied_out(opened(term.entries, term.local), term).collected()
    moving = _uncertain_part(entries, term)
    count = len(moving.rows)
    owners, columns = dependence_of(Affine.entries(moving.columns, moving.symbols), term.local)
    _, _, parts = distinct_pairs(moving.rows[owners], term.uncertainty.parts(columns))
    _, clusters = distinct(components(owners, parts + count, count + len(parts))[:count])
    rows = moving.rows[first_of_each(clusters)]
    if np.bincount(rows).max(initial=0) < 2:
        return None
    rows = np.zeros(clusters.max() + 1, dtype=np.int64)
    rows[clusters] = moving.rows
    terms = moving.pick(np.arange(count), clusters, len(rows))
    if (worst := term.worst(Writer([])(terms))) is None:
        return None
    each, size = np.arange(len(rows)), entries.size
    fixed = entries.without(
        [n for n, symbol in entries.symbols.items() if term.is_uncertain(symbol)]
    )
    total = Writer([])(fixed + read(worst).scatter(rows, size))
    return term.to(total, locate=lambda values: adding(rows, each, size, active(worst, values)))


def _uncertain_part(entries: Affine, term: WorstCase) -> Affine:
    moving = [n for n, symbol in entries.symbols.items() if term.is_uncertain(symbol)]
    return entries.pick(is_among(entries.columns, moving))


def _has_sums(term: WorstCase) -> bool:
    return any(isinstance(symbol.expression, cp.norm1) for symbol in term.uncertain)


def _multiplied_out(entries: Affine, term: WorstCase) -> Affine:
    """The entries with each uncertain product as the sum of its pairs of factors.

    The pairs may use different parts of the set.
    """
    for symbol in filter(term.is_uncertain, entries.functions):
        node = symbol.expression
        if not isinstance(node, adapter.Bilinear):
            continue
        *used, rows = factors(node)
        sides = [read(arg).take(own) for arg, own in zip(node.args, used, strict=True)]
        moving, other = sides if sides[1].variables.isdisjoint(term.local) else sides[::-1]
        is_sum = np.bincount(moving.rows[moving.columns != 0]).max(initial=0) > 1
        if is_sum and not (moving.functions or other.functions):
            each, rows = np.arange(len(moving.rows)), rows[moving.rows]
            sides = [moving.pick(each, each, len(each)), other.take(moving.rows)]
            pairs = cp.multiply(*map(Writer([]), sides))
        elif isinstance(node, cp.multiply):
            continue
        else:
            pairs = cp.multiply(flat(node.args[0])[used[0]], flat(node.args[1])[used[1]])
        entries = entries.substitute(symbol, read(pairs).scatter(rows, symbol.size))
    return entries


@rule
def separate_parts(term: WorstCase) -> Term | None:
    """sup h(g_1(u_1), ..., g_m(u_m))  ->  h(sup g_1, ..., sup g_m), for increasing h and a product
    set

    Where h is monotone in the size of its argument, sup |g_i| takes the place of sup g_i.
    """
    entries, signs = term.entries, function_signs(term.entries)
    if np.bincount(_uncertain_part(entries, term).rows).max(initial=0) > 1:
        return None
    located = []
    for symbol in term.uncertain:
        found = _pushed_in(symbol.expression, signs.get(symbol.serial), term)
        if found is None:
            return None
        atom, worst, owners = found
        matrix, sources = entries.matrix([symbol])
        k, which = join(sources, owners, symbol.size)
        located.append((matrix.rows[k], which, worst))
        entries = entries.substitute(symbol, read(atom))

    def locate(values: Values) -> cp.Expression:
        return sum(
            adding(rows, which, entries.size, active(worst, values))
            for rows, which, worst in located
        )

    return term.to(Writer([])(entries), locate=locate) if located else None


def _pushed_in(
    atom: Any, sign: int | None, term: WorstCase
) -> tuple[cp.Expression, Extremum, Ints] | None:
    """The atom at its worst, the extremum inside it, and the atom's entry for each of its own."""
    if not sign or not isinstance(atom, adapter.Atom) or isinstance(atom, _OPAQUE):
        return None
    places = [
        k
        for k, arg in enumerate(atom.args)
        if not term.local.isdisjoint(map(serial_of, variables_of([arg])))
    ]
    if len(places) != 1:
        return None
    (place,), g = places, atom.args[places[0]]
    if (owners := _owners(atom, g)) is None or (
        g.size > atom.size and _shares_parts(term, g, owners)
    ):
        return None
    slope = adapter.slope(atom, place)
    if not slope and not (sign > 0 and place == 0 and _grows_with_size(atom)):
        return None
    if (worst := term.worst(g if slope * sign > 0 else -g if slope else cp.abs(g))) is None:
        return None
    if slope and not _keeps_domain(atom, g):
        return None
    argument = cp.reshape(worst if slope * sign >= 0 else -worst, g.shape, order="F")
    return atom.copy([*atom.args[:place], argument, *atom.args[place + 1 :]]), worst, owners


_OPAQUE: Any = adapter.Bilinear | cp.abs | cp.perspective | SaddleAtom | Extremum


def _shares_parts(term: WorstCase, g: cp.Expression, owners: Ints) -> bool:
    """Whether two entries of g that go into one entry of an atom use one part of the set."""
    entries, columns = dependence(g, term.local)
    _, _, parts = distinct_pairs(owners[entries], term.uncertainty.parts(columns))
    return len(distinct_pairs(entries, parts)[0]) > parts.max(initial=-1) + 1


def _owners(atom: Any, g: cp.Expression) -> Ints | None:
    if atom.size == 1 or (isinstance(atom, adapter.Elementwise) and g.shape == atom.shape):
        return np.arange(g.size) % atom.size
    vectors = vectors_of(atom)
    return None if vectors is None else vectors.ravel("F").argsort() // len(vectors)


def _grows_with_size(atom: Any) -> bool:
    if isinstance(atom, adapter.Power):
        return (
            (adapter.exponent(atom) or 1) % 2 == 0
            and atom.is_atom_convex()
            and not adapter.own_domain(atom)
        )
    norm = isinstance(atom, adapter.Pnorm) and atom.p >= 1
    return norm or isinstance(atom, cp.norm1 | cp.norm_inf | cp.huber | adapter.quad_over_lin)


def _keeps_domain(atom: Any, g: cp.Expression) -> bool:
    """A power such as g^3 is increasing only where g >= 0, which its supremum would not show."""
    return not (isinstance(atom, adapter.Power) and atom.is_incr(0) and atom.is_atom_convex()) or (
        g.is_nonneg() or not adapter.own_domain(atom)
    )
