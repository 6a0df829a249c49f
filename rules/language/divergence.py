"""Sets that lose their interior where their data holds a zero."""

from typing import Any, Self

import cvxpy as cp

from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import Node, Substitution, rebuild


class DivergenceBound(adapter.Inequality):
    """A divergence of the distribution `weights` from `center` is at most the right side."""

    weights: cp.Expression
    center: cp.Expression

    def between(self, weights: cp.Expression, center: Any) -> Self:
        self.weights, self.center = weights, cp.Expression.cast_to_const(center)
        return self

    def copy(self, args: Any = None, id_objects: Any = None) -> cp.Constraint:
        return adapter.Inequality(*(args or self.args), self.id)


@rebuild.case
def _rebuild_bound(node: DivergenceBound, substitute: Substitution) -> Node:
    bound = DivergenceBound(*map(substitute, node.args))
    return bound.between(substitute(node.weights), substitute(node.center))


@Generic
def edges(node: Node) -> list[cp.Expression]:
    """The data of a node in which a zero leaves a set without interior."""
    return []


@edges.case
def _of_bound(node: DivergenceBound) -> list[cp.Expression]:
    return [node.args[1], node.center]


@edges.case
def _of_entropy(node: cp.rel_entr | cp.kl_div) -> list[cp.Expression]:
    return [node.args[1]] if node.args[1].is_constant() else []
