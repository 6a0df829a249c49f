"""Which of the bounds that a set lacks have a part in a conflict."""

import contextlib
from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from dsp.inspection.entries import Rows
from dsp.inspection.trials import Trials
from dsp.inspection.witnesses import Side, Witnesses
from dsp.model.responses import CheckedExtremum
from rules.base.errors import DSPError
from rules.base.trees import Node, Substitution, dense
from rules.language.atom import flat
from rules.numeric.evaluation import with_parameters
from rules.numeric.feasibility import feasible_point

# How often the sets are cut down, and how many sides are tried one by one.
_ROUNDS, _MOST_SIDES = 3, 24


def witnesses_of(rows: list[Rows], trials: Trials) -> Witnesses:
    """Witnesses that blame an open side of a set only if closing it would end the conflict."""
    found = Witnesses(rows, trials)

    def persists(closed: Iterable[Side]) -> bool:
        return trials.conflict([each.alone() for each in _closed(rows, closed)])

    with contextlib.suppress(DSPError):
        for _ in range(_ROUNDS):
            if not (sides := found.unbounded):
                break
            if persists(sides):
                rows = _closed(rows, sides)
                found = Witnesses(rows, trials)
                continue
            if 1 < len(sides) <= _MOST_SIDES:
                enough = {side for side in sides if persists(sides.keys() - {side})}
                found.unbounded = {side: sides[side] for side in sides if side in enough} or sides
            break
    return found


def _closed(rows: list[Rows], sides: Iterable[Side]) -> list[Rows]:
    """The rows with each of some sides of their sets closed at a point of the set."""
    wanted = sorted(sides)

    def replace(node: Node) -> Node | None:
        if not isinstance(node, CheckedExtremum):
            return None
        local = {variable.id: variable for variable in node.local_variables}
        if not (own := [side for side in wanted if side[0] in local]):
            return node
        middle = feasible_point(with_parameters(node))
        bounds: list[cp.Constraint] = [
            sign * flat(local[key])[entry] <= sign * np.ravel(dense(middle[key]), order="F")[entry]
            for key, entry, sign in own
        ]
        closed = node.leaving(set(), node.payoff, [*node.constraints, *bounds])
        if fault := closed.fault():
            raise fault.error()
        return closed

    substitute = Substitution(replace)
    return [Rows(substitute(constraint), entries) for constraint, entries in rows]
