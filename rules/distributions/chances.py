"""Bounds on a probability."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Ambiguity, Known
from rules.analysis.biaffine import curvature_in, is_biaffine
from rules.analysis.counterparts import Values, points_at
from rules.analysis.worst_case import WorstMean, counterpart_of
from rules.base import adapter
from rules.base.trees import evaluate, parameters_of, variables_of
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation, TailRisk, without_means
from rules.shapes.lattices import is_whole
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
    is_declared = any(
        v.attributes[k] for v in ambiguity.random for k in v.attributes if k != "symmetric"
    )
    if parameters_of([second]) or is_declared:
        return None
    bound = evaluate(without_means(second.expr), {squares[0].id: np.zeros(squares[0].shape)})
    return standard[0], float(bound[0, 0])


@rule
def chance_by_cvar(term: WorstMean, risk: TailRisk) -> Term | None:
    """P(g <= 0) >= a  ->  inf t + sup E pos(g - t) / (1 - a) <= 0

    It is exact for one row g that is concave in z, under a convex support and bounds on moments,
    since the tail can then be merged into its mean. Otherwise it is a safe restriction.
    """
    (excess, level), t, ambiguity = risk.args, cp.Variable(name="t"), term.ambiguity
    if not level.parameters() and level.value == 1:
        worst = term.worst(cp.max(excess))
        return (
            None
            if worst is None
            else term.to(worst, plan=getattr(counterpart_of(worst), "plan", None))
        )
    is_convex_set = ambiguity.components is None and not any(
        map(is_whole, term.source.local_variables)
    )
    exact = is_convex_set and excess.size == 1 and curvature_in(excess, term.moving).is_concave()
    if not exact and term.is_exact:
        return term.decline(
            "A probability is exact for one row that is affine or concave in the random variables, "
            "under a support and bounds on moments."
            + " This set is a Wasserstein ball or a mixture."
            * (ambiguity.components is not None)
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
