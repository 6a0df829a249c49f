"""Extrema that differ in their affine parts only, and the vector extremum that they make."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.generic import Generic
from rules.base.trees import has_affine_arguments, variables_of
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.sparse.affine import Affine
from rules.sparse.copies import join_variables
from rules.sparse.indices import Ints
from rules.sparse.reader import Reader, is_structured
from rules.sparse.runs import SHORTEST_RUN, Run, read_all
from rules.sparse.symbols import Kind, Symbol, serial_of
from rules.sparse.writer import Writer

# A longer list is likely to be one set that all the extrema share, and that is better read once.
_MOST_CONSTRAINTS = 8


def look_alikes(expressions: Run) -> tuple[list[list[int]], list[int]]:
    """The indices of the extrema in each long run with one template, and the other indices."""
    if len(expressions) < SHORTEST_RUN:
        return [], list(range(len(expressions)))
    alike = defaultdict(list)
    for number, expression in enumerate(expressions):
        alike[_template(expression)].append(number)
    runs = [run for key, run in alike.items() if key is not None and len(run) >= SHORTEST_RUN]
    return runs, sorted(set(range(len(expressions))).difference(*runs))


def side_by_side(extrema: Run) -> Extremum | None:
    """Extrema with one template as the entries of one. None if they hold complex numbers."""
    first, joints = extrema[0], []
    for place, variable in enumerate(first.local_variables):
        signs = {"nonneg": variable.is_nonneg(), "nonpos": variable.is_nonpos()}
        joint = cp.Variable((variable.size, len(extrema)), name=variable.name(), **signs)
        joints.append((joint, np.array([serial_of(e.local_variables[place]) for e in extrema])))
    columns = _Columns(joints)
    runs = zip(*[each.constraints for each in extrema], strict=True)
    constraints = [*map(columns.constraint, runs)]
    payoff = columns.join([each.payoff for each in extrema])
    joined = Extremum(payoff, constraints, [joint for joint, _ in joints], first.maximizes)
    return joined if columns.is_real else None


def stacked(
    run: Sequence[cp.Constraint], joint: Mapping[cp.Variable, cp.Variable]
) -> cp.Constraint | None:
    """Constraints with one template as one. The k-th has block k of each `joint` variable."""
    variables = variables_of(run)
    if len(run) < SHORTEST_RUN or any(v not in joint or is_structured(v) for v in variables):
        return None
    keys = {tuple(_constraint_template(constraint)) for constraint in run}
    if len(keys) > 1 or None in keys.pop():
        return None
    columns = _Columns([(joint[v], np.full(len(run), serial_of(v))) for v in variables])
    found = columns.constraint(run)
    if not columns.is_real:
        return None
    return found.expr == 0 if isinstance(found, cp.Zero) else found.expr >= 0


def _constraint_template(constraint: cp.Constraint) -> list[Hashable]:
    kind = type(constraint)
    if not (kind is adapter.Inequality or (kind is adapter.Equality and constraint.expr.is_real())):
        return [None]
    sides = constraint.args if _has_like_sides(constraint) else [constraint.expr]
    return [kind, *map(_outline, sides)]


def _template(extremum: Any) -> Hashable:
    """A key for the nonlinear outline of a scalar extremum. None if that cannot be vectorized."""
    if not isinstance(extremum, Extremum) or extremum.size > 1:
        return None
    if extremum.probed or extremum.is_reformulated or len(extremum.constraints) > _MOST_CONSTRAINTS:
        return None
    parts = [extremum.maximizes, _outline(extremum.payoff)]
    for constraint in extremum.constraints:
        parts += _constraint_template(constraint)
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
    """A node of a template, remade on arguments that have a column for each extremum."""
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


class _Columns:
    """Trees with one template. The k-th has its variable `serials[k]` as block k of a joint one."""

    def __init__(self, joints: list[tuple[cp.Variable, Ints]]) -> None:
        self._locals = [(Symbol(Kind.VARIABLE, v.size, v), serials) for v, serials in joints]
        self._reader, self.is_real = Reader(), True

    def constraint(self, run: Run) -> cp.Constraint:
        if _has_like_sides(run[0]):  # its template has the sides, and not their difference
            excess = self.join([c.args[0] for c in run]) - self.join([c.args[1] for c in run])
        else:
            excess = self.join([c.expr for c in run])
        return (cp.Zero if isinstance(run[0], adapter.Equality) else cp.NonNeg)(-excess)

    def _local_side_last(self, sides: list[cp.Expression], k: int) -> list[cp.Expression]:
        """The sides of a product, which has one player on each."""
        serial = serial_of(sides[0].variables()[0])
        return sides[::-1] if any(serials[k] == serial for _, serials in self._locals) else sides

    def join(self, run: Run) -> cp.Expression:
        first = run[0]
        if is_affine(first):
            entries = Writer([])(self._renamed(read_all(run, self._reader), first.size))
            return cp.reshape(entries, (first.size, len(run)), order="F")
        if isinstance(first, adapter.Sum) and isinstance(first.args[0], cp.abs):
            joined = self.join([each.args[0].args[0] for each in run])
            return cp.norm1(joined, axis=0, keepdims=True)
        arguments = [each.args for each in run]
        if isinstance(first, SaddleAtom | adapter.MulExpression):
            arguments = list(map(self._local_side_last, arguments, range(len(run))))
        args = [self.join(column) for column in zip(*arguments, strict=True)]
        return _on_columns(first, *args)

    def _renamed(self, function: Affine, height: int) -> Affine:
        self.is_real &= not function.functions  # a part of a complex number hides its variables
        for joint, serials in self._locals:
            function = join_variables(function, height, joint, serials)
        return function
