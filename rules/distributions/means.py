"""Worst cases over distributions, as worst cases over points."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Plan, Priced, Replicas, priced
from rules.analysis.averages import averaged
from rules.analysis.preference import Declined
from rules.analysis.slices import rows_of
from rules.analysis.worst_case import WorstMean
from rules.base.trees import unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Expectation,
    means,
)
from rules.sparse.reader import read
from rules.sparse.writer import Writer


@rule
def each_mean_apart(term: WorstMean) -> Term | None:
    """sup (E f, E g)  ->  (sup E f, sup E g), since each row has its own worst distribution"""
    if term.function.size == 1:
        return None
    f, rest = map(read, averaged(term))
    rows = [
        Expectation(rows_of(f, k, term.local)) + rows_of(rest, k, term.local)
        for k in np.arange(f.size)[:, None]
    ]
    parts = [term.worst(row) for row in rows]
    return None if any(part is None for part in parts) else term.to(cp.hstack(parts))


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
