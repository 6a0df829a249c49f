"""Sets of points."""

from __future__ import annotations

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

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
from rules.base.data import ExpressionLike
from rules.base.tolerances import ROUNDING


@labelled
def box(
    u: cp.Expression, /, lower: ExpressionLike | None = None, upper: ExpressionLike | None = None
) -> list[cp.Constraint]:
    """A range for each entry: lower <= u <= upper.

    All the entries may be at their worst together. `budget` limits how many are.

    Parameters
    ----------
    u : Expression
        The uncertain value: a local variable, or an affine expression of some.
    lower, upper : array_like or Parameter, optional
        They broadcast to the shape of `u`. A bound that is None or infinite is no bound.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> u = dsp.LocalVariable(2)
    >>> print(f"{dsp.saddle_max(u[0] - u[1], dsp.sets.box(u, [0, 1], [5, 2])).value:.2f}")
    4.00
    """
    check = Arguments("box", u)
    lower = check.entrywise("lower", -np.inf if lower is None else lower, allowed=-np.inf)
    upper = check.entrywise("upper", np.inf if upper is None else upper, allowed=np.inf)
    if is_numeric(lower) and is_numeric(upper) and np.any(lower > upper):
        raise check.error(f"the set is empty, because lower exceeds upper{where(lower > upper)}")
    sides = [(lower, u >= lower), (upper, u <= upper)]
    return [side for bound, side in sides if not (is_numeric(bound) and np.isinf(bound).all())]


@labelled
def norm_ball(
    u: cp.Expression,
    /,
    radius: float | cp.Expression = 1,
    *,
    p: float | str = 2,
    center: ExpressionLike = 0,
) -> list[cp.Constraint]:
    """The points within a distance of a centre: ||u - center||_p <= radius.

    Parameters
    ----------
    u : Expression
        The uncertain value: a local variable, or an affine expression of some. It may be complex.
        The norm of a matrix is that of its entries, laid out as one vector.
    radius : float or Parameter, default 1
    p : float or "inf", default 2
        At least 1. With `np.inf` or "inf", the norm is the largest absolute entry.
    center : array_like or Parameter, default 0
        It broadcasts to the shape of `u`.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> u = dsp.LocalVariable(2)
    >>> print(f"{dsp.saddle_max(3 * u[0] + 4 * u[1], dsp.sets.norm_ball(u, 2)).value:.2f}")
    10.00
    """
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
    radius: float | cp.Expression = 1,
    *,
    covariance: ArrayLike | None = None,
    factor: ExpressionLike | None = None,
    center: ExpressionLike = 0,
) -> list[cp.Constraint]:
    """The points within `radius` standard deviations of a centre, for errors that are correlated.

    The set is u = center + factor @ z, for the z with ||z||_2 <= radius. For an invertible
    covariance S, that is (u - center)' S^-1 (u - center) <= radius^2.

    Parameters
    ----------
    u : Expression
        The uncertain vector: a local variable, or an affine expression of some. It may be complex.
    radius : float or Parameter, default 1
    covariance : array_like, optional
        The PSD matrix ``factor @ factor.T``. A singular one gives a flat ellipsoid.
    factor : array_like, sparse matrix or Parameter, optional
        A matrix with a row for each entry of `u`. Give exactly one of `covariance` and `factor`.
    center : array_like or Parameter, default 0

    Returns
    -------
    list of Constraint

    Examples
    --------
    The sum has a mean of 20 and a variance of 9, so two standard deviations reach 26.

    >>> u = dsp.LocalVariable(2)
    >>> likely = dsp.sets.ellipsoid(u, 2, covariance=[[4, 1], [1, 3]], center=10)
    >>> print(f"{dsp.saddle_max(cp.sum(u), likely).value:.2f}")
    26.00
    """
    check = Arguments("ellipsoid", u, may_be_complex=True)
    check.vector()
    if (covariance is None) == (factor is None):
        meant = " The second argument is the radius: write covariance=..." * (np.ndim(radius) == 2)
        raise check.error(f"give exactly one of covariance and factor.{meant}".rstrip("."))
    if factor is None:
        factor = check.root(covariance, "pass a square root of it as factor")
    else:
        factor = check.data("factor", factor, sparse=True)
    if factor.ndim != 2 or factor.shape[0] != u.size:
        raise check.error(f"factor must be a matrix with {u.size} rows, not shape {factor.shape}")
    z = auxiliary(u, factor.shape[1], "direction", complex=u.is_complex())
    offset = raveled(minus(u, check.entrywise("center", center)))
    return [offset == factor @ z, cp.norm2(z) <= check.size("radius", radius)]


@labelled
def budget(
    u: cp.Expression,
    /,
    gamma: float | cp.Expression,
    *,
    center: ExpressionLike = 0,
    deviation: ExpressionLike = 1,
) -> list[cp.Constraint]:
    """A range for each entry, with at most `gamma` entries at their extremes together.

    This is the set of Bertsimas and Sim: u = center + deviation * z, for the z with |z_i| <= 1
    and sum |z_i| <= gamma.

    Parameters
    ----------
    u : Expression
        The uncertain value: a local variable, or an affine expression of some. It may be complex.
    gamma : float or Parameter
        The budget, which need not be whole. At 0 the set is the centre, and at `u.size` a box.
    center : array_like or Parameter, default 0
        The nominal value. It broadcasts to the shape of `u`.
    deviation : array_like or Parameter, default 1
        How far each entry may move either way. It is nonnegative, and broadcasts too.

    Returns
    -------
    list of Constraint

    Examples
    --------
    The worst total takes all of the largest deviation, and half of the next.

    >>> u = dsp.LocalVariable(3)
    >>> likely = dsp.sets.budget(u, 1.5, center=10, deviation=[1, 2, 4])
    >>> print(f"{dsp.saddle_max(cp.sum(u), likely).value:.2f}")
    35.00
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
def convex_hull(u: cp.Expression, /, scenarios: ExpressionLike) -> list[cp.Constraint]:
    """Some scenarios and all that lies between them: u is a weighted average of the scenarios.

    Parameters
    ----------
    u : Expression
        The uncertain value: a local variable, or an affine expression of some. It may be complex.
    scenarios : array_like or Parameter
        Values of `u`, along the first axis.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> u = dsp.LocalVariable(2)
    >>> seen = dsp.sets.convex_hull(u, [[1, 5], [4, 3], [2, 2]])
    >>> print(f"{dsp.saddle_max(cp.sum(u), seen).value:.2f}")
    7.00
    """
    check = Arguments("convex_hull", u, may_be_complex=True)
    scenarios = check.data("scenarios", scenarios)
    if scenarios.ndim == 0 or squeezed(scenarios.shape[1:]) != squeezed(u.shape):
        raise check.error(
            f"scenarios must hold one scenario of shape {u.shape} in each row, but has shape "
            f"{scenarios.shape}"
        )
    count = scenarios.shape[0]
    mixture = auxiliary(u, count, "mixture")
    points = reshaped(scenarios, (count, u.size))
    return [raveled(u) == _mixed(points, mixture), *simplex(mixture)]


def _mixed(points: Any, weights: cp.Variable) -> cp.Expression:
    """The weighted mean. An entry that all points share is a constant, and so shows as fixed."""
    if is_numeric(points):
        is_shared = np.abs(points - points[0]).max(axis=0) <= ROUNDING * np.abs(points[0])
        if (shared := points[0] * is_shared).any():
            return shared + (points - shared).T @ weights
    return points.T @ weights
