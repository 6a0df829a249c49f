"""One row for each piece of a maximum."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import limits
from rules.language.extremes import corners
from rules.language.pieces import convex_pieces, opened, split_rows
from rules.language.worst_case import Values, WorstCase, active, values_of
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
        rows, owners = split_rows(rows, owners, found)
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
