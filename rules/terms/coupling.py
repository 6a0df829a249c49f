"""Functions that are affine in the inner player's variables, as coefficients on those."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, Ints, distinct_pairs
from rules.sparse.symbols import Symbol
from rules.terms.cones import ZERO
from rules.terms.functions import Linear
from rules.terms.regions import Clause, Member


class Coupled(NamedTuple):
    """`fixed`, plus slopes[k] * columns[k] in the row `rows[k]`, given the `ties`."""

    fixed: Affine
    slopes: Affine
    rows: Ints
    columns: Ints
    symbols: dict[int, Symbol]  # of the columns
    ties: list[Clause]


def coupled(parts: Iterable[Any], inner: frozenset[int], size: int) -> Coupled:
    """<F, Ay + b> + c'y + l  is  <F, b> + l + <A'F + c, y>."""
    fixed, symbols, ties = [Affine.zeros(size)], {}, list[Clause]()
    slopes, rows, columns = [], [NO_INTS], [NO_INTS]
    for part in parts:
        if isinstance(part, Linear):
            fixed.append(part.function.without(inner))
            theirs = part.function.pick(is_among(part.function.columns, inner))
            found = theirs.weights(), theirs.rows, theirs.columns
        else:
            ours, theirs = part.oriented(inner)
            if ours.factors is not None and theirs.factors is not None:
                tie = Affine.fresh(ours.size)  # so that no Parameter multiplies another
                ties.append(Member(ZERO, tie - ours))
                ours = tie
            offset, *found = expand(ours, theirs, part.rows, size)  # type: ignore[assignment]
            fixed.append(offset)
        symbols.update({n: s for n, s in theirs.symbols.items() if n in inner})
        slopes.append(found[0])
        rows.append(found[1])
        columns.append(found[2])
    joined = np.concatenate(rows), np.concatenate(columns)
    return Coupled(Affine.total(fixed), Affine.concat(slopes), *joined, symbols, ties)


def expand(
    ours: Affine, theirs: Affine, rows: Ints, size: int
) -> tuple[Affine, Affine, Ints, Ints]:
    """<F, Ay + b>, with entry k in the row `rows[k]`, as <F, b> and A'F, its rows and columns."""
    offsets, fixed = theirs.pick(theirs.columns == 0), Affine.zeros(size)
    if len(offsets.rows):
        fixed = ours.mix(offsets.scatter(rows, size), offsets.rows)
    slopes = theirs.pick(theirs.columns != 0) if len(offsets.rows) else theirs
    row, column, places = distinct_pairs(rows[slopes.rows], slopes.columns)
    weights = Affine(
        len(row), places, slopes.columns, slopes.values, slopes.factors, slopes.symbols
    )
    return fixed, ours.mix(weights, slopes.rows), row, column
