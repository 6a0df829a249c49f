"""The independent blocks of a separable supremum, and what tells two of them apart."""

from itertools import pairwise

import numpy as np

from rules.base.generic import Generic
from rules.sparse.affine import Affine
from rules.sparse.copies import components
from rules.sparse.indices import NO_INTS, Floats, Ints, ranks
from rules.sparse.signatures import hashed, summed
from rules.sparse.symbols import Copied, entry_of
from rules.sparse.systems import singletons
from rules.terms.cones import Box, Budget, ConvexSet, OneNorm, PNorm, Power, SecondOrder, Zero
from rules.terms.forms import Piece, Separable


class Blocks:
    """Entry j of z is the entry `places[j]` of the block `labels[j]`."""

    def __init__(self, supremum: Separable) -> None:
        self._supremum, width = supremum, supremum.z.size
        points, entries, starts = [NO_INTS], [NO_INTS], [width]
        for piece in supremum.pieces:
            (variable,) = piece.point.columns.nonzero()
            points.append(piece.point.rows[variable] // piece.set.dimension + starts[-1])
            entries.append(entry_of(piece.point.columns[variable]))
            starts.append(starts[-1] + len(piece.rows))
        labels = components(np.concatenate(points), np.concatenate(entries), starts[-1])
        self.labels, self.count = labels[:width], starts[-1]
        self._of_points = [labels[start:end] for start, end in pairwise(starts)]
        self.places = ranks(self.labels)

    def beyond_boxes(self) -> Ints:
        """For each block, whether it is more than an interval."""
        found = np.zeros(self.count, dtype=bool)
        for piece, labels in zip(self._supremum.pieces, self._of_points, strict=True):
            found[labels] |= not isinstance(piece.set, Box)
        return found

    def sets(self) -> Ints:
        """A hash of each block's set."""
        total = np.zeros(self.count, dtype=np.uint64)
        for number, (piece, labels) in enumerate(
            zip(self._supremum.pieces, self._of_points, strict=True)
        ):
            point, kind = piece.point, hashed(ranks(labels) * len(self._of_points) + number)
            which, row = np.divmod(point.rows, piece.set.dimension)
            places = np.where(point.columns == 0, -1, self.places[entry_of(point.columns)])
            monomials = hashed(kind[which], row, places, point.factors, point.values)
            total += summed(monomials, labels[which], self.count)
            data = _data(piece.set, len(labels))
            entries = hashed(
                kind.repeat(data.shape[1]),
                np.tile(np.arange(data.shape[1]), len(data)),
                data.ravel(),
            )
            total += summed(entries, labels.repeat(data.shape[1]), self.count)
        return total

    def centres(self) -> tuple[Affine, Ints]:
        """A point, and for each block whether its set is symmetric about it."""
        supremum, known = self._supremum, np.zeros(self._supremum.z.size, dtype=bool)
        parts, symmetric = [Affine.zeros(supremum.z.size)], np.ones(self.count, dtype=bool)
        tails = [_tails(piece.set, piece.point) for piece in supremum.pieces]
        for point in filter(None, tails):
            found = singletons(point)
            found = found.where(~known[found.entries]).one_for_each_entry()
            known[found.entries] = True
            own = point.pick_constants().take(found.rows) * (-1 / found.slopes)
            parts.append(own.scatter(found.entries, len(known)))
        centre = Affine.total(parts)
        for piece, point, labels in zip(supremum.pieces, tails, self._of_points, strict=True):
            if point is None:
                symmetric[labels] = False
                continue
            there = point.substitute(supremum.z, centre).collected()
            off = np.abs(there.values) > 1e-14 * np.abs(point.offset)[there.rows] * there.numbers
            symmetric[labels[there.rows[off] // piece.set.dimension]] = False
        return centre, symmetric

    def only(self, chosen: Ints, rows: Ints | None = None) -> Separable:
        """The supremum over some blocks. With `rows`, the block k is alone in the row `rows[k]`."""
        supremum, (entries,) = self._supremum, chosen[self.labels].nonzero()
        z = Copied(supremum.z.originals[entries])
        renamed, pieces = Affine.of(z).scatter(entries, len(self.labels)), []
        for piece, labels in zip(supremum.pieces, self._of_points, strict=True):
            if len(which := chosen[labels].nonzero()[0]):
                part = piece.take(which)
                own = part.rows if rows is None else rows[labels[which]]
                pieces.append(Piece(part.set, part.point.substitute(supremum.z, renamed), own))
        owners = supremum.owners[entries] if rows is None else rows[self.labels[entries]]
        size = supremum.size if rows is None else int(chosen.sum())
        return Separable(supremum.direction.take(entries), z, owners, tuple(pieces), size)


@Generic
def _data(kind: ConvexSet, count: int) -> Floats:
    """A line of numbers for each point. Sets with data that is not known all differ."""
    same = type(kind).take is ConvexSet.take
    return np.zeros((count, 1)) if same else np.arange(count, dtype=float)[:, None]


@_data.case
def _of_box(kind: Box, count: int) -> Floats:
    return np.column_stack([kind.lower, kind.upper])


@_data.case
def _of_budget(kind: Budget, count: int) -> Floats:
    return kind.radii


@_data.case
def _of_power(kind: Power, count: int) -> Floats:
    return kind.exponents


@Generic
def _tails(kind: ConvexSet, point: Affine) -> Affine | None:
    """Rows that vanish at the centre of symmetric sets; None for other sets."""
    return point if isinstance(kind, Zero) else None


@_tails.case
def _of_ball(kind: SecondOrder | OneNorm | PNorm | Budget, point: Affine) -> Affine | None:
    head = point.rows % kind.dimension == 0
    return None if point.columns[head].any() else point.pick(~head)


@_tails.case
def _of_interval(kind: Box, point: Affine) -> Affine | None:
    return point - Affine.constant((kind.lower + kind.upper) / 2)
