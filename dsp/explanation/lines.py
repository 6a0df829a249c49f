"""Cutting the members of a program into lines, as one would write them by hand."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Ints, blocks, distinct, distinct_pairs, groups
from rules.sparse.signatures import hashed, summed
from rules.sparse.symbols import Kind
from rules.sparse.systems import complement
from rules.terms.cones import NONNEGATIVE, ConvexSet, Nonnegative, SecondOrder, Zero
from rules.terms.points import zipped
from rules.terms.regions import Member

# Up to this many cones of one kind each get a line.
_FEW = 3


class Absolute(SecondOrder):
    """(t, w) with |w| <= t, for one number w."""


class Line(NamedTuple):
    group: int
    set: ConvexSet
    point: Affine


def lines_of(member: Member, owners: Ints, block_of: Callable[[Ints], Ints]) -> Iterator[Line]:
    """Points share a line when they have one group, and hold the same blocks of variables."""
    parts = [(member.set, member.point, owners)]
    if isinstance(member.set, Nonnegative):
        above, below = _mirrored(member.point, owners)
        first, second = member.point.take(above), member.point.take(below)
        pairs = zipped(len(above), first + second, second - first) if len(above) else first
        rest = complement(np.concatenate([above, below]), member.point.size)
        parts = [
            (Absolute(2), (pairs * 0.5).collected(), owners[above]),
            (NONNEGATIVE, member.point.take(rest), owners[rest]),
        ]
    for kind, point, own in parts:
        (which,) = point.columns.nonzero()
        points, held, _ = distinct_pairs(
            point.rows[which] // kind.dimension, block_of(point.columns[which])
        )
        keys = hashed(summed(hashed(held), points, len(own)), own).view(np.int64)
        for chosen in sorted(groups(keys).values(), key=lambda each: each[0]):
            apart = len(chosen) <= _FEW and not isinstance(kind, Zero | Nonnegative | Absolute)
            for each in chosen[:, None] if apart else [chosen]:
                yield Line(
                    int(own[each[0]]), kind.take(each), point.take(blocks(each, kind.dimension))
                )


def _mirrored(point: Affine, owners: Ints) -> tuple[Ints, Ints]:
    """The rows t - w and the rows t + w, for some t and w."""
    names = hashed(point.columns, point.factors)
    sizes, signs = (
        summed(hashed(names, values), point.rows, point.size)
        for values in (np.abs(point.values), point.values)
    )
    _, codes = distinct(hashed(sizes, owners).view(np.int64))
    (twice,) = (np.bincount(codes)[codes] == 2).nonzero()
    pairs = twice[codes[twice].argsort(kind="stable")].reshape(-1, 2)
    pairs = pairs[signs[pairs[:, 0]] != signs[pairs[:, 1]]]
    pairs = pairs[pairs[:, 0].argsort()]
    return pairs[:, 0], pairs[:, 1]


def definitions(lines: list[Line], rows: Affine, private: int) -> dict[int, Affine]:
    """The lines `norm <= a t` for which t can be replaced by the norm, each with its a t.

    That holds where t is new, and a smaller a t is better in the `rows` and in the other lines.
    The groups from `private` on are shared, and keep what the rows use, so that it is seen to be.
    """
    # Each use of a column either gains from its growing, or from its shrinking, or may do both.
    uses = [(rows, True), *[(-line.point, isinstance(line.set, Nonnegative)) for line in lines]]
    signs = [np.array(use.monomial_signs(columns=False)) & monotone for use, monotone in uses]
    columns, codes = distinct(np.concatenate([use.columns for use, _ in uses]))
    against = [np.bincount(codes, ~side) for side in np.concatenate(signs, axis=1)]
    counts, found = np.bincount(codes), {}
    for number, line in enumerate(lines):
        if isinstance(line.set, SecondOrder):
            bound = line.point.heads_and_tails(line.set.dimension)[0]
            bound = bound.pick(bound.rows.argsort(kind="stable"))
            new = [n for n, symbol in bound.symbols.items() if symbol.kind is Kind.AUXILIARY]
            places = columns.searchsorted(bound.columns)
            if (
                np.array_equal(bound.rows, np.arange(bound.size))
                and is_among(bound.columns, new).all()
                and not bound.is_parametric
                and (np.choose(bound.values < 0, [each[places] for each in against]) == 1).all()
                and (counts[places] > 1).all()
                and (line.group < private or not np.isin(bound.columns, rows.columns).any())
            ):
                found[number] = bound
    return found
