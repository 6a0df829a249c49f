"""Finding groups of monomials that are equal, or multiples of each other, by 64-bit hashes."""

from typing import Any

import numpy as np

from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct

_ODD = np.uint64(0x9E3779B97F4A7C15)


def hashed(*parts: Ints | Floats | None) -> Ints:
    """One hash for each place of some arrays. Numbers that agree to 40 bits mostly share one."""
    found: Any = _ODD
    for part in (part for part in parts if part is not None):
        if part.dtype.kind == "f":
            part = ((part + 0.0).view(np.int64) + 2**11) >> 12
        found = (found ^ part.astype(np.int64, copy=False).view(np.uint64)) * _ODD
        found = (found ^ (found >> np.uint64(29))) * _ODD
        found ^= found >> np.uint64(32)
    return found


def summed(hashes: Ints, owners: Ints, count: int) -> Ints:
    total = np.zeros(count, dtype=np.uint64)
    np.add.at(total, owners, hashes)
    return total


def directions(
    function: Affine, owners: Ints, places: Ints | None, count: int
) -> tuple[Ints, Floats]:
    """A hash and a factor for each of `count` vectors: those with one hash differ by their factors.

    Row i of a collected function is the entry `places[i]` of the vector `owners[i]`.
    """
    own = owners[function.rows]
    names = hashed(
        None if places is None else places[function.rows], function.columns, function.factors
    )
    lean = np.bincount(own, function.values * (names >> np.uint64(11)), count)
    factors = np.bincount(own, np.abs(function.values), count) * np.where(lean < 0, -1, 1)
    return summed(hashed(names, function.values / factors[own]), own, count), factors


def repeated(keys: Ints, candidates: Ints) -> tuple[Ints, Ints, Ints]:
    """The candidates whose key is not theirs alone, the first with each key, and whose each has."""
    _, codes = distinct(keys[candidates])
    chosen = candidates[np.bincount(codes)[codes] > 1] if len(codes) else candidates
    _, first, places = np.unique(keys[chosen], return_index=True, return_inverse=True)
    return chosen, chosen[first], places


def point_hashes(function: Affine, dimension: int, columns: Ints | None = None) -> Ints:
    """A hash of each `dimension` rows of a collected function, with other `columns` if given."""
    points, places = np.divmod(function.rows, dimension)
    factors = function.all_factors
    each = hashed(
        places, function.columns if columns is None else columns, factors, function.values
    )
    return summed(each, points, function.size // dimension)


def looked_up(wanted: Ints, keys: Ints, values: Ints) -> Ints:
    """For each wanted key, the value of the first key that equals it, or -1."""
    keys, first = np.unique(keys, return_index=True)
    if not len(keys):
        return np.full(len(wanted), -1)
    places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted, values[first[places]], -1)
