"""The value of an extremum, and its worst case, at given values of the free variables."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from rules.analysis.ambiguity import Known, Plan
from rules.analysis.counterparts import (
    Counterpart,
    InRealParts,
    WorstPoints,
    active,
    into_domain_at,
    points_at,
)
from rules.analysis.dependence import dependence
from rules.analysis.pending import Pending, worst_vertex
from rules.analysis.worst_case import WorstCase, counterpart_of
from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.route import Result
from rules.backend.scaling import from_data
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter, context, limits
from rules.base.errors import DSPError, NoWorstPoint, ValuesNeeded
from rules.base.text import describe
from rules.base.trees import Node, Substitution, dense, evaluate, holds_dsp, nodes, variables_of
from rules.language.atom import flat
from rules.language.divergence import at_edges
from rules.language.extremum import Extremum, all_nodes, value_at
from rules.language.randomness import has_distributions, means
from rules.language.surfaces import Surface, surfaces_in
from rules.numeric.feasibility import Point, feasible_point
from rules.numeric.generation import solved
from rules.numeric.nudging import into_domain
from rules.numeric.projection import into_set
from rules.numeric.searching import search
from rules.shapes.lattices import is_whole
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import Kind, Probe, Symbol, entry_of, owner_of, serial_of

# The most entries of local variables that one solve reads back.
_PROBED = 50_000
# An entry this small beside the largest of its variable is zero.
_NOISE = 1e-17
# A row that adds less than this share of the heaviest to the objective is solved again without it.
_LIGHT, _REPEATS = 1e-3, 2


class Response:
    """An extremum's value, and the points that attain its entries."""

    is_accurate = True

    def __init__(self, extremum: Extremum, value: Any, probes: list[tuple[Probe, Floats]]) -> None:
        self._extremum, self.value, self.probes = extremum, value, probes
        self.pending: list[Callable[[], object]] = []  # solves that add to the probes

    @cached_property
    def _spare(self) -> Point:
        return feasible_point(self._extremum)

    def point(self, variable: cp.Variable) -> Floats:
        """The variable in column-major order, one row for each entry. NaN where there is none."""
        return into_set(self._extremum, variable, self._from_duals(variable))

    def _from_duals(self, variable: cp.Variable) -> Floats:
        limits.check(self._extremum.size * variable.size)
        while self.pending:
            self.pending.pop()()
        found = np.full((self._extremum.size, variable.size), np.nan)
        for probe, values in self.probes:
            mine = owner_of(probe.targets) == serial_of(variable)
            found[probe.rows[mine], entry_of(probe.targets[mine])] = values[mine]
        if not is_structured(variable) and not np.isnan(found).any():
            return found
        entries = read(variable)
        sources = entry_of(entries.columns)
        attained = np.isfinite(np.ravel(self.value, order="F"))
        missing = np.isnan(found[:, sources]) & attained[:, None]
        points = np.zeros_like(found)
        points[:, entries.rows] = found[:, sources]
        if missing.any():  # these cannot affect the entry, so any point of the set will do
            spare = np.ravel(self._spare[variable.id], order="F")[entries.rows]
            points[:, entries.rows] = np.where(missing, spare, found[:, sources])
        points[~attained] = np.nan
        return points


class _Restated(Response):
    """The value is that of the counterpart. The points are looked for when they are read."""

    def __init__(
        self, extremum: Extremum, counterpart: Counterpart, values: Mapping[int, Any]
    ) -> None:
        self._values, self._context = dict(values), context.current()
        self._plan = counterpart.plan
        if extremum.size > 1 and means([extremum.payoff]):
            least = self._row_by_row(extremum)
        else:
            least = _least(counterpart, self._values, self)
        value = (least if extremum.maximizes else -least).reshape(extremum.shape, order="F")[()]
        super().__init__(extremum, value, [])

    def _row_by_row(self, extremum: Extremum) -> Floats:
        """Together, an infinite mean would make the others infinite, and a large one inexact."""
        found, payoff = [], flat(extremum.payoff if extremum.maximizes else -extremum.payoff)
        for k in range(extremum.size):
            row = extremum.over(payoff[k])
            row.is_reformulated, row.is_exact, row.pieces = True, extremum.is_exact, extremum.pieces
            found.append(best_response(row, self._values))
        self.is_accurate = all(each.is_accurate for each in found)
        return np.array([each.value for each in found])

    @cached_property
    def _located(self) -> Response:
        with context.within(self._context):
            return best_response(
                self._extremum.over(active(self._extremum, self._values)), self._values
            )

    def point(self, variable: cp.Variable) -> Floats:
        attained = np.isfinite(np.ravel(self.value, order="F"))[:, None]
        if has_distributions(self._extremum.parts):
            if isinstance(self._plan, Plan) and self._plan.is_steady(variable):
                with context.within(self._context):
                    return steady_point(self._plan, self._values, variable)
            steady = self._plan.steady if isinstance(self._plan, Known) else None
            if steady is not None and any(v is variable for v in steady.local_variables):
                with context.within(self._context):
                    return np.where(attained, points_at(steady, self._values, [variable]), np.nan)
            if not isinstance(self._plan, WorstPoints):
                raise NoWorstPoint(
                    "an expectation has a worst distribution and no worst point. Read it with "
                    f".distribution({variable.name()}), from a constraint with one entry."
                )
            with context.within(self._context):
                return np.where(attained, self._plan.at(self._values, variable), np.nan)
        if not attained.any():
            return np.full((self._extremum.size, variable.size), np.nan)
        points = np.where(attained, self._located.point(variable), np.nan)
        for surface in surfaces_in(self._extremum.constraints):
            if surface.variables()[0] is variable:
                points = _on_the_surface(self._extremum, surface, points)
        return np.round(points) + 0.0 if is_whole(variable) else points


def _on_the_surface(extremum: Extremum, surface: Surface, points: Floats) -> Floats:
    """A worst point inside the ball is no worse on the surface, where its row's idle entries go."""
    variable = surface.variables()[0]
    rows, columns = dependence(extremum.payoff, frozenset([serial_of(variable)]))
    idle = (
        np.setdiff1d(np.arange(variable.size), entry_of(columns[rows == k]))
        for k in range(len(points))
    )
    return np.array([*map(surface.pushed_out, points, idle)])


class _Complex(Response):
    def __init__(self, extremum: Extremum, plan: InRealParts, values: Mapping[int, Any]) -> None:
        self._form, self._real = plan.form, best_response(plan.worst, plan.form.extended(values))
        value = self._real.value if extremum.maximizes else -self._real.value
        super().__init__(extremum, np.reshape(value, extremum.shape, order="F")[()], [])
        self.is_accurate = self._real.is_accurate

    def point(self, variable: cp.Variable) -> Floats:
        return self._form.joined(variable, self._real.point)


def steady_point(plan: Plan, values: Mapping[int, Any], variable: cp.Variable) -> Floats:
    """The worst value of a variable that is not random, such as the weights of a mixture."""
    known = Substitution.of({key: cp.Constant(value) for key, value in values.items()})
    t, source = cp.Variable(plan.rows.size), plan.copies.source()
    total, rows = (
        with_parameters(known(plan.value(t))),
        with_parameters(source.over(known(plan.rows))),
    )
    rows.is_reformulated, rows.is_exact = True, False
    if not isinstance(total, Extremum) or counterpart_of(total) is not None:
        raise NoWorstPoint(
            f"the worst value of {variable.name()} is known only where it enters linearly."
        )
    total.probed = True
    program = Program(cp.Minimize(cp.sum(total)), [rows <= t])
    probes = probe_values(program, Backend(program).solve_accurately())
    if not probes or not any(v is variable for v in total.local_variables):
        raise NoWorstPoint(f"{variable.name()} has no worst value here.")
    return Response(total.over(cp.Constant(0)), np.zeros(1), probes).point(variable)


def _least(counterpart: Counterpart, values: Mapping[int, Any], response: Response) -> Floats:
    new = {variable.id for variable in counterpart.variables}
    parts = [counterpart.expression, *counterpart.constraints]
    known = {v.id: _constant(v, values[v.id]) for v in variables_of(parts) if v.id not in new}
    if not new:
        inside = [node for node in nodes(parts) if isinstance(node, Extremum)]
        found = {id(node): best_response(node, values) for node in inside}
        response.is_accurate = all(each.is_accurate for each in found.values())

        def replace(node: Node) -> Node | None:
            if id(node) in found:
                return cp.Constant(found[id(node)].value)
            if isinstance(node, Pending):  # its search has to tell the plan from the data
                return cp.Constant(worst_vertex(node, values)[0])
            return known.get(node.id) if isinstance(node, cp.Variable) else None

        fixed, outside = into_domain(Substitution(replace)(counterpart.expression))
        with np.errstate(invalid="ignore"):
            return np.where(outside, np.inf, dense(evaluate(fixed, {})).ravel("F"))
    expression, *constraints = map(Substitution.of(known), parts)
    for k, constraint in enumerate(constraints):
        if isinstance(constraint, adapter.Inequality) and not holds_dsp(constraint):
            excess, outside = into_domain(constraint.expr)
            constraints[k] = excess <= 0
            if outside.any():
                return np.full(expression.size, np.inf)
    t = cp.Variable(expression.size)
    build = partial(Program, cp.Minimize(cp.sum(t)), [expression <= t, *constraints])
    result = solved(build, Backend.solve_accurately)[1]
    response.is_accurate = result.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return result.solution.primal_vars[t.id] if result.status in SOLVED else np.full(t.size, np.inf)


@active.case
def _active(extremum: Extremum, values: Mapping[int, Any]) -> cp.Expression:
    counterpart = counterpart_of(extremum)
    if counterpart is None:
        return flat(extremum.payoff if extremum.maximizes else -extremum.payoff)
    if counterpart.locate is not None:
        return counterpart.locate(values)
    _, points = search(with_values(extremum, values), 4, partial(best_response, values={}))
    columns = [Symbol(Kind.VARIABLE, v.size, v).columns for v in extremum.local_variables]
    return WorstCase(extremum.payoff, extremum, True, {}).pinned(points, np.concatenate(columns))


@points_at.case
def _points(extremum: Extremum, values: Mapping[int, Any], variables: list[cp.Variable]) -> Floats:
    response = best_response(extremum, values)
    return np.nan_to_num(np.hstack([response.point(variable) for variable in variables]))


@into_domain_at.case
def _nudged(expression: cp.Expression, values: Mapping[int, Any]) -> cp.Expression:
    known = {v.id: _constant(v, values[v.id]) for v in expression.variables()}
    return into_domain(Substitution.of(known)(expression))[0]


def with_parameters(extremum: cp.Expression) -> Any:
    constants = {p.id: cp.Constant(adapter.stored_value(p)) for p in extremum.parameters()}
    return Substitution.of(constants)(extremum)


def with_values(extremum: Extremum, values: Mapping[int, Any]) -> Extremum:
    """The extremum with its free variables, given by id, and its Parameters made constants."""
    constants = {v.id: _constant(v, values[v.id]) for v in extremum.inputs}
    constants.update((p.id, cp.Constant(adapter.stored_value(p))) for p in extremum.parameters())
    return Substitution.of(constants)(extremum)


def _constant(variable: cp.Variable, value: Any) -> cp.Constant:
    """Without a solver's noise: DCP would not forgive its sign, and scaling would magnify it."""
    if isinstance(value, np.ndarray):
        sizes = np.abs(value)
        value = np.where(sizes < _NOISE * sizes[sizes < np.inf].max(initial=0), 0, value)
    if variable.is_nonneg() or variable.is_nonpos():
        value = np.maximum(value, 0) if variable.is_nonneg() else np.minimum(value, 0)
    return cp.Constant(value)


def best_response(extremum: Extremum, values: Mapping[int, Any]) -> Response:
    """Solve the inner problem, through its dual so that every entry is done at once."""
    if extremum.is_reformulated and at_edges(all_nodes([extremum])):
        return best_response(with_parameters(extremum), values)
    try:
        counterpart = counterpart_of(extremum)
    except ValuesNeeded:
        return best_response(with_parameters(extremum), values)
    if counterpart is not None and isinstance(counterpart.plan, InRealParts):
        return _Complex(extremum, counterpart.plan, values)
    if counterpart is not None:
        return _Restated(extremum, counterpart, values)
    fixed = with_values(extremum, values)
    sign = 1.0 if extremum.maximizes else -1.0
    payoff, outside = into_domain(fixed.payoff)
    offset = sign * read(payoff).offset
    entries = np.where(np.isinf(offset) & ~outside, offset, np.inf)
    response, waiting = Response(fixed, None, []), [(np.isfinite(offset) & ~outside).nonzero()[0]]
    # Without its number, a row's units are those of its uncertain part.
    offset = np.nan_to_num(offset, posinf=0, neginf=0)
    payoff = flat(payoff if sign > 0 else -payoff) - offset
    # Each entry's point takes a whole copy of the set, so many of them wait until they are read.
    at_once = max(_PROBED // max(sum(variable.size for variable in fixed.local_variables), 1), 1)
    probed = payoff.size <= at_once
    while waiting:
        rows = waiting.pop()
        if len(rows) and not _solve(fixed, payoff, rows, entries, response, probed):
            # Some entry is unbounded, and only solving them apart can tell which.
            waiting += np.array_split(rows, 2) if len(rows) > 1 else []
    (finite,) = np.isfinite(entries).nonzero()
    for start in range(0, len(finite), at_once) if payoff.size > at_once else ():
        rows = finite[start : start + at_once]
        response.pending.append(
            partial(_solve, fixed, payoff, rows, entries.copy(), response, True)
        )
    response.value = (sign * (entries + offset)).reshape(extremum.shape, order="F")[()]
    return response


@value_at.case
def _extremum_at(extremum: Extremum, values: Mapping[int, Any]) -> Any:
    return best_response(extremum, values).value


def _solve(
    fixed: Extremum,
    payoff: cp.Expression,
    rows: Ints,
    entries: Floats,
    response: Response,
    probed: bool,
    repeats: int = _REPEATS,
) -> bool:
    """Fill in the suprema of some rows, and their probes. False if one is infinite."""
    whole = payoff
    if len(rows) < payoff.size:  # a row that is minus infinity is not dualized
        others = np.full(payoff.size, -np.inf)
        others[rows] = 0
        payoff = scatter(payoff, rows) + others
    t, weights = (
        cp.Variable(len(rows), name="value"),
        cp.Parameter(len(rows), value=np.ones(len(rows))),
    )
    worst = fixed.over(payoff, probed=probed)
    bounded = (worst if len(rows) == payoff.size else worst[rows]) <= t
    backend = Backend(Program(cp.Minimize(weights @ t), [bounded]))
    if len(rows) > 1:
        weights.value = inverse_units(backend)
    result = backend.solve_accurately()
    if len(rows) == 1 and result.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        with contextlib.suppress(cp.SolverError):  # a linear program gets a second opinion
            second = backend.solve_accurately(exact=True)
            result = second if second.status == cp.OPTIMAL else result
    if result.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return False
    if result.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        feasible_point(fixed)
        entries[rows] = -np.inf if len(rows) == 1 else np.inf
        return len(rows) == 1
    if result.status not in SOLVED:
        raise DSPError(
            f"could not evaluate {describe(fixed)}: the solver's status is {result.status}."
        )
    entries[rows], prices = result.solution.primal_vars[t.id], np.full(payoff.size, np.nan)
    prices[rows] = weights.value
    for probe, values in probe_values(backend.program, result) or []:
        mine = np.isfinite(prices[probe.rows])
        own = Probe(int(mine.sum()), probe.rows[mine], probe.targets[mine])
        response.probes.append((own, values[mine] / prices[own.rows]))
    response.is_accurate &= result.status == cp.OPTIMAL
    shares = np.abs(weights.value * entries[rows])
    if repeats and len(light := rows[shares < _LIGHT * shares.max()]):
        _solve(fixed, whole, light, entries, response, probed, repeats - 1)
    return True


def scatter(vector: cp.Expression, rows: Ints) -> cp.Expression:
    """A vector with zeros in all rows but some, even where it was infinite."""
    places = np.full(vector.size, vector.size)
    places[rows] = rows
    return cp.hstack([vector, np.zeros(1)])[places]


def inverse_units(backend: Backend) -> Floats:
    """Each entry is a problem of its own, and must count as much as one in larger units."""
    form = backend.route(Request(cp.CLARABEL, ignore_dpp=True)).form()
    return 1 / from_data(replace(form, c=0 * form.c)).columns[form.c != 0]


def probe_values(program: Program, result: Result) -> list[tuple[Probe, Floats]] | None:
    """The maximizers of a program's probed suprema; None if the solver gave no duals."""
    found: list[Any] = [(probe, result.sensitivity(probe)) for probe in program.maximizer_probes]
    return None if found and result.prices is None else found
