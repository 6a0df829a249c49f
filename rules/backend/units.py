"""Whether a program is scaled for its first attempt, and in which units."""

import numpy as np

from rules.backend.form import Form
from rules.backend.request import Option, Request
from rules.backend.scaling import Scaling, from_data, is_near_one
from rules.backend.solvers import traits_of
from rules.sparse.indices import Floats

# Solvers' absolute tolerances are about 1e-6. Data below _SMALL drowns in them, and rounding in
# data above _LARGE exceeds them.
_SMALL, _LARGE = 2.0**-10, 2.0**26
# A solver's presolve drops coefficients below about 1e-9.
_DROPPED = 2.0**-24


def first_units(form: Form, solver: str, request: Request, last: Scaling | None) -> Scaling | None:
    """None for the program as stated. The `last` solve's units stay while they fit."""
    if not (np.isfinite(form.A.data).all() and np.isfinite(form.c).all()):
        return None  # CVXPY reports it
    if Option.STATED in request.kinds:
        return None
    if not traits_of(solver).needs_scaling:
        return _against_swallowing(form)
    if Option.ACCURACY in request.kinds and not request.is_single:
        return None
    fits = last is not None and last.rows.shape + last.columns.shape == form.A.shape
    if last is not None and fits and is_near_one(last(form)):
        return last
    if is_near_one(form):
        return None
    units = from_data(form)
    if request.is_single and not is_near_one(units(form)) and not is_swallowed(form):
        return None  # no second attempt could clear a doubt about these units
    return units


def _against_swallowing(form: Form) -> Scaling | None:
    if not is_swallowed(form) or is_near_one(form):
        return None
    if not _has_swallowed_rows(form):
        units = _with_costs_from_one(form, Scaling(np.ones(len(form.b)), np.ones(len(form.c)), 1.0))
        if not is_extreme(units(form)):
            return units
    return keeping_costs(form, from_data(form))


def is_swallowed(form: Form) -> bool:
    """Whether absolute tolerances are meaningless for some of the data."""
    return _typical(form, _costs(form)) < _SMALL or _has_swallowed_rows(form)


def is_extreme(form: Form) -> bool:
    """Whether even a solver that scales for itself may be wrong that there is no solution."""
    sizes = np.abs(np.concatenate([form.A.data, form.b, form.c]))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return bool(len(sizes)) and not _SMALL**2 < sizes.min() <= sizes.max() < _SMALL**-2


def _has_swallowed_rows(form: Form) -> bool:
    sizes, offsets = np.abs(form.A.data), np.abs(form.b)
    largest = np.zeros(len(form.b))
    np.maximum.at(largest, form.A.indices, sizes)
    needed = -form.b[(form.b < 0) & (form.b > -np.inf)]  # a large bound may be loose
    return bool(
        min(_typical(form, offsets), _typical(form, largest)) < _SMALL
        or _typical(form, sizes) < _DROPPED
        or (needed.max(initial=0) > _LARGE and (len(form.integer) or not form.is_linear))
    )


def _typical(form: Form, sizes: Floats) -> float:
    """The median. In an integer program, where no duals reveal a neglected part, the least."""
    present = sizes[(sizes > 0) & (sizes < np.inf)]
    if not len(present):
        return 1.0
    return float(present.min() if len(form.integer) else np.median(present))


def _costs(form: Form) -> Floats:
    return np.abs(form.c) if form.P is None else np.abs(form.c) + form.P.diagonal()


def keeping_costs(form: Form, units: Scaling) -> Scaling:
    """The same units, but that in an integer program the costs do not shrink.

    Nothing checks that its result is optimal, so a cost below the solver's tolerance would be
    lost without a sign.
    """
    return _with_costs_from_one(form, units) if len(form.integer) else units


def _with_costs_from_one(form: Form, units: Scaling) -> Scaling:
    """Units with an objective no smaller than stated and, within reason, no cost below 1."""
    costs = _costs(Scaling(units.rows, units.columns, 1.0)(form))
    if not costs.any():
        return Scaling(units.rows, units.columns, 1.0)
    factor = min(1 / _typical(form, costs), 2.0**40 / costs.max())
    return Scaling(units.rows, units.columns, max(float(np.exp2(np.ceil(np.log2(factor)))), 1.0))
