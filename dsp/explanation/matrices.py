"""Affine functions as matrices, and matrix inequalities as block matrices."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.phrasing import added, phrase
from dsp.explanation.products import column, matmul, product, times
from rules.base import adapter
from rules.base.trees import dense, fingerprint, parameters_of
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, grid, groups
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, owner_of

_MOST_BLOCKS = 4  # on a diagonal


def matrix(function: Affine, shape: tuple[int, int]) -> cp.Expression | None:
    """A function as a constant and a term A X B or A diag(x) for each variable, if it is one."""
    if not len(function.rows):
        return cp.Constant(np.zeros(shape))
    if min(shape) == 1:
        return column(phrase(function)) if shape[1] == 1 else column(phrase(function)).T
    terms: list[Any] = []
    for serial, which in sorted(groups(owner_of(function.columns)).items(), key=lambda g: not g[0]):
        own = function.pick(which)
        x = function.symbols[serial].expression if serial else cp.Constant(1)
        minus = bool((own.values < 0).all())
        weights = own.rows, -own.values if minus else own.values, entry_of(own.columns)
        if own.is_parametric or (term := product(*weights, x, shape)) is None:
            return None
        terms.append((minus, term))
    return added(terms)


def semidefinite(M: cp.Expression) -> cp.Constraint:
    """M >> 0, cut into blocks where the variables on the diagonal change, or else as written."""
    function, places = (read((M + M.T) / 2)).collected(), grid(M.shape)
    held = [{*owner_of(function.take(k).columns).tolist()} for k in places.diagonal()[:, None]]
    runs = [[*run] for _, run in groupby(range(len(held)), held.__getitem__)]
    for cut in ([[*range(len(held))]], runs)[: 1 + (len(runs) <= _MOST_BLOCKS)][::-1]:
        parts = [[places[np.ix_(rows, columns)] for columns in cut] for rows in cut]
        blocks = [[_block(function, own) for own in row] for row in parts]
        if all(block is not None for row in blocks for block in row):
            return cp.PSD(cp.bmat(blocks) if len(cut) > 1 else blocks[0][0])
    return cp.PSD(_tidy(M))


def _block(function: Affine, places: Ints) -> cp.Expression | None:
    one, other = (matrix(function.take(p.ravel("F")), p.shape) for p in (places, places.T))
    return other.T if one is None and other is not None else one


def _tidy(node: cp.Expression, is_transposed: bool = False) -> cp.Expression:
    """A sum of products, with like terms added and without zeros."""
    found: dict[Any, list[Any]] = {}
    for weight, term in _terms(node, is_transposed):
        found.setdefault(fingerprint(term), [0.0, term])[0] += weight
    terms = [(w < 0, times(abs(w), term)) for w, term in found.values() if w]
    return (
        added(terms)
        if terms
        else cp.Constant(np.zeros(node.T.shape if is_transposed else node.shape))
    )


def _terms(node: Any, T: bool) -> Iterator[tuple[float, cp.Expression]]:
    """The terms of a node, or with T those of its transpose, each with its weight."""
    T = (
        T
        and node.ndim == 2
        and (node.T.shape != node.shape or bool(len(read(node - node.T).collected().rows)))
    )
    same = [arg for arg in node.args if arg.shape == node.shape]
    factors = [a for a in node.args if _is_number(a) and not np.ptp(dense(a.value))]
    if _is_number(node):
        value = dense(node.value)
        yield from [(1.0, cp.Constant(value.T if T else value))] * bool(value.any())
    elif isinstance(node, adapter.transpose) and node.ndim == 2:
        yield from _terms(node.args[0], not T)
    elif isinstance(node, _ADDING) and len(same) == len(node.args):
        sign = -1 if isinstance(node, adapter.NegExpression) else 1
        yield from ((sign * w, term) for arg in same for w, term in _terms(arg, T))
    elif isinstance(node, cp.multiply | adapter.DivExpression) and factors and len(same) == 2:
        k = dense(factors[0].value).flat[0] ** (1 if isinstance(node, cp.multiply) else -1)
        yield from ((k * w, term) for w, term in _terms(same[same[0] is factors[0]], T))
    elif T and isinstance(node, cp.multiply) and isinstance(node.args[0], adapter.Promote):
        yield 1.0, node.args[0].args[0] * _tidy(node.args[1], T)
    elif type(node) is adapter.MulExpression and all(arg.ndim == 2 for arg in node.args):
        args = node.args[:: -1 if T else 1]
        if all(sides := [[*_terms(arg, T)] for arg in args]):
            (a, A), (b, B) = (
                s[0] if len(s) == 1 else (1, _tidy(e, T)) for s, e in zip(sides, args, strict=True)
            )
            yield a * b, matmul(A, B)
    else:
        is_block = isinstance(node, adapter.Hstack | adapter.Vstack)
        node = node.copy([*map(_tidy, node.args)]) if is_block else node
        yield 1.0, node.T if T else node


def _is_number(node: cp.Expression) -> bool:
    return node.is_constant() and not parameters_of([node])


_ADDING = adapter.AddExpression | adapter.NegExpression | adapter.Wrap | cp.reshape
