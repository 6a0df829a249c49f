"""The values of an expression at many values of its variables, in few array operations."""

import contextlib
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
from rules.base.data import violation
from rules.base.generic import Generic
from rules.base.trees import Node, children_first, dense, evaluate, has_formula, is_known
from rules.language.extremum import Extremum, value_at
from rules.language.recourse import Recourse
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import Reader
from rules.sparse.symbols import Kind, Symbol

# A matrix with this share of its entries is multiplied faster as a dense one.
_DENSE = 0.02
# A solver may leave an argument this far outside the domain of its atom.
_NEAR = 1e-6


class Batch:
    """`values` has, for each variable's id, a line for each point, in column-major order.

    Outside its domain an atom has the value of its formula, as in CVXPY, where `inv_pos(-1)` is -1.
    With `keeps_domains` it is NaN there.
    """

    def __init__(
        self, values: Mapping[int, Floats], count: int, keeps_domains: bool = False
    ) -> None:
        self._values, self.count, self._read = values, count, Reader()
        self._known: dict[int, Floats] = {}
        self._keeps_domains = keeps_domains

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

    def argument(self, node: cp.Expression, place: int) -> Floats:
        """An atom's argument, raised to the least value that the atom takes if it is just below."""
        arg = node.args[place]
        values = self(arg)
        for bound in adapter.own_domain(node):
            if isinstance(bound, adapter.Inequality) and bound.args[1] is arg:
                least = self(bound.args[0])
                far = np.nan if self._keeps_domains else values
                values = np.where(values < least - _NEAR, far, np.maximum(values, least))
        return values

    def from_arguments(self, node: cp.Expression) -> Floats:
        """An atom at each point in turn. Just outside its domain, noise below zero is zero."""
        bounds, excess = adapter.own_domain(node), np.zeros(self.count)
        for bound in (b for b in bounds if isinstance(b, adapter.Inequality)):
            excess = np.maximum(excess, self(bound.expr).max(axis=1))
        is_near, outside = (excess > 0) & (excess <= _NEAR), ~(excess <= _NEAR)
        lines = {k: self(arg) for k, arg in enumerate(node.args) if arg.variables()}
        for x in lines.values():
            x[is_near[:, None] & (x >= -_NEAR) & (x < 0)] = 0
        missing = np.isnan(np.hstack([excess[:, None], *lines.values()])).any(axis=1)
        if self._keeps_domains:
            others = [b for b in bounds if not isinstance(b, adapter.Inequality)]
            missing |= self._outside(others, missing | outside)
        args = [None if k in lines else evaluate(arg, {}) for k, arg in enumerate(node.args)]
        found = np.full((self.count, node.size), np.nan)
        for point in (~missing).nonzero()[0]:
            for k, x in lines.items():
                args[k] = x[point].reshape(node.args[k].shape, order="F")
            with contextlib.suppress(np.linalg.LinAlgError):  # a singular matrix has no inverse
                found[point] = np.ravel(dense(node.numeric(args)), order="F")
        return found

    def one_by_one(self, node: cp.Expression) -> Floats:
        find = evaluate if isinstance(node, adapter.AffAtom) else value_at
        inside = children_first(node, lambda n: isinstance(n, adapter.Atom))
        atoms = [n for n in inside if isinstance(n, adapter.Atom) and self._keeps_domains]
        bounds = [bound for atom in atoms for bound in adapter.own_domain(atom)]
        outside = self._outside(bounds, np.zeros(self.count, dtype=bool))
        return np.array(
            [
                np.full(node.size, np.nan) if out else np.ravel(dense(find(node, point)), order="F")
                for point, out in zip(self._points(node), outside, strict=True)
            ]
        )

    def _points(self, node: Node) -> list[dict[int, Floats]]:
        variables = [v for v in node.variables() if v.id in self._values]
        return [
            {v.id: self._values[v.id][k].reshape(v.shape, order="F") for v in variables}
            for k in range(self.count)
        ]

    def _outside(self, bounds: list[cp.Constraint], outside: Ints) -> Ints:
        """The points that break some bounds of a domain, with those already known to be outside."""
        for bound in bounds:
            outside = outside | self._breaks(bound, outside)
        return outside

    def _breaks(self, bound: cp.Constraint, skipped: Ints) -> Ints:
        """Which points break a bound of a domain. At those `skipped` it may have no value."""
        if isinstance(bound, adapter.Inequality):
            return self(bound.expr).max(axis=1) > _NEAR
        if isinstance(bound, adapter.Equality):
            gap, size = (np.abs(self(each)).max(axis=1) for each in (bound.expr, bound.args[0]))
            return gap > _NEAR * size
        pairs = zip(self._points(bound), skipped, strict=True)
        return np.array([skip or violation(bound, point, 0.0) > _NEAR for point, skip in pairs])


@Generic
def _at_points(node: Any, batch: Batch) -> Floats:
    """The values of a nonlinear node."""
    is_plain = has_formula(node) and is_known(node) and not isinstance(node, Extremum | Recourse)
    return batch.from_arguments(node) if is_plain else batch.one_by_one(node)


@_at_points.case
def _entrywise(node: adapter.Elementwise, batch: Batch) -> Floats:
    args = [batch.argument(node, k)[:, spread(arg, node)] for k, arg in enumerate(node.args)]
    found = np.reshape(node.numeric(args), (batch.count, node.size))
    return np.where(np.isnan(args).any(axis=0), np.nan, found)  # entr makes -inf of NaN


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
        return _at_points.default(node, batch)
    values = batch(node.args[0])[:, vectors]
    if isinstance(node, cp.max | cp.min | cp.log_sum_exp):
        return {cp.max: np.max, cp.min: np.min}.get(type(node), logsumexp)(values, axis=1)
    p = {cp.norm1: 1, cp.norm_inf: np.inf}.get(type(node)) or float(node.p)
    return np.linalg.norm(values, p, axis=1)


@_at_points.case
def _squares(node: adapter.quad_over_lin, batch: Batch) -> Floats:
    if node.size > 1:
        return _at_points.default(node, batch)
    top, bottom = (batch(node.args[0]) ** 2).sum(axis=1, keepdims=True), batch.argument(node, 1)
    return top / np.where((top == 0) & (bottom == 0), 1, bottom)  # its cone holds (0, 0)
