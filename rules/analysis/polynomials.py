"""Reading a row as a quadratic in the uncertainty, with coefficients affine in the decisions."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.analysis.stacks import Stacker
from rules.analysis.worst_case import WorstCase
from rules.base import adapter, limits
from rules.base.trees import children_first, is_known, variables_of
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, grid
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer

_FAR = 2.0**20


class Degrees(NamedTuple):
    """Of a polynomial, in the local variables and in the others. Infinite for anything else."""

    uncertain: float
    decided: float


def degrees(expression: cp.Expression, local: frozenset[int]) -> Degrees:
    found: dict[int, Degrees] = {}
    for node in children_first(expression, lambda n: isinstance(n, adapter.Atom)):
        below = np.reshape([found.get(id(arg), (0, 0)) for arg in node.args], (-1, 2))
        found[id(node)] = Degrees(*_own_degrees(node, below, local))
    return found[id(expression)]


def _own_degrees(node: Any, below: np.ndarray, local: frozenset[int]) -> Any:
    if isinstance(node, cp.Variable):
        return (1, 0) if serial_of(node) in local else (0, 1)
    if not variables_of([node]) and not isinstance(node, adapter.ForeignAtom):
        return 0, 0
    if is_known(node) and isinstance(node, adapter.Bilinear):
        return below.sum(axis=0)
    is_square = isinstance(node, adapter.Power) and adapter.exponent(node) == 2
    if is_square or isinstance(node, adapter.quad_over_lin | adapter.QuadForm):
        return 2 * below[0] + (np.inf if below[1:].any() else 0)
    if is_known(node) and isinstance(node, adapter.AffAtom) and node.is_atom_affine():
        return below.max(axis=0)
    if isinstance(node, adapter.DivExpression) and not below[1].any():
        return below[0]
    return np.inf, np.inf


def is_quadratic(expression: cp.Expression, local: frozenset[int]) -> bool:
    found = degrees(expression, local)
    return found.uncertain <= 2 and found.decided <= 1


def quadratic_form(
    term: WorstCase, row: cp.Expression, center: Floats, factor: Floats
) -> cp.Expression:
    """The symmetric Q with which a quadratic row is (z, 1)' Q (z, 1), at u = center + factor z.

    Its entries are differences of the row's values. Those of second order are taken far out,
    where the lower orders cost them no digits.
    """
    n = factor.shape[1]
    (i, j), unit, far = np.triu_indices(n, 1), np.eye(n), _FAR * np.eye(n)
    limits.check(n**2 * len(center))
    z = np.vstack([np.zeros(n), unit, -unit, far, -far, far[i] + far[j]])
    stacker = Stacker(term.source.local_variables, term.columns, center + z @ factor.T)
    values = stacker(row).collected()
    zero, right, left, plus, minus, pairs = (
        values.take(rows) for rows in np.split(np.arange(len(z)), 1 + n * np.arange(5))
    )
    mixed = (pairs - plus.take(i) - plus.take(j) + zero.take(0 * i)) * (0.5 / _FAR**2)
    squares = ((plus + minus) * 0.5 - zero.take(np.zeros(n, int))) * _FAR**-2
    slopes = (right - left) * 0.25
    places = grid((n + 1, n + 1))
    parts = [
        (zero, places[n, n:]),
        (squares, places.diagonal()[:n]),
        *[(slopes, each) for each in (places[n, :n], places[:n, n])],
        *[(mixed, each) for each in (places[i, j], places[j, i])],
    ]
    entries = Affine.total([part.scatter(own, places.size) for part, own in parts]).collected()
    return cp.reshape(Writer([])(entries), places.shape, order="F")
