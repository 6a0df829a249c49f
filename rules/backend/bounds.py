"""Inequalities on one variable as bounds, for the solvers that take bounds."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rules.backend.form import Form, lay_out
from rules.backend.residuals import TOLERANCE
from rules.sparse.indices import Floats, Ints
from rules.terms.cones import Nonnegative, Zero


class Bounds:
    """A form as `lower <= x <= upper`, and the `rest` of its rows.

    Linear rows without a variable go too, where they hold: SCIP's interface misplaces the duals
    after one. A row stays if a solver might misread its bound: on a `boolean` column, fractional
    on an integer one, or on the wrong side of the other bound.
    """

    def __init__(self, form: Form, boolean: Ints) -> None:
        self._form, (height, width) = form, form.A.shape
        lengths = np.bincount(form.A.indices, minlength=height)
        is_inequality, self.is_kept = np.zeros(height, dtype=bool), np.ones(height, dtype=bool)
        for block in form.blocks:
            if isinstance(block.cone, Nonnegative):
                is_inequality[block.rows] = True
                self.is_kept[block.rows] = (lengths[block.rows] > 0) | ~(form.b[block.rows] >= 0)
            elif isinstance(block.cone, Zero):
                self.is_kept[block.rows] = (lengths[block.rows] > 0) | (form.b[block.rows] != 0)
        self.has_false_row = bool((is_inequality & (lengths == 0) & (form.b < -TOLERANCE)).any())

        (alone,) = (is_inequality & (lengths == 1) & np.isfinite(form.b))[form.A.indices].nonzero()
        rows, columns, slopes = form.A.indices[alone], form.columns[alone], form.A.data[alone]
        edges, is_lower = -form.b[rows] / slopes + 0.0, slopes > 0
        self.lower, self.upper = np.full(width, -np.inf), np.full(width, np.inf)
        np.maximum.at(self.lower, columns[is_lower], edges[is_lower])
        np.minimum.at(self.upper, columns[~is_lower], edges[~is_lower])
        unsafe = self.lower > self.upper
        for side in (self.lower[form.integer], self.upper[form.integer]):
            unsafe[form.integer] |= side != np.round(side)
        unsafe[boolean] = True
        self.lower[unsafe], self.upper[unsafe] = -np.inf, np.inf
        self.is_kept[rows[~unsafe[columns]]] = False
        self.is_kept[0] |= not self.is_kept.any()  # some solvers need a row

        tight = edges == np.where(is_lower, self.lower[columns], self.upper[columns])
        _, first = np.unique((2 * columns + is_lower)[tight], return_index=True)
        self._tight = [each[tight][first] for each in (rows, columns, slopes, edges)]
        self.rest = _with_rows(form, self.is_kept)

    def nearest(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def all_duals(self, duals: Floats, x: Floats | None) -> Floats:
        """The duals of the whole form from those of the rest. Without a point, they are a ray.

        A bound gets its variable's reduced cost, unless it is so far off that this is noise.
        """
        form, (rows, columns, slopes, edges) = self._form, self._tight
        z = np.zeros(len(form.b))
        z[self.is_kept] = duals
        reduced = -(z @ form.A)
        if x is not None:
            reduced += form.c if form.P is None else form.c + form.P @ x
            is_near = np.abs(x[columns] - edges) <= np.abs(x[columns])
            reduced = np.where(is_near, reduced[columns], 0)
        else:
            reduced = reduced[columns]
        z[rows] += np.maximum(reduced / slopes, 0)
        return z


def has_empty_equality(form: Form) -> bool:
    lengths = np.bincount(form.A.indices, minlength=len(form.b))
    return any(isinstance(b.cone, Zero) and not lengths[b.rows].all() for b in form.blocks)


def _with_rows(form: Form, is_kept: Ints) -> Form:
    if is_kept.all():
        return form
    A, stays = form.A, is_kept[form.A.indices]
    numbers = (is_kept.cumsum() - 1).astype(A.indices.dtype)
    starts = np.append(0, stays.cumsum())[A.indptr].astype(A.indptr.dtype)
    shape = int(is_kept.sum()), A.shape[1]
    return replace(
        form,
        A=sp.csc_array((A.data[stays], numbers[A.indices[stays]], starts), shape),
        b=form.b[is_kept],
        blocks=lay_out(
            (block.cone, int(is_kept[block.rows].sum()) // block.cone.dimension)
            for block in form.blocks
        ),
    )
