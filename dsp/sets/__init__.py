"""Ready-made uncertainty sets.

Each function takes a local variable, or an affine expression of some, and returns a list of
constraints, so that `+` intersects two sets:

    sets.box(u, -1, 1) + sets.norm_ball(u, 2.5, p=1)

Given a player's ordinary variable, a set serves in a `SaddlePointProblem` too.

Data may be numbers, lists, arrays, pandas values or `cp.Parameter`s, and the constraints are
DPP. Numbers are checked here. Parameters, whose values come later, are checked for shape only.
A norm of a matrix is the norm of its entries laid out as one vector.
"""

from dsp.sets.distributions import mixture, moments, wasserstein
from dsp.sets.fitting import fitted
from dsp.sets.points import box, budget, convex_hull, ellipsoid, norm_ball
from dsp.sets.weights import chi2_ball, cvar, kl_ball, simplex, tv_ball, wasserstein_ball

__all__ = [
    "box",
    "budget",
    "chi2_ball",
    "convex_hull",
    "cvar",
    "ellipsoid",
    "fitted",
    "kl_ball",
    "mixture",
    "moments",
    "norm_ball",
    "simplex",
    "tv_ball",
    "wasserstein",
    "wasserstein_ball",
]
