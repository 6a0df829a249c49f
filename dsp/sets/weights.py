"""Sets of weights on samples. `center` is the nominal distribution, and is uniform by default."""

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.sets.arguments import Arguments, auxiliary, is_numeric
from dsp.sets.rechecks import rechecked
from rules.language.divergence import DivergenceBound


def simplex(weights: cp.Expression, /) -> list[cp.Constraint]:
    """The weights are nonnegative and sum to one."""
    Arguments("simplex", weights)
    return [weights >= 0, cp.sum(weights) == 1]


@rechecked
def cvar(weights: cp.Expression, /, level: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions with weights <= center / (1 - level), for 0 <= level < 1.

    The worst expected loss over this set is the conditional value at risk: at level 0.95, the
    mean of the worst 5% of outcomes.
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
def kl_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum w_i log(w_i / center_i) <= radius."""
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
def chi2_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum (w_i - center_i)^2 / center_i <= radius (Pearson's divergence)."""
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
def tv_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum |w_i - center_i| / 2 <= radius: at most that much mass moves."""
    check = Arguments("tv_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    return [*simplex(weights), cp.norm1(weights - center) <= 2 * radius]


@rechecked
def wasserstein_ball(
    weights: cp.Expression, /, radius: Any, *, cost: Any, center: Any = None
) -> list[cp.Constraint]:
    """Distributions to which `center` can be transported at a total cost of at most `radius`.

    cost[i, j] is the price of moving unit mass from point i of `center` to point j of `weights`.
    The two may live on different points, such as the samples and a grid. With distances as costs
    this is the 1-Wasserstein ball; for order p, pass distances**p and radius**p.

    The points stay where they are, so no outcome can be worse than the worst of them. To let the
    samples move, use `wasserstein`, which on the same data gives a far less optimistic value.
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
    """Both where `center` is positive, and the constraint that the other weights are zero."""
    if not is_numeric(center) or center.all():
        return weights, center, []
    inside, outside = np.flatnonzero(center), np.flatnonzero(center == 0)
    return weights[inside], center[inside], [weights[outside] == 0]
