"""The expression for the optimal value of a second stage."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import cvxpy as cp

from rules.base import adapter
from rules.base.generic import Generic
from rules.base.text import Speller, spell, text
from rules.base.trees import (
    Node,
    Substitution,
    clone,
    held,
    holds_dsp,
    nodes,
    parameters_of,
    rebuild,
    variables_of,
)
from rules.language.extremum import value_at
from rules.sparse.symbols import serial_of

_LINEAR = adapter.Inequality | adapter.Equality | cp.NonNeg | cp.NonPos | cp.Zero


class Recourse(adapter.ForeignAtom):
    """The least or largest `objective` over `own` variables. Its arguments are the other ones.

    It is convex, or concave, where its problem is DCP. Integer variables of its own leave that
    true for a solver, which takes them as decisions, and false for an adversary: see `is_whole`.
    """

    is_stage = True

    def __init__(
        self,
        objective: cp.Expression,
        constraints: Iterable[cp.Constraint],
        own: Iterable[cp.Variable],
        maximizes: bool,
    ) -> None:
        self.objective, self.constraints = objective, list(constraints)
        self.own, self.maximizes = list(own), maximizes
        ids = {variable.id for variable in self.own}
        self.set_arguments([v for v in variables_of(self.parts) if v.id not in ids], ())

    @property
    def parts(self) -> list[Node]:
        return [self.objective, *self.constraints]

    @property
    def stages(self) -> list["Recourse"]:
        return [self]

    @property
    def is_whole(self) -> bool:
        return any(v.attributes["integer"] or v.attributes["boolean"] for v in self.own)

    def variables(self) -> list[cp.Variable]:
        return list(self.args)

    def parameters(self) -> list[cp.Parameter]:
        return parameters_of(self.parts)

    def constants(self) -> list[cp.Constant]:
        return list({id(c): c for part in self.parts for c in part.constants()}.values())

    def is_constant(self) -> bool:
        return False

    def is_convex(self) -> bool:
        return not self.maximizes and self.objective.is_convex() and self._has_convex_set()

    def is_concave(self) -> bool:
        return self.maximizes and self.objective.is_concave() and self._has_convex_set()

    def _has_convex_set(self) -> bool:
        return all(constraint.is_dcp() for constraint in self.constraints)

    def is_atom_convex(self) -> bool:
        return self.is_convex()

    def is_atom_concave(self) -> bool:
        return self.is_concave()

    def is_pwl(self) -> bool:
        is_curved = any(v.attributes["PSD"] or v.attributes["NSD"] for v in self.own)
        is_linear = all(isinstance(c, _LINEAR) and c.expr.is_pwl() for c in self.constraints)
        return is_linear and not is_curved and self.objective.is_pwl()

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def sign_from_args(self) -> tuple[bool, bool]:
        """A stage without a solution is infinite on its worse side, so only that sign can hold."""
        if self.maximizes:
            return False, self.objective.is_nonpos()
        return self.objective.is_nonneg(), False

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def numeric(self, values: list[Any]) -> Any:
        return value_at(self, {v.id: x for v, x in zip(self.args, values, strict=True)})

    def current_value(self) -> Any:
        """The stage's optimal value. Reading it also fills in the stage's own variables."""
        values = {v.id: adapter.stored_value(v) for v in self.args}
        known = [*values.values(), *map(adapter.stored_value, self.parameters())]
        if any(value is None for value in known):
            return None
        value, solution = solved_at(self, values)
        for variable in self.own:
            variable.save_value(solution.get(variable.id))
        return value

    def name(self) -> str:
        return text(self)

    def copy(self, args: list[cp.Expression] | None = None, id_objects: Any = None) -> "Recourse":
        replaced = zip(self.args, self.args if args is None else args, strict=True)
        return Substitution.of({old.id: new for old, new in replaced})(self)

    def restated(self, own: Sequence[cp.Expression]) -> list[Node]:
        """The objective and the constraints with other expressions for its own variables."""
        pairs = zip(self.own, own, strict=True)
        return [*map(Substitution.of({old.id: new for old, new in pairs}), self.parts)]


@Generic
def solved_at(stage: cp.Expression, values: Mapping[int, Any]) -> tuple[float, dict[int, Any]]:
    """The value of a stage, and of its own variables by id, when its arguments take `values`.

    It takes a solve, so the method is added above the back end.
    """
    raise NotImplementedError


@rebuild.case
def _rebuild_recourse(node: Recourse, substitute: Substitution) -> Node:
    """Only the leaves of a stage are replaced, and never a variable that the stage decides."""
    leaves = {leaf.id: substitute(leaf) for leaf in (*node.args, *node.parameters())}
    if all(substitute(leaf) is leaf for leaf in (*node.args, *node.parameters())):
        return node
    inside = Substitution.of(leaves)
    bounded = [v for v in node.own if parameters_of([v])]
    own = {v.id: clone(v, inside, var_id=v.id) for v in bounded}
    objective, *constraints = map(Substitution.of(leaves | own), node.parts)
    return Recourse(objective, constraints, [own.get(v.id, v) for v in node.own], node.maximizes)


@held.case
def _held_stage(node: Recourse) -> list[Node]:
    return node.parts


@spell.case
def _spell_recourse(node: Recourse, speller: Speller) -> str:
    objective = f"{'maximize' if node.maximizes else 'minimize'} {speller(node.objective)}"
    return f"recourse({objective}, [{speller.listed(node.constraints)}])"


def stages_in(roots: Iterable[Node]) -> list[Recourse]:
    return [node for node in nodes(roots) if type(node) is Recourse]


def has_whole_stage(roots: list[Node], serials: Collection[int]) -> bool:
    """Whether a stage with integers holds some of these variables, and so has no curvature."""
    found = stages_in(roots) if serials and holds_dsp(roots, "is_stage") else ()
    return any(s.is_whole and any(serial_of(v) in serials for v in s.args) for s in found)
