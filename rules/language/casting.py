"""Giving each variable to a player, with the reason, by following what ties variables together."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import cvxpy as cp

from rules.base.errors import DisciplineError
from rules.base.text import Namer, describe, shorten, text
from rules.base.trees import Node

MINIMIZER, MAXIMIZER = 1, -1


class Role(NamedTuple):
    variable: cp.Variable
    player: int
    template: str  # the reason, with {} for the node
    node: Node = None
    partner: cp.Variable = None  # the variable for {1}

    def because(self, namer: Namer = lambda leaf: leaf.name()) -> str:
        node, partner = (None if n is None else text(n, namer) for n in (self.node, self.partner))
        return self.template.format(f"`{shorten(node or '', 70)}`", partner)

    def __str__(self) -> str:
        verb = "minimized" if self.player == MINIMIZER else "maximized"
        return f"{self.variable.name()} is {verb}: {self.because()}."


class Tie(NamedTuple):
    """The variables `first` are of one player, and `second` of the other."""

    first: list[cp.Variable]
    second: list[cp.Variable]
    node: Node


class Fault(NamedTuple):
    """Why something is not DSP, and the node at which that shows, and the roles that clash."""

    message: str
    node: Node
    roles: tuple[Role, ...] = ()

    def error(self) -> DisciplineError:
        return DisciplineError(self.message).at(self.node)


class Casting:
    """The roles found so far, and the first fault. `remedy` is advice on a variable in both."""

    def __init__(self, remedy: str) -> None:
        self.roles: dict[int, Role] = {}
        self.fault: Fault | None = None
        self.ties: list[Tie] = []
        self.hints: list[Role] = []  # roles to fall back on
        self._remedy = remedy

    def refuse(self, message: str, node: Node, roles: tuple[Role, ...] = ()) -> None:
        self.fault = self.fault or Fault(message, node, roles)

    def give(
        self, variables: Iterable[cp.Variable], player: int, why: str, node: Node = None
    ) -> None:
        for variable in variables:
            role = Role(variable, player, why, node)
            known = self.roles.setdefault(variable.id, role)
            if known.player != player and self.fault is None:
                message = (
                    f"{variable.name()} is in both roles.\n  {known}\n  {role}\n{self._remedy}"
                )
                self.refuse(message, known.node if node is None else node, (known, role))

    def settle(self) -> None:
        """Follow every tie from the variables that have roles, and then from the hints."""
        touching = defaultdict(list)
        for number, tie in enumerate(self.ties):
            for variable in (*tie.first, *tie.second):
                touching[variable.id].append(number)
        done: set[int] = set()
        waiting, hints = list(self.roles.values())[::-1], self.hints[::-1]
        while waiting or hints:
            role = (waiting or hints).pop()
            if self.roles.setdefault(role.variable.id, role) is role:
                for number in touching[role.variable.id]:
                    if number not in done:
                        done.add(number)
                        waiting += self._follow(self.ties[number], role)

    def _follow(self, tie: Tie, source: Role) -> list[Role]:
        on_first = any(variable.id == source.variable.id for variable in tie.first)
        new = []
        for variables, same in ((tie.first, on_first), (tie.second, not on_first)):
            why = "it is with {1} in {0}" if same else "it is opposite {1} in {0}"
            for variable in variables:
                role = Role(
                    variable,
                    source.player if same else -source.player,
                    why,
                    tie.node,
                    source.variable,
                )
                known = self.roles.setdefault(variable.id, role)
                if known is role:
                    new.append(role)
                elif known.player != role.player and self.fault is None:
                    self.refuse(_broken(tie, source, known), tie.node, (source, known))
        return new

    def of(self, player: int) -> list[cp.Variable]:
        return [role.variable for role in self.roles.values() if role.player == player]


def _broken(tie: Tie, one: Role, other: Role) -> str:
    both = f"  {one}" if one is other else f"  {one}\n  {other}"
    if isinstance(tie.node, cp.Constraint):
        return (
            f"the constraint {describe(tie.node)} ties the two players together.\n{both}\n"
            "Each constraint may hold one player's variables only."
        )
    if not tie.second:
        return f"{describe(tie.node)} holds both players.\n{both}\nAn atom may hold one only."
    return (
        f"{describe(tie.node)} is not a product of the two players.\n{both}\n"
        "One side must hold only minimized variables, and the other only maximized ones. Write a "
        "square of one player's variables with cp.sum_squares or cp.quad_form."
    )
