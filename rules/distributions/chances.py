"""Bounds on a probability."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Ambiguity, Known
from rules.analysis.biaffine import is_biaffine
from rules.analysis.counterparts import Values, points_at
from rules.analysis.worst_case import WorstMean, counterpart_of
from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.trees import evaluate, parameters_of, variables_of
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation, TailRisk, means, without_means
from rules.sparse.indices import Floats


@rule(shortcut=True)
def chance_by_cone(term: WorstMean, risk: TailRisk) -> Term | None:
    """P(a'z + b <= 0) >= p  ->  a'm + b + sqrt(p / (1 - p)) |C^(1/2) a| <= 0

    It needs one affine row, a number p, and the set of `sets.moments` with a known mean m and
    nothing else. That is the worst case of the row over an ellipsoid about m.
    """
    (excess, level), ambiguity = risk.args, term.ambiguity
    if excess.size > 1 or level.parameters() or level.value == 1 or ambiguity.steady:
        return None
    if (found := _standardized(ambiguity)) is None or not is_biaffine(excess, term.local):
        return None
    (standard, scale), p = found, float(level.value)
    variables = [v for v in ambiguity.random if not hasattr(v, "is_lift")]
    radius = (scale * p / (1 - p)) ** 0.5
    ellipsoid, centre = (
        Extremum.of_set([*ambiguity.true_support, bound], variables)
        for bound in (cp.norm2(standard) <= radius, standard == 0)
    )
    if (worst := term.worst(excess, ellipsoid)) is None:
        return None

    def two_points(values: Values) -> tuple[dict[int, Floats], Floats]:
        """The worst point with the weight 1 - p, and the point that balances it."""
        points = {}
        for v in variables:
            far, mean = (points_at(each, values, [v]) for each in (worst, centre.over(excess)))
            points[v.id] = np.vstack([far, mean - (far - mean) * (1 - p) / p])
        return points, np.array([1 - p, p])

    return term.to(worst, plan=Known(two_points))


def _standardized(ambiguity: Ambiguity) -> tuple[cp.Variable, float] | None:
    """The s and the c of a set that says only z = m + F s, E s = 0 and E s s' <= c I."""
    counts = len(ambiguity.support), len(ambiguity.moments)
    if ambiguity.components is not None or counts != (2, 2):
        return None
    second, first = ambiguity.moments
    squares, standard = (variables_of([moment]) for moment in ambiguity.moments)
    if not (isinstance(second, cp.PSD) and isinstance(first, adapter.Equality)):
        return None
    if not (hasattr(squares[0], "is_lift") and hasattr(standard[0], "is_standardized")):
        return None
    if parameters_of([second]) or not _has_only_two_moments(ambiguity):
        return None
    bound = evaluate(without_means(second.expr), {squares[0].id: np.zeros(squares[0].shape)})
    return standard[0], float(bound[0, 0])


@rule
def chance_by_cvar(term: WorstMean, risk: TailRisk) -> Term | None:
    """P(g <= 0) >= a  ->  inf t + sup E pos(g - t) / (1 - a) <= 0

    It is exact for one affine row under first and second moments with no bound on the support, and
    is otherwise a safe restriction.
    """
    (excess, level), t, ambiguity = risk.args, cp.Variable(name="t"), term.ambiguity
    if not level.parameters() and level.value == 1:
        worst = term.worst(cp.max(excess))
        return (
            None
            if worst is None
            else term.to(worst, plan=getattr(counterpart_of(worst), "plan", None))
        )
    exact = (
        _has_only_two_moments(ambiguity) and excess.size == 1 and is_biaffine(excess, term.local)
    )
    if not exact and term.is_exact:
        return term.decline(
            "A probability is exact for one affine row under a mean and a covariance, with no "
            "bound on the support."
        )
    tail = Expectation(cp.pos((cp.max(excess) if excess.size > 1 else cp.sum(excess)) - t))
    worst = term.worst(
        (1 - level) * t + tail if level.parameters() else t + tail / (1 - level.value)
    )
    if worst is None:
        return None
    plan = getattr(counterpart_of(worst), "plan", None)
    if not level.parameters():
        return term.to(worst, exact=exact, plan=plan)
    value = cp.Variable(name="risk")  # dividing by 1 - level would not be DPP
    return term.to(value, [worst <= (1 - level) * value], exact=exact, plan=plan)


def _has_only_two_moments(ambiguity: Ambiguity) -> bool:
    averaged = [mean.args[0] for mean in means(ambiguity.moments)]
    is_quadratic = all((g.is_quadratic() and not g.is_pwl()) or is_affine(g) for g in averaged)
    is_free = all(
        any(hasattr(v, "is_standardized") for v in c.variables()) for c in ambiguity.support
    )
    is_plain = not any(
        a for v in ambiguity.random for k, a in v.attributes.items() if k != "symmetric"
    )
    return is_quadratic and is_free and is_plain and ambiguity.components is None
