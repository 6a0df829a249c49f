"""The value of an extremum, and its worst case, at given values of the free variables."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rules import adapter
from rules.atom import SaddleAtom
from rules.errors import DataError, DSPError
from rules.extremum import Extremum
from rules.feasibility import Point, feasible_point
from rules.program import Program
from rules.solvers import SOLVED, solve_accurately
from rules.sparse.indices import Floats
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import ENTRY, SHIFT, Probe, serial_of
from rules.text import describe
from rules.trees import Substitution, dense, evaluate

# How far outside a domain the result of a first-order solver may lie.
_SOLVER_TOLERANCE = 1e-4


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
            mine = probe.targets >> SHIFT == serial_of(variable)
            found[probe.rows[mine], probe.targets[mine] & ENTRY] = values[mine]
        if not is_structured(variable) and not np.isnan(found).any():
            return found
        entries = read(variable)
        sources = entries.columns & ENTRY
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


def _into_domain(node: Any) -> Any:
    """An atom whose constant argument a solver has left just outside the domain, moved onto it."""
    if not isinstance(node, SaddleAtom):
        return None
    atom = node.copy([Substitution(_into_domain)(arg) for arg in node.args])
    excess = atom.excess()
    if excess > _SOLVER_TOLERANCE:
        raise DataError(f"{describe(atom)} is outside its domain.")
    for place, argument in enumerate(atom.args[:2] if excess > 0 else ()):
        if argument.is_constant():
            value = dense(evaluate(argument, {}))
            for nearby in _nearby(value):
                args = [*atom.args[:place], cp.Constant(nearby), *atom.args[place + 1 :]]
                close = np.abs(nearby - value).max() <= _SOLVER_TOLERANCE * max(
                    1, np.abs(value).sum()
                )
                if close and atom.copy(args).excess() < excess / 2:
                    return atom.copy(args)
    return atom


def _nearby(value: Floats) -> Iterator[Floats]:
    """The nearest PSD matrix and the nearest nonnegative array, which most domains are."""
    if value.ndim == 2 and value.shape[0] == value.shape[1]:
        spectrum, basis = np.linalg.eigh((value + value.T) / 2)
        yield value - (basis * np.minimum(spectrum, 0)) @ basis.T
    yield np.maximum(value, 0)


def best_response(extremum: Extremum, values: Mapping[int, Any]) -> Response:
    """Solve the inner problem, through its dual so that every entry is done at once."""
    fixed = with_values(extremum, values)
    infinite = np.full(extremum.shape, np.inf if extremum.maximizes else -np.inf)[()]
    try:
        fixed = Substitution(_into_domain)(fixed)
    except DataError:
        return Response(fixed, infinite, [])
    response = _solve(fixed, fixed.payoff)
    if response is not None or fixed.size == 1:
        return response or Response(fixed, infinite, [])
    # Some entry is unbounded, and only one solve for each can tell which.
    entries, probes = np.ravel(infinite), []
    for row in range(fixed.size):
        alone = cp.multiply(np.eye(1, fixed.size, row)[0], cp.vec(fixed.payoff, order="F"))
        if single := _solve(fixed, alone):
            entries[row] = single.value[row]
            for probe, found in single.probes:
                mine = probe.rows == row
                probes.append(
                    (Probe(mine.sum(), probe.rows[mine], probe.targets[mine]), found[mine])
                )
    return Response(fixed, entries.reshape(extremum.shape, order="F"), probes)


def _solve(fixed: Extremum, payoff: cp.Expression) -> Response | None:
    probed = Extremum(payoff, fixed.constraints, fixed.local_variables, fixed.maximizes, True)
    probed.bounds = fixed.bounds
    t = cp.Variable(payoff.shape, name="value")
    sign = 1.0 if fixed.maximizes else -1.0
    program = Program(cp.Minimize(cp.sum(t)), [(probed if fixed.maximizes else -probed) <= t])
    solve_accurately(program.problem)
    status = program.problem.status
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        feasible_point(fixed)
        return Response(fixed, np.full(payoff.shape, -sign * np.inf)[()], [])
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return None
    if status not in SOLVED:
        raise DSPError(f"could not evaluate {describe(fixed)}: the solver's status is {status}.")
    response = Response(fixed, sign * t.value[()], probe_values(program))
    response.is_accurate = status == cp.OPTIMAL
    return response


def probe_values(program: Program) -> list[tuple[Probe, Floats]]:
    """The maximizer of a solved program's probed supremum; nothing if the solver gave no duals."""
    probe = program.maximizer_probe
    values = None if probe is None else program.emission.sensitivity(probe)
    return [] if probe is None or values is None else [(probe, values)]
