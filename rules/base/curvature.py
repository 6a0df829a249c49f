"""CVXPY's verdicts on curvature, found sooner where a tree is plainly affine.

CVXPY asks each node five or six cached questions to learn that. These ask one, of its class.
"""

import cvxpy as cp

from rules.base import adapter
from rules.base.generic import Generic

_DEEPEST = 16
_LINEAR = adapter.AddExpression | adapter.NegExpression | adapter.Sum | adapter.Selection


def is_affine(expression: cp.Expression) -> bool:
    verdict = _is_affine(expression, 0)
    return expression.is_affine() if verdict is None else verdict


def is_convex(expression: cp.Expression) -> bool:
    return (_is_plain(expression) and expression.is_atom_convex()) or expression.is_convex()


def is_concave(expression: cp.Expression) -> bool:
    return (_is_plain(expression) and expression.is_atom_concave()) or expression.is_concave()


def is_dcp(constraint: cp.Constraint) -> bool:
    if type(constraint) is adapter.Inequality:
        left, right = constraint.args
        if (_is_affine(left, 0) or is_convex(left)) and (_is_affine(right, 0) or is_concave(right)):
            return True
    elif type(constraint) is adapter.Equality and all(_is_affine(a, 0) for a in constraint.args):
        return True
    return constraint.is_dcp()


def _is_plain(node: cp.Expression) -> bool:
    """Whether a node is one of CVXPY's own atoms, with arguments that are plainly affine."""
    own = isinstance(node, adapter.Atom) and type(node).is_convex is adapter.Atom.is_convex
    return own and all(_is_affine(arg, 0) for arg in node.args)


@Generic
def _is_affine(node: cp.Expression, depth: int) -> bool | None:
    """Whether a node is affine, or None where that is not plain to see."""
    return None


@_is_affine.case
def _leaf(node: adapter.Leaf, depth: int) -> bool | None:
    return True


@_is_affine.case
def _linear(node: _LINEAR, depth: int) -> bool | None:  # type: ignore[valid-type]
    for arg in node.args:  # type: ignore[attr-defined]
        if depth > _DEEPEST or not _is_affine(arg, depth + 1):
            return None
    return True


@_is_affine.case
def _product(node: adapter.MulExpression, depth: int) -> bool | None:
    left, right = node.args
    other = right if _is_numbers(left) else left if _is_numbers(right) else None
    return None if other is None or depth > _DEEPEST else _is_affine(other, depth + 1) or None


@_is_affine.case
def _curved(node: cp.exp | cp.abs | cp.maximum | adapter.Pnorm, depth: int) -> bool | None:
    """An exponential, an absolute value, a maximum or a norm is affine only if it is constant."""
    stack = list(node.args)
    while stack and node.args[0].size:
        inside = stack.pop()
        if isinstance(inside, cp.Variable):
            return False
        stack += inside.args if isinstance(inside, adapter.AffAtom) and inside.size else ()
    return None


def _is_numbers(node: cp.Expression) -> bool:
    return type(node.args[0] if type(node) is adapter.Promote else node) is cp.Constant
