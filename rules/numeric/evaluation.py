"""The value of an extremum, and its worst case, at given values of the free variables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.handoff import SOLVED
from rules.backend.program import Program
from rules.backend.route import Result
from rules.backend.scaling import from_data
from rules.backend.solving import Backend, Request
from rules.base import adapter
from rules.base.errors import DataError, DSPError
from rules.base.text import describe
from rules.base.trees import Substitution
from rules.language.atom import flat
from rules.language.extremum import Extremum, value_at
from rules.numeric.feasibility import Point, feasible_point
from rules.numeric.nudging import into_domain
from rules.sparse.indices import Floats
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import Probe, entry_of, owner_of, serial_of


class Response:
    """An extremum's value, and the points that attain its entries."""

    is_accurate = True

    def __init__(self, extremum: Extremum, value: Any, probes: list[tuple[Probe, Floats]]) -> None:
        self._extremum, self.value, self.probes = extremum, value, probes

    @cached_property
    def _spare(self) -> Point:
        return feasible_point(self._extremum)

    def point(self, variable: cp.Variable) -> Floats:
        """The variable in column-major order, one row for each entry. NaN where there is none."""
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


def with_values(extremum: Extremum, values: Mapping[int, Any]) -> Extremum:
    """The extremum with its free variables, given by id, and its Parameters made constants."""
    constants = {v.id: _constant(v, values[v.id]) for v in extremum.args}
    constants.update((p.id, cp.Constant(adapter.stored_value(p))) for p in extremum.parameters())
    return Substitution.of(constants)(extremum)


def _constant(variable: cp.Variable, value: Any) -> cp.Constant:
    """A solver's result may have the wrong sign by rounding, which DCP would not forgive."""
    if variable.is_nonneg() or variable.is_nonpos():
        value = np.maximum(value, 0) if variable.is_nonneg() else np.minimum(value, 0)
    return cp.Constant(value)


def best_response(extremum: Extremum, values: Mapping[int, Any]) -> Response:
    """Solve the inner problem, through its dual so that every entry is done at once."""
    fixed = with_values(extremum, values)
    infinite = np.full(extremum.shape, np.inf if extremum.maximizes else -np.inf)[()]
    try:
        payoff = into_domain(fixed.payoff)
    except DataError:
        return Response(fixed, infinite, [])
    response = _solve(fixed, payoff)
    if response is not None or fixed.size == 1:
        return response or Response(fixed, infinite, [])
    # Some entry is unbounded, and only one solve for each can tell which.
    entries, probes = np.ravel(infinite), []
    for row in range(fixed.size):
        alone = cp.multiply(np.eye(1, fixed.size, row)[0], cp.vec(payoff, order="F"))
        if single := _solve(fixed, alone):
            entries[row] = single.value[row]
            for probe, found in single.probes:
                mine = probe.rows == row
                probes.append(
                    (Probe(mine.sum(), probe.rows[mine], probe.targets[mine]), found[mine])
                )
    return Response(fixed, entries.reshape(extremum.shape, order="F"), probes)


@value_at.case
def _extremum_at(extremum: Extremum, values: Mapping[int, Any]) -> Any:
    return best_response(extremum, values).value


def _solve(fixed: Extremum, payoff: cp.Expression) -> Response | None:
    probed = Extremum(payoff, fixed.constraints, fixed.local_variables, fixed.maximizes, True)
    probed.bounds = fixed.bounds
    t = cp.Variable(payoff.shape, name="value")
    sign = 1.0 if fixed.maximizes else -1.0
    weights = cp.Parameter(payoff.size, value=np.ones(payoff.size))
    bounded = (probed if fixed.maximizes else -probed) <= t
    backend = Backend(Program(cp.Minimize(weights @ flat(t)), [bounded]))
    if payoff.size > 1:
        weights.value = _inverse_units(backend)
    result = backend.solve_accurately()
    status = result.status
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        feasible_point(fixed)
        return Response(fixed, np.full(payoff.shape, -sign * np.inf)[()], [])
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return None
    if status not in SOLVED:
        raise DSPError(f"could not evaluate {describe(fixed)}: the solver's status is {status}.")
    found = probe_values(backend.program, result) or []
    probes = [(probe, values / weights.value[probe.rows]) for probe, values in found]
    response = Response(fixed, sign * result.solution.primal_vars[t.id][()], probes)
    response.is_accurate = status == cp.OPTIMAL
    return response


def _inverse_units(backend: Backend) -> Floats:
    """Each entry is a problem of its own, and must count as much as one in larger units."""
    form = backend.route(Request(cp.CLARABEL, ignore_dpp=True)).form()
    return 1 / from_data(replace(form, c=0 * form.c)).columns[form.c != 0]


def probe_values(program: Program, result: Result) -> list[tuple[Probe, Floats]] | None:
    """The maximizers of a program's probed suprema; None if the solver gave no duals."""
    found: list[Any] = [(probe, result.sensitivity(probe)) for probe in program.maximizer_probes]
    return None if found and result.prices is None else found
