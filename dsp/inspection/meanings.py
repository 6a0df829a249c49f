"""Refusing to let a worst case or a mean stand for its function where that would mislead."""

from typing import Any

import cvxpy as cp

from rules.atoms.inner import inner
from rules.base import adapter
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import Node, Substitution, nodes, variables_of
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Expectation, TailRisk, means

_Mean = Expectation | TailRisk


def refuse_two_meanings(function: cp.Expression, given: set[int], component: Any) -> None:
    """`given` has the ids of the variables that have scenarios."""
    extrema = (node for node in nodes([function]) if isinstance(node, Extremum))
    opened = [node for node in extrema if any(v.id in given for v in node.local_variables)]
    for node in opened:
        rest = _changing(
            [function, *[other.payoff for other in opened if other is not node]], given
        )
        borrowed = {variable.id for variable in node.args}
        for key in (_changing([node.payoff], given).keys() & rest.keys()) - borrowed:
            raise DataError(
                f"{rest[key]} stands both inside {describe(node)} and outside it. To compare the "
                "scenarios with that worst case, write its .value in its place."
            )
    payoffs = {id(node): node.payoff for node in opened}
    roots = [Substitution(lambda node: payoffs.get(id(node)))(function)]
    _refuse_functions_of_means(roots, given)
    _refuse_mean_beside_variable(roots, given)
    if component is not None and len({n.key for n in nodes(roots) if isinstance(n, Chosen)}) > 1:
        raise DataError(
            "the rules belong to different mixtures, and component= names a component of only "
            "one. Simulate the terms of each mixture apart."
        )


def _changing(roots: list[Any], given: set[int]) -> dict[int, str]:
    """What differs among the scenarios in some trees: variables by id, and mixtures by key."""
    found = {v.id: v.name() for v in variables_of(roots) if v.id in given}
    return found | {n.key: _PER for n in nodes(roots) if isinstance(n, Chosen)}


_PER = "a decision rule made with per="


def _refuse_functions_of_means(roots: list[Node], given: set[int]) -> None:
    """Only a function that is affine in the expectations is the mean of its scenarios."""

    def is_averaged(node: Node) -> bool:
        return bool(_changing(means([node]), given))

    for node in _outside_means(roots) if means(roots) else ():
        if not isinstance(node, adapter.Atom) or isinstance(node, _Mean):
            continue
        if isinstance(node, adapter.Bilinear | inner):
            is_curved = all(map(is_averaged, node.args))
        elif isinstance(node, adapter.DivExpression):
            is_curved = is_averaged(node.args[1])
        else:
            is_curved = not isinstance(node, adapter.AffAtom) and is_averaged(node)
        if is_curved:
            raise DataError(
                f"{describe(node)} is not linear in the expectation that it holds, so it has no "
                "value in one scenario. Simulate what is inside the expectation, and take the mean "
                "of the result."
            )


def _refuse_mean_beside_variable(roots: list[Node], given: set[int]) -> None:
    """Otherwise `u - expectation(u)` would be zero."""
    averaged = _changing(means(roots), given)
    outside = _outside_means(roots) if averaged else []
    bare = _changing([n for n in outside if isinstance(n, cp.Variable | Chosen)], given)
    for key in averaged.keys() & bare.keys():
        raise DataError(
            f"{bare[key]} stands both inside an expectation and outside it. Write the mean of the "
            "scenarios, as a number, in the expectation's place."
        )


def _outside_means(roots: list[Node]) -> list[Node]:
    return list(nodes(roots, lambda node: () if isinstance(node, _Mean) else node.args))
