"""One row for each piece of a maximum."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.corners import beyond_limit
from rules.analysis.counterparts import Values, active, values_of
from rules.analysis.finiteness import concave_terms, domain_of, holds_by_sign
from rules.analysis.maxima import convex_pieces, opened, split_rows
from rules.analysis.preference import Declined
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.language.extremum import Extremum
from rules.shapes.lattices import Integers
from rules.shapes.polytopes import Polytope
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.sparse.writer import Writer

# Up to this many pieces are not worth counting the vertices for.
_FEW = 8


@rule
def pieces(term: WorstCase) -> Term | None:
    """sup max_k f_k  ->  max_k sup f_k, over the part of the set where every f_k is finite

    It takes `maximum`, `max`, `abs`, `pos`, `norm_inf`, `norm1` and their mirror images. A sum of
    k such terms has 2^k pieces or more, so a set with fewer vertices is left to those.
    """
    rows, size = opened(term.entries, term.local).collected(), term.entries.size
    if not (found := convex_pieces(rows, term.local)):
        return None
    counts = [
        np.log2(p.number) * np.bincount(rows.matrix([s])[0].rows, minlength=size)
        for s, p in found.items()
    ]
    bits = float(np.sum(counts, axis=0).max())
    if bits > np.log2(_FEW) and _has_fewer_points(
        term, min(round(2 ** min(bits, 62)) - 1, term.most_pieces)
    ):
        return None
    rows, owners = _split(term, rows, bits)
    if (worst := term.worst(Writer([])(rows), _within_domains(term, rows))) is None:
        return None
    lengths = np.bincount(owners)
    table = (lengths.cumsum() - lengths)[:, None] + np.minimum(
        np.arange(lengths.max()), lengths[:, None] - 1
    )

    def locate(values: Values) -> cp.Expression:
        best = values_of(worst, values)[table].argmax(axis=1)
        return active(worst, values)[table[np.arange(size), best]]

    return term.to(
        cp.max(cp.reshape(worst[table.ravel()], table.shape[::-1], order="F"), axis=0),
        locate=locate,
    )


def _has_fewer_points(term: WorstCase, most: int) -> bool:
    if term.source.parameters() or not term.is_convex_in(term.moving):
        return False
    return isinstance(term.shape, Polytope | Integers) and not isinstance(
        term.shape.listing(most), str
    )


def _split(term: WorstCase, rows: Affine, bits: float) -> tuple[Affine, Ints]:
    """The pieces of all rows, and the row of each. Some row is known to have 2^bits."""
    owners = np.arange(rows.size)
    while found := convex_pieces(rows, term.local):
        if bits > np.log2(term.most_pieces) + 1e-9:
            count = f"{round(2**bits):,}" if bits < 40 else f"2^{bits:.0f}"
            raise Declined(
                f"The maxima in one row have at least {count} pieces; {beyond_limit(term)}. Over a "
                "polytope, dsp.recourse states the sum exactly (docs/recourse.md)."
            )
        rows, owners = split_rows(rows, owners, found)
        rows, bits = opened(rows, term.local).collected(), float(np.log2(np.bincount(owners).max()))
    return rows, owners


def _within_domains(term: WorstCase, rows: Affine) -> Extremum:
    """The set within the domains of the concave terms, which hold for the other pieces too."""
    atoms = [symbol.expression for symbol in concave_terms(rows, term.local)]
    domains = [c for c in domain_of(atoms, term.source.local_variables) if not holds_by_sign(c)]
    if (
        domains
        and term.entries.size > 1
        and not term.uncertainty.parts.are_separate(*term.dependence)
    ):
        if all(
            isinstance(c, adapter.Inequality) and term.uncertainty.keeps_sign(-c.expr)
            for c in domains
        ):
            return term.source
        raise Declined  # each row has a domain of its own
    return term.source.narrowed(domains)
