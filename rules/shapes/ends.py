"""The ends of an interval that a solver has found, to more digits."""

import cvxpy as cp
import numpy as np

from rules.base.data import atoms_with_domains, is_finite_at, violation
from rules.base.tolerances import ROUNDING, SOLVED_END
from rules.base.trees import holds_dsp, variables_of
from rules.sparse.indices import Floats

# A solver's error goes by the farther end, and so matters to an end this many times as near zero.
_LOPSIDED = 100


def polished(ends: Floats, constraints: list[cp.Constraint]) -> Floats:
    """The ends of the set that some constraints leave a number.

    Zero, where the domains of many atoms end, is met exactly.
    """
    variables, reach = variables_of(constraints), np.abs(ends[np.isfinite(ends)]).max(initial=0)
    ends, is_near = ends.copy(), np.abs(ends) < reach / _LOPSIDED
    is_plain = sum(variable.size for variable in variables) == 1 and not holds_dsp(constraints)
    noise = min(reach / 10, 1) * SOLVED_END
    if is_plain and is_near.any() and _is_inside(middle := float(ends.mean()), constraints):
        side, noise = int(is_near.argmax()), reach * ROUNDING
        beyond = ends[side] + (2 * side - 1) * reach / _LOPSIDED
        while abs(beyond - middle) > noise / 4:
            trial = (middle + beyond) / 2
            middle, beyond = (trial, beyond) if _is_inside(trial, constraints) else (middle, trial)
        ends[side] = middle
    ends[np.abs(ends) < noise] = 0
    return ends


def _is_inside(number: float, constraints: list[cp.Constraint]) -> bool:
    (variable,) = variables_of(constraints)
    point = {variable.id: np.full(variable.shape, number)}
    atoms = atoms_with_domains(constraints, [variable])
    return all(is_finite_at(atom, point) for atom in atoms) and not any(
        violation(constraint, point) for constraint in constraints
    )
