"""One row for each piece of a maximum."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import limits
from rules.language.extremes import corners
from rules.language.pieces import Pieces, convex_pieces, opened
from rules.language.worst_case import Values, WorstCase, active, values_of
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Ints, first_of_each, ranks
from rules.sparse.symbols import Symbol
from rules.sparse.systems import complement
from rules.sparse.writer import Writer

# Up to this many pieces are not worth counting the vertices for.
_FEW = 8


@rule
def pieces(term: WorstCase) -> Term | None:
    """sup max_k f_k  ->  max_k sup f_k

    It takes `maximum`, `max`, `abs`, `pos`, `norm_inf`, `norm1` and their mirror images. A sum of
    k such terms has 2^k pieces or more.
    """
    rows, size = opened(term.entries, term.local).collected(), term.entries.size
    owners, found = np.arange(size), convex_pieces(rows, term.local)
    if not found:
        return None
    bits = sum(
        np.log2(p.number) * np.bincount(rows.matrix([s])[0].rows, minlength=size)
        for s, p in found.items()
    )
    if (most := float(np.max(bits))) > np.log2(_FEW) and not term.source.parameters():
        points = corners(term)
        if points is not None and np.log2(len(points.values)) < most:
            return None
    while found:
        if max(most, np.log2(np.bincount(owners).max())) > np.log2(limits.current.pieces) + 1e-9:
            count = f"{round(2**most):,}" if most < 40 else f"2^{most:.0f}"
            return term.decline(
                f"Its terms share a part of the set and have at least {count} pieces; the limit is "
                f"{limits.current.pieces:,} (dsp.set_limits(pieces=...)). Giving each term a set "
                "of its own is exact."
            )
        rows, owners = _split(rows, owners, found)
        rows = opened(rows, term.local).collected()
        found, most = convex_pieces(rows, term.local), float(np.log2(np.bincount(owners).max()))
    if (worst := term.worst(Writer([])(rows))) is None:
        return None
    counts = np.bincount(owners)
    table = (counts.cumsum() - counts)[:, None] + np.minimum(
        np.arange(counts.max()), counts[:, None] - 1
    )

    def locate(values: Values) -> cp.Expression:
        return active(worst, values)[
            table[np.arange(size), values_of(worst, values)[table].argmax(axis=1)]
        ]

    return term.to(
        cp.max(cp.reshape(worst[table.ravel()], table.shape[::-1], order="F"), axis=0),
        locate=locate,
    )


def _split(rows: Affine, owners: Ints, found: dict[Symbol, Pieces]) -> tuple[Affine, Ints]:
    """Each row that has a maximum becomes one row for each piece of its first."""
    symbols = list(found)
    (which,) = is_among(rows.columns, [symbol.serial for symbol in symbols]).nonzero()
    which = which[first_of_each(rows.rows[which])]
    weights, sources = rows.pick(which).matrix(symbols)
    sizes = [symbol.size for symbol in symbols]
    numbers = np.repeat([p.number for p in found.values()], sizes)
    copies = np.ones(rows.size, dtype=np.int64)
    copies[weights.rows] = numbers[sources]
    k = np.arange(len(sources)).repeat(numbers[sources])
    piece = ranks(k)
    chosen = weights.pick(k, (copies.cumsum() - copies)[weights.rows[k]] + piece, int(copies.sum()))
    all_pieces = Affine.concat([p.rows * p.sign for p in found.values()])
    added = all_pieces.mix(chosen, (numbers.cumsum() - numbers)[sources[k]] + piece)
    kept = rows.pick(complement(which, len(rows.rows))).take(np.arange(rows.size).repeat(copies))
    return (kept + added).pruned(), owners.repeat(copies)
