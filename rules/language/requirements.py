"""Checks on the values of Parameters, which some constraints carry to every solve."""

from collections.abc import Callable, Iterable

import cvxpy as cp

from rules.base.cache import Cache, snapshot
from rules.base.trees import Node, parameters_of


class Requirement:
    """`check` raises if the current values of the Parameters in some `data` are not allowed."""

    def __init__(self, data: list[cp.Expression], check: Callable[[], None]) -> None:
        self._parameters, self._check, self._passed = parameters_of(data), check, Cache()

    def put_on(self, carriers: Iterable[Node]) -> None:
        for carrier in carriers:
            carrier.requirement = self

    def __call__(self) -> None:
        if (state := snapshot(self._parameters)) != self._passed.get(Requirement):
            self._check()
            self._passed[Requirement] = state


def requirements_of(found: Iterable[Node]) -> list[Requirement]:
    """The requirements that some nodes carry, each once."""
    return list(dict.fromkeys(filter(None, (getattr(node, "requirement", None) for node in found))))
