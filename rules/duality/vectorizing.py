"""Scalar extrema that a loop has built, as one vector extremum, before any of them is read."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.inner import inner
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import has_affine_arguments
from rules.calculus.combination import saddle
from rules.language.extremum import Extremum
from rules.language.species import is_infimum
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, is_structured
from rules.sparse.runs import SHORTEST_RUN, Run, read_all
from rules.sparse.symbols import ENTRY, SHIFT, Kind, Symbol, serial_of
from rules.sparse.writer import Writer
from rules.terms.functions import Dual, Extrema, Scale, Stack, Sup, Weights, add, negate
from rules.terms.regions import EVERYWHERE


@rule
def vectorize_extrema(term: Dual, extrema: Extrema) -> Term | None:
    """(sup_y f_i over S_i)_i, for f_i and S_i that differ in affine parts  ->  one supremum"""
    if len(extrema.expressions) < SHORTEST_RUN:
        return None
    alike = defaultdict(list)
    for number, expression in enumerate(extrema.expressions):
        alike[_template(expression)].append(number)
    runs = [run for key, run in alike.items() if key is not None and len(run) >= SHORTEST_RUN]
    if not runs:
        return None
    sizes = np.array([expression.size for expression in extrema.expressions])
    owners = np.arange(len(sizes)).repeat(sizes)
    rest = sorted(set(range(len(sizes))).difference(*runs))
    parts: list[Term] = []
    for run in [*runs, rest] if rest else runs:
        chosen = tuple(extrema.expressions[number] for number in run)
        supremum: Term = Extrema(chosen)
        if run is not rest:
            columns = _Columns(chosen)
            supremum = columns.extremum().supremum()
            if not columns.is_real:
                return None
        rows = np.isin(owners, run).nonzero()[0]
        parts.append(Scale(Weights.placing(rows, len(owners)), Dual(supremum)))
    return add(parts)


@rule
def read_extrema(term: Dual, extrema: Extrema) -> Term:
    """saddle_max(f, S)  ->  sup_S f, and -saddle_min(f, S)  ->  sup_S -f"""
    suprema = tuple(map(_supremum, extrema.expressions))
    return Dual(suprema[0] if len(suprema) == 1 else Stack(suprema))


def _supremum(expression: cp.Expression) -> Sup:
    if isinstance(expression, Extremum):
        return expression.supremum()
    atom = saddle(expression)
    return Sup(negate(atom, 1) if is_infimum(expression) else atom, EVERYWHERE, 1)


def _template(extremum: Any) -> Hashable:
    """A key for the nonlinear outline of a scalar extremum. None if that cannot be vectorized."""
    if not isinstance(extremum, Extremum) or extremum.size > 1 or extremum.probed:
        return None
    parts = [extremum.maximizes, _outline(extremum.payoff)]
    for constraint in extremum.constraints:
        known = type(constraint) is adapter.Inequality or (
            type(constraint) is adapter.Equality and constraint.expr.is_real()
        )
        alike = known and constraint.args[0].shape == constraint.args[1].shape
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


def _outline(node: cp.Expression) -> Hashable:
    if (not node.args and not isinstance(node, Extremum)) or node.is_affine():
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
def _pairing(node: inner) -> bool:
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


# What each of those nodes becomes when its arguments are matrices with a column for each extremum.
_ON_COLUMNS: list[tuple[Any, Any]] = [
    (adapter.AddExpression, lambda *parts: sum(parts[1:], parts[0])),
    (adapter.NegExpression, lambda part: -part),
    (cp.multiply, cp.multiply),
    (inner | adapter.MulExpression, lambda a, b: cp.sum(cp.multiply(a, b), axis=0, keepdims=True)),
    (adapter.Sum, lambda part: cp.sum(part, axis=0, keepdims=True)),
    (cp.abs, cp.abs),
    (cp.norm1, lambda part: cp.norm1(part, axis=0, keepdims=True)),
    (cp.norm_inf, lambda part: cp.norm_inf(part, axis=0, keepdims=True)),
    (adapter.Pnorm, lambda part: cp.pnorm(part, 2, axis=0, keepdims=True)),
]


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
            excess = self._join([each.constraints[place].expr for each in self._extrema])
            kind = cp.Zero if isinstance(constraint, adapter.Equality) else cp.NonNeg
            constraints.append(kind(-excess))
        payoff = self._join([each.payoff for each in self._extrema])
        variables = [symbol.expression for symbol, _ in self._locals]
        return Extremum(payoff, constraints, variables, first.maximizes)

    def _join(self, run: Run) -> cp.Expression:
        first = run[0]
        if first.is_affine():
            entries = Writer([])(self._renamed(read_all(run, self._reader), first.size))
            return cp.reshape(entries, (first.size, len(run)), order="F")
        if isinstance(first, adapter.Sum) and isinstance(first.args[0], cp.abs):
            joined = self._join([each.args[0].args[0] for each in run])
            return cp.norm1(joined, axis=0, keepdims=True)
        arguments = [each.args for each in run]
        if isinstance(first, inner | adapter.MulExpression):
            arguments = list(map(_local_side_last, arguments, self._extrema))
        args = [self._join(column) for column in zip(*arguments, strict=True)]
        return next(form for kind, form in _ON_COLUMNS if isinstance(first, kind))(*args)

    def _renamed(self, function: Affine, height: int) -> Affine:
        self.is_real &= not function.functions  # a part of a complex number hides its variables
        numbers, owners = function.rows // height, function.columns >> SHIFT
        columns, symbols = function.columns.copy(), dict(function.symbols)
        for symbol, serials in self._locals:
            mine = owners == serials[numbers]
            entries = numbers[mine] * (symbol.size // len(serials)) + (columns[mine] & ENTRY)
            columns[mine] = (symbol.serial << SHIFT) + entries
            for serial in serials.tolist():
                symbols.pop(serial, None)
            symbols[symbol.serial] = symbol
        return Affine(
            function.size, function.rows, columns, function.values, function.factors, symbols
        )
