"""Rows of different kinds, taken apart."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.language.worst_case import WorstCase, active
from rules.sparse.indices import distinct_pairs, groups
from rules.sparse.signatures import hashed, summed
from rules.sparse.symbols import owner_of
from rules.sparse.writer import Writer

# More rows than this are not taken one by one.
_MOST_ROWS = 512


@rule
def rows_apart(term: WorstCase) -> Term | None:
    """sup (f, g)  ->  (sup f, sup g), so that each kind of row meets its own rule"""
    entries = term.entries
    if entries.size == 1:
        return None
    rows, serials, _ = distinct_pairs(entries.rows, owner_of(entries.columns))
    moving = np.isin(serials, [symbol.serial for symbol in term.uncertain])
    kinds = list(groups(summed(hashed(serials[moving]), rows[moving], entries.size)).values())
    if len(kinds) == 1 and entries.size <= _MOST_ROWS:  # each may use few entries of a large set
        kinds = list(np.arange(entries.size)[:, None])
    parts = []
    for own in kinds if len(kinds) > 1 else ():
        if (worst := term.worst(Writer([])(entries.take(own).pruned()))) is None:
            return None
        parts.append(worst)
    if not parts:
        return None
    order = np.concatenate(kinds).argsort()
    return term.to(
        cp.hstack(parts)[order],
        locate=lambda known: cp.hstack([active(part, known) for part in parts])[order],
    )
