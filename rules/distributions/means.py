"""Worst cases over distributions, as worst cases over points."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Ambiguity, Copies, Plan, priced
from rules.analysis.averages import averaged
from rules.analysis.biaffine import is_biaffine
from rules.analysis.counterparts import Values, WorstPoints, points_at, values_of
from rules.analysis.worst_case import WorstMean, counterpart_of
from rules.base.curvature import is_affine
from rules.base.trees import nodes, unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Chosen,
    Expectation,
    Probability,
    TailRisk,
    has_distributions,
    means,
)
from rules.sparse.indices import Floats
from rules.sparse.writer import Writer


@rule
def on_the_support(term: WorstMean) -> Term | None:
    """sup f without an expectation  ->  the largest supremum over the support of a component"""
    if any(
        isinstance(node, Expectation | Probability | TailRisk) for node in nodes([term.function])
    ):
        return None
    ambiguity, size = term.ambiguity, term.function.size
    if not _has_its_components(term):
        return None
    ball = ambiguity.components
    if not has_distributions([term.function]) and (
        ball is None or getattr(ball, "p", np.inf) < np.inf
    ):
        plain = Extremum.of_set(
            [*ambiguity.support, *ambiguity.bounds], term.source.local_variables
        )
        worst = term.worst(term.function, plain)
        return (
            None
            if worst is None
            else term.to(worst, plan=WorstPoints(lambda values, v: points_at(worst, values, [v])))
        )
    copies = Copies(ambiguity)
    copies.add_parts()
    steady = Extremum.of_set(ambiguity.bounds, ambiguity.steady)
    each = term.worst(copies.stack.written(copies.stack(term.function)), copies.source(steady))
    if each is None:
        return None

    def points(values: Values, variable: cp.Variable) -> Floats:
        best = values_of(each, values).reshape(-1, size).argmax(axis=0)
        found = points_at(each, values, [copies.joint.get(variable.id, variable)])[
            best * size + np.arange(size)
        ]
        return found.reshape(size, -1, variable.size)[
            np.arange(size), best * (variable.id in copies.joint)
        ]

    return term.to(
        cp.max(cp.reshape(each, (size, ambiguity.number), order="F"), axis=1),
        plan=WorstPoints(points),
    )


def _has_its_components(term: WorstMean) -> bool:
    key = getattr(term.ambiguity.components, "key", None)
    if any(isinstance(node, Chosen) and node.key != key for node in nodes([term.function])):
        term.decline(
            "A rule made with per= needs that same set here: pass the list that it was given."
        )
        return False
    return True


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

    A component's own moments are priced in its own row. It is exact under Slater's condition on the
    moments, and is always safe.
    """
    if term.function.size > 1 or not _has_its_components(term):
        return None
    (f, rest), ambiguity = averaged(term), term.ambiguity
    shared = priced(ambiguity.moments)
    own = [
        priced([c for c in part if means([c])])
        for part in getattr(ambiguity.components, "parts", ())
    ]
    copies = Copies(ambiguity, shared.lifts)
    copies.add_parts([each.lifts for each in own])
    rows = copies.stack.written(copies.stack(f - shared.paid))
    if any(each.bounds for each in own):
        worths = [_largest(term, each.worth, each.bounds, ambiguity) for each in own]
        if any(worth is None for worth in worths):
            return None
        rows += cp.hstack(
            [
                worth - copies.within(k)(each.paid)
                for k, (each, worth) in enumerate(zip(own, worths, strict=True))
            ]
        )
    weights = (
        cp.Constant(np.ones(1)) if ambiguity.components is None else ambiguity.components.weights
    )
    if (worst := term.worst(rows, copies.source())) is None:
        return None

    def value(t: cp.Expression) -> cp.Expression | None:
        return _largest(
            term, weights @ t + shared.worth + rest, [*shared.bounds, *ambiguity.bounds], ambiguity
        )

    plan = Plan(rows, copies, value)
    if weights.is_constant() and weights.is_nonneg():
        others = value(cp.Constant(np.zeros(weights.size)))
        return None if others is None else term.to(weights @ worst + others, plan=plan)
    total = value(t := cp.Variable(weights.size, name="t"))
    return None if total is None else term.to(total, [worst <= t], plan=plan)


def _largest(
    term: WorstMean, f: cp.Expression, bounds: list[cp.Constraint], ambiguity: Any
) -> cp.Expression | None:
    """The supremum over moments and steady variables."""
    steady = {variable.id for variable in ambiguity.steady}
    local = unique([*variables_of(bounds), *[v for v in variables_of([f]) if v.id in steady]])
    return term.worst(f, Extremum.of_set(bounds, local)) if local else flat(f)
