"""Whether some point of a polytope leaves a linear system without a solution.

By Farkas's lemma, G y + H u + g >= 0 has no solution y exactly when some p >= 0 with G'p = 0 has
p'(H u + g) < 0. Scaling p changes nothing, so its entries on the rows with u may sum to 1. That
bounds the products of p and u without a guess, and so they are exact in an integer program.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from rules.shapes.descriptions import Description
from rules.shapes.kinds import Matrix, diagonal
from rules.sparse.indices import Floats, Ints

# HiGHS stops within 1e-6 of the optimum, so this factor on the objective leaves 1e-8.
_MAGNIFIED = 100.0


class Rows(NamedTuple):
    """G y + H u + g is zero in the rows `is_equality`, and at least zero in the others.

    The rows `is_weighed` include all that hold u. They are inequalities with terms near 1.
    """

    G: Matrix
    H: Matrix
    g: Floats
    is_equality: Ints
    is_weighed: Ints


class Shortfall(NamedTuple):
    """No point misses the weighed rows by more than `most`. That of `point` may be the worst."""

    point: Floats | None
    most: float


class _Choice(NamedTuple):
    """The variables that choose a vertex, with what each adds to the shortfall."""

    rows: LinearConstraint  # on the multipliers and then these
    worth: Floats
    lower: Floats
    upper: Floats
    is_whole: Floats


def largest_shortfall(rows: Rows, polytope: Description, seconds: float) -> Shortfall:
    """The variables are the multipliers p, and then those that choose a vertex."""
    gains = sp.csr_array(-(rows.H @ polytope.steps).T)  # of each z, for each multiplier
    if polytope.ranges is None:
        choice = _corners(gains, polytope)
    else:
        choice = _optimal_face(gains, rows, polytope)
    # Any large shortfall will do, and a branch that can have none above 1e-7 is cut off.
    options = {"mip_rel_gap": 0.3, "mip_feasibility_tolerance": 1e-9, "objective_bound": -1e-5}
    with warnings.catch_warnings(action="ignore"):  # that HiGHS is given options of its own
        found = milp(
            **_program(rows, polytope, choice),
            integrality=np.append(np.zeros(len(rows.g)), choice.is_whole),
            options=options | {"time_limit": max(seconds, 0)},
        )
    if found.x is None:  # if it is infeasible, no multipliers show a shortfall
        return Shortfall(None, 0.0 if is_infeasible(found) else np.inf)
    bound = found.mip_dual_bound if found.status == 0 else None
    direction = -(found.x[: len(rows.g)] @ rows.H)
    return Shortfall(polytope.farthest(direction), np.inf if bound is None else -bound / _MAGNIFIED)


def is_infeasible(found: OptimizeResult) -> bool:
    """SciPy gives the status 2 also to a model that HiGHS refuses, which proves nothing."""
    return found.status == 2 and "infeasible" in found.message.lower()


def _program(rows: Rows, polytope: Description, choice: _Choice) -> dict[str, Any]:
    """Arguments of `milp`, without the integers."""
    dual = sp.vstack([rows.G.T, sp.csr_array(1.0 * rows.is_weighed[None])])
    ends = np.append(np.zeros(rows.G.shape[1]), 1)
    dual = sp.hstack([dual, sp.csr_array((len(ends), len(choice.worth)))])
    lower = np.append(np.where(rows.is_equality, -np.inf, 0), choice.lower)
    return {
        "c": _MAGNIFIED * np.append(rows.g + rows.H @ polytope.center, -choice.worth),
        "bounds": Bounds(lower, np.append(np.where(rows.is_weighed, 1, np.inf), choice.upper)),
        "constraints": [LinearConstraint(dual, ends, ends), choice.rows],
    }


def _corners(gains: Matrix, polytope: Description) -> _Choice:
    """w = r z for a binary z is w <= most z and w <= r - least (1 - z), where r = gains @ p."""
    size, most = gains.shape[0], np.maximum(np.ravel(gains.max(axis=1).toarray()), 0)
    least, unit = np.minimum(np.ravel(gains.min(axis=1).toarray()), 0), diagonal(np.ones(size))
    matrix = sp.block_array(
        [
            [None, -diagonal(most), unit],
            [-gains, -diagonal(least), unit],
            [sp.csr_array((len(polytope.limits), gains.shape[1])), polytope.rows, None],
        ]
    )
    ones, zeros = np.ones(size), np.zeros(size)
    rows = LinearConstraint(matrix, ub=np.concatenate([zeros, -least, polytope.limits]))
    # A step that gains nothing is never needed, so w and z may stay at zero there.
    bounds = np.r_[zeros, zeros], np.r_[most > 0, most]
    return _Choice(rows, np.r_[zeros, ones], *bounds, np.r_[ones, zeros])


def _optimal_face(gains: Matrix, rows: Rows, polytope: Description) -> _Choice:
    """z is best for r = gains @ p where F'l = r, and each row has no slack or no multiplier l.

    Then r'z = l'f, which is at most the most that any one row with u can gain. That bounds l.
    """
    F, f, ranges = polytope.rows, polytope.limits, np.asarray(polytope.ranges)
    up, down = polytope.upper - polytope.center, polytope.center - polytope.lower
    reach = (-rows.H).maximum(0) @ up + rows.H.maximum(0) @ down
    (count, size), largest = F.shape, reach.max(initial=0) / f
    matrix = sp.block_array(
        [
            [-gains, None, F.T, None],
            [None, F, None, None],
            [None, -F, None, diagonal(ranges)],
            [None, None, diagonal(np.ones(count)), -diagonal(largest)],
            [sp.csr_array(-reach[None]), None, sp.csr_array(f[None]), None],
        ]
    )
    zeros, free = np.zeros(count), np.full(size, np.inf)
    upper = np.concatenate([np.zeros(size), f, ranges - f, zeros, [0]])
    lower = np.append(np.zeros(size), np.full(3 * count + 1, -np.inf))
    return _Choice(
        LinearConstraint(matrix, lower, upper),
        np.r_[np.zeros(size), f, zeros],
        np.r_[-free, zeros, zeros],
        np.r_[free, largest, zeros + 1],
        np.r_[np.zeros(size), zeros, zeros + 1],
    )
