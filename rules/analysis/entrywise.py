"""Expressions and sets that treat each entry of one large variable alike, read without expanding.

Arrays here broadcast to the variable's shape, so that a number stays one number.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.trees import dense, nodes, parameters_of, variables_of
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints
from rules.sparse.symbols import Kind, Symbol


class Line(NamedTuple):
    """`slope * variable + offset`, entry by entry."""

    slope: Any
    offset: Any

    def at(self, variable: cp.Variable, places: Ints) -> Affine:
        """The entries of `slope * variable + offset` at some places, in column-major order."""
        symbol = Symbol(Kind.VARIABLE, variable.size, variable)
        entries = Affine.entries(symbol.columns_at(places), {symbol.serial: symbol})
        slope, offset = (picked(each, variable.shape, places) for each in self)
        return (entries * slope + Affine.constant(offset)).collected()


def picked(array: Any, shape: tuple[int, ...], places: Ints) -> Floats:
    return np.broadcast_to(array, shape)[np.unravel_index(places, shape, order="F")].astype(float)


def line_of(node: cp.Expression, variable: cp.Variable) -> Line | None:
    """A node as `slope * variable + offset`, entry by entry.

    None for a node that mixes entries, or that holds Parameters or other variables.
    """
    if node is variable:
        return Line(1.0, 0.0)
    if type(node) is adapter.Promote:
        node = node.args[0]
    if not variables_of([node]):
        return None if parameters_of([node]) else Line(0.0, dense(node.value))
    if node.shape != variable.shape or type(node) not in _ENTRYWISE:
        return None
    lines: list[Any] = [line_of(arg, variable) for arg in node.args]
    if any(line is None for line in lines):
        return None
    if type(node) is adapter.AddExpression:
        return Line(*map(sum, zip(*lines, strict=True)))
    if type(node) is adapter.NegExpression:
        return Line(-lines[0].slope, -lines[0].offset)
    line, factor = lines[::-1] if np.any(lines[1].slope) else lines
    if np.any(factor.slope) or (type(node) is adapter.DivExpression and line is lines[1]):
        return None
    weight = factor.offset if type(node) is cp.multiply else 1 / factor.offset
    return Line(line.slope * weight, line.offset * weight)


_ENTRYWISE = adapter.AddExpression, adapter.NegExpression, cp.multiply, adapter.DivExpression


def weighted_entries(function: cp.Expression, variable: cp.Variable) -> Ints | None:
    """The entries of a variable on which a function puts weight, or None if that may be all."""
    found = [NO_INTS]

    def enter(node: Any) -> list[cp.Expression]:
        if type(node) is cp.multiply and node.shape == variable.shape:
            for weights, other in (node.args, node.args[::-1]):
                is_data = type(weights) is cp.Constant and weights.shape == variable.shape
                if is_data and line_of(other, variable) is not None:
                    value = weights.value
                    places = value.nonzero() if sp.issparse(value) else np.nonzero(value)
                    found.append(np.ravel_multi_index(places, variable.shape, order="F"))
                    return []
        return node.args

    is_bare = any(node is variable for node in nodes([function], enter))
    return None if is_bare else np.unique(np.concatenate(found))


class Norms(NamedTuple):
    """The p-norm of a line along an `axis` is at most `bound`.

    The axis () stands for each entry by itself, and None for all together. With p = 0 it is the
    plain sum that is bounded.
    """

    line: Line
    p: float
    axis: Any
    bound: cp.Expression


def norms_of(constraint: cp.Constraint, variable: cp.Variable) -> Norms | None:
    """A constraint as a bound on norms or sums of a variable's entries, if it is one."""
    if type(constraint) is not adapter.Inequality:
        return None
    node, bound = constraint.args
    bound = bound.args[0] if type(bound) is adapter.Promote else bound
    if variables_of([bound]) or (bound.size > 1 and bound.shape != node.shape):
        return None
    p, axis = 0.0, ()
    if (root := _without_squares(node)) is not None:
        if type(bound) is not cp.Constant or (dense(bound.value) < 0).any():
            return None
        node, bound = root, cp.Constant(np.sqrt(dense(bound.value)))
    if type(node) in (adapter.Sum, cp.norm1, cp.norm_inf) or getattr(node, "p", None) == 2:
        p = {adapter.Sum: 0, cp.norm1: 1, cp.norm_inf: np.inf}.get(type(node), 2)
        if not isinstance(node, adapter.Pnorm) and p == 2:
            return None
        axis, (node,) = node.axis, node.args
    while axis is None and type(node) is cp.reshape:
        (node,) = node.args
    if type(node) is cp.abs:
        p, (node,) = p or 1, node.args
    line = line_of(node, variable) if node.shape == variable.shape else None
    is_plain = axis == () and not p
    if line is None or is_plain or not (axis == () or isinstance(axis, int | None)):
        return None
    return Norms(line, p, axis, bound)


def _without_squares(node: cp.Expression) -> cp.Expression | None:
    """The root of a square or of a sum of squares, as an absolute value or a norm."""
    inner = node.args[0] if type(node) is adapter.Sum else node
    if isinstance(inner, adapter.Power) and adapter.exponent(inner) == 2:
        if inner is node:
            return cp.abs(inner.args[0])
        is_plain = isinstance(node.axis, int | None)
        return adapter.Pnorm(inner.args[0], 2, node.axis, node.keepdims) if is_plain else None
    if type(node) is adapter.quad_over_lin and node.size == 1 and type(node.args[1]) is cp.Constant:
        return adapter.Pnorm(node.args[0] / np.sqrt(node.args[1].value), 2)
    return None
