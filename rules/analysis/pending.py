"""A worst case whose vertices are found while the problem is solved."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.errors import DSPError
from rules.base.generic import Generic
from rules.base.text import Speller, spell, text
from rules.base.trees import Node, Substitution, held, parameters_of, rebuild, variables_of
from rules.shapes.descriptions import Description
from rules.sparse.indices import Floats


class Pending(adapter.ForeignAtom):
    """The largest value of a scalar `function` while the variable `point` ranges over a polytope.

    The function is convex in the decisions, and convex and piecewise linear in the point.
    """

    def __init__(
        self, function: cp.Expression, point: cp.Variable, polytope: Description, title: str
    ) -> None:
        self.function, self.point, self.polytope, self.title = function, point, polytope, title
        self.set_arguments([v for v in variables_of([function]) if v is not point], ())

    def at(self, point: Floats) -> cp.Expression:
        return Substitution.of({self.point.id: cp.Constant(point)})(self.function)

    def parameters(self) -> list[cp.Parameter]:
        return parameters_of([self.function])

    def is_constant(self) -> bool:
        return False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.function.is_nonneg(), False

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def numeric(self, values: list[Any]) -> float:
        return worst_vertex(self, {v.id: x for v, x in zip(self.args, values, strict=True)})[0]

    def name(self) -> str:
        return text(self)


@Generic
def worst_vertex(pending: cp.Expression, values: Mapping[int, Any]) -> tuple[float, Floats]:
    """The value of a pending maximum at given decisions, and the vertex that attains it.

    The method is added above the back end.
    """
    raise NotImplementedError


@rebuild.case
def _rebuild_pending(node: Pending, substitute: Substitution) -> Node:
    leaves = {leaf.id: substitute(leaf) for leaf in (*node.args, *node.parameters())}
    function = Substitution.of(leaves)(node.function)
    return (
        node
        if function is node.function
        else Pending(function, node.point, node.polytope, node.title)
    )


@held.case
def _held_function(node: Pending) -> list[Node]:
    return [node.function]


@spell.case
def _spell_pending(node: Pending, speller: Speller) -> str:
    return f"max_over_vertices({speller(node.function)})"


class VerticesNeeded(DSPError):
    """A problem has no plain counterpart until it is solved."""


class Scenarios:
    """The vertices found so far, and the worst cases that the last compile met."""

    def __init__(self) -> None:
        self._points: dict[tuple[int, bytes], list[Floats]] = {}
        self._turns: dict[int, int] = {}  # by point, as the last compile met them
        self.levels: list[tuple[Pending, cp.Variable]] = []  # each with the bound that it was given

    def of(self, pending: Pending) -> list[Floats]:
        """The vertices found so far for a node. The first is where the entries are largest.

        A set with a Parameter is read anew in each compile, so it is known by its turn and its box.
        """
        turn, polytope = (
            self._turns.setdefault(pending.point.id, len(self._turns)),
            pending.polytope,
        )
        key = turn, polytope.lower.tobytes() + polytope.upper.tobytes()
        if key not in self._points:
            self._points[key] = [polytope.farthest(np.ones(pending.point.size))]
        return self._points[key]

    @property
    def count(self) -> int:
        return sum(map(len, self._points.values()))

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        token, self.levels, self._turns = _scenarios.set(self), [], {}
        try:
            yield
        finally:
            _scenarios.reset(token)


_scenarios: ContextVar[Scenarios | None] = ContextVar("scenarios", default=None)


def current_scenarios(pending: Pending) -> Scenarios:
    if (found := _scenarios.get()) is None:
        raise VerticesNeeded(
            f"the vertices of the set of {pending.title} are generated while a cp.Problem is "
            "solved, so there is no plain problem before that. To list them all instead, pass a "
            "pieces= that is at least their number."
        )
    return found
