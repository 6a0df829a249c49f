"""The final problem of an explanation, as text, HTML and LaTeX."""

from collections.abc import Callable, Iterator
from html import escape
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.latex import Typesetter, broken, symbol, words
from dsp.explanation.origins import Origins
from dsp.explanation.prices import name_after
from dsp.explanation.spelling import Data, WholeSpeller
from dsp.explanation.statement import Group, Statement
from rules.analysis.worst_case import counterpart_of
from rules.base.text import Speller, text
from rules.base.trees import Node, dense, parameters_of, unique, variables_of
from rules.language.extremum import Extremum, all_nodes
from rules.tools.notation import Notation

# The class keeps MathJax from reading a pair of dollar signs in names as a formula.
PLAIN = 'class="tex2jax_ignore mathjax_ignore"'
_SAFE = " (a safe bound, not exact)"
_CONTINUED = " \\\\\n& \\qquad \\qquad {} "


class Listing:
    """The convex problem that is left. `data` has the arrays that it gives by name."""

    def __init__(self, origins: Origins, roots: list[Node], leaves: list[Node]) -> None:
        """`roots` are the user's objective and constraints, and `leaves` what they have named."""
        self._numbers = {id(root): number for number, root in enumerate(roots)}
        program, self._notation = origins.program, Notation(leaves)
        self.statement = Statement(origins)
        self._theirs = {id(n) for n in all_nodes([program.objective, *program.constraints])}
        self._fixed, self._names = program.fixed, dict[int, str]()
        self._inexact = {
            id(source) for source in origins.sources if not _is_exact(program.bake(source))
        }
        self._caveat = _SAFE * (id(program.objective) in self._inexact)
        final = [
            self.statement.objective,
            *[c for g in self.statement.groups for c in g.constraints],
        ]
        self._leaves = unique([*program.variables, *variables_of(final), *parameters_of(final)])
        self._data = Data(self._notation)
        self._text = "\n".join(self._lines(WholeSpeller(self._name, self._data)))
        self.data: dict[str, Any] = self._data.arrays

    def _name(self, leaf: Node) -> str:
        if getattr(leaf, "prices", None) and leaf.id not in self._names:
            self._names[leaf.id] = self._notation.unused(
                name_after(leaf.prices, self._notation.name)
            )
        return self._names.get(leaf.id) or self._notation.name(leaf)

    def _heading(self, group: Group) -> list[Any]:
        """Words and nodes in turn."""
        source, titles = group.sources[0], ", ".join(map(self._title, group.sources))
        if len(group.sources) > 1:
            return [f"shared by {titles}"]
        stated = source if isinstance(source, cp.Constraint) else source.expr
        return [f"from {titles}{_SAFE * (id(source) in self._inexact)}: ", stated]

    def _title(self, source: Node) -> str:
        if not isinstance(source, cp.Constraint):
            return "the objective"
        label = getattr(source, "label", None)
        return f"constraint {self._numbers[id(source)]}" if label is None else str(label)

    def _remark(self, leaf: Node) -> list[Any]:
        """What a variable or a Parameter is, as words and nodes in turn."""
        if isinstance(leaf, cp.Parameter):
            return ["a Parameter"]
        parts: list[Any] = ["a decision" if id(leaf) in self._theirs else "new, from a rule"]
        for number, priced in enumerate(getattr(leaf, "prices", ())):
            parts = [*parts, " and "] if number else ["prices "]
            if isinstance(priced, cp.Expression):
                parts.append("the bound on " if priced.args else "the attributes of ")
            parts.append(priced if id(priced) in self._theirs else _made(text(priced, self._name)))
        for key, value in leaf.attributes.items():
            if key == "bounds" and value is not None:
                parts += [", between ", _end(value[0], -np.inf), " and ", _end(value[1], np.inf)]
            elif value is True:
                parts.append(f", {key}")
            elif value is not None and value is not False:
                parts += [f", {key} at ", cp.Constant(np.atleast_2d(value))]
        return parts

    def _constraints(self, prose: Callable[[list[Any]], str], indent: str) -> Iterator[str]:
        """Each heading with its lines, of which equal ones stand once."""
        for group in self.statement.groups:
            if group.sources:
                yield prose(self._heading(group))
            lines = (prose([*_label(c, group), c]) for c in group.constraints)
            yield from dict.fromkeys(indent * bool(group.sources) + line for line in lines)

    def _lines(self, speller: Speller) -> Iterator[str]:
        def prose(parts: list[Any]) -> str:
            return "".join(part if isinstance(part, str) else speller(part) for part in parts)

        objective, groups = self.statement.objective, self.statement.groups
        yield f"{objective.NAME} {speller(objective.expr)}{self._caveat}"
        yield from ["subject to"] * bool(groups)
        yield from (f"  {line}" for line in self._constraints(prose, "  "))
        yield "where"
        for leaf in self._leaves:
            yield f"  {speller(leaf)}{_shape(leaf.shape)}: {prose(self._remark(leaf))}"
        for name, array in self._data.arrays.items():
            yield f"  {name}{_shape(array.shape)}: data"
        if self._fixed:
            yield f"  built in by value: {', '.join(map(self._name, self._fixed))}"

    def to_latex(self) -> str:
        typesetter, objective = Typesetter(self._name, self._data), self.statement.objective

        def prose(parts: list[Any]) -> str:
            return "".join(words(p) if isinstance(p, str) else typesetter(p) for p in parts)

        constraints = list(self._constraints(prose, r"\qquad "))
        legend = [
            _declared(self._name(leaf), leaf.shape) + prose([": ", *self._remark(leaf)])
            for leaf in self._leaves
        ]
        legend += [_declared(n, a.shape) + words(": data") for n, a in self._data.arrays.items()]
        if self._fixed:
            legend.append(words("built in by value: ") + typesetter.listed(self._fixed))
        sections = {
            objective.NAME: [prose([objective.expr, self._caveat])],
            "subject to": constraints,
            "where": legend,
        }
        rows = [
            ("" if number else words(title) + r" \quad ") + "& " + _CONTINUED.join(broken(line))
            for title, lines in sections.items()
            for number, line in enumerate(lines)
        ]
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def __str__(self) -> str:
        return self._text

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre {PLAIN} style="white-space:pre-wrap">{escape(self._text)}</pre>'


def _is_exact(source: Node) -> bool:
    found = (counterpart_of(node) for node in all_nodes([source]) if isinstance(node, Extremum))
    return all(each is None or each.is_exact for each in found)


def _made(line: str) -> str:
    """A constraint that a rule or a ready-made set has written."""
    return line if len(line) <= 60 else "a constraint that was derived from the set"


def _end(bound: Any, missing: float) -> cp.Expression:
    """A variable's bound, as one number where it is the same for every entry."""
    if isinstance(bound, cp.Expression):
        return bound
    values = dense(missing if bound is None else bound)
    return cp.Constant(values.flat[0] if len(np.unique(values)) == 1 else values)


def _label(constraint: cp.Constraint, group: Group) -> list[str]:
    label = None if group.sources else getattr(constraint, "label", None)
    return [] if label is None else [f"{label}: "]


def _shape(shape: tuple[int, ...]) -> str:
    return f" ({'x'.join(map(str, shape))})" if shape else ""


def _declared(name: str, shape: tuple[int, ...]) -> str:
    size = r" \times ".join(map(str, shape))
    return rf"{symbol(name)} \in \mathbf{{R}}^{{{size}}}"
