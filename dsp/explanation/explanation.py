"""What `explain` returns."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from html import escape
from textwrap import wrap
from typing import Self

import cvxpy as cp

from dsp.explanation.curvature_tree import tree_lines
from dsp.explanation.dot_graphs import draw_term, draw_tree
from dsp.explanation.listing import PLAIN, Listing
from dsp.explanation.replay import Replay
from dsp.explanation.solver_size import size_lines
from rewrite import Step, Term, Trace
from rules.analysis.pending import Scenarios
from rules.backend.program import Program
from rules.base import context
from rules.base.errors import DataError
from rules.base.text import shorten
from rules.base.trees import Node, unique
from rules.language.casting import MINIMIZER, Fault, Role
from rules.language.extremum import all_nodes
from rules.tools.notation import Notation

# A long derivation shows each rule's first steps, and counts the rest.
_MOST_ROLES, _MOST_STEPS, _MOST_LINES, _WIDTH = 12, 30, 30, 100

Row = tuple[str, ...]  # a line, or a rule with its term before and after


class Explanation:
    """A derivation. Print it, or leave it as the last value of a notebook cell.

    Outside a game, the minimizer's role stands for a decision and the maximizer's for an adversary.
    """

    def __init__(self, roots: list[Node], roles: list[Role], is_game: bool = False) -> None:
        self._roots, self._trace, self._is_game = roots, Trace(), is_game
        self._leaves = unique(
            n for n in all_nodes(roots) if isinstance(n, cp.Variable | cp.Parameter)
        )
        self._roles = {role.variable.id: role for role in roles}
        self._context = context.current()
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

    @cached_property
    def counterpart(self) -> Listing | None:
        """The convex problem that is left, whole; None for what is not convex or not DSP."""
        if (program := self._program) is None:
            return None
        with context.within(self._context), Scenarios().in_force():
            return Listing(program, self._roots, self._leaves)

    def to_latex(self, notes: bool = True) -> str:
        """The counterpart as amsmath's `align*`. The `notes` say where each line came from."""
        if self._fault is not None:
            raise self._fault.error()
        if self.counterpart is None:
            raise DataError(
                "only a problem, a constraint or a convex or concave scalar has a counterpart. "
                "Explain the problem that this expression is in."
            )
        return self.counterpart.to_latex(notes)

    def profile(self) -> dict[str, tuple[int, float]]:
        """Firings and seconds for each rule, slowest first."""
        return self._trace.profile()

    def to_dot(self, step: int | None = None) -> str:
        """The term graph after `step` firings, by default after all, in Graphviz's language."""
        players = {key: role.player for key, role in self._roles.items()}
        sides = ("minimizer", "maximizer") if self._is_game else ("decision", "adversary")
        if self._start is None:
            return draw_tree(self._roots, self._fault, players, Notation(self._leaves), sides)
        count = len(self._trace.steps)
        if step is not None and not -count - 1 <= step <= count:
            raise IndexError(f"step must be between 0 and {count}, not {step}.")
        term = Replay(self._trace.steps[: count if step is None else step % (count + 1)])(
            self._start
        )
        return draw_term(term, players, Notation(self._leaves), sides)

    def _sections(self, width: int) -> dict[str, list[Row]]:
        """All but the counterpart. Terms are cut to a width."""
        notation = Notation(self._leaves)
        if self._fault is not None:
            lines = self._fault.message.splitlines()
            return {
                "Not DSP": [(part,) for line in lines for part in wrap(line, _WIDTH - 2)],
                "Curvature": [(line,) for line in tree_lines(self._roots, self._fault, notation)],
            }
        found = {
            "Roles": [*self._role_rows(notation)],
            "Derivation": [*self._step_rows(notation, width)],
        }
        if self._program is None and self._start is not None:
            found["Lifted form"] = [(notation(Replay(self._trace.steps)(self._start)),)]
        return found

    def _role_rows(self, notation: Notation) -> Iterator[Row]:
        variables = [leaf for leaf in self._leaves if isinstance(leaf, cp.Variable)]
        sides = ("minimized", "maximized") if self._is_game else ("a decision", "an adversary")
        for variable in variables[:_MOST_ROLES]:
            role, name = self._roles.get(variable.id), notation.name(variable)
            if role is None:
                yield (f"{name} can be either player's: the function is affine in it.",)
            else:
                reason = f": {role.because(notation.name)}" if role.template else ""
                yield (f"{name} is {sides[role.player != MINIMIZER]}{reason}.",)
        if len(variables) > _MOST_ROLES:
            yield (f"... and {len(variables) - _MOST_ROLES} more variables.",)

    def _step_rows(self, notation: Notation, width: int) -> Iterator[Row]:
        steps, seen, repeats, silent = self._trace.steps, Counter[str](), Counter[str](), 0
        for number, step in enumerate(steps, 1):
            seen[step.rule] += 1
            if len(steps) > _MOST_STEPS and seen[step.rule] > 1 + (len(steps) <= 2 * _MOST_STEPS):
                repeats[step.rule] += 1
                continue
            head, before, after = (
                f"{number}. {step.rule}",
                notation(step.before),
                notation(step.after),
            )
            if sorted(before.split(" + ")) == sorted(after.split(" + ")):
                silent += 1
            else:
                yield head, *_contrasted(before, after, width - len(head))
        if repeats:
            counts = ", ".join(f"{name} ({count}x)" for name, count in repeats.most_common(6))
            yield (f"Not shown: {repeats.total()} more steps of these rules, mostly {counts}.",)
        if silent:
            yield (f"Not shown: {silent} steps that change only how a term is held.",)

    def __str__(self) -> str:
        lines = []
        for title, rows in self._sections(_WIDTH - 5).items():
            lines.append(title)
            for head, *terms in rows:
                whole = f"  {head}:  {'  ->  '.join(terms)}" if terms else f"  {head}"
                if len(whole) <= _WIDTH or not terms:
                    lines.append(whole)
                else:
                    lines += [f"  {head}:  {terms[0]}", f"      ->  {terms[1]}"]
        if self._program is not None:
            final = str(self.counterpart).splitlines()
            if len(final) > _MOST_LINES:
                more = len(final) - _MOST_LINES + 1
                final[_MOST_LINES - 1 :] = [f"... and {more} more lines, which .counterpart has"]
            lines += [
                "Counterpart",
                *[f"  {line}" for line in [*final, *size_lines(self._program)]],
            ]
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        head, parts = "", []
        if self._program is not None and self.counterpart is not None:
            size = escape(". ".join(size_lines(self._program)))
            head = f"<b>Counterpart</b>{self.counterpart._repr_html_()}<p>{size}</p>"
        for title, rows in self._sections(300).items():
            state = "" if title == "Derivation" else " open"
            parts.append(
                f"<details{state}><summary><b>{title}</b></summary>{_table(rows)}</details>"
            )
        return f"{head}<div {PLAIN}>{''.join(parts)}</div>"


def _contrasted(before: str, after: str, width: int) -> tuple[str, str]:
    """Two lines cut to a width, around the first place where they differ."""
    if max(len(before), len(after)) <= width:
        return before, after
    same = next(
        (k for k, (a, b) in enumerate(zip(before, after, strict=False)) if a != b),
        min(len(before), len(after)),
    )
    if same > width // 3:
        start = before.find(" ", same - width // 3, same) + 1 or same - width // 6
        before, after = f"... {before[start:]}", f"... {after[start:]}"
    cut = shorten(before, width), shorten(after, width)
    return cut if cut[0] != cut[1] else (f"{before[: width - 4]} ...", f"{after[: width - 4]} ...")


def _table(rows: list[Row]) -> str:
    style = "text-align:left;vertical-align:top;white-space:pre-wrap;font-family:monospace"
    cell = f'<td style="{style};padding:1px 8px"{{}}>{{}}</td>'
    found = []
    for head, *terms in rows:
        texts = [head.replace(" ", "\u00a0"), terms[0], "\u2192", terms[1]] if terms else [head]
        cells = (cell.format("" if terms else ' colspan="4"', escape(text)) for text in texts)
        found.append(f"<tr>{''.join(cells)}</tr>")
    return f"<table>{''.join(found)}</table>"
