"""A model that is not DSP, as a tree with the curvature at each node."""

from collections.abc import Iterator

import cvxpy as cp

from dsp.model.robust import ForAll
from rules.base.text import shorten
from rules.base.trees import Node
from rules.language.casting import Fault
from rules.language.extremum import Extremum, all_nodes
from rules.language.roles import roles_of
from rules.tools.notation import Notation

# Away from the path to the fault, the tree is cut at this depth and this width.
_DEEPEST, _WIDEST = 3, 6


def children(node: Node) -> list[Node]:
    if isinstance(node, ForAll):
        return [node.expr]
    return (
        node.parts
        if isinstance(node, Extremum)
        else [a for a in node.args if not isinstance(a, list)]
    )


def curvature(node: Node) -> str:
    if not isinstance(node, cp.Expression):
        return "DCP" if node.is_dcp() else "not DCP"
    if node.is_dcp():
        return node.curvature.lower()
    return "saddle" if roles_of(node).fault is None else "unknown"


def tree_lines(roots: list[Node], fault: Fault, notation: Notation) -> Iterator[str]:
    marked = False

    def leads_to_fault(node: Node) -> bool:
        return not marked and any(inside is fault.node for inside in all_nodes([node]))

    def lines(siblings: list[Node], depth: int) -> Iterator[str]:
        nonlocal marked
        hidden = 0
        for number, node in enumerate(siblings):
            on_path = leads_to_fault(node)
            if number >= _WIDEST and not on_path:
                hidden += 1
                continue
            line = f"{'|  ' * depth}{shorten(notation(node), 70)}  [{curvature(node)}]"
            if node is fault.node and not marked:
                marked, line = True, line + "  <-- fails here"
            yield line
            if on_path or depth < _DEEPEST:
                yield from lines(children(node), depth + 1)
        if hidden:
            yield f"{'|  ' * depth}... and {hidden} more"

    return lines(roots, 0)
