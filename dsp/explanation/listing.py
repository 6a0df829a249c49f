"""The final problem of an explanation, as text, HTML and LaTeX."""

import re
from collections.abc import Iterator
from html import escape
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.indexing import indices_of, leaves_of
from dsp.explanation.latex import Typesetter, broken, words
from dsp.explanation.multipliers import name_after
from dsp.explanation.plain_text import Data, WholeSpeller
from dsp.explanation.unfolding import Statement
from rules.analysis.worst_case import counterpart_of
from rules.backend.program import Program
from rules.base.text import text
from rules.base.trees import Node, dense, unique
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import Samples
from rules.tools.notation import Notation

# The class keeps MathJax from reading a pair of dollar signs in names as a formula.
PLAIN = 'class="tex2jax_ignore mathjax_ignore"'
_LETTERS = re.findall(r"\w+", "lambda mu nu gamma eta pi rho omega psi kappa theta phi sigma xi")
_SAFE = " (a safe bound, not exact)"
_FIRST = " (at one vertex; a solve adds the others that matter)"
_CONTINUED = " \\\\\n& \\qquad \\qquad {} "


class Listing:
    """The convex problem that is left. `data` has the arrays that it gives by name."""

    def __init__(self, program: Program, roots: list[Node], leaves: list[Node]) -> None:
        """`roots` are the user's objective and constraints, and `leaves` what they have named."""
        self._numbers = {id(root): number for number, root in enumerate(roots)}
        self.statement = found = Statement(program)
        sources, self._names = [program.objective, *program.constraints], dict[int, str]()
        self._theirs = {id(node) for node in all_nodes(sources)}
        self._caveats = dict.fromkeys(found.unfinished, _FIRST)
        self._caveats |= {id(each): _SAFE for each in sources if not _is_exact(program.bake(each))}
        self._caveat = self._caveats.get(id(program.objective), "")
        lines = [found.objective, *[c for group in found.groups for c in group.constraints]]
        final = unique(leaves_of(lines))
        own = [leaf for leaf in final if not hasattr(leaf, "whole")]
        self._leaves = sorted(own, key=lambda v: (v.is_constant(), id(v) not in self._theirs))
        self._heirs = {leaf.origin.id: leaf for leaf in own if hasattr(leaf, "origin")}
        self._notation, self._letters = Notation(leaves), dict[int, str]()
        self._data = Data(self._notation)
        for node in all_nodes([*sources, *lines, *[getattr(v, "whole", v) for v in final]]):
            if isinstance(node, Samples) and not node.samples.parameters():
                name = f"{self._name(node.z.variables()[0])}_hat"
                samples = dense(node.samples.value)
                self._data.add(
                    samples if node.z.size > 1 else samples[:, 0], name, "the samples, one a row"
                )
            elif isinstance(node, cp.Constant) and hasattr(node, "title"):
                self._data.add(node.value, *node.title)
        self._text = "\n".join(self._lines(WholeSpeller(self._name, self._data)))
        self.data: dict[str, Any] = self._data.arrays

    def _name(self, leaf: Node) -> str:
        if hasattr(leaf, "whole"):
            return WholeSpeller(self._name, self._data)(leaf)
        if hasattr(leaf, "origin") and self._heirs[leaf.origin.id] is leaf:
            return self._notation.name(leaf.origin)
        if getattr(leaf, "prices", None) and leaf.id not in self._names:
            self._names[leaf.id] = self._notation.unused(
                name_after(leaf.prices, self._notation.name)
            )
        return self._names.get(leaf.id) or self._notation.name(leaf)

    def _short_name(self, leaf: Node) -> str:
        """In LaTeX a multiplier without a label is a Greek letter, which the legend explains."""
        prices = getattr(leaf, "prices", ())
        if (
            prices
            and not any(getattr(c, "label", None) for c in prices)
            and leaf.id not in self._letters
        ):
            free = [letter for letter in _LETTERS if letter not in self._notation]
            self._letters[leaf.id] = self._notation.unused(free[0] if free else "zeta", not free)
        return self._letters.get(leaf.id) or self._name(leaf)

    def _heading(self, source: Node) -> list[Any]:
        """Words and nodes in turn."""
        caveat = self._caveats.get(id(source), "")
        if not isinstance(source, cp.Constraint):
            return [f"from the objective{caveat}: ", source.expr]
        label = getattr(source, "label", None)
        title = f"constraint {self._numbers[id(source)]}" if label is None else label
        return [f"from {title}{caveat}: ", source]

    def _remark(self, leaf: Node) -> list[Any]:
        """What a variable or a Parameter is, as words and nodes in turn."""
        if isinstance(leaf, cp.Parameter):
            return getattr(leaf, "remark", ["a Parameter"])
        own = "a decision" if id(leaf) in self._theirs else "a new variable"
        parts: list[Any] = list(getattr(leaf, "remark", [own]))
        for number, priced in enumerate(getattr(leaf, "prices", ())):
            parts = [*parts, " and "] if number else ["prices "]
            if isinstance(priced, cp.Expression):
                parts.append("the bound on " if priced.args else "the attributes of ")
            is_shown = id(priced) in self._theirs or hasattr(priced, "title")
            parts.append(priced if is_shown else _made(text(priced, self._name)))
        for key, value in leaf.attributes.items():
            if key == "bounds" and value is not None:
                parts += [", between ", _end(value[0], -np.inf), " and ", _end(value[1], np.inf)]
            elif value is True:
                parts.append(f", {key}")
            elif value is not None and value is not False:
                parts += [f", {key} at ", cp.Constant(np.atleast_2d(value))]
        return parts

    def _sections(self, writer: Any, plain: Any, indent: str, notes: bool) -> dict[str, list[str]]:
        """The lines under each title. `writer` writes nodes, and `plain` words."""

        def prose(parts: list[Any]) -> str:
            return "".join(plain(p) if isinstance(p, str) else writer(p) for p in parts)

        objective, constraints = self.statement.objective, []
        for source, own in self.statement.groups:
            is_noted = notes and source is not None
            is_noted |= id(source) in self._caveats and isinstance(source, cp.Constraint)
            constraints += [prose(self._heading(source))] if is_noted else []
            labels = (
                [f"{c.label}: "] if source is None and getattr(c, "label", None) else []
                for c in own
            )
            lines = (
                prose([*label, c]) + writer.for_all(indices_of(c))
                for label, c in zip(labels, own, strict=True)
            )
            constraints += dict.fromkeys(indent * is_noted + line for line in lines)
        aim = [prose([objective.expr, self._caveat])]
        is_lone = (
            isinstance(objective.expr, cp.Constant)
            and not objective.expr.value
            and bool(constraints)
        )
        found = {"": constraints} if is_lone else {objective.NAME: aim, "subject to": constraints}
        legend = [
            writer.declared(writer(leaf), leaf.shape) + prose([": ", *self._remark(leaf)])
            for leaf in self._leaves
        ]
        legend += [
            writer.declared(writer.symbol(name), array.shape)
            + plain(f": {self._data.remarks[name]}")
            for name, array in self._data.arrays.items()
        ]
        if fixed := unique(self.statement.fixed):
            legend.append(plain("built in by value: ") + writer.listed(fixed))
        return found | {"where": legend}

    def _lines(self, speller: WholeSpeller) -> Iterator[str]:
        for title, lines in self._sections(speller, str, "  ", True).items():
            if title.endswith("imize"):
                yield f"{title} {lines[0]}"
            elif lines:
                yield from [title] * bool(title) + [f"  {line}" for line in lines]

    def to_latex(self, notes: bool = True) -> str:
        """The problem as amsmath's `align*`. The `notes` say where each line came from."""
        sections = self._sections(
            Typesetter(self._short_name, self._data), words, r"\qquad ", notes
        )
        rows = [
            ("" if number else words(title) + r" \quad ") + "& " + _CONTINUED.join(broken(line))
            for title, lines in sections.items()
            for number, line in enumerate(lines)
        ]
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def __str__(self) -> str:
        return self._text

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return self.to_latex(notes=False)

    def _repr_html_(self) -> str:
        """A notebook typesets the first part."""
        text = f'<pre {PLAIN} style="white-space:pre-wrap">{escape(self._text)}</pre>'
        formula = escape(self._repr_latex_())
        return (
            f"<div>{formula}</div><details><summary>As text, with notes</summary>{text}</details>"
        )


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
