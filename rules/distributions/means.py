"""Worst cases over distributions, as worst cases over points."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.ambiguity import Plan, Replicas
from rules.analysis.averages import averaged
from rules.analysis.preference import Declined
from rules.analysis.pricing import Moments, Priced, moments_of, priced, priced_by_row
from rules.analysis.slices import rows_of
from rules.analysis.worst_case import WorstMean
from rules.base.trees import unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Expectation,
    means,
)
from rules.shapes.lattices import is_whole
from rules.sparse.indices import blocks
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
    return None if term.function.size > 1 else _by_prices(term)


@rule(shortcut=True)
def means_together(term: WorstMean) -> Term | None:
    """sup (E f, E g)  ->  the rows of `expectation_to_rows` for all the entries at once

    Each entry prices only the moments that the set ties to it. It needs finite bounds on the
    entries, and no moments within components.
    """
    parts = getattr(term.ambiguity.components, "parts", ())
    if term.function.size == 1 or means(c for part in parts for c in part):
        return None
    return _by_prices(term) if np.isfinite(term.entries.offset).all() else None


def _by_prices(term: WorstMean) -> Term | None:
    (f, rest), ambiguity, size = averaged(term), term.ambiguity, term.function.size
    f, shared = rows_of(read(f), np.arange(size), term.local), moments_of(ambiguity.moments)
    parts, weights = getattr(ambiguity.components, "parts", ()), ambiguity.weights
    own = [moments_of([c for c in part if means([c])]) for part in parts]
    copies, bounds = Replicas(ambiguity, shared.lifts), [*shared.bounds, *ambiguity.bounds]
    copies.add_parts([each.lifts for each in own])
    is_exact = not ambiguity.restricts_by_moments([*filter(is_whole, ambiguity.steady)])
    if not is_exact and term.is_exact:
        return term.decline(
            "Bounds on moments are priced exactly only where the unknowns in them, and the weights "
            "of a mixture, are not integers."
        )
    added: Any = 0
    if any(each.bounds for each in own):
        prices = [*map(priced, own)]
        inside, outside, more = _own_worths(term, own, prices)
        added = inside - cp.hstack([copies.within(k)(each.paid) for k, each in enumerate(prices)])
        rest, bounds = rest + outside, bounds + more

    def plan_for(prices: Priced) -> Plan:
        rows = copies.stack.written(copies.stack(f - prices.paid))
        rows = rows if isinstance(added, int) else rows + added
        if len(kept := blocks(ambiguity.weighted, size)) < rows.size:
            rows = Writer([])(
                read(rows_of(read(rows), kept, copies.local)).scatter(kept, rows.size)
            )
        return Plan(rows, copies, lambda t: _largest(term, mixed(t) + prices.worth + rest, bounds))

    def mixed(t: cp.Expression) -> cp.Expression:
        return (
            weights @ t if size == 1 else cp.reshape(t, (size, weights.size), order="F") @ weights
        )

    fewer = priced_by_row(shared, f, ambiguity)
    used = plan_for(fewer or priced(shared))
    # A distribution has to meet the moments that the function does not depend on, too.
    plan = None if size > 1 else plan_for(priced(shared)) if fewer else used
    worst = term.worst(used.rows, copies.source())
    if worst is None and copies.bound_the_moves():
        worst = term.worst(used.rows, copies.source())
    if worst is None:
        return None
    if weights.is_constant() and weights.is_nonneg():
        others = used.value(cp.Constant(np.zeros(worst.size)))
        return None if others is None else term.to(mixed(worst) + others, exact=is_exact, plan=plan)
    total = used.value(t := cp.Variable(worst.size, name="t"))
    return None if total is None else term.to(total, [worst <= t], exact=is_exact, plan=plan)


def _own_worths(
    term: WorstMean, own: list[Moments], prices: list[Priced]
) -> tuple[Any, Any, list[cp.Constraint]]:
    """What the components' own moments add to their rows, or else to the total, over more bounds.

    An unknown in them, such as a mean that they share, has one value for all.
    """
    ambiguity, bounds = term.ambiguity, [c for each in own for c in each.bounds]
    if not (unknowns := ambiguity.tied_to_moments(bounds)):
        worths = [_largest(term, p.worth, each.bounds) for p, each in zip(prices, own, strict=True)]
        if any(worth is None for worth in worths):
            raise Declined
        return cp.hstack(worths), 0, []
    if not ambiguity.weights.is_constant():
        raise Declined(
            f"The moments of the components hold the unknown {unknowns[0].name()}, and their "
            "weights are unknown too. Give numbers for one of the two."
        )
    return 0, ambiguity.weights @ cp.hstack([each.worth for each in prices]), bounds


def _largest(
    term: WorstMean, f: cp.Expression, bounds: list[cp.Constraint]
) -> cp.Expression | None:
    """The supremum over moments and steady variables."""
    steady = {variable.id for variable in term.ambiguity.steady}
    local = unique([*variables_of(bounds), *[v for v in variables_of([f]) if v.id in steady]])
    return term.worst(f, Extremum.of_set(bounds, local)) if local else flat(f)
