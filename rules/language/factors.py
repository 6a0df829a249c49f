"""The independent factors of a set, in dense numbers: polytopes, integer sets and ellipsoids."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from rules.base import limits
from rules.base.errors import ValuesNeeded
from rules.base.trees import parameters_of
from rules.language.dependence import parts_of_set
from rules.sparse import polytopes
from rules.sparse.affine import Affine
from rules.sparse.copies import components
from rules.sparse.indices import Floats, Ints, distinct, groups
from rules.terms.cones import Nonnegative, OneNorm, SecondOrder, Zero
from rules.terms.layout import Layout
from rules.terms.recognition import Bounds
from rules.terms.regions import Clause, Member, Region, members

# A factor with more entries than this is not looked into.
_WIDEST = 2500


class Factor:
    """Some columns, and the points of the set that hold them."""

    def __init__(self, columns: Ints, members: list[Member]) -> None:
        self.columns, self.members = columns, members

    def dense(self, point: Affine) -> Floats:
        """The matrix M with point = M (y, 1). Parameters in it are built in by value."""
        if point.is_parametric:
            raise ValuesNeeded(parameters_of([s.expression for s in point.parameters.values()]))
        places = np.where(
            point.columns == 0, len(self.columns), self.columns.searchsorted(point.columns)
        )
        matrix = np.zeros((point.size, len(self.columns) + 1))
        np.add.at(matrix, (point.rows, places), point.values)
        return matrix

    def rows_in(self, kind: type) -> Floats:
        return self.dense(Affine.concat([m.point for m in self.members if isinstance(m.set, kind)]))

    @property
    def is_polyhedral(self) -> bool:
        return all(isinstance(m.set, Zero | Nonnegative | OneNorm) for m in self.members)

    def vertices(self) -> Floats | None:
        """Points of a polytope that include its vertices; None if too many or unbounded."""
        if len(self.columns) > _WIDEST:
            return None
        inequalities, equalities, count = (
            self.rows_in(Nonnegative),
            self.rows_in(Zero),
            len(self.columns),
        )
        balls = [
            (m.set.dimension, self.dense(m.point))
            for m in self.members
            if isinstance(m.set, OneNorm)
        ]
        for ball in (b for d, rows in balls for b in rows.reshape(-1, d, count + 1)):
            # Each entry of the ball is the difference of two nonnegative ones.
            n, before = len(ball) - 1, inequalities.shape[1] - 1
            inequalities, equalities = (
                np.insert(m, [before] * 2 * n, 0, axis=1) for m in (inequalities, equalities)
            )
            ball = np.insert(ball, [count] * (before - count + 2 * n), 0, axis=1)
            ball[0, before:-1], ball[1:, before:-1] = -1, np.hstack([-np.eye(n), np.eye(n)])
            signs = np.eye(2 * n, ball.shape[1], before)
            inequalities, equalities = (
                np.vstack([inequalities, signs, ball[:1]]),
                np.vstack([equalities, ball[1:]]),
            )
        found = polytopes.vertices(inequalities, equalities, 2 * limits.current.pieces)
        return None if found is None else distinct_points(found[:, :count])

    def ellipsoids(self) -> "Ellipsoids | None":
        """Balls and intervals that hold the factor, on the plane of its equalities."""
        width, is_all = len(self.columns), True
        if width > _WIDEST:
            return None
        balls = []
        for member in (m for m in self.members if not isinstance(m.set, Zero | Nonnegative)):
            rows = self.dense(member.point).reshape(-1, member.set.dimension, width + 1)
            round_ = isinstance(
                member.set, SecondOrder | OneNorm
            )  # a 1-norm ball lies in a 2-norm one
            balls += [(ball[0, -1], ball[1:]) for ball in rows if round_ and not ball[0, :-1].any()]
            is_all &= isinstance(member.set, SecondOrder) and not rows[:, 0, :-1].any()
        if len(self.rows_in(Nonnegative)):
            lower, upper = Bounds(
                Region(tuple(m for m in self.members if isinstance(m.set, Nonnegative)))
            ).of(self.columns)
            for j in np.isfinite(upper - lower).nonzero()[0]:
                balls.append(
                    (
                        (upper - lower)[j] / 2,
                        np.append(np.eye(1, width, j), -(lower + upper)[j] / 2)[None],
                    )
                )
            is_all &= width == 1
        if not balls:
            return None
        equalities, tails = self.rows_in(Zero), np.vstack([tail / (r or 1) for r, tail in balls])
        scaled, units = polytopes.balanced(np.vstack([equalities, tails])[:, :-1])
        start, basis = np.zeros(width), np.diag(units)
        if len(equalities):
            start = units * np.linalg.lstsq(equalities[:, :-1] * units, -equalities[:, -1])[0]
            basis = units[:, None] * scipy.linalg.null_space(scaled[: len(equalities)])
        # Coordinates in which the balls are about round, and centred.
        left, sizes, right = np.linalg.svd(tails[:, :-1] @ basis, full_matrices=False)
        if len(sizes) < basis.shape[1] or (len(sizes) and sizes[-1] <= 1e-12 * sizes[0]):
            return None
        basis = basis @ right.T / sizes
        start = start - basis @ (left.T @ (tails[:, :-1] @ start + tails[:, -1]))
        frame = np.block([[basis, start[:, None]], [np.zeros(len(sizes)), 1]])
        forms = []
        for radius, tail in balls:
            own = tail @ frame / (radius or 1)
            forms.append(np.diag([*np.zeros(len(sizes)), float(radius > 0)]) - own.T @ own)
        return Ellipsoids(start, basis, forms, is_all and len(balls) == 1)


class Ellipsoids(NamedTuple):
    """y = start + basis z, with (z, 1)' Q (z, 1) >= 0 for each Q of `forms`."""

    start: Floats
    basis: Floats
    forms: list[Floats]
    is_one: bool  # whether the set is exactly that, with one form: a ball about z = 0


def factors_of(region: Clause, wanted: Ints, apart: bool = True) -> list[Factor]:
    """The factors that hold some columns; unless `apart`, all of them as one."""
    layout = Layout([member for member, _ in members(region)])
    (variable,) = layout.point.columns.nonzero()
    names, codes = distinct(np.concatenate([wanted, layout.point.columns[variable]]))
    labels = parts_of_set(region, names)
    chosen = np.isin(labels, labels[codes[: len(wanted)]])
    labels = np.where(chosen, labels * apart, -1)
    of_point = np.full(layout.point.size, -1)
    of_point[layout.points[layout.point.rows[variable]]] = labels[codes[len(wanted) :]]
    rows = groups(of_point[layout.points])
    return [
        Factor(names[own], layout.members_of(rows[k]))
        for k, own in groups(labels).items()
        if k >= 0
    ]


def distinct_points(points: Floats) -> Floats:
    sizes = np.maximum(np.abs(points).max(axis=0, initial=0), 1e-300)
    return points[
        np.sort(np.unique(np.round(points / sizes, 11) + 0.0, axis=0, return_index=True)[1])
    ]


def sums_and_bounds(factor: Factor) -> tuple[Ints, Floats, Floats, Floats, Floats] | None:
    """For a set of bounds on entries and on sums that share none, rounded inwards.

    Gives each entry's sum, the entries' two bounds, and those of the sums.
    """
    equalities = Affine.concat([m.point for m in factor.members if isinstance(m.set, Zero)])
    bounds = [m.point for m in factor.members if isinstance(m.set, Nonnegative)]
    point = Affine.concat([*bounds, equalities, -equalities]).collected()
    if point.is_parametric:
        factor.dense(point)  # which asks for the values
    slopes = point.pick(point.columns != 0)
    places, slope = factor.columns.searchsorted(slopes.columns), np.ones(point.size)
    slope[slopes.rows] = slopes.values
    lengths, width = np.bincount(slopes.rows, minlength=point.size), len(factor.columns)
    shared = lengths[slopes.rows] > 1
    labels = distinct(
        components(slopes.rows[shared] + width, places[shared], width + point.size)[:width]
    )[1]
    sizes = np.bincount(labels)
    if (slopes.values != slope[slopes.rows]).any() or (
        lengths[slopes.rows] != sizes[labels[places]]
    )[shared].any():
        return None
    ends = -point.offset / slope
    ends = np.where(slope > 0, np.ceil(ends - 1e-9), np.floor(ends + 1e-9))[slopes.rows]
    found = []
    for which, owners, count in ((~shared, places, width), (shared, labels[places], len(sizes))):
        lower, upper, below = np.full(count, -np.inf), np.full(count, np.inf), slopes.values > 0
        np.maximum.at(lower, owners[which & below], ends[which & below])
        np.minimum.at(upper, owners[which & ~below], ends[which & ~below])
        found += [lower, upper]
    return labels, found[0], found[1], found[2], found[3]
