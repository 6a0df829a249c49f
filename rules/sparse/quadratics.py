"""Reading CVXPY's quadratic atoms as sums of products of their argument's entries."""

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import has_affine_arguments
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import read


@Generic
def quadratic_entries(atom: cp.Expression) -> tuple[Ints, Ints, Ints, Floats] | None:
    """Row `rows[k]` of a quadratic atom holds values[k] e[left[k]] e[right[k]], summed over k."""
    return None


@quadratic_entries.case
def _square(atom: adapter.Power) -> tuple[Ints, Ints, Ints, Floats] | None:
    places = np.arange(atom.size)
    return (places, places, places, np.ones(atom.size)) if adapter.exponent(atom) == 2 else None


@quadratic_entries.case
def _sum_squares(atom: adapter.quad_over_lin) -> tuple[Ints, Ints, Ints, Floats] | None:
    places, divisor = np.arange(atom.args[0].size), atom.args[1]
    if atom.size > 1 or atom.args[0].is_complex() or not isinstance(divisor, cp.Constant):
        return None
    value = float(np.sum(divisor.value))
    return (places * 0, places, places, np.full(len(places), 1 / value)) if value > 0 else None


@quadratic_entries.case
def _quad_form(atom: adapter.QuadForm) -> tuple[Ints, Ints, Ints, Floats] | None:
    matrix = atom.args[1]
    if matrix.parameters() or not matrix.is_constant() or not has_affine_arguments(atom):
        return None
    entries = read(matrix)
    left, right = np.divmod(entries.rows, atom.args[0].size)
    return left * 0, left, right, entries.values
