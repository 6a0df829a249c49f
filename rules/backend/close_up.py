"""Whether the constraints that meet at a point contradict each other.

Scaling takes an offset in the data for a unit. Times near 1.7e9 that cannot be 60 apart then look
feasible. Seen from the point, in units of what it misses, the offset is gone.
"""

import warnings

import cvxpy as cp
import numpy as np

from rules.backend.form import Form, with_values
from rules.backend.residuals import distance
from rules.backend.scaling import Scaling
from rules.sparse.indices import Floats
from rules.terms.cones import ConvexSet, Exponential, Nonnegative, SecondOrder, Zero

# A miss counts from this amount as stated, and from this share of its terms: less is rounding.
_AMOUNT, _SHARE = 1e-2, 1e-13
# In units of the largest miss: the slack of the farthest constraint in view, and what is forgiven.
_VIEW, _MARGIN = 1e4, 1e-3
# The share of a row's terms that is forgiven too, for the rounding in its data.
_ROUNDING = 1e-14
_CONES = Zero | Nonnegative | SecondOrder | Exponential


def is_contradicted(stated: Form, scaling: Scaling, x: Floats) -> bool:
    """Constraints are only left out or eased, so a contradiction holds for the whole program."""
    blocks = [b for b in stated.blocks if isinstance(b.cone, _CONES)]
    slack, largest = stated.A @ x + stated.b, 0.0
    terms = with_values(stated.A, np.abs(stated.A.data)) @ np.abs(x)
    for block in blocks:
        missed = distance(block.cone, block.of(slack))
        counts = missed > np.maximum(_AMOUNT, _SHARE * block.of(terms).max(axis=1))
        largest = max(largest, (missed * block.of(scaling.rows)[:, 0])[counts].max(initial=0))
    if not 0 < largest < np.inf:
        return False
    slack, A = slack * scaling.rows / largest, scaling(stated).A.tocsr()
    margins = _MARGIN + _ROUNDING * terms * scaling.rows / largest
    step, constraints = cp.Variable(len(x)), list[cp.Constraint]()
    for block in blocks:
        is_in_view = np.abs(block.of(slack)).max(axis=1) <= _VIEW
        rows = block.of(np.arange(len(slack)))[is_in_view]
        if not rows.size:
            continue
        near = cp.reshape(A[rows.ravel()] @ step + slack[rows.ravel()], rows.shape, order="C")
        constraints += _eased(block.cone, near, margins[rows].sum(axis=1))
    problem = cp.Problem(cp.Minimize(0), constraints)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(cp.CLARABEL, max_iter=50)
        except cp.SolverError:
            return False
    return bool(problem.status == cp.INFEASIBLE)


def _eased(cone: ConvexSet, points: cp.Expression, margin: Floats) -> list[cp.Constraint]:
    """Each line of `points` lies in the cone, give or take its margin."""
    first = points[:, 0]
    if isinstance(cone, Exponential):
        moved = points[:, 1] + cp.multiply(margin, cp.Variable(len(margin), bounds=[-1, 1]))
        return [cp.ExpCone(first - margin, moved, points[:, 2] + margin)]
    if cone.dimension > 1:
        return [cp.SOC(first + margin, points[:, 1:], axis=1)]
    return [first >= -margin] + [first <= margin] * isinstance(cone, Zero)
