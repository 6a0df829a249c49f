"""What `explain` returns."""

from collections import Counter
from collections.abc import Iterator
from html import escape
from textwrap import wrap
from typing import Self

import cvxpy as cp

from dsp.explanation.drawing import draw_term, draw_tree
from dsp.explanation.outcome import final_problem
from dsp.explanation.tree import tree_lines
from rewrite import Step, Term, Trace
from rules.backend.program import Program
from rules.base.text import shorten
from rules.base.trees import Node, unique
from rules.language.casting import MINIMIZER, Fault, Role
from rules.language.extremum import all_nodes
from rules.tools.notation import Notation

# A long derivation shows each rule's first steps, and counts the rest.
_MOST_ROLES, _MOST_STEPS, _WIDTH = 12, 30, 100


class Explanation:
    """A derivation. Print it, or leave it as the last value of a notebook cell."""

    def __init__(self, roots: list[Node], roles: list[Role]) -> None:
        self._roots, self._trace = roots, Trace()
        self._leaves = unique(
            n for n in all_nodes(roots) if isinstance(n, cp.Variable | cp.Parameter)
        )
        self._roles = {role.variable.id: role for role in roles}
        self._fault: Fault | None = None
        self._start: Term | None = None
        self._program: Program | None = None

    def failed(self, fault: Fault) -> Self:
        self._fault = fault
        return self

    def derived(self, start: Term, trace: Trace, program: Program | None) -> Self:
        self._start, self._trace, self._program = start, trace, program
        return self

    @property
    def steps(self) -> list[Step]:
        """Every firing in order, each with `rule` (a name), `before` and `after`."""
        return list(self._trace.steps)

    def profile(self) -> dict[str, tuple[int, float]]:
        """Firings and seconds for each rule, slowest first."""
        return self._trace.profile()

    def to_dot(self, step: int | None = None) -> str:
        """The term graph after `step` firings, by default after all, in Graphviz's language."""
        players = {key: role.player for key, role in self._roles.items()}
        if self._start is None:
            return draw_tree(self._roots, self._fault, players, Notation(self._leaves))
        count = len(self._trace.steps)
        if step is not None and not -count - 1 <= step <= count:
            raise IndexError(f"step must be between 0 and {count}, not {step}.")
        step = count if step is None else step % (count + 1)
        return draw_term(self._term_at(self._start, step), players, Notation(self._leaves))

    def _term_at(self, start: Term, count: int) -> Term:
        fired = {step.before: step.after for step in self._trace.steps[:count]}
        done: dict[Term, Term] = {}

        def resolve(term: Term) -> Term:
            if term not in done:
                for child in term.children:
                    resolve(child)
                rebuilt = term.rebuild(done)
                done[term] = resolve(fired[rebuilt]) if rebuilt in fired else rebuilt
            return done[term]

        return resolve(start)

    def _sections(self) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
        notation = Notation(self._leaves)
        if self._fault is not None:
            lines = self._fault.message.splitlines()
            yield "Not DSP", [(part,) for line in lines for part in wrap(line, _WIDTH - 2)]
            yield "Curvature", [(line,) for line in tree_lines(self._roots, self._fault, notation)]
            return
        yield "Roles", list(self._role_rows(notation))
        yield "Derivation", list(self._step_rows(notation))
        if self._program is not None:
            yield "DCP problem", [(line,) for line in final_problem(self._program, notation)]
        elif self._start is not None:
            yield "Lifted form", [(notation(self._term_at(self._start, len(self._trace.steps))),)]

    def _role_rows(self, notation: Notation) -> Iterator[tuple[str, ...]]:
        variables = [leaf for leaf in self._leaves if isinstance(leaf, cp.Variable)]
        for variable in variables[:_MOST_ROLES]:
            role, name = self._roles.get(variable.id), notation.name(variable)
            if role is None:
                yield (f"{name} can be either player's: the function is affine in it.",)
            else:
                verb = "minimized" if role.player == MINIMIZER else "maximized"
                yield (f"{name} is {verb}: {role.because(notation.name)}.",)
        if len(variables) > _MOST_ROLES:
            yield (f"... and {len(variables) - _MOST_ROLES} more variables.",)

    def _step_rows(self, notation: Notation) -> Iterator[tuple[str, ...]]:
        steps, seen, repeats, silent = self._trace.steps, Counter[str](), Counter[str](), 0
        for number, step in enumerate(steps, 1):
            seen[step.rule] += 1
            if len(steps) > _MOST_STEPS and seen[step.rule] > 1 + (len(steps) <= 2 * _MOST_STEPS):
                repeats[step.rule] += 1
            elif (before := notation(step.before)) == (after := notation(step.after)):
                silent += 1
            else:
                yield f"{number}. {step.rule}", before, after
        if repeats:
            counts = ", ".join(f"{name} ({count}x)" for name, count in repeats.most_common(6))
            yield (f"Not shown: {repeats.total()} more steps of these rules, mostly {counts}.",)
        if silent:
            yield (f"Not shown: {silent} steps that change only how a term is held.",)

    def __str__(self) -> str:
        lines = []
        for title, rows in self._sections():
            lines.append(title)
            for head, *terms in rows:
                whole = f"  {head}:  {'  ->  '.join(terms)}" if terms else f"  {head}"
                if len(whole) <= _WIDTH or not terms:
                    lines.append(whole)
                else:
                    before = shorten(terms[0], _WIDTH - len(head) - 5)
                    lines += [f"  {head}:  {before}", f"      ->  {shorten(terms[1], _WIDTH - 10)}"]
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        style = "text-align:left;vertical-align:top;white-space:pre-wrap;font-family:monospace"
        cell = f'<td style="{style};padding:1px 8px"{{}}>{{}}</td>'
        parts = []
        for title, rows in self._sections():
            parts.append(
                f'<tr><th colspan="4" style="text-align:left;padding-top:8px">{title}</th></tr>'
            )
            for head, *terms in rows:
                texts = (
                    [
                        head.replace(" ", "\u00a0"),
                        shorten(terms[0], 300),
                        "\u2192",
                        shorten(terms[1], 300),
                    ]
                    if terms
                    else [head]
                )
                cells = (cell.format("" if terms else ' colspan="4"', escape(t)) for t in texts)
                parts.append(f"<tr>{''.join(cells)}</tr>")
        # The class keeps MathJax from reading a pair of dollar signs in names as a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</table>'
