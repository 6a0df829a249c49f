"""A sample with attributes on its variables, which a rule that reads only constraints misses."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp

from rules.base.trees import Node, Substitution
from rules.language.extremum import Extremum, all_nodes
from rules.language.surfaces import surfaces_in


def with_attributes(sample: cp.Expression) -> Iterator[cp.Expression]:
    """One variant for each attribute that suits each plain variable, local or not."""
    extrema = [node for node in all_nodes([sample]) if isinstance(node, Extremum)]
    # A surface has to be the only constraint on its variable.
    on_surfaces = {s.variables()[0].id for each in extrema for s in surfaces_in(each.constraints)}
    for variable in [*[v for each in extrema for v in each.local_variables], *sample.variables()]:
        if any(variable.attributes.values()) or variable.id in on_surfaces:
            continue
        choices: list[dict[str, Any]] = [{"nonneg": True}, {"nonpos": True}]
        is_square = variable.ndim == 2 and variable.shape[0] == variable.shape[1] > 1
        for attributes in choices + [{"symmetric": True}] * is_square:
            twin = cp.Variable(variable.shape, name=variable.name(), **attributes)
            yield _replaced(sample, variable, twin)


def _replaced(sample: cp.Expression, old: cp.Variable, new: cp.Variable) -> cp.Expression:
    def replace(node: Node) -> Node | None:
        if not isinstance(node, Extremum):
            return new if node is old else None
        local = [*map(substitute, node.local_variables)]
        twin = Extremum(
            substitute(node.payoff), map(substitute, node.constraints), local, node.maximizes
        )
        twin.is_reformulated, twin.is_exact, twin.pieces = True, node.is_exact, node.pieces
        return twin

    substitute = Substitution(replace)
    return substitute(sample)


def attributes_of(sample: cp.Expression) -> str:
    """A line for each variable of a sample that has a sign or is symmetric."""
    local = [v for n in all_nodes([sample]) if isinstance(n, Extremum) for v in n.local_variables]
    return "".join(
        f"  {variable.name()} is {name}\n"
        for variable in [*local, *sample.variables()]
        for name in ("nonneg", "nonpos", "symmetric")
        if variable.attributes[name]
    )
