"""Whether a program is scaled for its first attempt, and in which units."""

from dataclasses import replace

import numpy as np

from rules.backend.form import Form
from rules.backend.request import Option, Request
from rules.backend.scaling import Scaling, from_data, is_near_one
from rules.backend.solvers import traits_of
from rules.sparse.indices import Floats

# Solvers' absolute tolerances are about 1e-6. Data below _SMALL loses digits to them, and data
# below _LOST may not count at all. Rounding in data above _LARGE exceeds them.
_SMALL, _LOST, _LARGE = 2.0**-10, 2.0**-17, 2.0**26
# A solver's presolve drops coefficients below about 1e-9.
_DROPPED = 2.0**-24


def first_units(form: Form, solver: str, request: Request, last: Scaling | None) -> Scaling | None:
    """None for the program as stated. The `last` solve's units stay while they fit."""
    if not (np.isfinite(form.A.data).all() and np.isfinite(form.c).all()):
        return None  # CVXPY reports it
    if Option.STATED in request.kinds:
        return None
    traits = traits_of(solver, form.P is not None)
    is_single = request.is_single(traits)
    if is_single and (traits.needs_scaling or has_large_rows(form)) and not is_lost(form):
        return None  # no second attempt could show that an offset was taken for a unit
    if not traits.needs_scaling:
        units = None if is_near_one(form) else _against_swallowing(form)
    elif (Option.ACCURACY in request.kinds and not request.is_limited) or (
        traits.is_first_order and form.is_linear and not (is_extreme(form) or has_small_data(form))
    ):
        return None
    elif last and last.rows.shape + last.columns.shape == form.A.shape and is_near_one(last(form)):
        return last
    else:
        units = None if is_near_one(form) else from_data(form)
    if units and request.is_limited and not is_near_one(units(form)) and not is_lost(form):
        return None  # nothing may be left of the limit to clear a doubt about these units
    return units


def _against_swallowing(form: Form) -> Scaling | None:
    if _has_rows_below(form, _SMALL) or has_large_rows(form):
        return keeping_costs(form, from_data(form))
    if _typical(form, _costs(form)) >= _SMALL:
        return None
    units = _with_costs_from_one(form, Scaling(np.ones(len(form.b)), np.ones(len(form.c)), 1.0))
    return keeping_costs(form, from_data(form)) if is_extreme(units(form)) else units


def has_small_data(form: Form) -> bool:
    sizes = _present(np.abs(np.concatenate([form.A.data, form.b, form.c])))
    return bool(sizes.min(initial=1) < _SMALL) and not is_near_one(form)


def is_lost(form: Form) -> bool:
    """Whether a part of a program is too small for a solver to see it."""
    costs = _present(_costs(form))
    return bool(len(costs) and np.median(costs) < _LOST) or _has_rows_below(form, _LOST)


def is_extreme(form: Form, with_costs: bool = True) -> bool:
    """Whether even a solver that scales for itself may be wrong that there is no solution."""
    sizes = _present(np.abs(np.concatenate([form.A.data, form.b, form.c * with_costs])))
    return bool(len(sizes)) and not _SMALL**2 < sizes.min() <= sizes.max() < _SMALL**-2


def _has_rows_below(form: Form, small: float) -> bool:
    """Whether the terms of some row are that small at values that the constraints suggest.

    A coefficient alone cannot tell: that of an epigraph variable is 1 in any units.
    """
    sizes = np.abs(form.A.data)
    if _present(np.append(sizes, np.abs(form.b))).min(initial=1) >= small:
        return False
    units = from_data(replace(form, c=0 * form.c, P=None))
    return bool(
        units.rows.max() > 1 / small or (small > _LOST and _typical(form, sizes) < _DROPPED)
    )


def has_large_rows(form: Form) -> bool:
    """Where no duals vouch for the result. A large bound may be loose, and so may a big M."""
    if form.is_linear and not len(form.integer):
        return False
    large = np.bincount(form.A.indices, np.abs(form.A.data) > _LARGE)
    return bool(_present(-form.b).max(initial=0) > _LARGE or large.max(initial=0) > 2)


def _present(sizes: Floats) -> Floats:
    return sizes[(sizes > 0) & (sizes < np.inf)]


def _typical(form: Form, sizes: Floats) -> float:
    """The median. In an integer program, where no duals reveal a neglected part, the least."""
    present = _present(sizes)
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
    factor = min(1 / _typical(form, costs), 2.0**30 / costs.max())
    return Scaling(units.rows, units.columns, max(float(np.exp2(np.ceil(np.log2(factor)))), 1.0))
