"""A problem without its extrema. Each is opened a stage at a time, to keep its structure."""

from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dsp.explanation.dualized import Dualized
from dsp.explanation.indexing import indices_of, one_for_each
from dsp.explanation.matrices import semidefinite
from dsp.explanation.phrasing import phrase, relation
from dsp.explanation.repeats import at_a_point, by_row, priced_mean, supremum, whole_rules
from rules.analysis.counterparts import Counterpart
from rules.analysis.pending import Pending
from rules.analysis.worst_case import counterpart_of
from rules.backend.program import Program
from rules.base import adapter
from rules.base.data import atoms_with_domains
from rules.base.errors import DSPError, ValuesNeeded
from rules.base.trees import Node, Substitution, holds_dsp, variables_of
from rules.language.extremum import Extremum
from rules.language.randomness import has_distributions
from rules.language.recourse import Recourse
from rules.sparse.affine import Affine
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, serial_of

_SIGNS = {cp.maximum: 1, cp.max: 1, cp.abs: 1, cp.minimum: -1, cp.min: -1}


class Group(NamedTuple):
    """The constraints that stand for one part of the user's problem, or for themselves."""

    source: Node | None
    constraints: list[cp.Constraint]


class Statement:
    """The problem `objective` under the constraints of all `groups`, which equals the program."""

    def __init__(self, program: Program) -> None:
        self.fixed, self.groups = list(program.fixed), list[Group]()
        self.unfinished: set[int] = set()  # the sources whose vertices a solve will generate
        whole, masks = whole_rules([program.objective, *program.constraints])
        passed = {id(constraint): plain for constraint, plain in program.passed}
        for source in (program.objective, *program.constraints):
            if id(source) in passed:
                plain = passed[id(source)]
                self.groups.append(Group(None if plain is source else source, [whole(plain)]))
                continue
            node = program.bake(whole(source)).expr
            node = -node if isinstance(source, cp.Maximize | cp.NonNeg) else node
            self._source = source
            with suppress(DSPError, ValuesNeeded):  # where the structure rests on numbers
                if not _is_odd(node):
                    self._add(node, self._value, self._nonpositive)
                    continue
            self._add(node, self._flat, lambda excess: self._state(self._flat(excess)))
        self.groups += [Group(None, [mask]) for mask in masks]

    def _add(self, node: cp.Expression, value: Any, nonpositive: Any) -> None:
        source, self._lines = self._source, list[cp.Constraint]()
        if isinstance(source, cp.Constraint):
            nonpositive(node)
        else:
            found = read(value(node)).collected()
            self.objective = type(source)(
                phrase(-found if isinstance(source, cp.Maximize) else found)
            )
        lines = [semidefinite(c.expr) if isinstance(c, cp.PSD) else c for c in self._lines]
        self.groups += [Group(source, lines)] * bool(lines)

    def _nonpositive(self, excess: cp.Expression) -> None:
        """State excess <= 0, with a line for each case where it is a maximum of some."""
        start, old = len(self._lines), {variable.id for variable in variables_of([excess])}
        rows = read(excess := self._opened(excess)).collected()
        if lone := _lone(rows, [s for s in rows.functions if holds_dsp(s.expression)]):
            node, weight, rest = lone
            is_supremum = isinstance(node, Extremum) and weight > 0
            if is_supremum and (cases := _cases(node)):
                for case in cases:
                    self._nonpositive(phrase(rest) + weight * _vector(case))
                return
            if is_supremum and (row := by_row(node, rest * (1 / weight))):
                return self._nonpositive(row)
        excess = self._value(excess)
        new = [v for v in variables_of([excess]) if v.id not in old and v.size == excess.size == 1]
        if not any(self._fills_a_diagonal(variable, excess, start) for variable in new):
            self._state(excess, start)

    def _state(self, excess: cp.Expression, place: int = 0) -> None:
        rows = read(excess).collected()
        lone = _lone(rows, rows.functions)
        if lone and type(lone[0]) is cp.lambda_max and lone[1] > 0 and not len(lone[2].rows):
            self._lines.insert(place, cp.PSD(-lone[0].args[0]))
        elif rows.size:
            self._lines.insert(place, relation(rows))

    def _fills_a_diagonal(self, t: cp.Variable, excess: cp.Expression, start: int) -> bool:
        """If a larger t only helps matrix inequalities, make it the most that `excess` allows."""
        rows, serial = read(excess).collected(), serial_of(t)
        lone = _lone(rows, [rows.symbols[serial]]) if serial in rows.symbols else None
        users = [k for k, c in enumerate(self._lines) if any(v is t for v in variables_of([c]))]
        if not lone or lone[1] <= 0 or rows.functions or any(t.attributes.values()) or not users:
            return False
        for line in (self._lines[k] for k in users):
            if not isinstance(line, cp.PSD) or indices_of(excess) != indices_of(t):
                return False
            own = read(line.expr).collected().matrix([rows.symbols[serial]])[0]
            if (
                own.is_parametric
                or (own.values < 0).any()
                or (own.rows % (line.shape[0] + 1)).any()
            ):
                return False
        most = Substitution.of({t.id: phrase(lone[2] * (-1 / lone[1]))})
        self._lines[start:] = map(most, self._lines[start:])
        return True

    def _opened(self, root: Node) -> Node:
        """With counterparts in the place of extrema, down to those that are DSP or have cases."""

        def replace(node: Node) -> Node | None:
            if isinstance(node, Recourse):
                own = [
                    one_for_each(v, node, remark=["of the second stage"], origin=v)
                    for v in node.own
                ]
                objective, *constraints = map(self._value, node.restated(own))
                self._lines += constraints
                return objective
            if not isinstance(node, Extremum):
                return None
            if not node.maximizes:
                return -self._opened(supremum(-node.payoff, node, node))
            if (counterpart := counterpart_of(node)) is None or _cases(node):
                return node
            found = self._opened(self._least(node, priced_mean(counterpart) or counterpart))
            return cp.reshape(found, node.shape, order="F")

        return Substitution(replace)(root) if holds_dsp(root) else root

    def _least(self, node: Extremum, counterpart: Counterpart) -> cp.Expression:
        own = Substitution.of({v.id: one_for_each(v, node) for v in counterpart.variables})
        for constraint in map(own, counterpart.constraints):
            if isinstance(constraint, adapter.Inequality):
                self._nonpositive(constraint.expr)
            else:
                self._lines.append(self._value(constraint))
        return own(counterpart.expression)

    def _value(self, root: Node) -> Node:
        """With expressions of new variables for all DSP content, and their constraints stated."""

        def replace(node: Node) -> Node | None:
            if not hasattr(node, "needs_rewriting"):
                return None
            if not isinstance(node, Extremum):
                return self._flat(node) if node.is_convex() else -self._flat(-node)
            if not (_cases(node) or by_row(node, Affine.zeros(node.size))):
                return self._flat(node)
            bound = one_for_each(cp.Variable(node.shape, name="t"), node)
            self._nonpositive(node - bound)
            return bound

        return Substitution(replace)(self._opened(root)) if holds_dsp(root) else root

    def _flat(self, node: cp.Expression) -> cp.Expression:
        found = Dualized(node)
        self.unfinished |= {id(self._source)} if isinstance(node, Pending) else set()
        self._lines += found.constraints
        self.fixed += found.fixed
        return cp.reshape(found.value, node.shape, order="F")


def _cases(node: Extremum) -> list[cp.Expression]:
    """Expressions of which a supremum is the largest: at its points, or of its pieces."""
    if (counterpart := counterpart_of(node)) is None or not counterpart.is_exact:
        return []
    if counterpart.points is not None:
        return [at_a_point(node, counterpart.points)]
    rows, local = read(node.payoff).collected(), {*map(serial_of, node.local_variables)}
    maxima = [s for s in rows.functions if type(s.expression) in _SIGNS and s.variables & local]
    if has_distributions(node.parts) or not (lone := _lone(rows, maxima)):
        return []
    atom, weight, rest = lone
    is_entrywise = isinstance(atom, adapter.Elementwise)
    fits = all(a.size in (1, atom.size) for a in atom.args) if is_entrywise else node.size == 1
    has_domain = atoms_with_domains([node.payoff], node.local_variables) or _is_odd(node.payoff)
    if weight * _SIGNS[type(atom)] < 0 or not fits or has_domain:
        return []
    pieces = [atom.args[0], -atom.args[0]] if isinstance(atom, cp.abs) else atom.args
    return [supremum(phrase(rest) + weight * _vector(piece), node, node) for piece in pieces]


def _lone(rows: Affine, symbols: list[Symbol]) -> tuple[Any, float, Affine] | None:
    """For rows = weight * node + rest, with the node of the only symbol given: those three."""
    if len(symbols) != 1 or not rows.size:
        return None
    weights, sources = rows.matrix(symbols)
    is_aligned = symbols[0].size == 1 or np.array_equal(weights.rows, sources)
    is_whole = len(sources) == rows.size and symbols[0].size in (1, rows.size)
    if weights.is_parametric or not (is_aligned and is_whole) or np.ptp(weights.values):
        return None
    return symbols[0].expression, weights.values[0], rows.without([symbols[0].serial])


def _is_odd(node: cp.Expression) -> bool:
    """Whether it has an infinite bound, or a term with no weight, which still has its domain."""
    rows = read(node).collected()
    return not np.isfinite(rows.offset).all() or len(rows.pruned().functions) < len(rows.functions)


def _vector(node: cp.Expression) -> cp.Expression:
    return cp.reshape(node, node.size if node.size > 1 else (), order="F")
