"""The rules that come before any on a function and a shape: each row stands alone."""

from functools import partial

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.biaffine import adding
from rules.analysis.counterparts import Values, active
from rules.analysis.finiteness import concave_terms
from rules.analysis.maxima import pieces_of
from rules.analysis.slices import rows_of, sliced
from rules.analysis.worst_case import Undisciplined, WorstCase, is_disciplined
from rules.base import adapter
from rules.language.atom import flat
from rules.language.signs import are_apart, function_signs
from rules.sparse.indices import distinct_pairs, groups
from rules.sparse.reader import read
from rules.sparse.signatures import hashed, summed
from rules.sparse.symbols import Kind, owner_of
from rules.sparse.writer import Writer


@rule
def within_discipline(term: Undisciplined) -> Term | None:
    """sup f  ->  the same as an extremum, once another rule has made f a saddle function"""
    if term.function is term.judged or not is_disciplined(term.source.over(term.function)):
        return None
    worst = term.worst(term.function)
    return None if worst is None else term.to(worst, locate=partial(active, worst))


@rule
def drop_infinite_rows(term: WorstCase) -> Term | None:
    """sup (f, g - inf)  ->  (sup f, -inf), so that g restricts nothing; likewise for +inf"""
    offset, size = term.entries.offset, term.entries.size
    (rows,), ends = np.isfinite(offset).nonzero(), np.where(np.isfinite(offset), 0, offset)
    if len(rows) in (0, size):
        return None if len(rows) else term.to(ends, locate=lambda _: cp.Constant(np.zeros(size)))
    if (worst := term.worst(rows_of(term.entries, rows, term.local))) is None:
        return None
    placed = partial(adding, rows, np.arange(len(rows)), size)
    return term.to(placed(worst) + ends, locate=lambda values: placed(active(worst, values)))


@rule
def slice_atoms(term: WorstCase) -> Term | None:
    """sup h(g)[k]  ->  sup h(g[k]), for an h that acts on each entry or along an axis

    A single row keeps the whole domain of a concave term, as it does in a saddle function.
    """
    kept = concave_terms(term.entries, term.local) if term.entries.size == 1 else ()
    smaller = sliced(term.entries, term.local, kept)
    return None if smaller is None else term.replace(function=Writer([])(smaller))


@rule
def lone_function(term: WorstCase) -> Term | None:
    """sup (w f + c)  ->  w sup f + c, for one atom f, w >= 0 and a certain c; or with -f for f

    Each row may have one entry of f. A weight with a Parameter goes into the pieces of a maximum,
    which keeps the problem DPP.
    """
    if len(term.uncertain) != 1 or (symbol := term.uncertain[0]).kind is not Kind.FUNCTION:
        return None
    atom, sign = symbol.expression, function_signs(term.entries).get(symbol.serial)
    weights, sources = term.entries.matrix([symbol])
    is_bare = term.function is atom or (sign == -1 and _is_negation(term.function, atom))
    if is_bare or not sign or isinstance(atom, adapter.Bilinear) or not are_apart(weights):
        return None
    if len(np.unique(sources)) < symbol.size or (weights.is_parametric and pieces_of(atom)):
        return None
    if (worst := term.worst(atom if sign == 1 else -atom)) is None:
        return None
    value = Writer([])(term.entries.substitute(symbol, read(worst) * float(sign)))
    placed = partial(adding, weights.rows, sources, term.entries.size)
    return term.to(value, locate=lambda values: placed(active(worst, values)))


def _is_negation(function: cp.Expression, atom: cp.Expression) -> bool:
    return isinstance(function, adapter.NegExpression) and function.args[0] is atom


@rule
def rows_apart(term: WorstCase) -> Term | None:
    """sup (f, g)  ->  (sup f, sup g), so that each row meets its own rule and its own shape

    Rows with the same atoms stay together at first.
    """
    entries = term.entries
    if entries.size == 1:
        return None
    rows, serials, _ = distinct_pairs(entries.rows, owner_of(entries.columns))
    moving = np.isin(serials, [symbol.serial for symbol in term.uncertain])
    kinds = list(groups(summed(hashed(serials[moving]), rows[moving], entries.size)).values())
    kinds, parts = kinds if len(kinds) > 1 else list(np.arange(entries.size)[:, None]), []
    for own in kinds:
        if (worst := term.worst(rows_of(entries, own, term.local))) is None:
            return None
        parts.append(worst)
    order = np.concatenate(kinds).argsort()

    def locate(values: Values) -> cp.Expression:
        return cp.hstack([flat(active(part, values)) for part in parts])[order]

    return term.to(cp.hstack(parts)[order], locate=locate)
