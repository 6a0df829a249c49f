"""Term graphs and expression trees in Graphviz's DOT language."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from dsp.explanation.curvature_tree import children, curvature
from rewrite import Term, walk
from rules.base.generic import Generic
from rules.base.text import shorten
from rules.base.trees import Node, nodes, unique
from rules.language.casting import MAXIMIZER, MINIMIZER, Fault
from rules.language.extremum import all_nodes
from rules.sparse.affine import Affine
from rules.sparse.indices import present
from rules.sparse.symbols import owner_of
from rules.terms import functions as terms
from rules.terms import regions
from rules.tools.notation import Notation

_COLOURS = {
    frozenset(): "#eeeeee",
    frozenset([MINIMIZER]): "#bcd7f5",
    frozenset([MAXIMIZER]): "#fbd0a6",
    frozenset([MINIMIZER, MAXIMIZER]): "#dcc8ec",
}
_LEGEND = "blue: {}    orange: {}    purple: both    grey: new variables only"


def _quoted(*lines: str) -> str:
    """DOT reads escapes after a backslash and HTML entities after an ampersand."""
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    safe = (
        line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in printable
    )
    return '"' + "\\n".join(safe) + '"'


class _Graph:
    def __init__(self, sides: tuple[str, str]) -> None:
        self._legend = _LEGEND.format(*sides)
        self._numbers: dict[int, int] = {}
        self._lines: list[str] = []

    def __contains__(self, subject: Any) -> bool:
        return id(subject) in self._numbers

    def _name(self, subject: Any) -> str:
        return f"n{self._numbers.setdefault(id(subject), len(self._numbers))}"

    def node(self, subject: Any, lines: list[str], players: frozenset[int], more: str = "") -> None:
        shape = ", shape=ellipse" if isinstance(subject, cp.Variable) else ""
        colour = _COLOURS[players]
        self._lines.append(
            f'{self._name(subject)} [label={_quoted(*lines)}, fillcolor="{colour}"{shape}{more}];'
        )

    def edge(self, source: Any, target: Any, label: str = "") -> None:
        self._lines.append(
            f"{self._name(source)} -> {self._name(target)} [label={_quoted(label)}];"
        )

    def __str__(self) -> str:
        head = [
            f'graph [fontname="Helvetica", fontsize=10, label={_quoted(self._legend)}];',
            'node [shape=box, style="rounded,filled", fontname="Helvetica", fontsize=11];',
            'edge [fontname="Helvetica", fontsize=9];',
        ]
        return "digraph term {\n" + "".join(f"  {line}\n" for line in head + self._lines) + "}\n"


@Generic
def _mentioned(value: Any) -> Iterator[cp.Variable]:
    """The variables in one field of a term."""
    for item in value if isinstance(value, tuple) else ():
        yield from _mentioned(item)


@_mentioned.case
def _in_function(value: Affine) -> Iterator[cp.Variable]:
    for serial in present(owner_of(value.columns[value.columns != 0])):
        yield from _mentioned(value.symbols[serial].expression)


@_mentioned.case
def _in_tree(value: cp.Expression | cp.Constraint) -> Iterator[cp.Variable]:
    return (node for node in all_nodes([value]) if isinstance(node, cp.Variable))


@_mentioned.case
def _in_structure(value: terms.Structure) -> Iterator[cp.Variable]:
    return _mentioned(value.expression)


def draw_term(
    root: Term, players: Mapping[int, int], notation: Notation, sides: tuple[str, str]
) -> str:
    graph, below = _Graph(sides), dict[Term, frozenset[int]]()
    for term in walk(root):
        own = [v for v in unique(_mentioned(term.field_values)) if v.id in players]
        below[term] = frozenset(players[v.id] for v in own).union(
            *[below[c] for c in term.children]
        )
        if term is regions.EVERYWHERE:
            continue
        lines = [type(term).__name__]
        if not term.children or isinstance(term, terms.Saddle | terms.Scale):
            lines += textwrap.wrap(shorten(notation(term), 120), 44)
        graph.node(term, lines, below[term])
        for name, value in zip(term.field_names, term.field_values, strict=True):
            for child in value if isinstance(value, tuple) else [value]:
                if isinstance(child, Term) and child is not regions.EVERYWHERE:
                    graph.edge(term, child, "" if isinstance(value, tuple) else name)
        for variable in own:
            if variable not in graph:
                graph.node(variable, [notation.name(variable)], frozenset([players[variable.id]]))
            graph.edge(term, variable)
    return str(graph)


def draw_tree(
    roots: list[Node],
    fault: Fault | None,
    players: Mapping[int, int],
    notation: Notation,
    sides: tuple[str, str],
) -> str:
    graph = _Graph(sides)
    for node in nodes(roots, children):
        held = frozenset(
            players[v.id] for v in _mentioned(getattr(node, "expr", node)) if v.id in players
        )
        failing = ', color="red", penwidth=3' if fault is not None and node is fault.node else ""
        graph.node(node, [shorten(notation(node), 44), curvature(node)], held, failing)
        for child in children(node):
            graph.edge(node, child)
    return str(graph)
