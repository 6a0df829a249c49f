"""The sets over which the worst Y in x'Yx is known."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.data import holds, square_root
from rules.base.trees import nodes, parameters_of
from rules.language.extremum import Extremum
from rules.shapes.balls import as_weight
from rules.shapes.matrices import matrix_balls
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of
from rules.sparse.systems import Singletons, proportion, singletons
from rules.terms.cones import Nonnegative, Semidefinite
from rules.terms.points import semidefinite
from rules.terms.regions import Clause, Member, members


class Worst(NamedTuple):
    """The largest x'Yx over a set is x'Cx + weight * spread(x)^2.

    The spread is s'|x| for the `scales` s, and |x|_2 without them.
    """

    center: Floats
    weight: Any = 0.0  # a number, or a nonnegative expression of Parameters
    scales: Floats | None = None

    def spread(self, x: cp.Expression) -> cp.Expression:
        return cp.norm2(x) if self.scales is None else self.scales @ cp.abs(x)

    def square(self, x: cp.Expression) -> cp.Expression:
        value = adapter.quadratic(x, self.center)
        if not isinstance(self.weight, cp.Expression) and not self.weight:
            return value
        return value + self.weight * (
            cp.sum_squares(x) if self.scales is None else cp.square(self.spread(x))
        )

    def norm(self, x: cp.Expression) -> cp.Expression:
        root = square_root(self.center)[0]
        return cp.norm2(cp.hstack([cp.norm2(root.T @ x), self.weight**0.5 * self.spread(x)]))

    def at(self, x: Floats) -> Floats:
        """The worst matrix."""
        toward = x / (np.linalg.norm(x) or 1) if self.scales is None else self.scales * np.sign(x)
        return self.center + self.weight * np.outer(toward, toward)


def worst_matrix(Y: cp.Expression, part: Extremum, region: Clause, signed: bool) -> Worst | None:
    """The worst Y in the set of `part`, which is a factor of `region`, if it is known.

    With `signed`, x has one sign.
    """
    if (matrix := _free_matrix(Y, part)) is None:
        return None
    if any(isinstance(node, cp.sigma_max) for node in nodes(part.constraints)):
        region = Uncertainty.of(part).region  # in which that ball is one member
    floors, ceilings, others = matrix.sorted(region)
    box = matrix.box([m.point for m in others if isinstance(m.set, Nonnegative)])
    found = None if ceilings else _of_box_or_ball(Y, box, others)
    if found and _is_symmetric(found.center) and all(_is_psd(found.center - f, f) for f in floors):
        return found
    if signed and np.isfinite(box.upper).all():
        ceilings.append(box.upper)
    return next((Worst(U) for U in ceilings if _is_psd(U, U) and matrix.is_in_set(U)), None)


def _free_matrix(Y: cp.Expression, part: Extremum) -> "_Matrix | None":
    entries = read(Y)
    free = singletons(entries)
    if Y.ndim != 2 or entries.functions or entries.factors is not None or len(free.rows) < Y.size:
        return None
    if [variable.size for variable in part.local_variables] != [Y.size]:
        return None
    free = free if entries.aligned else free.where(free.rows.argsort())
    columns, slopes = (each.reshape(Y.shape) for each in (free.entries, free.slopes))
    is_tied = np.array_equal(columns, columns.T) and np.array_equal(slopes, slopes.T)
    count = (Y.size + len(columns)) // 2 if is_tied else Y.size
    is_free = np.count_nonzero(np.bincount(free.entries)) == count
    return _Matrix(entries, free, Y.shape, part) if is_free else None


def _of_box_or_ball(Y: cp.Expression, box: "_Box", others: list[Member]) -> Worst | None:
    if all(isinstance(member.set, Nonnegative) for member in others):
        return _of_rank_one(box)
    for center, radius in matrix_balls(Y, others) if len(others) == 1 else ():
        if center.numbers.all():
            return Worst(center.offset.reshape(Y.shape, order="F"), as_weight(radius))
    return None


class _Box(NamedTuple):
    """lower - p spread <= Y <= upper + p spread, for the one row p of `parameter`."""

    lower: Floats
    upper: Floats
    is_all: bool  # whether the rows say exactly this
    spread: Floats | None = None
    parameter: Affine | None = None


class _Matrix:
    """An affine matrix each entry of which is free, but for symmetry."""

    def __init__(
        self, entries: Affine, free: Singletons, shape: tuple[int, ...], part: Extremum
    ) -> None:
        self._entries, self._free, self._shape, self._part = entries, free, shape, part

    def sorted(self, region: Clause) -> tuple[list[Floats], list[Floats], list[Member]]:
        """The matrices below this one in the PSD order, those above it, and the other members."""
        floors, ceilings, others = [np.zeros(self._shape)], list[Floats](), list[Member]()
        for member, _ in members(region):
            if member.point.variables.isdisjoint(self._entries.variables):
                continue
            if (bound := self.in_psd_order(member)) is None:
                others.append(member)
            elif bound[0] < 0 or bound[1].any():
                (floors if bound[0] > 0 else ceilings).append(bound[1])
        return floors, ceilings, others

    def in_psd_order(self, member: Member) -> tuple[float, Floats] | None:
        """(1, L) if a member says Y >> L, and (-1, U) if Y << U."""
        if not isinstance(member.set, Semidefinite) or member.set.order != self._shape[0]:
            return None
        own = semidefinite(self._entries, self._shape).point
        if member.point.factors is not None or not (factor := proportion(member.point, own)):
            return None
        return np.sign(factor), (own.offset - member.point.offset / factor)[member.set.unpacking]

    def box(self, points: list[Affine]) -> _Box:
        point, free = Affine.concat(points), self._free
        found = singletons(point)
        is_all = len(found.rows) == point.size and point.variables <= self._entries.variables
        found = found.where(is_among(found.columns, self._entries.variables))
        below = found.slopes > 0

        def tightest(values: Floats) -> tuple[Floats, Floats]:
            """The largest lower and the least upper end, for each entry of the matrix."""
            ends, sides = -values[found.rows] / found.slopes, np.full((2, len(free.rows)), np.inf)
            np.minimum.at(sides[0], found.entries[below], -ends[below])
            np.minimum.at(sides[1], found.entries[~below], ends[~below])
            lower, upper = (
                -sides[0, free.entries] * free.slopes,
                sides[1, free.entries] * free.slopes,
            )
            lower, upper = np.where(free.slopes > 0, [lower, upper], [upper, lower])
            return lower.reshape(self._shape, order="F"), upper.reshape(self._shape, order="F")

        offset = self._entries.offset.reshape(self._shape, order="F")
        lower, upper = (end + offset for end in tightest(point.offset))
        if not point.is_parametric:
            return _Box(lower, upper, is_all)
        moving = point.pick(point.all_factors != 0)
        numbers = np.bincount(moving.rows, moving.values, point.size)
        down, up = tightest(numbers)
        # Tied entries have two rows on each side, and those must be the same for every value.
        is_all &= not (np.ptp(np.asarray(moving.factors)) or moving.columns.any())
        is_all &= _is_near(down, -up) and _is_near(lower, upper)
        is_all &= _is_near(-tightest(-numbers)[1], up) and _is_near(-tightest(-numbers)[0], down)
        loosest = tightest(-point.offset)
        is_all &= _is_near(offset - loosest[0], lower) and _is_near(offset - loosest[1], upper)
        parameter = moving.weights().take(np.zeros(1, dtype=np.int64)) * (1 / moving.values[0])
        return _Box(lower, upper, is_all, up, parameter)

    def is_in_set(self, value: Floats) -> bool:
        (variable,) = self._part.local_variables
        constraints = [*self._part.constraints, *self._part.bounds, *variable.domain]
        if parameters_of(constraints) or not _is_symmetric(value):
            return False
        own, stored = read(variable), np.zeros(variable.size)
        stored[self._free.entries] = (value.ravel("F") - self._entries.offset) / self._free.slopes
        point = {variable.id: stored[entry_of(own.columns)].reshape(variable.shape, order="F")}
        return own.aligned and all(
            holds(constraint, point, _ROUNDING) for constraint in constraints
        )


_ROUNDING = 1e-11


def _is_near(first: Floats, second: Floats) -> bool:
    return bool(np.isfinite(first).all() and np.allclose(first, second, _ROUNDING, 0))


def _of_rank_one(box: _Box) -> Worst | None:
    """The worst matrix of a box of the form |Y - C| <= weight s s'. None for another box."""
    if not (box.is_all and np.isfinite(box.lower).all() and np.isfinite(box.upper).all()):
        return None
    C, R = (
        (box.lower + box.upper) / 2,
        (box.upper - box.lower) / 2 if box.spread is None else box.spread,
    )
    scales = np.sqrt(np.abs(R.diagonal()))
    noise = _ROUNDING * np.abs(R) + 8 * np.finfo(float).eps * np.abs(C)
    if (np.abs(R - np.outer(scales, scales)) > noise).any():
        return None
    return Worst(C, 1.0 if box.parameter is None else as_weight(box.parameter), scales)


def _is_symmetric(matrix: Floats) -> bool:
    scales = np.sqrt(np.abs(matrix.diagonal()))
    return bool((np.abs(matrix - matrix.T) <= _ROUNDING * np.outer(scales, scales)).all())


def _is_psd(matrix: Floats, beside: Floats) -> bool:
    """Whether `matrix` is PSD, up to its own rounding and that of `beside`, once subtracted."""
    noise = _ROUNDING * (np.abs(matrix.diagonal()) + np.abs(beside.diagonal())) + 1e-300
    try:
        np.linalg.cholesky((matrix + matrix.T) / 2 + np.diag(noise))
    except np.linalg.LinAlgError:
        return False
    return True
