"""A few points of the sets at which some robust constraints already conflict."""

import contextlib
import itertools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dsp.inspection.entries import Rows
from dsp.inspection.trials import Trials, fewest
from dsp.model.responses import CheckedExtremum
from dsp.model.robust import ForAll
from rules.analysis.counterparts import active
from rules.backend.verdict import SOLVED
from rules.base.data import holds, violation
from rules.base.errors import DSPError
from rules.base.trees import Substitution, clone, dense, nodes
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Expectation, TailRisk, has_distributions
from rules.language.surfaces import surfaces_in
from rules.numeric.evaluation import Response, best_response, probe_values, with_parameters
from rules.numeric.feasibility import Point, feasible_point
from rules.shapes.lattices import is_whole
from rules.sparse.indices import Floats, Ints
from rules.sparse.symbols import Probe, owner_of, serial_of

# Rounds of worst cases before the solver's proof is asked for its points, and in all.
_FIRST_ROUNDS, _ROUNDS = 3, 20
_MOST_SOLVES = 60
# In an unbounded set each round goes ten times as far. Beyond this one, rounding fakes a conflict.
_FARTHEST = 5
# How closely a point from a solve meets its set, and how closely a rounded one must.
_TOLERANCE, _EXACT = 1e-6, 1e-13
# The digits to which points are rounded: to take off their noise, and to reach a vertex.
_FINE, _COARSE = 6, 3
# Points must still conflict when moved inwards by this share, or their noise may be the cause.
_MARGIN = 1e-5


Side = tuple[int, int, int]  # a variable's id, an entry of it, and -1 or 1 for below or above


class Worst(NamedTuple):
    """A worst case over points, and those of its entries that count."""

    extremum: Extremum
    entries: Ints

    @property
    def set_key(self) -> Hashable:
        return tuple(map(id, [*self.extremum.constraints, *self.extremum.local_variables]))


class Witnesses:
    """Solve with each worst case taken over some points only, and add the points that it missed.

    `points` is empty if that never led to a conflict. `unbounded` has each side at which
    the lack of a bound made some worst case infinite, with its variable.
    """

    def __init__(self, rows: list[Rows], trials: Trials) -> None:
        self._constraints, self._trials = [each.stated() for each in rows], trials
        self._worst = [*_worst_cases(rows)]
        self.unbounded: dict[Side, cp.Variable] = {}
        self.points: list[Point] = []
        self.ranges: dict[int, Floats] = {}  # of each variable's entries, among the points tried
        self._middles: dict[int, Point] = {}
        self._within: dict[tuple[Hashable, int], tuple[bool, Point]] = {}
        # A point may lie outside the domain of another row, which then has no value there.
        with contextlib.suppress(DSPError):
            points = list[Point]()
            is_found = bool(self._worst) and self._generate(points)
            for key in {key for point in points for key in point}:
                own = np.array([dense(point[key]) for point in points if key in point])
                self.ranges[key] = np.abs(own - own[0]).max(axis=0)
            if is_found:
                few = fewest(points[::-1], self._conflict, _MOST_SOLVES)
                is_shown = trials.conflict(self._at(few, 0.0))
                self.points = self._rounded(few, _FINE) or few * is_shown
            if points and not self.points and not self.unbounded:
                self.points = self._rounded(points, _COARSE)

    def _rounded(self, points: list[Point], digits: int) -> list[Point]:
        """Some conflicts show only at the very vertex, as where it makes a coefficient zero.

        A point with its noise rounded off needs no margin, if it is in its set exactly.
        """

        def conflict(own: list[Point]) -> bool:
            return self._is_complete(own) and self._trials.surely_conflict(self._at(own, 0.0))

        exact: list[Point] = []
        for point, worst in itertools.product(points, self._worst):
            near = {key: _round(value, self.ranges[key], digits) for key, value in point.items()}
            if self._is_in(worst, point) and _meets(worst.extremum, near, _EXACT, by_entry=True):
                self._add(exact, iter([self._own(worst, near)]))
        return fewest(exact, conflict, _MOST_SOLVES) if conflict(exact) else []

    def _generate(self, points: list[Point]) -> bool:
        """Add points, and say whether they have come to conflict."""
        for worst in self._worst:
            self._middles[id(worst.extremum)] = feasible_point(with_parameters(worst.extremum))
            self._add(points, self._first_points(worst))
        if not self._is_complete(points):
            return False
        for round_ in range(_ROUNDS):
            result = self._trials.solve(self._at(points))[1]
            if result.status not in SOLVED:
                return True
            count, values = len(points), result.solution.primal_vars
            for worst in self._worst:
                self._add(points, self._worst_points(worst, values, round_))
            is_due = round_ == _FIRST_ROUNDS or (len(points) == count and round_ < _FIRST_ROUNDS)
            if is_due and not self.unbounded:  # or else the proof has its points at infinity
                self._add(points, self._proved_points())
            if len(points) == count or (self.unbounded and round_ >= _FARTHEST):
                break
        return False

    def _first_points(self, worst: Worst) -> Iterator[Point]:
        """The middle of a set of integers or of a surface need not be a point of it."""
        extremum = worst.extremum
        if _is_convex_set(extremum):
            yield self._own(worst, self._middles[id(extremum)])
        else:
            random = np.random.default_rng(0)
            values = {v.id: random.uniform(0.5, 1, v.shape) for v in extremum.inputs}
            yield from self._worst_points(worst, values, 0)

    def _is_complete(self, points: list[Point]) -> bool:
        return all(any(self._is_in(w, p) for p in points) for w in self._worst)

    def _conflict(self, points: list[Point]) -> bool:
        return self._is_complete(points) and self._trials.conflict(self._at(points))

    def _own(self, worst: Worst, point: Point) -> Point:
        self._within[worst.set_key, id(point)] = True, point
        return point

    def _is_in(self, worst: Worst, point: Point) -> bool:
        """A point of another set must meet each entry of a constraint in that entry's own units."""
        if (key := (worst.set_key, id(point))) not in self._within:
            self._within[key] = _meets(worst.extremum, point, by_entry=True), point
        return self._within[key][0]

    def _add(self, points: list[Point], found: Iterator[Point]) -> None:
        def key(point: Point) -> tuple[Any, ...]:
            return tuple((n, *[f"{x:.6g}" for x in np.ravel(point[n])]) for n in sorted(point))

        known = {key(point): point for point in points}
        for point in found:
            same = known.setdefault(key(point), point)
            points += [point] * (same is point)
            for worst in self._worst:
                if self._within.get((worst.set_key, id(point)), (False,))[0]:
                    self._own(worst, same)

    def _at(self, points: list[Point], margin: float = _MARGIN) -> list[cp.Constraint]:
        """The constraints with each worst case over its points, moved inwards by a margin."""
        found = {}
        for worst in self._worst:
            extremum, middle = worst.extremum, self._middles[id(worst.extremum)]
            moved = [
                {
                    v.id: cp.Constant(_inwards(p[v.id], middle[v.id], margin))
                    for v in extremum.local_variables
                }
                for p in points
                if self._is_in(worst, p)
            ]
            copies = [Substitution.of(point)(extremum.payoff) for point in moved]
            best = cp.maximum if extremum.maximizes else cp.minimum
            found[id(extremum)] = best(*copies) if len(copies) > 1 else copies[0]
        return [*map(Substitution(lambda node: found.get(id(node))), self._constraints)]

    def _worst_points(self, worst: Worst, values: Point, round_: int) -> Iterator[Point]:
        extremum, variables = worst.extremum, worst.extremum.local_variables
        values = {v.id: values.get(v.id, np.zeros(v.shape)) for v in extremum.inputs}
        response, reach = best_response(extremum, values), np.inf
        is_infinite = np.isinf(np.ravel(response.value, order="F"))[worst.entries]
        if is_infinite.any():
            middle = feasible_point(with_parameters(extremum)).values()
            reach = 10.0 ** (
                round_ + 1 + np.ceil(np.log10(1 + max(np.abs(m).max() for m in middle)))
            )
            near = extremum.over(extremum.payoff, extremum.maximizes)
            near.constraints += [cp.abs(variable) <= reach for variable in variables]
            near.is_reformulated, near.is_exact = extremum.is_reformulated, extremum.is_exact
            response = best_response(near, values)
            if near.is_reformulated and np.isinf(response.value).any():
                # Some point leaves a second stage no solution, or lies outside a domain.
                with np.errstate(all="ignore"):
                    response = best_response(extremum.over(active(extremum, values)), values)
        lines = {v.id: _tidied(response.point(v)[worst.entries]) for v in variables}
        for variable in variables if is_infinite.any() else ():
            lower, upper = self._open_sides(extremum, variable)
            for side, is_open in ((-1, lower), (1, upper)):
                is_far = (side * lines[variable.id][is_infinite] > 0.99 * reach).any(axis=0)
                for entry in (is_far & is_open).nonzero()[0].tolist():
                    self.unbounded[variable.id, entry, side] = variable
        for point in _points(variables, lines):
            if _is_convex_set(extremum) or _meets(extremum, point):
                yield self._own(worst, point)

    def _open_sides(self, extremum: Extremum, variable: cp.Variable) -> list[Ints]:
        """For each entry, whether the set lets it fall without bound, and whether rise."""
        ends = (extremum.over(flat(sign * variable)) for sign in (-1, 1))
        for each in (found := list(ends)):
            each.is_reformulated = extremum.is_reformulated
        return [np.isinf(best_response(each, {}).value) for each in found]

    def _proved_points(self) -> Iterator[Point]:
        """A proof of infeasibility weighs each row, and holds its point times that weight."""
        twins, stand_ins, bounds = {}, {}, []
        for worst in (w for w in self._worst if not w.extremum.is_reformulated):
            source, sign = worst.extremum, 1 if worst.extremum.maximizes else -1
            own = {v.id: clone(v) for v in source.local_variables}
            payoff, *constraints = map(Substitution.of(own), source.parts)
            twin = Extremum(sign * flat(payoff), constraints, own.values(), True, probed=True)
            stand_ins[id(source)] = t = cp.Variable(source.shape)
            bounds.append(twin[worst.entries] <= sign * flat(t)[worst.entries])
            twins[id(source)] = worst, twin, bounds[-1]
        rest = map(Substitution(lambda node: stand_ins.get(id(node))), self._constraints)
        program, result = self._trials.solve([*bounds, *rest])
        probes = probe_values(program, result) if result.status not in SOLVED else None
        for worst, twin, bound in twins.values() if probes else ():
            weights = np.ravel(result.solution.dual_vars[bound.id])
            response = Response(with_parameters(twin), np.zeros(twin.size), probes or [])
            yield from self._weighed(worst, twin, response, weights)

    def _weighed(
        self, worst: Worst, twin: Extremum, response: Response, weights: Floats
    ) -> Iterator[Point]:
        (kept,) = (weights > _TOLERANCE * weights.max()).nonzero()
        prices = np.full(twin.size, np.nan)
        prices[worst.entries[kept]] = weights[kept]
        owners = [*map(serial_of, twin.local_variables)]
        probes, response.probes = response.probes, []
        for probe, values in probes:
            is_own = np.isin(owner_of(probe.targets), owners)
            own = Probe(int(is_own.sum()), probe.rows[is_own], probe.targets[is_own])
            response.probes.append((own, values[is_own] / prices[own.rows]))
        variables, rows = worst.extremum.local_variables, worst.entries[kept]
        pairs = zip(variables, twin.local_variables, strict=True)
        for point in _points(variables, {v.id: response.point(w)[rows] for v, w in pairs}):
            if _meets(worst.extremum, point):
                yield self._own(worst, point)


def _worst_cases(rows: list[Rows]) -> Iterator[Worst]:
    """The worst cases over points in some rows. An extremum over distributions is left whole."""
    seen = set()
    for constraint, entries in rows:
        for node in nodes([constraint]):
            if isinstance(node, CheckedExtremum) and node.local_variables and id(node) not in seen:
                seen.add(id(node))
                is_own = isinstance(constraint, ForAll) and entries is not None
                inside = nodes([node.payoff])
                is_random = any(isinstance(n, Expectation | TailRisk | Chosen) for n in inside)
                if not is_random and not has_distributions(node.constraints):
                    yield Worst(
                        node, entries if is_own and entries is not None else np.arange(node.size)
                    )


def _is_convex_set(extremum: Extremum) -> bool:
    return not any(map(is_whole, extremum.local_variables)) and not surfaces_in(
        extremum.constraints
    )


def _meets(
    extremum: Extremum, point: Point, tolerance: float = _TOLERANCE, by_entry: bool = False
) -> bool:
    local = extremum.local_variables
    checks = [*extremum.constraints, *[c for v in local for c in v.domain]]
    checks += [each.args[1] <= each.args[0] for each in surfaces_in(extremum.constraints)]
    if not all(v.id in point for v in local) or has_distributions(checks):
        return False
    for variable in filter(is_whole, local):
        value = np.asarray(point[variable.id])
        is_flag = not variable.attributes["boolean"] or np.isin(value, (0, 1)).all()
        if not is_flag or (value != np.rint(value)).any():
            return False
    if by_entry:
        return all(violation(c, point, 0.0) <= tolerance for c in checks)
    return all(holds(c, point, tolerance) for c in checks)


def _points(variables: list[cp.Variable], lines: dict[int, Floats]) -> Iterator[Point]:
    for k in range(len(lines[variables[0].id])):
        point = {v.id: lines[v.id][k].reshape(v.shape, order="F") for v in variables}
        if all(np.isfinite(value).all() for value in point.values()):
            yield point


def _inwards(point: Floats, middle: Floats, margin: float) -> Floats:
    way = dense(middle) - point
    return point + margin * np.sign(way) * np.minimum(np.abs(way), np.abs(point))


def _round(value: Floats, ranges: Floats, digits: int) -> Floats:
    """To some digits of each entry's range, or of the entry itself if that has not moved."""
    value = dense(value)
    sizes = np.where(ranges > 1e-3 * np.abs(value), ranges, np.abs(value))
    scale = 10.0 ** (digits - np.ceil(np.log10(np.where(sizes > 0, sizes, 1))))
    return np.rint(value * scale) / scale + 0.0


def _tidied(lines: Floats) -> Floats:
    """The points, with a solver's noise about zero set to zero."""
    sizes = np.nan_to_num(np.abs(lines))
    return np.where(sizes < 1e-9 * sizes.max(axis=0, initial=0), 0, lines)
