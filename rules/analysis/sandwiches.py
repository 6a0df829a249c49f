"""Reading a matrix expression as F + sum_k L_k D R_k, for a matrix variable D."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.analysis.preference import Declined
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import variables_of


class Sandwich(NamedTuple):
    """scale * left @ D @ right, or the same with D'."""

    left: Any
    right: Any
    is_transposed: bool = False
    scale: Any = 1

    @property
    def T(self) -> "Sandwich":
        return Sandwich(self.right.T, self.left.T, not self.is_transposed, self.scale)


def sandwiches(node: cp.Expression, D: cp.Variable) -> list[Sandwich]:
    if not any(variable is D for variable in variables_of([node])):
        return []
    if node.ndim != 2:
        raise Declined
    return _sandwiches(node, D)


@Generic
def _sandwiches(node: cp.Expression, D: cp.Variable) -> list[Sandwich]:
    raise Declined


@_sandwiches.case
def _variable(node: cp.Variable, D: cp.Variable) -> list[Sandwich]:
    return [Sandwich(*(cp.Constant(np.eye(length)) for length in D.shape))]


@_sandwiches.case
def _sum(node: adapter.AddExpression | adapter.Wrap, D: cp.Variable) -> list[Sandwich]:
    return [each for arg in node.args for each in sandwiches(arg, D)]


@_sandwiches.case
def _negation(node: adapter.NegExpression, D: cp.Variable) -> list[Sandwich]:
    return [each._replace(left=-each.left) for each in sandwiches(node.args[0], D)]


@_sandwiches.case
def _transpose(node: adapter.transpose, D: cp.Variable) -> list[Sandwich]:
    is_turned = node.axes is None or node.axes[0] % 2 == 1
    return [each.T if is_turned else each for each in sandwiches(node.args[0], D)]


@_sandwiches.case
def _product(node: adapter.MulExpression | adapter.DivExpression, D: cp.Variable) -> list[Sandwich]:
    (a, b), (first, second) = node.args, (sandwiches(arg, D) for arg in node.args)
    divides = isinstance(node, adapter.DivExpression)
    if second and (first or divides):
        raise Declined
    if divides or isinstance(node, cp.multiply):
        factor = b if first else a
        factor = factor.args[0] if isinstance(factor, adapter.Promote) else factor
        if factor.size > 1:
            raise Declined
        return [
            s._replace(scale=s.scale / factor if divides else s.scale * factor)
            for s in first + second
        ]
    return [s._replace(right=s.right @ b) for s in first] + [
        s._replace(left=a @ s.left) for s in second
    ]


@_sandwiches.case
def _stack(node: adapter.Hstack | adapter.Vstack, D: cp.Variable) -> list[Sandwich]:
    found, start, axis = [], 0, int(isinstance(node, adapter.Hstack))
    for arg in node.args:
        length = arg.shape[axis] if arg.ndim == 2 else 1
        place = np.eye(length, node.shape[axis], start)
        for each in sandwiches(arg, D):
            found.append(
                each._replace(right=each.right @ place)
                if axis
                else each._replace(left=place.T @ each.left)
            )
        start += length
    return found
