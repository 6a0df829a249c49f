"""One row for each vertex of the set."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.trees import dense, evaluate, variables_of
from rules.language.extremes import corners
from rules.language.stacks import Stacker
from rules.language.worst_case import Values, WorstCase, active, into_domain_at, values_of
from rules.sparse.affine import Affine
from rules.sparse.symbols import serial_of


@rule
def vertices(term: WorstCase) -> Term | None:
    """sup f over a polytope  ->  the largest f at a vertex, for f convex in u

    Over a small set of integers, any f is taken at each point.
    """
    if (found := corners(term)) is None:
        return None
    stacker, size = Stacker(found.variables, found.columns, found.values), term.function.size
    stack = stacker.written(stacker(term.function))
    is_left = not term.local.isdisjoint(map(serial_of, variables_of([stack])))
    worst = term.worst(stack, found.rest) if is_left else stack
    if worst is None:
        return None

    def locate(values: Values) -> cp.Expression:
        each = (
            values_of(worst, values)
            if is_left
            else dense(evaluate(into_domain_at(stack, values), {}))
        )
        best = each.reshape(-1, size).argmax(axis=0)
        there = term.pinned(Affine.entries(found.columns, found.symbols), found.values[best])
        return there + active(worst, values)[best * size + np.arange(size)] if is_left else there

    return term.to(
        cp.max(cp.reshape(worst, (size, stacker.count), order="F"), axis=1), locate=locate
    )
