"""Moving worst points that lie outside their set back into it."""

import cvxpy as cp
import numpy as np

from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.base import adapter
from rules.base.data import holds
from rules.base.trees import Substitution, clone, dense
from rules.language.extremum import Extremum
from rules.sparse.indices import Floats

# Points are looked at one by one, so only up to this many. One may miss its set by this share.
_MOST_POINTS, _MISSED = 64, 1e-3
_PLAIN = adapter.Inequality, adapter.Equality, cp.PSD  # whose check takes no solve


def into_set(extremum: Extremum, variable: cp.Variable, points: Floats) -> Floats:
    """The nearest points of the set, if no constraint ties the variable to another.

    Points are read from duals. Those of entries whose slopes are only a solver's noise may be
    anything, and any point of the set is as bad there.
    """
    part = extremum.split([variable])[0] if len(points) <= _MOST_POINTS else None
    if part is None or len(part.local_variables) != 1:
        return points
    checked = [c for c in part.constraints if isinstance(c, _PLAIN)]
    for line in points if np.isfinite(points).all() else ():
        point = line.reshape(variable.shape, order="F")
        if not all(holds(c, {variable.id: point}, _MISSED) for c in checked):
            near = clone(variable)
            constraints = [*map(Substitution.of({variable.id: near}), part.constraints)]
            program = Program(cp.Minimize(cp.sum_squares(near - point)), constraints)
            if (result := Backend(program).solve_accurately()).status == cp.OPTIMAL:
                line[:] = dense(result.solution.primal_vars[near.id]).ravel("F")
    return points
