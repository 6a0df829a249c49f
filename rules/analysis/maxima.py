"""CVXPY's atoms that are a maximum or a minimum of pieces."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rules.base.generic import Generic
from rules.base.trees import is_known
from rules.language.signs import function_signs
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Ints, first_of_each, ranks
from rules.sparse.reader import Reader, read
from rules.sparse.symbols import Symbol
from rules.sparse.systems import complement
from rules.terms.points import along, zipped


class Pieces(NamedTuple):
    """Entry i of `sign` times an atom is the largest of the rows i * count + k of `rows`."""

    rows: Affine
    number: int
    sign: float = 1.0


@Generic
def pieces_of(atom: cp.Expression) -> Pieces | None:
    return None


@pieces_of.case
def _of_arguments(atom: cp.maximum | cp.minimum) -> Pieces | None:
    reader, sign = Reader(), 1.0 if isinstance(atom, cp.maximum) else -1.0
    rows = zipped(atom.size, *[reader.broadcast(arg, atom.shape) for arg in atom.args])
    return Pieces(rows * sign, len(atom.args), sign)


@pieces_of.case
def _of_entries(atom: cp.max | cp.min) -> Pieces | None:
    (arg,), sign = atom.args, 1.0 if isinstance(atom, cp.max) else -1.0
    return Pieces(along(read(arg), arg.shape, atom.axis) * sign, arg.size // atom.size, sign)


@pieces_of.case
def _of_sizes(atom: cp.abs | cp.norm_inf) -> Pieces | None:
    (arg,) = atom.args
    entries = read(arg) if isinstance(atom, cp.abs) else along(read(arg), arg.shape, atom.axis)
    if arg.is_nonneg() or arg.is_nonpos():
        return Pieces(entries if arg.is_nonneg() else -entries, arg.size // atom.size)
    return Pieces(zipped(atom.size, entries, -entries), 2 * arg.size // atom.size)


def opened(function: Affine, local: frozenset[int]) -> Affine:
    """The function with each uncertain 1-norm written as a sum of absolute values."""
    for symbol in function.functions:
        atom = symbol.expression
        if isinstance(atom, cp.norm1) and not symbol.variables.isdisjoint(local):
            function = function.substitute(
                symbol, read(cp.sum(cp.abs(atom.args[0]), axis=atom.axis))
            )
    return function


def convex_pieces(function: Affine, local: frozenset[int]) -> dict[Symbol, Pieces]:
    """The uncertain symbols of a collected function that it adds as maxima."""
    signs, found = function_signs(function), {}
    for symbol in function.functions:
        if (
            symbol.serial in signs
            and is_known(symbol.expression)
            and not symbol.variables.isdisjoint(local)
        ):
            pieces = pieces_of(symbol.expression)
            if pieces is not None and pieces.sign == signs[symbol.serial]:
                found[symbol] = pieces
    return found


def split_rows(rows: Affine, owners: Ints, found: dict[Symbol, Pieces]) -> tuple[Affine, Ints]:
    """Each row that has a maximum becomes one row for each piece of the row's first maximum."""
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
