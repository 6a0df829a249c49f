"""Looking for a vertex at which a second stage costs more than a bound, at given decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from rules.analysis.pending import Pending, worst_vertex
from rules.backend.form import Form, without_noise
from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.route import Route
from rules.backend.scaling import from_data
from rules.backend.solving import Backend
from rules.base.errors import DSPError, warn
from rules.base.text import describe
from rules.numeric.farkas import Rows, is_infeasible, largest_shortfall
from rules.numeric.stages import at_values
from rules.shapes.descriptions import Description
from rules.shapes.kinds import diagonal
from rules.sparse.indices import Floats, Ints
from rules.terms.cones import Zero

# A row that is missed by less than this share of its terms holds, as it does for a solver.
_FORGIVEN = 1e-6
# A row counts as no smaller than this share of its scale, since it may hold only noise.
_SMALLEST = 1e-4
# A coefficient of u that is this far above the amounts of the stage is a big M.
_BIG = 1e3
# The relative accuracy of a worst case that is read as a value.
_ACCURACY = 1e-6
# A search for a worse vertex ends after this many climbs that find none: at first, and before the
# integer program, which takes as long as hundreds of them. Small sets get fewer.
_QUICK, _THOROUGH = 10, 60


class Visit(NamedTuple):
    """A point with its cost, which is infinite where the rows are `missed` by some share."""

    missed: float
    cost: float
    point: Floats
    slope: Floats  # of `missed` where that is positive, and otherwise of `cost`
    size: float = 0.0  # of the terms of the cost

    @property
    def badness(self) -> tuple[float, float]:
        return self.missed, self.cost


class Search:
    """The function at fixed decisions, as the linear program min c'y + h'u + d over some rows."""

    def __init__(self, pending: Pending, values: Mapping[int, Any]) -> None:
        self._polytope, self._random = pending.polytope, np.random.default_rng(0)
        self._visits: dict[bytes, Visit] = {}
        route = _route(pending, values)
        form, columns = without_noise(route.form()), np.full(pending.point.size, -1)
        if not form.is_linear or form.P is not None:
            raise DSPError(f"{describe(pending.function)} is not a linear program.")
        columns = next((c for v, c in route.places() if v is pending.point), columns)
        (used,), own = (columns >= 0).nonzero(), np.setdiff1d(np.arange(len(form.c)), columns)
        entries = np.ones(len(used)), (columns[used], used)
        of_point = sp.csr_array(entries, (len(form.c), len(columns)))
        G, H = sp.csc_array(form.A[:, own]), sp.csr_array(form.A @ of_point)
        has_u = (np.diff(H.indptr) > 0) & np.isfinite(form.b)
        widths, levels = (
            self._polytope.upper - self._polytope.lower,
            form.b + H @ self._polytope.center,
        )
        # An offset is no unit: what is forgiven stays far below what the set can change.
        spreads, levels = abs(H) @ widths, np.abs(levels)
        sizes = np.where(has_u, spreads + np.clip(1e3 * spreads, levels / 1e3, levels), 0)
        is_equality = np.zeros(len(form.b), dtype=bool)
        for block in form.blocks:
            is_equality[block.rows] = isinstance(block.cone, Zero)
        stage = replace(form, A=G, b=form.b + H @ self._polytope.center, c=form.c[own])
        least, most = (s * _least_levels(s * form.b, s * H, self._polytope) for s in (1, -1))
        scales, overall = _scales(stage, least, most, is_equality)
        # A big M is far above the scale on the whole set, and a faint row is far below it.
        is_loose = has_u & ~is_equality & (least > np.maximum(sizes, 1e3 * scales) / 10)
        is_faint = (levels + spreads > 0) & (levels + spreads < _FORGIVEN * overall)
        # In y <= M (1 - u), the row matters where its level is that of the amounts that move.
        is_switched = ~is_equality & ~is_loose & (scales > 0) & (spreads > _BIG * scales)
        if is_switched.any():
            planned = _planned(pending, values, form.b)
            amounts = _scales(stage, np.minimum(least, -planned), most, is_equality)[0]
            sizes = np.where(is_switched & (spreads > _BIG * amounts), amounts, sizes)
        sizes = np.where(has_u, np.maximum(sizes, _SMALLEST * scales), 0)
        # The plan has a solver's noise in it, so only the rows with u set the units.
        units = from_data(replace(stage, b=np.where(is_loose, 0, sizes)))
        self._c, self._unit = form.c[own] * units.columns * units.cost, 1 / units.cost
        self._h, self._d = form.c @ of_point * units.cost, form.d * units.cost
        # The costs may give a faint row's variables far larger units than the row does.
        sizes = np.maximum(sizes, (has_u & is_faint) * (abs(G) @ units.columns) / 1e3)
        factors = np.where(sizes > 0, 1 / np.where(sizes > 0, sizes, 1), units.rows)
        G, H = diagonal(factors) @ G @ diagonal(units.columns), diagonal(factors) @ H
        # HiGHS drops entries below 1e-9, and a penalty on so small a share of a row escapes proof.
        weighed, smallest = (
            sp.coo_array(sp.csr_array(G)[(has_u & ~is_loose).nonzero()[0]]),
            np.ones(len(own)),
        )
        np.minimum.at(smallest, weighed.col, np.where(weighed.data, np.abs(weighed.data), 1))
        self._can_prove, lift = (
            smallest.min(initial=1) > _FORGIVEN,
            np.maximum(_FORGIVEN / smallest, 1),
        )
        G, self._c = G @ diagonal(lift), self._c * lift
        rows, order = _one_sided(Rows(sp.csr_array(G), H, factors * form.b, is_equality, has_u))
        self._rows, self._is_faint = _forgiving(rows, 10 * _FORGIVEN), is_faint[order]

    @property
    def noise(self) -> float:
        """The cost of what is forgiven in a typical row."""
        return _FORGIVEN * self._unit

    def excuse_noise(self, point: Floats) -> bool:
        """Whether a point has a solution once the rows that hold only noise are eased for it.

        A capacity of -1e-9 makes such a row. The rows stay eased for all points.
        """
        return self._is_faint.any() and self._ease(point, self._is_faint & ~self._rows.is_equality)

    def excuse(self, point: Floats) -> None:
        """Ease the rows by what they are missed at a point that a solver took to be feasible."""
        self._rows, self._visits = _forgiving(self._rows, np.inf), {}
        self._ease(point, self._rows.is_weighed)

    def _ease(self, point: Floats, may_ease: Ints) -> bool:
        rows, width = self._rows, len(self._c)
        shifts = sp.csc_array(diagonal(np.ones(len(rows.g))))[:, may_ease.nonzero()[0]]
        cost = np.append(np.zeros(width), np.ones(shifts.shape[1]))
        elastic = sp.csr_array(sp.hstack([rows.G, shifts]))
        found = _least(cost, elastic, rows.g + rows.H @ point, rows.is_equality, width)
        if found.status or found.fun <= 0:
            return False
        self._rows, self._visits = rows._replace(g=rows.g + shifts @ found.x[width:]), {}
        return not self.visit(point).missed

    def visit(self, point: Floats) -> Visit:
        if (key := point.tobytes()) not in self._visits:
            self._visits[key] = self._visit(point)
        return self._visits[key]

    def _visit(self, point: Floats) -> Visit:
        rows, width = self._rows, len(self._c)
        levels = rows.g + rows.H @ point
        found = _least(self._c, rows.G, levels, rows.is_equality, width)
        if found.status not in (0, 3):
            elastic = sp.csr_array(
                sp.hstack([rows.G, sp.csr_array(1.0 * rows.is_weighed[:, None])])
            )
            near = _least(np.append(np.zeros(width), 1), elastic, levels, rows.is_equality, width)
            if near.status and not is_infeasible(near):
                raise DSPError(f"HiGHS failed on a second stage: {near.message}")
            if near.status:
                return Visit(np.inf, np.inf, point, 0 * point)
            if near.fun > _FORGIVEN:
                return Visit(near.fun, np.inf, point, -(near.prices @ rows.H))
            eased = levels + (near.fun + _FORGIVEN / 100) * rows.is_weighed
            found = _least(self._c, rows.G, eased, rows.is_equality, width)
        if found.status == 3:
            return Visit(0.0, -np.inf, point, 0 * point)
        if found.status:
            raise DSPError(f"HiGHS failed on a second stage: {found.message}")
        cost = (found.fun + self._h @ point + self._d) * self._unit
        size = np.abs(self._c) @ np.abs(found.x) + np.abs(self._h) @ np.abs(point) + abs(self._d)
        return Visit(0.0, cost, point, self._h - found.prices @ rows.H, size * self._unit)

    def climb(self, point: Floats) -> Visit:
        """Go to the vertex that is worst by the prices at the last one, while that is worse."""
        best = self.visit(point)
        while best.slope.any():
            if (after := self.visit(self._polytope.farthest(best.slope))).badness <= best.badness:
                break
            best = after
        return best

    def worst_near(self, known: Sequence[Floats], patience: int = _QUICK) -> Visit:
        """Climb from some vertices, and then by the prices of the worst ones with noise on them."""
        tops = {top.point.tobytes(): top for top in map(self.climb, known)}
        best, idle = max(tops.values(), key=_badness), 0
        widths = np.maximum(self._polytope.upper - self._polytope.lower, 1e-300)
        while idle < min(patience, len(widths) ** 2 // 4 + 2) and not best.missed:
            worst = sorted(tops.values(), key=_badness)[-5:]
            gains = worst[self._random.integers(len(worst))].slope * widths
            noise = self._random.normal(size=len(widths)) * (np.abs(gains).mean() or 1)
            top = self.climb(
                self._polytope.farthest((gains + self._random.uniform(0.3, 2) * noise) / widths)
            )
            tops[top.point.tobytes()] = top
            best, idle = (top, 0) if top.badness > best.badness else (best, idle + 1)
        return best

    def above(self, bound: float, size: float, deadline: float) -> tuple[Visit | None, bool]:
        """A point that costs more than a bound, or None; and whether the answer is proved.

        `size` is that of the terms of the cost.
        """
        seen = sorted(self._visits.values(), key=_badness)[-5:]
        best = self.worst_near([visit.point for visit in seen], _THOROUGH)
        if best.cost > bound:
            return best, True
        for rows in self._views(self._with_bound(bound, size)):
            found = largest_shortfall(rows, self._polytope, deadline - monotonic())
            if found.point is not None and (best := self.climb(found.point)).cost > bound:
                return best, True
            if found.most <= 10 * _FORGIVEN:
                return None, self._can_prove
        return None, False

    def _views(self, rows: Rows) -> list[Rows]:
        """First without the offsets in the units, which would hide a small and costly shortfall."""
        spreads = abs(rows.H) @ (self._polytope.upper - self._polytope.lower)
        factors = 1 / np.where(spreads > 0, spreads, 1).clip(1e-3, 1)
        factors[np.append(self._is_faint, True)] = 1  # noise, and the bound on the cost
        G, H = (sp.csr_array(diagonal(factors) @ matrix) for matrix in (rows.G, rows.H))
        return [rows._replace(G=G, H=H, g=factors * rows.g)] * bool(factors.max() > 30) + [rows]

    def _with_bound(self, bound: float, size: float) -> Rows:
        """With the row bound - c'y - h'u - d >= 0, unless the bound is minus infinity."""
        rows, spread = self._rows, np.abs(self._h) @ (self._polytope.upper - self._polytope.lower)
        # Where the known vertices cost nothing, their size is noise. The other rows are near 1.
        factor = 1 / (max(size / self._unit, spread, 1e-3) if size or spread else 1)
        G, H = (
            sp.csr_array(sp.vstack([matrix, sp.csr_array(-factor * line[None])]))
            for matrix, line in ((rows.G, self._c), (rows.H, self._h))
        )
        level = factor * (np.nan_to_num(bound, neginf=0) / self._unit - self._d)
        return Rows(
            G,
            H,
            np.append(rows.g, level),
            np.append(rows.is_equality, False),
            np.append(rows.is_weighed, True),
        )


def _route(pending: Pending, values: Mapping[int, Any]) -> Route:
    program = Program(cp.Minimize(at_values(pending.function, values)), [])
    return Backend(program).route(Request(cp.CLARABEL, ignore_dpp=True))


def _planned(pending: Pending, values: Mapping[int, Any], levels: Floats) -> Floats:
    """What the plan adds to each level. A plan that just covers a need leaves only noise there."""
    halved = _route(pending, {key: value / 2 for key, value in values.items()}).form().b
    with np.errstate(invalid="ignore"):
        change = levels - halved if len(halved) == len(levels) else levels
    return 2 * np.abs(np.nan_to_num(change, posinf=0, neginf=0))


def _least_levels(g: Floats, H: Any, polytope: Description) -> Floats:
    """The least value of each entry of g + H u over the box around the polytope."""
    return g + H.maximum(0) @ polytope.lower + H.minimum(0) @ polytope.upper


def _scales(stage: Form, least: Floats, most: Floats, is_equality: Ints) -> tuple[Floats, Floats]:
    """The largest amount that is moved in each row's part of the stage, in the unit of the row.

    A part is a set of rows that variables link. For the second result, the cost links them too.
    A row's level runs from `least` to `most` over the set. The levels alone do not tell noise from
    a loose bound, so an amount counts only if a row demands it or a solution pays for it.
    """
    units = from_data(replace(stage, b=np.zeros(len(stage.b))))
    stage, is_finite = units(stage), np.isfinite(stage.b)
    G = sp.csr_array(diagonal(1.0 * is_finite) @ stage.A)
    count, parts = connected_components(sp.block_array([[None, G != 0], [G.T != 0, None]]))
    of_row, of_column = np.split(parts, [len(stage.b)])
    has_own, (priced,) = np.diff(G.indptr) > 0, stage.c.nonzero()
    demands = units.rows * np.maximum(-least, np.where(is_equality, most, 0))
    scales, room = np.zeros(count), np.where(has_own & ~is_equality, stage.b, 0).clip(0)
    np.maximum.at(scales, of_row, np.where(has_own, demands, 0))
    # Each solve resolves the levels near a part's largest one, and takes smaller ones for zero.
    left = room > 0
    while (left := left & (room > 1e3 * scales[of_row])).any():
        tops = np.zeros(count)
        np.maximum.at(tops, of_row[left], room[left])
        levels = room / np.where(tops > 0, tops, np.inf)[of_row]
        found = _least(stage.c, G, levels.clip(0, 1e9), is_equality, len(stage.c))
        if not found.status:
            np.maximum.at(scales, of_column[priced], np.abs(found.x * tops[of_column])[priced])
        left &= levels < 1e-3
    overall = scales.copy()
    overall[of_column[priced]] = scales[of_column[priced]].max(initial=0)
    return scales[of_row] / units.rows, overall[of_row] / units.rows


def _forgiving(rows: Rows, most: float) -> Rows:
    """A solver's first stage may miss what the rows without u need, and is excused up to `most`."""
    (certain,) = (~rows.is_weighed).nonzero()
    G, g, is_equality = rows.G[certain], rows.g[certain], rows.is_equality[certain]
    if not len(g) or ((g >= 0) & ~(is_equality & (g > 0))).all():
        return rows
    shifts = sp.hstack([diagonal(np.ones(len(g))), -diagonal(np.ones(len(g)))])
    cost = np.append(np.zeros(G.shape[1]), np.tile(1 / np.maximum(np.abs(g), 1), 2))
    found = _least(cost, sp.csr_array(sp.hstack([G, shifts])), g, is_equality, G.shape[1])
    if found.status or found.fun > most:
        return rows
    shifted = rows.g.copy()
    shifted[certain] += shifts @ found.x[G.shape[1] :]
    return rows._replace(g=shifted)


def _one_sided(rows: Rows) -> tuple[Rows, Ints]:
    """An equality with u becomes two inequalities. A row with an infinite bound goes.

    The second result has the old row of each new one.
    """
    (twice,), (kept,) = (
        (rows.is_weighed & rows.is_equality).nonzero(),
        np.isfinite(rows.g).nonzero(),
    )
    order, signs = np.append(kept, twice), np.repeat([1.0, -1], [len(kept), len(twice)])
    G, H = (diagonal(signs) @ matrix[order] for matrix in (rows.G, rows.H))
    kinds = (rows.is_equality & ~rows.is_weighed)[order], rows.is_weighed[order]
    return Rows(G, H, signs * rows.g[order], *kinds), order


def _badness(visit: Visit) -> tuple[float, float]:
    return visit.badness


def _least(cost: Floats, G: Any, g: Floats, is_equality: Floats, free: int) -> Any:
    """The least cost with G y + g in the cones, and y >= 0 beyond the first `free` entries."""
    if not len(cost):
        cost, G = np.zeros(1), sp.csr_array((len(g), 1))
    bounds = np.column_stack([np.where(np.arange(len(cost)) < free, -np.inf, 0), cost * 0 + np.inf])
    parts = [each for own in (~is_equality, is_equality) for each in (-G[own.nonzero()[0]], g[own])]
    found = linprog(cost, *parts, bounds, "highs-ds")
    if found.status in (2, 4):  # presolve cannot always tell infeasible from unbounded
        found = linprog(cost, *parts, bounds, "highs-ds", options={"presolve": False})
    if not found.status:
        found.prices = np.empty(len(g))
        found.prices[~is_equality] = -found.ineqlin.marginals
        found.prices[is_equality] = -found.eqlin.marginals
    return found


@worst_vertex.case
def _worst_vertex(pending: Pending, values: Mapping[int, Any]) -> tuple[float, Floats]:
    search = Search(pending, values)
    best = search.climb(pending.polytope.farthest(np.ones(pending.point.size)))
    while best.cost < np.inf or search.excuse_noise(best.point):
        best = search.visit(best.point)
        worse, is_proved = search.above(best.cost + _ACCURACY * best.size, best.size, np.inf)
        if worse is None:
            if not is_proved:
                warn(f"The worst case over the set of {pending.title} may be inaccurate.")
            break
        best = worse
    return best.cost, best.point
