"""Sets of weights on samples. `center` is the nominal distribution, and is uniform by default."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.sets.arguments import Arguments, auxiliary, is_numeric
from dsp.sets.rechecks import rechecked
from rules.base.data import ExpressionLike
from rules.language.divergence import DivergenceBound


def simplex(weights: cp.Expression, /) -> list[cp.Constraint]:
    """All probabilities: the weights are nonnegative and sum to one.

    Parameters
    ----------
    weights : Expression
        A variable, or an affine expression of some.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> losses, w = np.array([1, 7, 4]), dsp.LocalVariable(3)
    >>> print(f"{dsp.saddle_max(losses @ w, dsp.sets.simplex(w)).value:.2f}")
    7.00
    """
    Arguments("simplex", weights)
    return [weights >= 0, cp.sum(weights) == 1]


@rechecked
def cvar(
    weights: cp.Expression, /, level: float | cp.Expression, *, center: ExpressionLike | None = None
) -> list[cp.Constraint]:
    """The probabilities under which the worst mean loss is the conditional value at risk.

    They are those with weights <= center / (1 - level). At the level 0.95, the worst mean over
    this set is the mean of the worst 5% of outcomes.

    Parameters
    ----------
    weights : Expression
        The probability of each outcome: a vector variable, or an affine expression of some.
    level : float or Parameter
        At least 0, which gives the plain mean, and below 1.
    center : array_like or Parameter, optional
        The nominal probabilities, which sum to one. By default they are equal.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> losses, w = np.array([1, 2, 6, 10]), dsp.LocalVariable(4)
    >>> print(f"{dsp.saddle_max(losses @ w, dsp.sets.cvar(w, 0.5)).value:.2f}")
    8.00
    """
    check = Arguments("cvar", weights)
    weights = check.vector()
    level, center = check.size("level", level), check.distribution(center, weights.size)
    if not is_numeric(level):
        kept, center, zeros = _on_support(weights, center)
        return [*simplex(weights), *zeros, (1 - level) * kept <= center]
    if level >= 1:
        raise check.error(f"level must be below 1, such as 0.95 for the worst 5%, but is {level}")
    return [*simplex(weights), weights <= center / (1 - level)]


@rechecked
def kl_ball(
    weights: cp.Expression,
    /,
    radius: float | cp.Expression,
    *,
    center: ExpressionLike | None = None,
) -> list[cp.Constraint]:
    """The probabilities w near `center` in relative entropy: sum w_i log(w_i / center_i) <= radius.

    Parameters
    ----------
    weights : Expression
        The probability of each outcome: a vector variable, or an affine expression of some.
    radius : float or Parameter
        The largest Kullback-Leibler divergence, with the natural logarithm.
    center : array_like or Parameter, optional
        The nominal probabilities, which sum to one. By default they are equal. An outcome that
        has none can get none.

    Returns
    -------
    list of Constraint

    Examples
    --------
    This radius is the divergence of (0.8, 0.2) from (0.5, 0.5).

    >>> w, radius = dsp.LocalVariable(2), 0.8 * np.log(1.6) + 0.2 * np.log(0.4)
    >>> print(f"{dsp.saddle_max(w[0], dsp.sets.kl_ball(w, radius)).value:.2f}")
    0.80
    """
    check = Arguments("kl_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    if is_numeric(radius) and radius == 0:  # the cones would have no interior, nor the dual a best
        return [*simplex(weights), weights == center]
    kept, center, zeros = _on_support(weights, center)
    return [
        *simplex(weights),
        *zeros,
        _at_most(cp.sum(cp.rel_entr(kept, center)), radius, kept, center),
    ]


@rechecked
def chi2_ball(
    weights: cp.Expression,
    /,
    radius: float | cp.Expression,
    *,
    center: ExpressionLike | None = None,
) -> list[cp.Constraint]:
    """The probabilities w near `center` by Pearson: sum (w_i - center_i)^2 / center_i <= radius.

    The worst mean loss is the nominal mean plus sqrt(radius) standard deviations, as long as
    that drives no weight to zero.

    Parameters
    ----------
    weights : Expression
        The probability of each outcome: a vector variable, or an affine expression of some.
    radius : float or Parameter
        The largest chi-squared divergence.
    center : array_like or Parameter, optional
        The nominal probabilities, which sum to one. By default they are equal. An outcome that
        has none can get none.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> losses, w = np.array([0, 10]), dsp.LocalVariable(2)
    >>> print(f"{dsp.saddle_max(losses @ w, dsp.sets.chi2_ball(w, 0.16)).value:.2f}")
    7.00
    """
    check = Arguments("chi2_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    if not is_numeric(center):
        # Dividing by a Parameter is not DPP. These cones say (w_i - c_i)^2 <= terms_i c_i.
        terms = auxiliary(weights, weights.size, "divergence")
        cones = cp.SOC(terms + center, cp.vstack([2 * (weights - center), terms - center]), axis=0)
        return [*simplex(weights), cones, _at_most(cp.sum(terms), radius, weights, center)]
    kept, center, zeros = _on_support(weights, center)
    scaled = cp.multiply(1 / np.sqrt(center), kept - center)
    if is_numeric(radius):
        return [*simplex(weights), *zeros, cp.norm2(scaled) <= np.sqrt(radius)]
    return [*simplex(weights), *zeros, _at_most(cp.sum_squares(scaled), radius, kept, center)]


@rechecked
def tv_ball(
    weights: cp.Expression,
    /,
    radius: float | cp.Expression,
    *,
    center: ExpressionLike | None = None,
) -> list[cp.Constraint]:
    """The probabilities w near `center` in total variation: sum |w_i - center_i| / 2 <= radius.

    Parameters
    ----------
    weights : Expression
        The probability of each outcome: a vector variable, or an affine expression of some.
    radius : float or Parameter
        The most probability that may move from some outcomes to others.
    center : array_like or Parameter, optional
        The nominal probabilities, which sum to one. By default they are equal.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> losses, w = np.array([0, 10]), dsp.LocalVariable(2)
    >>> print(f"{dsp.saddle_max(losses @ w, dsp.sets.tv_ball(w, 0.1)).value:.2f}")
    6.00
    """
    check = Arguments("tv_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    return [*simplex(weights), cp.norm1(weights - center) <= 2 * radius]


@rechecked
def wasserstein_ball(
    weights: cp.Expression,
    /,
    radius: float | cp.Expression,
    *,
    cost: ExpressionLike,
    center: ExpressionLike | None = None,
) -> list[cp.Constraint]:
    """The probabilities on given points to which `center` can be moved at a cost within `radius`.

    The points stay where they are, so no outcome can be worse than the worst of them. To let the
    samples move, use `wasserstein`, which on the same data gives a far less optimistic value.

    Parameters
    ----------
    weights : Expression
        The probability of each point: a vector variable, or an affine expression of some.
    radius : float or Parameter
        The largest total cost.
    cost : array_like or Parameter
        ``cost[i, j]`` is the price of moving all the probability from point i of `center` to
        point j of `weights`. The two may have different points, such as the samples and a grid.
        Distances give the 1-Wasserstein ball; for the order p, pass distances**p and radius**p.
    center : array_like or Parameter, optional
        The nominal probabilities, one for each row of `cost`. By default they are equal.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> points, w = np.array([1, 2, 3]), dsp.LocalVariable(3)
    >>> near = dsp.sets.wasserstein_ball(w, 0.5, cost=np.abs(points[:, None] - points))
    >>> print(f"{dsp.saddle_max(points @ w, near).value:.2f}")
    2.50
    """
    check = Arguments("wasserstein_ball", weights)
    weights = check.vector()
    radius, cost = check.size("radius", radius), check.nonnegative("cost", check.data("cost", cost))
    if cost.ndim != 2 or cost.shape[1] != weights.size:
        raise check.error(
            f"cost must be a matrix with a column for each of the {weights.size} weights, but has "
            f"shape {cost.shape}"
        )
    center = check.distribution(center, cost.shape[0])
    if all(map(is_numeric, (radius, cost, center))):
        cheapest = center @ cost.min(axis=1)
        if cheapest > radius * (1 + 1e-12):
            raise check.error(
                f"the set is empty, because the cheapest transport costs {cheapest:g} and the "
                f"radius is {radius:g}"
            )
    plan = auxiliary(weights, cost.shape, "transport")
    return [
        plan >= 0,
        cp.sum(plan, axis=1) == center,
        cp.sum(plan, axis=0) == weights,
        cp.sum(cp.multiply(cost, plan)) <= radius,
    ]


def _at_most(divergence: cp.Expression, radius: Any, weights: Any, center: Any) -> cp.Constraint:
    return DivergenceBound(divergence, cp.Expression.cast_to_const(radius)).between(weights, center)


def _on_support(weights: cp.Expression, center: Any) -> tuple[Any, Any, list[cp.Constraint]]:
    """The weights and the centre where the centre is positive, and zeros for the other weights."""
    if not is_numeric(center) or center.all():
        return weights, center, []
    inside, outside = np.flatnonzero(center), np.flatnonzero(center == 0)
    return weights[inside], center[inside], [weights[outside] == 0]
