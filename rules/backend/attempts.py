"""Solving one form again, in other units or more accurately, until an answer holds."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.backend.close_up import is_contradicted
from rules.backend.handoff import Answer, Handoff
from rules.backend.request import Option, Request, shortened
from rules.backend.residuals import TOLERANCE
from rules.backend.route import Result
from rules.backend.scaling import Scaling, from_data, from_solution, is_near_one, spread
from rules.backend.units import has_large_rows, is_extreme, is_lost, keeping_costs
from rules.backend.verdict import SOLVED, is_certified, may_gain_digits, misses_a_row
from rules.base import adapter

_EITHER = cp.settings.INFEASIBLE_OR_UNBOUNDED
# The claims that there is no solution, each with its status where a doubt about it remains.
_CLAIMS = {
    cp.INFEASIBLE: cp.INFEASIBLE_INACCURATE,
    cp.UNBOUNDED: cp.UNBOUNDED_INACCURATE,
    _EITHER: _EITHER,
}
# A retry's factor on the solver's tolerances. A switch times its big M needs more digits.
_TIGHTER, _TIGHTER_FOR_INTEGERS = 1e-2, 1e-4
# A primal residual that is no worse than any.
_ROUNDING = 1e-12
# The share of its terms by which no solver's tolerance misses a row.
_PLAINLY = 1e-4
# The powers of two between the units of the columns at which a claim needs a second opinion.
_WIDE = 20
# An active-set method takes a few steps for each row and column. After this many it is cycling.
_STEPS, _STEPS_PER_LINE = 10_000, 50


class Attempt(NamedTuple):
    handoff: Handoff
    options: dict[str, Any]
    answer: Answer


class Attempts:
    """All that one call of `solve` has tried."""

    def __init__(self) -> None:
        self._tried: list[Attempt] = []
        self._seconds: dict[str, float] = {}
        self._elapsed = self._iterations = 0.0  # what is spent of the user's limits
        self._error: Exception | None = None  # the first that a solver raised
        self._is_contradicted = False

    def first(self, handoff: Handoff, request: Request) -> None:
        options = request.options_for(handoff.solver.name(), bool(len(handoff.form.integer)))
        self._run(handoff, options, request, is_retry=False)

    def retry(self, request: Request) -> None:
        """Go on from the last attempt until one holds, or nothing else is left to try."""
        if self.is_settled or not self._may_go_on(request):
            return
        first = self._tried[-1].handoff
        for scaling, options in self._alternatives(request):
            if not any(_is_same(each, first, scaling, options) for each in self._tried):
                handoff = Handoff(first.route, first.form, scaling, options)
                self._run(handoff, options, request, is_retry=True)
                if self.is_settled or not self._may_go_on(request):
                    return

    def compare_as_stated(self, request: Request) -> None:
        """A scaled answer has to beat the program as stated, if an offset may have cost it digits.

        Duals show how many digits it has. An integer program has none, so large rows are enough.
        """
        best = min(self._tried, key=self._rank)
        first, checked = best.handoff, best.answer.residuals
        if any(each.handoff.scaling is None for each in self._tried):
            return
        if len(first.form.integer):
            is_suspect = has_large_rows(first.form)
        else:
            is_suspect = checked is not None and may_gain_digits(checked)
        if not is_suspect or not self._may_go_on(request):
            return
        if not first.traits.is_first_order and not is_lost(first.form):
            options = request.options_for(first.solver.name(), bool(len(first.form.integer)))
            self._run(Handoff(first.route, first.form, None, options), options, request, True)

    def tell_apart(self, request: Request) -> None:
        """Ask a solver for any feasible point, where the objective may have confused it.

        It may be unable to tell infeasible from unbounded, or lose its way among huge costs.
        """
        best = min(self._tried, key=self._rank)
        first, status = best.handoff, best.answer.status
        is_curved = first.form.P is not None or not first.form.is_linear
        is_suspect = status == cp.INFEASIBLE and is_curved and is_extreme(first.scaled)
        if not (status == _EITHER or is_suspect) or not (
            self._may_go_on(request) and self._holds(best)
        ):
            return
        costless = replace(first.form, c=0 * first.form.c, P=None)
        handoff = Handoff(first.route, costless, first.scaling, best.options)
        self._run(handoff, best.options, request, is_retry=True)
        asked = self._tried.pop().answer.solution
        feasible = (cp.SOLVER_ERROR, None) if is_suspect else (cp.UNBOUNDED, -np.inf)
        outcomes = {cp.OPTIMAL: feasible, cp.INFEASIBLE: (cp.INFEASIBLE, np.inf)}
        for found in (each.answer.solution for each in self._tried):
            if found.status == status and asked.status in outcomes:
                found.status, found.opt_val = outcomes[asked.status]

    @property
    def is_settled(self) -> bool:
        return any(map(self._holds, self._tried))

    def result(self) -> Result:
        """The best answer, with the time of all. A doubt that remains lowers its status."""
        best = min(self._tried, key=self._rank)
        best = (
            self._cheapest_whole(best) if len(best.handoff.form.integer) else self._cheapest(best)
        )
        found = best.answer.solution
        if found.status == cp.SOLVER_ERROR and self._error is not None:
            raise self._error
        if best.answer.is_doubtful:
            found.status = cp.OPTIMAL_INACCURATE
        elif found.status in _CLAIMS and not self._holds(best) and _may_mislead(best.handoff):
            is_confirmed = any(each.answer.is_broken for each in self._tried)
            found.status = found.status if is_confirmed else _CLAIMS[found.status]
        found.attr = found.attr | self._seconds
        return best.handoff.result(best.answer)

    def _cheapest(self, best: Attempt) -> Attempt:
        """A point that is as feasible as the best, and costs less, is at least as good."""
        standard, found = best.answer.residuals, [(np.inf, best)]
        if standard is None or best.answer.status != cp.OPTIMAL or len(self._tried) == 1:
            return best
        for each in self._tried:
            answer, checked = each.answer, each.answer.residuals
            if answer.status != cp.OPTIMAL or answer.is_broken or answer.z is None or not checked:
                continue
            if best.answer.z is not None and checked.primal <= max(standard.primal, _ROUNDING):
                same = each._replace(answer=answer._replace(is_doubtful=best.answer.is_doubtful))
                found.append((answer.solution.opt_val + 2 * checked.gain, same))
        return min(found, key=lambda pair: pair[0])[1]

    def _cheapest_whole(self, best: Attempt) -> Attempt:
        """No duals tell which attempt found the optimal integers, so the cheapest point wins.

        A search that was cut short wins too, if its point shows that the others are not optimal.
        """
        if best.answer.status != cp.OPTIMAL or not self._holds(best):
            return best
        found = []
        for each in self._tried:
            answer, checked, value = (
                each.answer,
                each.answer.residuals,
                each.answer.solution.opt_val,
            )
            if checked is None or answer.is_broken or checked.primal > TOLERANCE:
                continue
            if self._holds(each):
                found.append((value, each))
            elif answer.status == cp.USER_LIMIT:
                found.append((value + TOLERANCE * max(abs(value), 1), each))
        return min(found, key=lambda pair: pair[0], default=(0, best))[1]

    def _left(self, request: Request) -> tuple[float, float]:
        """The seconds and the iterations that the user's limits still allow."""
        return request.seconds - self._elapsed, request.limit(Option.ITERATIONS) - self._iterations

    def _may_go_on(self, request: Request) -> bool:
        seconds, iterations = self._left(request)
        is_single = request.is_single(self._tried[-1].handoff.traits)
        return not is_single and seconds > 0 and iterations >= 1

    def _run(
        self, handoff: Handoff, options: dict[str, Any], request: Request, is_retry: bool
    ) -> None:
        warm, verbose = request.warm_start, request.solver_verbose
        given, start = _against_cycling(handoff, request) | options, perf_counter()
        try:
            if is_retry:
                raw = handoff.solve_afresh(warm, verbose, shortened(given, *self._left(request)))
            else:
                raw = handoff.solve_via_data(None, handoff.data, warm, verbose, given)
        except (cp.SolverError, ValueError, ArithmeticError) as error:
            self._error = self._error or error
            answer = Answer(adapter.Solution(cp.SOLVER_ERROR, None, {}, {}, {}))
        else:
            answer = handoff.answer(raw, request.checked_to)
        self._elapsed += perf_counter() - start
        self._iterations += max(answer.solution.attr.get(cp.settings.NUM_ITERS) or 0, 0)
        self._tried.append(Attempt(handoff, options, answer))
        self._look_closely()
        self._borrow_duals()
        answer = self._tried[-1].answer
        for name in (cp.settings.SOLVE_TIME, cp.settings.SETUP_TIME):
            if (spent := answer.solution.attr.get(name)) is not None:
                self._seconds[name] = self._seconds.get(name, 0) + spent
        if request.verbose:
            units = "as stated" if handoff.scaling is None else "scaled"
            doubt = ", in doubt" if answer.is_doubtful else ""
            checked = f" Residuals: {answer.residuals}." if answer.residuals else ""
            print(f"(DSP) {handoff.solver.name()}, {units}: {answer.status}{doubt}.{checked}")

    def _look_closely(self) -> None:
        """Once the constraints are seen to contradict each other, no point holds."""
        handoff, _, answer = self._tried[-1]
        is_due = handoff.scaling is not None or answer.status == cp.OPTIMAL
        if is_due and answer.x is not None and not self._is_contradicted:
            units = handoff.scaling or Scaling(
                np.ones(len(handoff.form.b)), np.ones(len(answer.x)), 1.0
            )
            self._is_contradicted = is_contradicted(handoff.form, units, answer.x)
        for k, each in enumerate(self._tried if self._is_contradicted else ()):
            if each.answer.status in SOLVED:
                broken = each.answer._replace(is_broken=True, is_doubtful=True)
                self._tried[k] = each._replace(answer=broken)

    def _borrow_duals(self) -> None:
        """The duals of the program as stated may clear the doubt about a scaled point."""
        last, _, lender = self._tried[-1]
        if last.scaling is not None or lender.z is None or lender.status not in SOLVED:
            return
        for k, each in enumerate(self._tried[:-1]):
            answer = each.answer
            if answer.is_doubtful and not answer.is_broken and each.handoff.form is last.form:
                is_cleared = answer.x is not None and is_certified(last.form, answer.x, lender.z)
                self._tried[k] = each._replace(answer=answer._replace(is_doubtful=not is_cleared))

    def _alternatives(self, request: Request) -> Iterator[tuple[Scaling | None, dict[str, Any]]]:
        """Units and options to try after the last attempt. Each may depend on those before it."""
        first, _, answer = self._tried[-1]
        form, name, is_integer = first.form, first.solver.name(), bool(len(first.form.integer))
        plain = request.options_for(name, is_integer)
        # With its default of 0.99 Clarabel stalls on one in three problems with thousands of
        # exponential cones, however they were dualized.
        careful = {"max_step_fraction": 0.85} if name == cp.CLARABEL else {}
        factor = _TIGHTER_FOR_INTEGERS if is_integer else _TIGHTER
        tighter = careful | request.options_for(name, is_integer, factor)
        if answer.status not in SOLVED:  # more accuracy would not have helped
            tighter = careful | plain

        if answer.status in SOLVED and not first.traits.needs_scaling:
            yield first.scaling, tighter
        if answer.status in SOLVED and first.traits.regularization:
            for scaling in (first.scaling, None):
                yield scaling, plain | {first.traits.regularization: 0.0}
        if (answer.status in _CLAIMS or answer.is_doubtful) and first.scaling is not None:
            yield None, plain
        if not (np.isfinite(form.A.data).all() and np.isfinite(form.c).all()):
            return
        units = keeping_costs(form, from_data(form))
        yield units, tighter
        for _ in range(2):
            best = min((each for each in self._tried if each.handoff.form is form), key=self._rank)
            if best.answer.x is not None:
                base = best.handoff.scaling or units
                near = base.then(from_solution(base(form), best.answer.x / base.columns))
                is_solved = best.answer.status in SOLVED
                more = careful | request.options_for(name, is_integer, factor if is_solved else 1)
                yield keeping_costs(form, near), more
        yield None, plain
        yield None, tighter

    def _holds(self, attempt: Attempt) -> bool:
        """A point holds by the check. A claim that there is none, if units cannot explain it."""
        handoff, _, answer = attempt
        if answer.status not in _CLAIMS:
            return answer.status == cp.OPTIMAL and not answer.is_doubtful
        scales_itself = not (handoff.traits.needs_scaling or handoff.traits.is_first_order)
        if handoff.scaling is None and scales_itself:
            if not is_extreme(handoff.form, answer.status != cp.INFEASIBLE):
                return True
        elif is_near_one(handoff.scaled) and not _may_have_drifted(handoff):
            return True
        return any(
            other.answer.status == answer.status
            and (other.handoff.scaling is None) != (handoff.scaling is None)
            for other in self._tried
        )

    def _leaks(self, attempt: Attempt) -> bool:
        """Whether a point of an integer program is one only by a big M times nearly zero.

        So it is if the program as stated was found infeasible, and the point misses a row.
        """
        form, x = attempt.handoff.form, attempt.answer.x
        claims = (each.handoff for each in self._tried if each.answer.status == cp.INFEASIBLE)
        is_denied = len(form.integer) and any(each.scaling is None for each in claims)
        return bool(is_denied) and x is not None and misses_a_row(form, x, _PLAINLY, every=True)

    def _rank(self, attempt: Attempt) -> tuple[int, float]:
        """Lower is better. A point that is nearly feasible outweighs a claim that there is none."""
        answer, checked = attempt.answer, attempt.answer.residuals
        if checked is None:
            if answer.status in _CLAIMS:
                return (3 if self._holds(attempt) else 5), float(
                    attempt.handoff.scaling is not None
                )
            if answer.status == cp.INFEASIBLE_INACCURATE and self._is_contradicted:
                return 5, 2.0
            return 8 + (answer.status == cp.SOLVER_ERROR), 0.0
        if answer.is_broken or self._leaks(attempt):
            return 6, checked.primal
        if answer.status == cp.OPTIMAL:
            return int(answer.is_doubtful), checked.error
        if checked.worst <= 10 * TOLERANCE:
            return 2, checked.worst
        if answer.status not in SOLVED:
            return 7, checked.worst
        return (4 if checked.primal <= 10 * TOLERANCE else 6), checked.worst


def _against_cycling(handoff: Handoff, request: Request) -> dict[str, int]:
    """A limit of our own, so that an attempt that would never end makes way for the next."""
    name = handoff.traits.cycling
    if not name or request.sets(name):
        return {}
    return {name: _STEPS + _STEPS_PER_LINE * sum(handoff.form.A.shape)}


def _may_have_drifted(handoff: Handoff) -> bool:
    """Whether the units are far apart although the data is not, so that the solution may be too."""
    is_wide = handoff.scaling is not None and spread(handoff.scaling) > _WIDE
    return is_wide and not is_extreme(handoff.form)


def _may_mislead(handoff: Handoff) -> bool:
    """Whether a claim that nothing has confirmed may well come from the units."""
    if handoff.scaling is None:
        return is_lost(handoff.form) or (
            handoff.traits.needs_scaling and is_extreme(handoff.form, False)
        )
    return is_extreme(handoff.scaled, False)


def _is_same(
    attempt: Attempt, like: Handoff, scaling: Scaling | None, options: dict[str, Any]
) -> bool:
    tried = attempt.handoff
    if tried.form is not like.form or attempt.options != options:
        return False
    if tried.scaling is None or scaling is None:
        return all(each is None or each.is_one for each in (tried.scaling, scaling))
    return tried.scaling.is_same(scaling)
