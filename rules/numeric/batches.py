"""The values of an expression at many values of its variables, in few array operations."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from rules.analysis.biaffine import factors
from rules.analysis.dependence import spread, vectors_of
from rules.analysis.real_parts import holds_complex
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import dense, evaluate, is_known
from rules.language.extremum import value_at
from rules.sparse.indices import Floats
from rules.sparse.reader import Reader
from rules.sparse.symbols import Kind, Symbol

# A matrix with this share of its entries is multiplied faster as a dense one.
_DENSE = 0.02


class Batch:
    """`values` has, for each variable's id, a line for each point, in column-major order."""

    def __init__(self, values: Mapping[int, Floats], count: int) -> None:
        self._values, self.count, self._read = values, count, Reader()
        self._known: dict[int, Floats] = {}

    def __call__(self, expression: cp.Expression) -> Floats:
        """A line for each point. The expression must hold no Parameters."""
        if holds_complex([expression]):
            return self.one_by_one(expression)
        function = self._read(expression)
        total: Any = None
        for symbol in function.symbols.values():
            weights, sources = function.matrix([symbol])
            if not len(sources):
                continue
            shape, entries = (symbol.size, function.size), self._entries(symbol)
            # Zero times infinity would spoil the entries that do not use an infinite value.
            if symbol.kind is Kind.VARIABLE and len(sources) >= _DENSE * shape[0] * shape[1]:
                places = sources * shape[1] + weights.rows
                matrix = np.bincount(places, weights.values, shape[0] * shape[1]).reshape(shape)
            else:
                matrix = sp.csr_array((weights.values, (sources, weights.rows)), shape)
                matrix.eliminate_zeros()
            total = entries @ matrix if total is None else total + entries @ matrix
        total = np.zeros((self.count, function.size)) if total is None else total
        total += function.offset
        return total

    def _entries(self, symbol: Symbol) -> Floats:
        node = symbol.expression
        if symbol.kind is Kind.VARIABLE:
            return self._values[node.id]
        if symbol.serial not in self._known:
            self._known[symbol.serial] = (_at_points if is_known(node) else _at_points.default)(
                node, self
            )
        return self._known[symbol.serial]

    def one_by_one(self, node: cp.Expression) -> Floats:
        variables = [v for v in node.variables() if v.id in self._values]
        points = (
            {v.id: self._values[v.id][k].reshape(v.shape, order="F") for v in variables}
            for k in range(self.count)
        )
        find = evaluate if isinstance(node, adapter.AffAtom) else value_at
        return np.array([np.ravel(dense(find(node, point)), order="F") for point in points])


@Generic
def _at_points(node: Any, batch: Batch) -> Floats:
    """The values of a nonlinear node."""
    return batch.one_by_one(node)


@_at_points.case
def _entrywise(node: adapter.Elementwise, batch: Batch) -> Floats:
    values = node.numeric([batch(arg)[:, spread(arg, node)] for arg in node.args])
    return np.reshape(values, (batch.count, node.size))


@_at_points.case
def _product(node: adapter.Bilinear, batch: Batch) -> Floats:
    left, right, rows = factors(node)
    pairs = batch(node.args[0])[:, left] * batch(node.args[1])[:, right]
    return pairs @ sp.csr_array(
        (np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), node.size)
    )


@_at_points.case
def _reduction(
    node: cp.norm1 | cp.norm_inf | cp.max | cp.min | cp.log_sum_exp | adapter.Pnorm, batch: Batch
) -> Floats:
    vectors = vectors_of(node)
    if vectors is None or getattr(node, "p", 2) < 1:
        return batch.one_by_one(node)
    values = batch(node.args[0])[:, vectors]
    if isinstance(node, cp.max | cp.min | cp.log_sum_exp):
        return {cp.max: np.max, cp.min: np.min}.get(type(node), logsumexp)(values, axis=1)
    p = {cp.norm1: 1, cp.norm_inf: np.inf}.get(type(node)) or float(node.p)
    return np.linalg.norm(values, p, axis=1)


@_at_points.case
def _squares(node: adapter.quad_over_lin, batch: Batch) -> Floats:
    if node.size > 1:
        return batch.one_by_one(node)
    return (batch(node.args[0]) ** 2).sum(axis=1, keepdims=True) / batch(node.args[1])
