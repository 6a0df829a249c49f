"""A worst mean as worst points of rows: the function less the priced moments, on each support."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.analysis.ambiguity import Known, Plan, Replicas
from rules.analysis.averages import averaged, is_concave_choice
from rules.analysis.maxima import opened
from rules.analysis.preference import Declined
from rules.analysis.pricing import Moments, Priced, moments_of, priced, priced_by_row
from rules.analysis.slices import rows_of
from rules.analysis.worst_case import WorstMean
from rules.base import adapter
from rules.base.errors import DSPError
from rules.base.trees import Substitution, unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import Samples, means
from rules.language.recourse import stages_in
from rules.sparse.indices import Floats, blocks
from rules.sparse.reader import read
from rules.sparse.writer import Writer

NO_DISTRIBUTION = (
    "a worst distribution is known only for a maximum of concave pieces of real variables, such as "
    "pos(z - x), and not for a square, a norm or a second stage. Write the loss with cp.pos or "
    "cp.maximum if it can be."
)
# A loss with this many maxima may be a sum over entries, and is given the chance to split.
_MANY = 3

Choices = Sequence[Mapping[int, Floats]]  # each has the values of the boolean variables, by id


class PricedRows:
    """The ways to state the rows. Each gives the counterpart, or None if the rows have none."""

    def __init__(self, term: WorstMean) -> None:
        self._term, self._ambiguity, self._size = term, term.ambiguity, term.function.size
        f, self._rest = averaged(term)
        self._f = rows_of(read(f), np.arange(self._size), term.local)
        parts = getattr(self._ambiguity.components, "parts", ())
        self._shared = moments_of(self._ambiguity.moments)
        self._own = [moments_of([c for c in part if means([c])]) for part in parts]
        self._bounds = [*self._shared.bounds, *self._ambiguity.bounds]
        self._is_exact = is_concave_choice(term, self._ambiguity.restricted(), "Bounds on moments")
        self._own_prices = [*map(priced, self._own)] if any(m.bounds for m in self._own) else []
        if self._own_prices:
            self._inside, outside, more = _own_worths(term, self._own, self._own_prices)
            self._rest, self._bounds = self._rest + outside, self._bounds + more
        self._fewer = priced_by_row(self._shared, self._f + self._rest, self._ambiguity)
        self._prices = self._fewer or priced(self._shared)

    def by_lifts(self) -> Term | None:
        """With a new random variable above each curved function that the set averages."""
        copies = self._copies(by_entry=self._may_split())
        used = self._plan(copies, self._prices)
        worst = self._term.worst(used.rows, copies.source())
        if worst is None and copies.bound_the_moves():
            worst = self._term.worst(used.rows, copies.source())
        is_ball = isinstance(self._ambiguity.components, Samples)
        if worst is None and is_ball and stages_in([self._f]):
            self._term.decline(
                'Under sets.wasserstein, that takes p=1, norm=1 or "inf", and a support that '
                "is bounded on both sides, such as a sets.box."
            )
        # A distribution has to meet the moments that the function does not depend on, too.
        plan = self._plan(copies, priced(self._shared)) if self._fewer and self._size == 1 else used
        return self._total(used, worst, plan if self._size == 1 else None)

    def without_lifts(self, choices: Choices = ({},)) -> Term | None:
        """With the quadratics that the set averages in the rows themselves."""
        ambiguity, ball = self._ambiguity, self._ambiguity.components
        if isinstance(ball, Samples) and not (ball.p == 2 and (ball.norm == 2 or ball.z.size == 1)):
            return None
        lifts = [lift for moments in (self._shared, *self._own) for lift in moments.definitions]
        found = {h.id: g for h, g in lifts}
        for squares in (v for v in ambiguity.random if hasattr(v, "squared")):
            column = cp.reshape(squares.squared, (squares.squared.size, 1), order="F")
            found[squares.id] = column @ column.T
        if not found and not isinstance(ball, Samples):
            return None
        plans = []
        for fixed in choices:
            copies = Replicas(ambiguity, is_priced=False, fixed=fixed)
            copies.add_parts()
            plan = self._plan(copies, self._prices, Substitution.of(found))
            if isinstance(ball, Samples):
                far = cp.sum(cp.square(copies.shifts(ball)), axis=0)
                moved = Substitution.of({copies.joint[ball.moved.id].id: far})
                plan = plan._replace(rows=moved(plan.rows))
            plans.append(plan)
        return self._largest_of(plans)

    def for_each(self, choices: Choices) -> Term | None:
        """With the largest row over some values of the boolean variables."""
        plans = [self._plan(self._copies(fixed=fixed), self._prices) for fixed in choices]
        return self._largest_of(plans) or self.without_lifts(choices)

    def _largest_of(self, plans: list[Plan]) -> Term | None:
        each = []
        for plan in plans:
            if (worst := self._term.worst(plan.rows, plan.copies.source())) is None:
                return None
            each.append(worst)
        return self._total(plans[0], cp.maximum(*each) if each[1:] else each[0], Known(_unknown))

    def _copies(self, **options: Any) -> Replicas:
        copies = Replicas(self._ambiguity, self._shared.lifts, **options)
        copies.add_parts([each.lifts for each in self._own])
        return copies

    def _may_split(self) -> bool:
        ball, rows = self._ambiguity.components, opened(read(self._f), self._term.local).collected()
        if not isinstance(ball, Samples) or (ball.p, ball.norm) != (1, 1) or ball.z.size == 1:
            return False
        curved = [
            s
            for s in rows.functions
            if self._term.is_uncertain(s) and not isinstance(s.expression, adapter.Bilinear)
        ]
        return np.bincount(rows.matrix(curved)[0].rows).max(initial=0) >= _MANY if curved else False

    def _plan(self, copies: Replicas, prices: Priced, defined: Any = lambda paid: paid) -> Plan:
        rows = copies.stack.written(copies.stack(self._f - defined(prices.paid)))
        if self._own_prices:
            paid = [copies.within(k)(defined(own.paid)) for k, own in enumerate(self._own_prices)]
            rows += self._inside - cp.hstack(paid)
        if len(kept := blocks(self._ambiguity.weighted, self._size)) < rows.size:
            rows = Writer([])(
                read(rows_of(read(rows), kept, copies.local)).scatter(kept, rows.size)
            )

        def value(t: cp.Expression) -> cp.Expression | None:
            return _largest(self._term, self._mixed(t) + prices.worth + self._rest, self._bounds)

        return Plan(rows, copies, value)

    def _mixed(self, t: cp.Expression) -> cp.Expression:
        weights, size = self._ambiguity.weights, self._size
        return (
            weights @ t if size == 1 else cp.reshape(t, (size, weights.size), order="F") @ weights
        )

    def _total(self, used: Plan, worst: cp.Expression | None, plan: Any) -> Term | None:
        weights, to = (
            self._ambiguity.weights,
            partial(self._term.to, exact=self._is_exact, plan=plan),
        )
        if worst is None:
            return None
        if weights.is_constant() and weights.is_nonneg():
            others = used.value(cp.Constant(np.zeros(worst.size)))
            return None if others is None else to(self._mixed(worst) + others)
        total = used.value(t := cp.Variable(worst.size, name="t"))
        return None if total is None else to(total, [worst <= t])


def _unknown(values: Mapping[int, Any]) -> Any:
    raise DSPError(NO_DISTRIBUTION)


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
