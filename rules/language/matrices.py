"""Recognising the set of an uncertain matrix, however it was spelled."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.language.extents import conic_set
from rules.language.extremum import Extremum
from rules.sparse.affine import Affine
from rules.sparse.indices import grid
from rules.sparse.reader import read
from rules.sparse.systems import proportion
from rules.sparse.writer import Writer
from rules.terms.cones import SecondOrder
from rules.terms.regions import Clause, Region, members


def matrix_balls(
    matrix: cp.Expression, extremum: Extremum, region: Clause
) -> Iterator[tuple[Affine, Affine]]:
    """The centre and the radius of each Frobenius or spectral ball that holds an affine matrix."""
    entries = read(matrix)
    for member, _ in members(region):
        if isinstance(member.set, SecondOrder) and member.point.size == member.set.dimension:
            head, tail = member.point.heads_and_tails(member.set.dimension)
            if ball := _ball(entries, matrix.shape, tail, head):
                yield ball
    for constraint in extremum.constraints:
        found = spectral_bound(constraint)
        if (
            found
            and found[0].shape in (matrix.shape, matrix.shape[::-1])
            and (ball := _ball(entries, matrix.shape, read(found[0]), found[1]))
        ):
            yield ball


def spectral_bound(constraint: cp.Constraint) -> tuple[cp.Expression, Affine] | None:
    """E and r, where a constraint says sigma_max(E) <= r."""
    if not isinstance(constraint, adapter.Inequality) or constraint.size != 1:
        return None
    function = read(constraint.expr).collected()
    if len(function.functions) != 1 or not isinstance(
        function.functions[0].expression, cp.sigma_max
    ):
        return None
    (symbol,) = function.functions
    weight, rest = function.matrix([symbol])[0], function.without([symbol.serial])
    if len(weight.rows) != 1 or weight.is_parametric:
        return None
    return symbol.expression.args[0], rest * (-1 / weight.values[0])


def _ball(
    entries: Affine, shape: tuple[int, ...], tail: Affine, head: Affine
) -> tuple[Affine, Affine] | None:
    if head.columns.any() or tail.size != entries.size or tail.functions:
        return None
    for order in (np.arange(tail.size), grid(shape).ravel()):  # by columns, or by rows
        own = entries.take(order)
        if factor := proportion(tail, own):
            center = (own - tail * (1 / factor)).pick_constants()
            return center.take(order.argsort()), head * (1 / abs(factor))
    return None


def whole_ball(D: cp.Variable, extremum: Extremum) -> tuple[cp.Expression, Any] | None:
    """The centre and the radius, if a variable ranges over one ball and nothing else binds it."""
    part, _ = extremum.split([D])
    if len(part.local_variables) > 1 or len(part.constraints) != 1 or any(D.attributes.values()):
        return None
    region = Region(()) if spectral_bound(part.constraints[0]) else conic_set(part)
    balls = list(matrix_balls(D, part, region))
    if len(balls) != 1 or len(list(members(region))) > 1:
        return None
    center, radius = balls[0]
    return cp.reshape(Writer([])(center.collected()), D.shape, order="F"), as_weight(radius)


def as_weight(radius: Affine) -> Any:
    """A negative one makes the set empty, which is checked before each solve."""
    if radius.numbers.all():
        return max(float(radius.offset[0]), 0.0)
    return adapter.nonneg_wrap(cp.sum(Writer([])(radius)))
