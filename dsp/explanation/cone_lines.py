"""Cutting the members of a program into lines, as one would write them by hand."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Ints, blocks, distinct, distinct_pairs, groups
from rules.sparse.signatures import hashed, summed
from rules.sparse.symbols import Kind, entry_of, owner_of
from rules.sparse.systems import complement
from rules.terms.cones import NONNEGATIVE, ConvexSet, Nonnegative, Rotated, SecondOrder, Zero
from rules.terms.points import zipped

# Up to this many cones of one kind each get a line.
_FEW = 3


class Absolute(SecondOrder):
    """(t, w) with |w| <= t, for one number w."""


class Line(NamedTuple):
    set: ConvexSet
    point: Affine


BlockOf = Callable[[Ints], Ints]  # negative for what is not auxiliary


def lines_of(cone: ConvexSet, point: Affine, block_of: BlockOf) -> Iterator[Line]:
    """Points share a line when they hold the same blocks of variables."""
    parts = [(cone, point)]
    if isinstance(cone, Nonnegative):
        above, below = _mirrored(point)
        first, second = point.take(above), point.take(below)
        pairs = zipped(len(above), first + second, second - first) if len(above) else first
        rest = complement(np.concatenate([above, below]), point.size)
        parts = [(Absolute(2), (pairs * 0.5).collected()), (NONNEGATIVE, point.take(rest))]
    for kind, own in parts:
        (which,) = own.columns.nonzero()
        blocks_held = distinct(block_of(own.columns[which]))[1]
        points, held, _ = distinct_pairs(own.rows[which] // kind.dimension, blocks_held)
        keys = summed(hashed(held), points, own.size // kind.dimension).view(np.int64)
        for chosen in sorted(groups(keys).values(), key=lambda each: each[0]):
            apart = len(chosen) <= _FEW and not isinstance(kind, Zero | Nonnegative | Absolute)
            for each in chosen[:, None] if apart else [chosen]:
                yield Line(kind.take(each), own.take(blocks(each, kind.dimension)))


def without_copies(lines: list[Line], rows: Affine, block_of: BlockOf) -> tuple[list[Line], Affine]:
    """Where equalities give each entry of a multiplier, put its value in its place."""
    signed = [block_of(line.point.columns) for line in lines if isinstance(line.set, Nonnegative)]
    for line in (line for line in lines if isinstance(line.set, Zero)):
        found = groups(block_of(line.point.columns))
        for block in sorted(found, key=lambda block: any(block in each for each in signed)):
            own = line.point.pick(found[block][line.point.rows[found[block]].argsort()])
            is_copy = np.array_equal(own.rows, np.arange(own.size)) and not own.is_parametric
            if block < 0 or not is_copy or len(np.unique(own.columns)) < own.size:
                continue
            symbol = own.symbols[int(owner_of(own.columns[0]))]
            change = (line.point * (-1 / own.values)).scatter(entry_of(own.columns), symbol.size)
            value, others = (
                (Affine.of(symbol) + change).collected(),
                [e for e in lines if e is not line],
            )
            lines = [
                Line(kind, point.substitute(symbol, value).collected()) for kind, point in others
            ]
            return without_copies(lines, rows.substitute(symbol, value).collected(), block_of)
    return [_new_head_first(line, block_of) for line in lines if not _always(line)], rows


def _always(line: Line) -> bool:
    is_sign = isinstance(line.set, Nonnegative) and line.point.numbers.all()
    return not len(line.point.rows) or bool(is_sign and (line.point.offset >= 0).all())


def _new_head_first(line: Line, block_of: BlockOf) -> Line:
    """The two heads of a rotated cone may change places, and `definitions` looks at the first."""
    kind, point = line
    is_one = isinstance(kind, Rotated) and point.size == kind.dimension
    if is_one and (block_of(point.columns[point.rows == 0]) < 0).any():
        return Line(kind, point.take(np.r_[1, 0, 2 : point.size]))
    return line


def _mirrored(point: Affine) -> tuple[Ints, Ints]:
    """The rows t - w and the rows t + w, for some t and w."""
    names = hashed(point.columns, point.factors)
    sizes, signs = (
        summed(hashed(names, values), point.rows, point.size)
        for values in (np.abs(point.values), point.values)
    )
    _, codes = distinct(sizes.view(np.int64))
    (twice,) = (np.bincount(codes)[codes] == 2).nonzero()
    pairs = twice[codes[twice].argsort(kind="stable")].reshape(-1, 2)
    pairs = pairs[signs[pairs[:, 0]] != signs[pairs[:, 1]]]
    pairs = pairs[pairs[:, 0].argsort()]
    return pairs[:, 0], pairs[:, 1]


def definitions(lines: list[Line], rows: Affine) -> dict[int, Affine]:
    """The lines `norm <= a t` for which t can be replaced by the norm, each with its a t.

    That holds where t is new, and a smaller a t is better in the `rows` and in the other lines.
    """
    # Each use of a column either gains from its growing, or from its shrinking, or may do both.
    uses = [(rows, True), *[(-line.point, isinstance(line.set, Nonnegative)) for line in lines]]
    signs = [np.array(use.monomial_signs(columns=False)) & monotone for use, monotone in uses]
    columns, codes = distinct(np.concatenate([use.columns for use, _ in uses]))
    against = [np.bincount(codes, ~side) for side in np.concatenate(signs, axis=1)]
    counts, found = np.bincount(codes), {}
    for number, line in enumerate(lines):
        is_one = line.point.size == line.set.dimension
        if isinstance(line.set, SecondOrder) or (isinstance(line.set, Rotated) and is_one):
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
            ):
                found[number] = bound
    return found
