"""The check of a solver's answer, and the status that follows from it."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rules.backend.form import Form, with_values
from rules.backend.residuals import TOLERANCE, Residuals, residuals
from rules.backend.scaling import Scaling, from_data, is_near_one
from rules.backend.solvers import Traits
from rules.backend.units import has_small_data, is_lost
from rules.sparse.indices import Floats
from rules.terms.cones import Nonnegative, Zero

SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

# Residuals up to this overrule a solver's own doubt, and ours about the scaling.
_CONVINCING = TOLERANCE / 10
# A solver with rough duals is taken at its word for a value that is this far above its tolerances.
_TRUSTED = 1e-2
# An error in the value that no solver is asked to beat.
_NEGLIGIBLE = 1e-8
# The share of its terms by which a solver that works on vertices may miss a linear row.
_EXACT = 1e-10
# The share of its terms by which a point of the program as stated may miss a linear row.
_PLAINLY = 1e-3
# Terms this many times an equality's number leave no digit of it.
_SWAMPED = 1e15
# A point this large in scaled units, with no duals to vouch for it, may be on its way to infinity.
_ASTRAY = 2.0**20


class Verdict(NamedTuple):
    status: str
    residuals: Residuals  # in the units of the form as stated
    is_doubtful: bool  # whether it may pass the check and still be wrong
    is_broken: bool  # whether it misses a constraint as stated, so that a claim of none is better


def judge(
    form: Form,
    scaling: Scaling | None,
    x: Floats,
    z: Floats | None,
    status: str,
    tolerance: float,
    traits: Traits,
) -> Verdict:
    """Judge a point and its duals, which are in the units of the form as stated.

    `status` is the solver's. It is raised only with duals, since a feasible point alone may be
    that of a search that was cut short.
    """
    limit = tolerance if status == cp.OPTIMAL else min(tolerance, _CONVINCING)
    is_rough = traits.has_rough_duals and not form.is_linear and status == cp.OPTIMAL
    is_rough &= abs(form.value(x) - form.d) * (scaling.cost if scaling else 1) >= _TRUSTED

    def passes(checked: Residuals) -> bool:
        return checked.primal <= limit and checked.worst <= (limit**0.5 if is_rough else limit)

    checked = _residuals_in(form, scaling, x, z)
    if scaling is None and not len(form.integer) and (has_small_data(form) or not passes(checked)):
        checked = _residuals_in(form, from_data(form), x, z)  # floors are never in the user's units
    if status in SOLVED:
        is_optimal = passes(checked) and (status == cp.OPTIMAL or z is not None)
        status = cp.OPTIMAL if is_optimal else cp.OPTIMAL_INACCURATE
    is_exact = not traits.is_first_order and (z is None or not traits.needs_scaling)
    is_checked = scaling is not None or bool(len(form.integer))  # no duals vouch for integers
    if is_checked:
        is_broken = misses_a_row(form, x, _EXACT if is_exact else tolerance)
    else:
        is_broken = not traits.is_first_order and misses_a_row(form, x, max(_PLAINLY, tolerance))
    is_doubtful = status == cp.OPTIMAL and is_broken
    is_doubtful |= (status == cp.OPTIMAL and tolerance <= TOLERANCE) and (
        (scaling is None and z is None and is_lost(form))
        or (_lacks_digits(checked) and not is_rough)
        or _hides_a_part(form, scaling, x, z, is_rough)
    )
    return Verdict(status, checked, is_doubtful, is_broken)


def misses_a_row(form: Form, x: Floats, share: float, every: bool = False) -> bool:
    """Whether a linear row is missed both by a share of its terms and by an amount that counts.

    In scaled units a need of 100 beside a supply of 1e9 is below a solver's tolerance, and may
    still decide the cost. A row without a number has no size of its own, and counts only with
    `every`.
    """
    slack = form.A @ x + form.b
    terms = with_values(form.A, np.abs(form.A.data)) @ np.abs(x) + np.abs(form.b)
    for block in form.blocks:
        if isinstance(block.cone, Zero | Nonnegative):
            own, sizes = slack[block.rows], terms[block.rows]
            missed = np.abs(own) if isinstance(block.cone, Zero) else -own
            if isinstance(block.cone, Zero):
                numbers = np.abs(form.b[block.rows])
                is_swamped = (numbers > TOLERANCE) & (sizes > _SWAMPED * numbers)
                missed = np.where(is_swamped, np.inf, missed)
            is_stated = (form.b[block.rows] != 0) | every
            if (is_stated & (missed > np.maximum(share * sizes, TOLERANCE))).any():
                return True
    return False


def _residuals_in(form: Form, units: Scaling | None, x: Floats, z: Floats | None) -> Residuals:
    if units is None:
        return residuals(form, x, z, False)
    prices = None if z is None else z * units.cost / units.rows
    found, cost = residuals(units(form), x / units.columns, prices, True), units.cost
    names = "error", "value", "size", "gain"
    return found._replace(**{name: getattr(found, name) / cost for name in names})


def may_gain_digits(checked: Residuals) -> bool:
    """Whether a value is known to so few digits that the program as stated is worth a solve.

    Scaling takes an offset in the data for a unit, and then loses the digits that it fills.
    """
    return max(checked.error, checked.gain) > max(checked.value * _CONVINCING, _NEGLIGIBLE)


def is_certified(form: Form, x: Floats, z: Floats) -> bool:
    """Whether duals, which may be another attempt's, prove a point optimal as stated."""
    checked = residuals(form, x, z, False)
    return checked.worst <= _CONVINCING and checked.error <= checked.value * _CONVINCING


def _lacks_digits(checked: Residuals) -> bool:
    """Whether the value is small only beside its terms, and a solver could do better."""
    return checked.error > max(checked.value / 1000, TOLERANCE)


def _hides_a_part(
    form: Form, scaling: Scaling | None, x: Floats, z: Floats | None, is_rough: bool
) -> bool:
    """Where no units suit all the data, a part may have become too small to count."""
    if scaling is not None and z is None and np.abs(x / scaling.columns).max() > _ASTRAY:
        return True
    if scaling is None or is_near_one(scaling(form)):
        return False
    as_stated = residuals(form, x, z, True)
    return as_stated.primal > _CONVINCING or as_stated.dual > _CONVINCING ** (
        0.5 if is_rough else 1
    )
