"""Laying out affine functions as points of cones."""

import numpy as np

from rules.sparse.affine import Affine
from rules.sparse.indices import grid, interleave
from rules.terms.cones import Rotated, SecondOrder, Semidefinite
from rules.terms.regions import Member


def zipped(count: int, *parts: Affine) -> Affine:
    """`count` points, each made of the next rows of every part."""
    point = Affine.concat(parts)
    return point if count == 1 else point.take(interleave(count, *[p.size // count for p in parts]))


def along(entries: Affine, shape: tuple[int, ...], axis: int | tuple[int, ...] | None) -> Affine:
    """The entries of an array, reordered so that each vector along an axis is in one piece."""
    if axis is None or len(shape) < 2 or axis == 0:
        return entries
    return entries.take(
        np.moveaxis(grid(shape), axis, np.arange(np.size(axis)).tolist()).ravel("F")
    )


def second_order(t: Affine, vectors: Affine) -> Member:
    return Member(SecondOrder(1 + vectors.size // t.size), zipped(t.size, t, vectors))


def semidefinite(entries: Affine, shape: tuple[int, ...]) -> Member:
    i, j = np.tril_indices(shape[-1])
    places = grid(shape)
    point = (
        entries.take(places[..., i, j].ravel()) + entries.take(places[..., j, i].ravel())
    ) * 0.5
    return Member(Semidefinite(len(i)), point)


def rotated(s: Affine, t: Affine, vectors: Affine) -> Member:
    return Member(Rotated(2 + vectors.size // s.size), zipped(s.size, s, t, vectors))


def turned(point: Affine, dimension: int, other: int = 1, factor: float = 0.5**0.5) -> Affine:
    """In each point, the row 0 and the row `other` become `factor` times their sum and difference.

    With the default factor this takes a rotated cone to a second-order one, and back.
    """
    places = np.arange(point.size).reshape(-1, dimension)
    s, t = point.take(places[:, 0]), point.take(places[:, other])
    rest = point.take(np.delete(places, [0, other], axis=1).ravel())
    return zipped(len(places), (s + t).collected() * factor, (s - t).collected() * factor, rest)
