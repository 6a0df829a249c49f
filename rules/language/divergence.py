"""Sets that lose their interior, or change their kind, where their data holds a zero."""

from collections.abc import Iterable
from typing import Any, Self

import cvxpy as cp

from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import (
    Node,
    Substitution,
    dense,
    evaluate,
    parameters_of,
    rebuild,
    variables_of,
)
from rules.language.extremum import Extremum
from rules.language.randomness import Mixture, Samples, TailRisk, has_distributions, means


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
    """The data of a node in which a zero is a case of its own."""
    return []


@edges.case
def _of_bound(node: DivergenceBound) -> list[cp.Expression]:
    return [node.args[1], node.center]


@edges.case
def _of_entropy(node: cp.rel_entr | cp.kl_div) -> list[cp.Expression]:
    return [node.args[1]] if node.args[1].is_constant() else []


@edges.case
def _of_mixture(node: Mixture) -> list[cp.Expression]:
    return [node.weights] if node.weights.is_constant() else []


@edges.case
def _of_sure_rows(node: Extremum) -> list[cp.Expression]:
    """A mean over a Wasserstein ball has no such case, but the support of that ball does.

    So has a set of weights, in which a zero may leave a component with none.
    """
    if weights := variables_of(c.weights for c in node.constraints if isinstance(c, Mixture)):
        plain = [c for c in node.constraints if not has_distributions([c])]
        return Extremum.of_set(plain, node.local_variables).split(weights)[0].parameters()
    balls = [c for c in node.constraints if isinstance(c, Samples)]
    if not balls or (node.size == 1 and means([node.payoff])):
        return []
    return [each for ball in balls for each in (ball.weights, ball.radius)]


@edges.case
def _of_chance(node: TailRisk) -> list[cp.Expression]:
    return [1 - node.args[1]]


def at_edges(found: Iterable[Node]) -> list[cp.Parameter]:
    """The Parameters that put a zero there in some nodes, and which the rules need by value."""
    data = (each for node in found for each in edges(node) if parameters_of([each]))
    return parameters_of([each for each in data if not dense(evaluate(each, {})).all()])
