"""Integer array operations that the sparse code shares."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rules.base import limits

Ints = NDArray[Any]
Floats = NDArray[Any]

NO_INTS: Ints = np.empty(0, dtype=np.int64)
_MANY = 2000


def is_hollow(size: int, count: int) -> bool:
    """Whether sorting some keys takes less than an array with a place for each possible one."""
    return size > 32 * count + _MANY


def join(wanted: Ints, keys: Ints, size: int) -> tuple[Ints, Ints]:
    """All pairs (i, j) with `wanted[i] == keys[j]`, for keys below `size`."""
    if is_hollow(size, len(wanted) + len(keys)):
        names, codes = distinct(np.concatenate([wanted, keys]))
        wanted, keys, size = codes[: len(wanted)], codes[len(wanted) :], len(names)
    counts = np.bincount(keys, minlength=size)
    order = keys.argsort(kind="stable")
    matches = counts[wanted]
    limits.check(matches.sum())
    if len(keys) and counts.min() == counts.max():  # as for the rows of a dense matrix
        return np.arange(len(wanted)).repeat(counts[0]), order.reshape(size, -1)[wanted].ravel()
    left = np.arange(len(wanted)).repeat(matches)
    first = (counts.cumsum() - counts)[wanted] - (matches.cumsum() - matches)
    return left, order[first[left] + np.arange(len(left))]


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them."""
    if (keys[1:] > keys[:-1]).all():
        return keys, np.arange(len(keys))
    if len(keys) > _MANY and keys.dtype.kind == "i":
        low = keys.min()
        if int(keys.max()) - int(low) < 2 * len(keys):  # so that marking beats sorting
            marks = np.bincount(keys - low) > 0
            return marks.nonzero()[0] + low, (marks.cumsum() - 1)[keys - low]
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    starts = np.empty(len(keys), dtype=bool)
    starts[0] = True
    np.not_equal(ordered[1:], ordered[:-1], out=starts[1:])
    places = np.empty(len(keys), dtype=np.int64)
    places[order] = starts.cumsum() - 1
    return ordered[starts], places


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs, as two arrays, and each pair's place among them.

    `first` holds small numbers such as rows; `second` may hold any.
    """
    names, codes = distinct(second)
    if not first.any():
        return np.zeros(len(names), dtype=np.int64), names, codes
    keys, places = distinct(first * len(names) + codes)
    return keys // len(names), names[keys % len(names)], places


def grid(shape: tuple[int, ...], start: int = 0) -> Ints:
    """The place of each entry of an array in CVXPY's column-major order."""
    size = 1
    for length in shape:
        size *= length
    return np.arange(start, start + size).reshape(shape, order="F")


def blocks(numbers: Ints, length: int) -> Ints:
    """The rows of some blocks, when each block has `length` rows."""
    return numbers if length == 1 else (numbers[:, None] * length + np.arange(length)).ravel()


def interleave(count: int, *lengths: int) -> Ints:
    """The order that turns parts of `count * length` rows into `count` blocks of some of each."""
    starts = np.cumsum([0, *lengths]) * count
    parts = [
        s + np.arange(count * n).reshape(count, n) for s, n in zip(starts, lengths, strict=False)
    ]
    return np.hstack(parts).ravel()


def groups(keys: Ints) -> defaultdict[int, Ints]:
    """The places of each key. A key that does not occur has none."""
    found: defaultdict[int, Ints] = defaultdict(NO_INTS.copy)
    if len(keys):
        order = keys.argsort(kind="stable")
        ordered = keys[order]
        ends = [*((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist(), len(keys)]
        for start, end in zip([0, *ends], ends, strict=False):
            found[int(ordered[start])] = order[start:end]
    return found


def present(keys: Ints) -> list[int]:
    """The distinct keys in order. It is quick when they are few, as serials mostly are."""
    found: list[int] = []
    while len(keys) > 64 and len(found) < 4:
        found.append(int(keys[0]))
        keys = keys[keys != keys[0]]
    return sorted(found + (np.unique(keys).tolist() if len(keys) > 64 else [*set(keys.tolist())]))


def first_of_each(keys: Ints) -> Ints:
    """The first place of each distinct key."""
    names, codes = distinct(keys)
    if len(names) == len(keys):
        return np.arange(len(keys))
    places = np.empty(len(names), dtype=np.int64)
    places[codes[::-1]] = np.arange(len(keys))[::-1]
    return places


def ranks(keys: Ints) -> Ints:
    """For each key, how many equal ones come before it."""
    order = keys.argsort(kind="stable")
    ordered, found = keys[order], np.empty(len(keys), dtype=np.int64)
    found[order] = np.arange(len(keys)) - ordered.searchsorted(ordered)
    return found
