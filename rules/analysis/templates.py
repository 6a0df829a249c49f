"""Extrema that differ in their affine parts only, and the vector extremum that they make."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.generic import Generic
from rules.base.trees import has_affine_arguments
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.sparse.affine import Affine
from rules.sparse.copies import join_variables
from rules.sparse.reader import Reader, is_structured
from rules.sparse.runs import SHORTEST_RUN, Run, read_all
from rules.sparse.symbols import Kind, Symbol, serial_of
from rules.sparse.writer import Writer


def look_alikes(expressions: Run) -> tuple[list[list[int]], list[int]]:
    """The numbers of the extrema in each long run with one template, and those of the rest."""
    if len(expressions) < SHORTEST_RUN:
        return [], list(range(len(expressions)))
    alike = defaultdict(list)
    for number, expression in enumerate(expressions):
        alike[_template(expression)].append(number)
    runs = [run for key, run in alike.items() if key is not None and len(run) >= SHORTEST_RUN]
    return runs, sorted(set(range(len(expressions))).difference(*runs))


def side_by_side(extrema: Run) -> Extremum | None:
    """Extrema with one template as the entries of one. None if they hold complex numbers."""
    columns = _Columns(extrema)
    joined = columns.extremum()
    return joined if columns.is_real else None


def _template(extremum: Any) -> Hashable:
    """A key for the nonlinear outline of a scalar extremum. None if that cannot be vectorized."""
    if not isinstance(extremum, Extremum) or extremum.size > 1:
        return None
    if extremum.probed or extremum.is_reformulated:
        return None
    parts = [extremum.maximizes, _outline(extremum.payoff)]
    for constraint in extremum.constraints:
        known = type(constraint) is adapter.Inequality or (
            type(constraint) is adapter.Equality and constraint.expr.is_real()
        )
        alike = known and _has_like_sides(constraint)
        parts += (
            [type(constraint), *map(_outline, constraint.args if alike else [constraint.expr])]
            if known
            else [None]
        )
    for variable in extremum.local_variables:
        if is_structured(variable) or variable.attributes["bounds"] is not None:
            return None
        parts.append((variable.size, variable.is_nonneg(), variable.is_nonpos()))
    return None if None in parts else tuple(parts)


def _has_like_sides(constraint: cp.Constraint) -> bool:
    return constraint.args[0].shape == constraint.args[1].shape


def _outline(node: cp.Expression) -> Hashable:
    if (not node.args and not isinstance(node, Extremum)) or is_affine(node):
        return node.size
    if not _has_column_form(node):
        return None
    parts = tuple(map(_outline, node.args))
    return None if None in parts else (id(type(node)), parts)


@Generic
def _has_column_form(node: cp.Expression) -> bool:
    """Whether this node can be applied to each column of matrices."""
    return False


@_has_column_form.case
def _linear(node: adapter.AddExpression | adapter.NegExpression) -> bool:
    return all(arg.shape == node.shape for arg in node.args)


@_has_column_form.case
def _total(node: adapter.Sum) -> bool:
    return node.size == 1


@_has_column_form.case
def _pairing(node: SaddleAtom) -> bool:
    return node.is_bilinear()


@_has_column_form.case
def _dot(node: adapter.MulExpression) -> bool:
    left, right = node.args
    aligned = isinstance(node, cp.multiply) or left.ndim == 1
    return aligned and left.shape == right.shape and has_affine_arguments(node)


@_has_column_form.case
def _norm(node: cp.abs | cp.norm1 | cp.norm_inf | adapter.Pnorm) -> bool:
    reduces = isinstance(node, cp.abs) or node.size == 1
    return reduces and getattr(node, "p", 2) == 2 and has_affine_arguments(node)


@Generic
def _on_columns(node: cp.Expression, *args: cp.Expression) -> cp.Expression:
    """One of those nodes, when its arguments are matrices with a column for each extremum."""
    return type(node)(*args)


@_on_columns.case
def _add_columns(node: adapter.AddExpression, *args: cp.Expression) -> cp.Expression:
    return sum(args[1:], args[0])


@_on_columns.case
def _pair_columns(node: SaddleAtom | adapter.MulExpression, *args: cp.Expression) -> cp.Expression:
    products = cp.multiply(*args)
    return products if isinstance(node, cp.multiply) else cp.sum(products, axis=0, keepdims=True)


@_on_columns.case
def _reduce_columns(
    node: adapter.Sum | cp.norm1 | cp.norm_inf | adapter.Pnorm, argument: cp.Expression
) -> cp.Expression:
    return type(node)(argument, axis=0, keepdims=True)


def _local_side_last(sides: list[cp.Expression], extremum: Extremum) -> list[cp.Expression]:
    """The sides of a product, which has one player on each."""
    variable = sides[0].variables()[0]
    return sides[::-1] if any(variable is v for v in extremum.local_variables) else sides


class _Columns:
    """Extrema with one template. Each gets a column of new local variables."""

    def __init__(self, extrema: Run) -> None:
        self._extrema, self._reader = extrema, Reader()
        self._locals, self.is_real = [], True
        for place, variable in enumerate(extrema[0].local_variables):
            signs = {"nonneg": variable.is_nonneg(), "nonpos": variable.is_nonpos()}
            joint = cp.Variable((variable.size, len(extrema)), name=variable.name(), **signs)
            serials = np.array([serial_of(each.local_variables[place]) for each in extrema])
            self._locals.append((Symbol(Kind.VARIABLE, joint.size, joint), serials))

    def extremum(self) -> Extremum:
        first, constraints = self._extrema[0], []
        for place, constraint in enumerate(first.constraints):
            run = [each.constraints[place] for each in self._extrema]
            if _has_like_sides(constraint):  # its template has the sides, and not their difference
                excess = self._join([c.args[0] for c in run]) - self._join([c.args[1] for c in run])
            else:
                excess = self._join([c.expr for c in run])
            kind = cp.Zero if isinstance(constraint, adapter.Equality) else cp.NonNeg
            constraints.append(kind(-excess))
        payoff = self._join([each.payoff for each in self._extrema])
        variables = [symbol.expression for symbol, _ in self._locals]
        return Extremum(payoff, constraints, variables, first.maximizes)

    def _join(self, run: Run) -> cp.Expression:
        first = run[0]
        if is_affine(first):
            entries = Writer([])(self._renamed(read_all(run, self._reader), first.size))
            return cp.reshape(entries, (first.size, len(run)), order="F")
        if isinstance(first, adapter.Sum) and isinstance(first.args[0], cp.abs):
            joined = self._join([each.args[0].args[0] for each in run])
            return cp.norm1(joined, axis=0, keepdims=True)
        arguments = [each.args for each in run]
        if isinstance(first, SaddleAtom | adapter.MulExpression):
            arguments = list(map(_local_side_last, arguments, self._extrema))
        args = [self._join(column) for column in zip(*arguments, strict=True)]
        return _on_columns(first, *args)

    def _renamed(self, function: Affine, height: int) -> Affine:
        self.is_real &= not function.functions  # a part of a complex number hides its variables
        for joint, serials in self._locals:
            function = join_variables(function, height, joint, serials)
        return function
