"""The entries of some constraints that conflict."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dsp.inspection.trials import Trials, fewest
from dsp.model.robust import ForAll
from rules.base import adapter
from rules.base.errors import DSPError
from rules.base.trees import Node
from rules.language.atom import flat
from rules.language.extremum import Extremum, all_nodes
from rules.language.recourse import Recourse
from rules.sparse.indices import Floats, Ints

# The search for entries stops after this many solves, with some to spare.
_MOST_SOLVES = 60
# An entry with less than this share of its constraint's largest multiplier may play no part.
_IDLE = 1e-5


class Rows(NamedTuple):
    """Some entries of a constraint, in column-major order; None for all."""

    constraint: cp.Constraint
    entries: Ints | None = None

    def stated(self) -> cp.Constraint:
        """With the constraint's own extrema, each of which must be finite in all its entries."""
        if self.entries is None:
            return self.constraint
        own = flat(self.constraint.expr)[self.entries]
        return own == 0 if type(self.constraint) is adapter.Equality else own <= 0

    def alone(self) -> cp.Constraint:
        """With the other entries of a `for_all` left out, since they may be infinite."""
        if self.entries is None or not isinstance(self.constraint, ForAll):
            return self.stated()
        worst = self.constraint.expr
        own = worst.over(flat(worst.payoff)[self.entries])
        own.is_reformulated, own.is_exact = worst.is_reformulated, worst.is_exact
        own.pieces = worst.pieces
        return own <= 0


def conflicting_entries(constraints: list[cp.Constraint], trials: Trials) -> list[Rows]:
    """No constraint may be spared. Where the search fails, all their entries count."""
    try:
        return _search(constraints, trials)
    except DSPError:
        return [*map(Rows, constraints)]


def _search(constraints: list[cp.Constraint], trials: Trials) -> list[Rows]:
    """The solver's proof says where to look first."""
    vectors = [k for k, constraint in enumerate(constraints) if _has_entries(constraint)]
    if not vectors:
        return [*map(Rows, constraints)]

    def rows(pairs: list[tuple[int, int]]) -> list[Rows]:
        chosen: dict[int, list[int]] = {k: [] for k in vectors}
        for k, entry in pairs:
            chosen[k].append(entry)
        found = (
            Rows(c, np.sort(chosen[k]) if k in chosen else None) for k, c in enumerate(constraints)
        )
        return [each for each in found if each.entries is None or len(each.entries)]

    def conflict(pairs: list[tuple[int, int]]) -> bool:
        return len(own := rows(pairs)) == len(constraints) and trials.conflict(
            [each.alone() for each in own]
        )

    duals = trials.solve(constraints)[1].solution.dual_vars
    weights = {k: _weights(duals.get(constraints[k].id), constraints[k].expr.size) for k in vectors}
    pairs = sorted(
        ((k, j) for k in vectors for j in range(len(weights[k]))),
        key=lambda p: -weights[p[0]][p[1]],
    )
    busy = [(k, j) for k, j in pairs if weights[k][j] >= _IDLE]
    first = busy if len(busy) < len(pairs) and conflict(busy) else pairs
    found = rows(fewest(first, conflict, _MOST_SOLVES))
    return [Rows(r.constraint) if _is_by_domain(r, found, trials) else r for r in found]


def _is_by_domain(own: Rows, found: list[Rows], trials: Trials) -> bool:
    """Whether a constraint's domain makes the conflict. Any one entry brings in all of that."""
    root = own.constraint.expr.payoff if isinstance(own.constraint, ForAll) else own.constraint
    if own.entries is None or not any(map(_may_be_infinite, all_nodes([root]))):
        return False
    finite = own.alone().expr <= cp.Variable(len(own.entries))
    return trials.conflict([finite, *[each.alone() for each in found if each is not own]])


def _may_be_infinite(node: Node) -> bool:
    is_atom = isinstance(node, adapter.Atom)
    return isinstance(node, Extremum | Recourse) or (is_atom and bool(adapter.own_domain(node)))


def _has_entries(constraint: cp.Constraint) -> bool:
    return (
        type(constraint) in (ForAll, adapter.Inequality, adapter.Equality) and constraint.size > 1
    )


def _weights(duals: Floats | None, size: int) -> Floats:
    """The multipliers as shares of the largest. Without any, all count alike."""
    sizes = np.abs(np.ravel(0.0 if duals is None else duals, order="F"))
    return sizes / sizes.max() if len(sizes) == size and 0 < sizes.max() < np.inf else np.ones(size)
