"""Cutting atoms down to the entries that some rows use."""

from collections.abc import Collection

import cvxpy as cp
import numpy as np

from rules.analysis.biaffine import factors
from rules.analysis.dependence import spread, vectors_of
from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.generic import Generic
from rules.base.trees import is_known
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct, join
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol
from rules.sparse.writer import Writer


def rows_of(function: Affine, rows: Ints, local: frozenset[int]) -> cp.Expression:
    """Some rows by themselves: nothing of the others is left, not even a domain."""
    own = function.take(rows).pruned()
    return Writer([])(sliced(own, local) or own)


def sliced(function: Affine, local: frozenset[int], but: Collection[Symbol] = ()) -> Affine | None:
    """The function with no unused entry in its uncertain atoms. None if there is none."""
    result = None
    for symbol in function.functions:
        used = distinct(function.matrix([symbol])[1])[0]
        if symbol.variables.isdisjoint(local) or symbol in but:
            continue
        if not len(used):
            result = (result or function).without([symbol.serial])
        elif (smaller := _smaller(symbol.expression, used, local)) is not None:
            result = (result or function).substitute(symbol, smaller.scatter(used, symbol.size))
    return result


def _smaller(atom: cp.Expression, used: Ints, local: frozenset[int]) -> Affine | None:
    if not is_known(atom) or (not isinstance(atom, _KNOWN) and vectors_of(atom) is None):
        return None
    curved = [] if len(used) < atom.size else [arg for arg in atom.args if not is_affine(arg)]
    if len(used) == atom.size and not any(sliced(read(arg), local) for arg in curved):
        return None
    return _slice(atom, used, local)


_KNOWN = adapter.Elementwise | adapter.Bilinear


@Generic
def _slice(atom: cp.Expression, used: Ints, local: frozenset[int]) -> Affine | None:
    """The entries `used` of an atom, with nothing left of its other entries.

    This default method is for a reduction, such as a norm along an axis.
    """
    vectors = np.asarray(vectors_of(atom))[:, used]
    entries = rows_of(read(atom.args[0]), vectors.ravel("F"), local)
    options = {"p": atom.p} if isinstance(atom, adapter.Pnorm) else {}
    if len(used) == 1:
        return read(type(atom)(entries, **options))
    return read(type(atom)(cp.reshape(entries, vectors.shape, order="F"), axis=0, **options))


@_slice.case
def _entrywise(atom: adapter.Elementwise, used: Ints, local: frozenset[int]) -> Affine | None:
    return read(atom.copy([rows_of(read(a), spread(a, atom)[used], local) for a in atom.args]))


@_slice.case
def _product(atom: adapter.Bilinear, used: Ints, local: frozenset[int]) -> Affine | None:
    """A product of affine sides has no domain, so its unused entries do no harm."""
    if all(map(is_affine, atom.args)):
        return None
    *sides, rows = factors(atom)
    places, pairs = join(used, rows, atom.size)
    left, right = (rows_of(read(a), s[pairs], local) for a, s in zip(atom.args, sides, strict=True))
    return read(cp.multiply(left, right)).scatter(places, len(used))
