"""Worst cases over distributions, as worst cases over points."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Ambiguity, Plan, Priced, Replicas, priced
from rules.analysis.averages import averaged
from rules.analysis.biaffine import is_biaffine
from rules.analysis.preference import Declined
from rules.analysis.slices import rows_of
from rules.analysis.worst_case import WorstMean, counterpart_of
from rules.base.curvature import is_affine
from rules.base.trees import unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Expectation,
    TailRisk,
    means,
)
from rules.sparse.reader import read
from rules.sparse.writer import Writer


@rule
def each_mean_apart(term: WorstMean) -> Term | None:
    """sup (E f, E g)  ->  (sup E f, sup E g), since each row has its own worst distribution"""
    if term.function.size == 1:
        return None
    rows = [
        Writer([])(term.entries.take(np.array([k])).pruned()) for k in range(term.function.size)
    ]
    parts = [term.worst(row) for row in rows]
    return None if any(part is None for part in parts) else term.to(cp.hstack(parts))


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
    return term.to(worst, exact=exact, plan=getattr(counterpart_of(worst), "plan", None))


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


@rule
def expectation_to_rows(term: WorstMean) -> Term | None:
    """sup E f, with E g in M  ->  inf sum_s w_s t_s + support(M, l) over f - <l, g> <= t_s on each
    support Z_s

    A component's own moments are priced in its own row, and one without weight has no row. It is
    exact under Slater's condition on the moments, and is always safe.
    """
    if term.function.size > 1:
        return None
    (f, rest), ambiguity = averaged(term), term.ambiguity
    shared, weights = priced(ambiguity.moments), ambiguity.weights
    own = [priced([c for c in p if means([c])]) for p in getattr(ambiguity.components, "parts", ())]
    copies = Replicas(ambiguity, shared.lifts)
    copies.add_parts([each.lifts for each in own])
    rows, bounds = (
        copies.stack.written(copies.stack(f - shared.paid)),
        [*shared.bounds, *ambiguity.bounds],
    )
    if any(each.bounds for each in own):
        inside, outside, more = _own_worths(term, own)
        rows += inside - cp.hstack([copies.within(k)(each.paid) for k, each in enumerate(own)])
        rest, bounds = rest + outside, bounds + more
    if len(kept := ambiguity.weighted) < rows.size:
        rows = Writer([])(read(rows_of(read(rows), kept, copies.local)).scatter(kept, rows.size))
    if (worst := term.worst(rows, copies.source())) is None:
        return None

    def value(t: cp.Expression) -> cp.Expression | None:
        return _largest(term, weights @ t + shared.worth + rest, bounds)

    plan = Plan(rows, copies, value)
    if weights.is_constant() and weights.is_nonneg():
        others = value(cp.Constant(np.zeros(weights.size)))
        return None if others is None else term.to(weights @ worst + others, plan=plan)
    total = value(t := cp.Variable(weights.size, name="t"))
    return None if total is None else term.to(total, [worst <= t], plan=plan)


def _own_worths(term: WorstMean, own: list[Priced]) -> tuple[Any, Any, list[cp.Constraint]]:
    """What the components' own moments add to their rows, or else to the total, over more bounds.

    An unknown in them, such as a mean that they share, has one value for all.
    """
    ambiguity, bounds = term.ambiguity, [c for each in own for c in each.bounds]
    if not (unknowns := ambiguity.tied_to_moments(bounds)):
        worths = [_largest(term, each.worth, each.bounds) for each in own]
        if any(worth is None for worth in worths):
            raise Declined
        return cp.hstack(worths), 0, []
    if not ambiguity.weights.is_constant():
        raise Declined(
            f"The moments of the components hold the unknown {unknowns[0].name()}, and their "
            "weights are unknown too. Give numbers for one of the two."
        )
    return 0, ambiguity.weights @ cp.hstack([each.worth for each in own]), bounds


def _largest(
    term: WorstMean, f: cp.Expression, bounds: list[cp.Constraint]
) -> cp.Expression | None:
    """The supremum over moments and steady variables."""
    steady = {variable.id for variable in term.ambiguity.steady}
    local = unique([*variables_of(bounds), *[v for v in variables_of([f]) if v.id in steady]])
    return term.worst(f, Extremum.of_set(bounds, local)) if local else flat(f)
