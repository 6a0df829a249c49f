"""The rows of a set in conic form, and which of its variables only sit in balls and bounds."""

from functools import cached_property
from typing import Any

import numpy as np

from rules.sparse.affine import Affine
from rules.sparse.copies import components
from rules.sparse.indices import Ints, distinct, distinct_pairs, first_of_each, groups, join
from rules.sparse.systems import Singletons, singletons
from rules.terms.cones import Nonnegative, OneNorm, PNorm, SecondOrder
from rules.terms.regions import Member

BALLS = SecondOrder | OneNorm | PNorm


class Layout:
    """`point` has the rows of all the members. Row i is of the point `points[i]`."""

    def __init__(self, members: list[Member]) -> None:
        self.members = members
        self.point = Affine.concat([member.point for member in members]).collected()
        sizes = [member.point.size for member in members]
        self.owners = np.arange(len(members)).repeat(sizes)
        dimensions = np.array([member.set.dimension for member in members], dtype=np.int64)
        starts = np.cumsum([0, *sizes])
        within = (np.arange(self.point.size) - starts[self.owners]) % dimensions[self.owners]
        self.points = np.arange(self.point.size) - within  # a point is named by its first row

    def rows_in(self, kinds: Any) -> Ints:
        return np.array([isinstance(m.set, kinds) for m in self.members], dtype=bool)[self.owners]

    def members_of(self, rows: Ints) -> list[Member]:
        """The points that have some rows, which are given in order."""
        found = groups(self.owners[rows])
        return [self._member(self.members[k], rows[which], k) for k, which in found.items()]

    def _member(self, member: Member, rows: Ints, number: int) -> Member:
        if len(rows) == member.point.size:
            return member
        own = rows - self.owners.searchsorted(number)
        dimension = member.set.dimension
        return Member(member.set.take(own[::dimension] // dimension), member.point.take(own))

    @cached_property
    def balls(self) -> "Balls":
        return Balls(self)


class Balls:
    """Balls whose entries can each go to the centre, whatever the others do.

    Such an entry has one row to itself in each ball that holds it, one centre in them all, and
    otherwise only bounds, which the centre meets. `tails` and `bounds` are those rows.
    A radius may be a variable that stands nowhere else, and then its row is in `heads`.
    """

    def __init__(self, layout: Layout) -> None:
        point, found = layout.point, singletons(layout.point)
        (variable,) = point.columns.nonzero()
        names, codes = distinct(point.columns[variable])
        rows, column = point.rows[variable], names.searchsorted(found.columns)
        is_tail = layout.rows_in(BALLS) & (layout.points != np.arange(point.size))
        is_bound, is_alone = layout.rows_in(Nonnegative), np.zeros(point.size, dtype=bool)
        is_alone[found.rows] = True

        constants = point.pick_constants()
        (tails,) = is_tail[found.rows].nonzero()
        first = tails[first_of_each(column[tails])]
        centres = constants.take(found.rows[first]) * (-1 / found.slopes[first])
        centres = centres.scatter(column[first], len(names))
        there = (constants.take(found.rows) + centres.take(column) * found.slopes).collected()
        noise = 1e-14 * np.abs(constants.offset[found.rows])[there.rows] * there.numbers
        up, down = there.pick(np.abs(there.values) > noise).signs()
        is_fine = np.zeros(point.size, dtype=bool)
        is_fine[found.rows] = up & (is_bound[found.rows] | (down & is_tail[found.rows]))

        is_head = layout.rows_in(BALLS)[found.rows] & ~is_tail[found.rows]
        is_head &= np.bincount(codes)[column] == 1
        is_fine[found.rows[is_head]] = True
        # An entry in any other row spoils its balls, and those spoil their other entries.
        labels = components(layout.points[rows] + len(names), codes, len(names) + point.size)
        spoiled = np.zeros(len(labels), dtype=bool)
        spoiled[labels[codes[~is_fine[rows]]]] = True
        spoiled[labels[layout.points[is_tail & ~is_alone] + len(names)]] = True
        _, in_ball, places = distinct_pairs(layout.points[found.rows[tails]], column[tails])
        spoiled[labels[in_ball[np.bincount(places, minlength=len(in_ball)) > 1]]] = True
        has_ball = np.zeros(len(labels), dtype=bool)
        has_ball[labels[column[tails]]] = True
        self.heads = found.where(is_head & ~spoiled[labels[column]])
        self._names, self._labels = names, labels
        good = (has_ball & ~spoiled)[labels[column]]
        self.tails, self.bounds = (
            found.where(good & kind[found.rows]) for kind in (is_tail, is_bound)
        )
        self.centres = centres.take(names.searchsorted(self.tails.columns))
        crowded = (
            np.bincount(labels[np.unique(layout.points[rows]) + len(names)], minlength=len(labels))
            > 1
        )
        crowded[labels[column[is_head]]] = True
        self.is_pure = ~crowded[labels[names.searchsorted(self.tails.columns)]]  # for each tail

    def part_of(self, columns: Ints) -> Ints:
        """A label for each column, shared within one part of the set. A free column has -1."""
        places = np.minimum(self._names.searchsorted(columns), len(self._names) - 1)
        return np.where(self._names[places] == columns, self._labels[places], -1)


def meeting(columns: Ints, rows: Singletons) -> tuple[Ints, Ints]:
    """All pairs (k, j) such that the row j of `rows` holds the column `columns[k]`."""
    names, codes = distinct(np.concatenate([columns, rows.columns]))
    return join(codes[: len(columns)], codes[len(columns) :], len(names))
