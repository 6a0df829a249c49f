"""Sets of points."""

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.sets.arguments import (
    Arguments,
    auxiliary,
    is_numeric,
    minus,
    raveled,
    reshaped,
    squeezed,
    where,
)
from dsp.sets.rechecks import labelled
from dsp.sets.weights import simplex


@labelled
def box(u: cp.Expression, /, lower: Any = None, upper: Any = None) -> list[cp.Constraint]:
    """lower <= u <= upper, entry by entry. A bound that is None or infinite is no bound."""
    check = Arguments("box", u)
    lower = check.entrywise("lower", -np.inf if lower is None else lower, allowed=-np.inf)
    upper = check.entrywise("upper", np.inf if upper is None else upper, allowed=np.inf)
    if is_numeric(lower) and is_numeric(upper) and np.any(lower > upper):
        raise check.error(f"the set is empty, because lower exceeds upper{where(lower > upper)}")
    sides = [(lower, u >= lower), (upper, u <= upper)]
    return [side for bound, side in sides if not (is_numeric(bound) and np.isinf(bound).all())]


@labelled
def norm_ball(
    u: cp.Expression, /, radius: Any = 1, *, p: float | str = 2, center: Any = 0
) -> list[cp.Constraint]:
    """||u - center||_p <= radius, for p >= 1. For the largest entry, p is `np.inf` or "inf"."""
    check = Arguments("norm_ball", u, may_be_complex=True)
    order: Any = np.inf if isinstance(p, str) and p == "inf" else p
    if not isinstance(order, Real) or not float(order) >= 1:
        raise check.error(f'p must be a number that is at least 1, or "inf", but is {p!r}')
    offset = raveled(minus(u, check.entrywise("center", center)))
    return [cp.norm(offset, float(order)) <= check.size("radius", radius)]


@labelled
def ellipsoid(
    u: cp.Expression,
    /,
    radius: Any = 1,
    *,
    covariance: Any = None,
    factor: Any = None,
    center: Any = 0,
) -> list[cp.Constraint]:
    """u = center + factor @ z for some z with ||z||_2 <= radius.

    Give either `factor`, with one row for each entry of u, or `covariance` = factor @ factor.T.
    For an invertible covariance S the set is (u - center)' S^-1 (u - center) <= radius^2, and a
    singular one gives a flat ellipsoid. Only `factor` may be a Parameter.
    """
    check = Arguments("ellipsoid", u, may_be_complex=True)
    check.vector()
    if (covariance is None) == (factor is None):
        meant = " The second argument is the radius: write covariance=..." * (np.ndim(radius) == 2)
        raise check.error(f"give exactly one of covariance and factor.{meant}".rstrip("."))
    factor = check.root(covariance) if factor is None else check.data("factor", factor, sparse=True)
    if factor.ndim != 2 or factor.shape[0] != u.size:
        raise check.error(f"factor must be a matrix with {u.size} rows, not shape {factor.shape}")
    z = auxiliary(u, factor.shape[1], "direction", complex=u.is_complex())
    offset = raveled(minus(u, check.entrywise("center", center)))
    return [offset == factor @ z, cp.norm2(z) <= check.size("radius", radius)]


@labelled
def budget(
    u: cp.Expression, /, gamma: Any, *, center: Any = 0, deviation: Any = 1
) -> list[cp.Constraint]:
    """u = center + deviation * z for some z with |z_i| <= 1 and sum |z_i| <= gamma.

    This is the set of Bertsimas and Sim: gamma, which need not be whole, is how many entries
    may be at their extremes together.
    """
    check = Arguments("budget", u, may_be_complex=True)
    gamma = check.size("gamma", gamma)
    deviation = check.nonnegative("deviation", check.entrywise("deviation", deviation))
    offset = minus(u, check.entrywise("center", center))
    if is_numeric(deviation) and np.all(deviation == 1):
        z, link = raveled(offset), []
    else:
        z = auxiliary(u, u.size, "share", complex=u.is_complex())
        link = [raveled(offset) == cp.multiply(raveled(deviation), z)]
    return [*link, cp.norm_inf(z) <= 1, cp.norm1(z) <= gamma]


@labelled
def convex_hull(u: cp.Expression, /, scenarios: Any) -> list[cp.Constraint]:
    """u is a mixture of scenarios[0], scenarios[1], ..., each of which has the shape of u."""
    check = Arguments("convex_hull", u, may_be_complex=True)
    scenarios = check.data("scenarios", scenarios)
    if scenarios.ndim == 0 or squeezed(scenarios.shape[1:]) != squeezed(u.shape):
        raise check.error(
            f"scenarios must hold one scenario of shape {u.shape} in each row, but has shape "
            f"{scenarios.shape}"
        )
    count = scenarios.shape[0]
    mixture = auxiliary(u, count, "mixture")
    return [raveled(u) == reshaped(scenarios, (count, u.size)).T @ mixture, *simplex(mixture)]
