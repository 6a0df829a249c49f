"""Worst cases over distributions, as worst cases over points."""

import itertools

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.averages import averaged
from rules.analysis.priced_rows import PricedRows
from rules.analysis.slices import rows_of
from rules.analysis.worst_case import WorstMean
from rules.language.randomness import (
    Expectation,
    means,
)
from rules.shapes.lattices import boolean_values, is_whole
from rules.sparse.reader import read


@rule
def each_mean_apart(term: WorstMean) -> Term | None:
    """sup (E f, E g)  ->  (sup E f, sup E g), since each row has its own worst distribution"""
    if term.function.size == 1:
        return None
    f, rest = map(read, averaged(term))
    rows = [
        Expectation(rows_of(f, k, term.local)) + rows_of(rest, k, term.local)
        for k in np.arange(f.size)[:, None]
    ]
    parts = [term.worst(row) for row in rows]
    return None if any(part is None for part in parts) else term.to(cp.hstack(parts))


@rule
def expectation_to_rows(term: WorstMean) -> Term | None:
    """sup E f, with E g in M  ->  inf sum_s w_s t_s + support(M, l) over f - <l, g> <= t_s on each
    support Z_s

    A component's own moments are priced in its own row, and one without weight has no row. It is
    exact under Slater's condition on the moments, if the function is concave in any unknowns that
    those hold. It is always safe.
    """
    return None if term.function.size > 1 else PricedRows(term).by_lifts()


@rule(shortcut=True)
def means_together(term: WorstMean) -> Term | None:
    """sup (E f, E g)  ->  the rows of `expectation_to_rows` for all the entries at once

    Each entry prices only the moments that the set ties to it. It needs finite bounds on the
    entries, and no moments within components.
    """
    parts = getattr(term.ambiguity.components, "parts", ())
    if any(map(is_whole, term.ambiguity.random)):
        return None
    if term.function.size == 1 or means(c for part in parts for c in part):
        return None
    return PricedRows(term).by_lifts() if np.isfinite(term.entries.offset).all() else None


@rule
def mean_of_quadratics(term: WorstMean) -> Term | None:
    """sup E f, for a maximum f of quadratics  ->  the rows of `expectation_to_rows` without lifts

    Each row then holds the quadratics that the set averages, and goes to the S-lemma. It needs
    bounds on first and second moments, or a Wasserstein ball with p = 2 in the 2-norm.
    """
    return PricedRows(term).without_lifts() if term.function.size == 1 else None


@rule
def boolean_entries(term: WorstMean) -> Term | None:
    """sup E f(z, b), for a random boolean b  ->  `expectation_to_rows` with a row for each value

    It needs at most six such entries, which the support leaves free, and no mixture.
    """
    ambiguity = term.ambiguity
    if not (whole := [*filter(is_whole, ambiguity.random)]) or term.function.size > 1:
        return None
    if ambiguity.whole_fault is not None:
        return None
    choices = itertools.product(*map(boolean_values, whole))
    return PricedRows(term).for_each(
        [{v.id: value for v, value in zip(whole, each, strict=True)} for each in choices]
    )
