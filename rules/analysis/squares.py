"""Reading a row as a sum of squares and an affine term."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from rules.analysis.biaffine import is_biaffine
from rules.analysis.dependence import vectors_of
from rules.analysis.polynomials import is_quadratic
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.data import fixed_value, number_of, square_root
from rules.base.errors import ValuesNeeded
from rules.base.generic import Generic
from rules.language.atom import flat
from rules.shapes.balls import parameters_in
from rules.sparse.affine import is_among
from rules.sparse.indices import Ints
from rules.sparse.writer import Writer


class Squares(NamedTuple):
    """|vector|^2 + linear, where both are affine in the decisions and in the uncertainty."""

    vector: cp.Expression
    linear: cp.Expression
    certain: cp.Expression  # a further term, which may be curved


def squares_of(term: WorstCase, norms: bool = False) -> Squares | None:
    """A function of one row as squares. With `norms`, a 2-norm counts as its square."""
    found = _split(term, norms, lambda atom: isinstance(atom, adapter.Bilinear))
    return (
        found
        if found and found.vector is not None and is_biaffine(found.linear, term.local)
        else None
    )


def quadratic_of(term: WorstCase) -> Squares | None:
    """A function of one row as squares, plus any quadratic in the uncertainty as `linear`.

    `vector` is None if no square holds decisions.
    """
    found = _split(term, False, lambda atom: is_quadratic(atom, term.local))
    return (
        found
        if found and term.entries.size == 1 and is_quadratic(found.linear, term.local)
        else None
    )


def _split(term: WorstCase, norms: bool, stays: Callable[[cp.Expression], bool]) -> Squares | None:
    row, vectors = term.entries, []
    for symbol in filter(term.is_uncertain, row.functions if row.size == 1 else ()):
        atom, (weights, sources) = symbol.expression, row.matrix([symbol])
        if stays(atom) or not len(sources):
            continue
        found = (_under_norm if norms and isinstance(atom, adapter.Pnorm) else _under_square)(
            atom, sources
        )
        if found is None or not weights.monomial_signs(False)[0].all():
            return None
        if weights.is_parametric:
            raise ValuesNeeded(parameters_in(weights))
        vectors += [w**0.5 * v for w, v in zip(weights.values, found, strict=True)]
        row = row.without([symbol.serial])
    certain = [symbol.serial for symbol in row.functions if not term.is_uncertain(symbol)]
    linear = row.without(certain)
    rest = Writer([])(row.pick(is_among(row.columns, certain)))
    vector = cp.hstack(vectors) if vectors else None
    is_fine = vector is None or is_biaffine(vector, term.local)
    return Squares(vector, Writer([])(linear.pruned()), rest) if is_fine else None


def _under_norm(atom: cp.Expression, entries: Ints) -> list[cp.Expression] | None:
    vectors = vectors_of(atom)
    if vectors is None or atom.p != 2:
        return None
    return [flat(atom.args[0])[own] for own in vectors.T[entries]]


@Generic
def _under_square(atom: cp.Expression, entries: Ints) -> list[cp.Expression] | None:
    """For each of some entries of an atom, the vector whose squared norm it is."""
    return None


@_under_square.case
def _square(atom: adapter.Power, entries: Ints) -> list[cp.Expression] | None:
    (arg,) = atom.args
    if adapter.exponent(atom) != 2:
        return None
    if isinstance(arg, adapter.Pnorm):
        return _under_norm(arg, entries)
    return [flat(arg)[k : k + 1] for k in entries]


@_under_square.case
def _sum_squares(atom: adapter.quad_over_lin, entries: Ints) -> list[cp.Expression] | None:
    fixed = atom.size == 1 and atom.args[1].is_constant()
    return [flat(atom.args[0]) / np.sqrt(number_of(atom.args[1]))] * len(entries) if fixed else None


@_under_square.case
def _quad_form(atom: adapter.QuadForm, entries: Ints) -> list[cp.Expression] | None:
    if not atom.args[1].is_constant() or not atom.is_atom_convex():
        return None
    root, _ = square_root(np.atleast_2d(fixed_value(atom.args[1])))
    return [root.T @ flat(atom.args[0])] * len(entries)


def farthest(B: np.ndarray, a: np.ndarray, g: np.ndarray | float = 0.0) -> np.ndarray:
    """The unit vector z with the largest |a + B z|^2 + g'z."""
    return top_of(B.T @ B, B.T @ a + g / 2)


def top_of(Q: np.ndarray, slope: np.ndarray, inside: bool = False) -> np.ndarray:
    """The unit vector z with the largest z'Qz + 2 slope'z. With `inside`, it may be shorter."""
    values, vectors = np.linalg.eigh(Q)
    if inside and values[-1] < 0 and np.linalg.norm(z := np.linalg.solve(-Q, slope)) <= 1:
        return z
    size = max(np.abs(values).max(), np.linalg.norm(slope)) or 1.0
    gaps, own, low = (values[-1] - values) / size, vectors.T @ slope / size, 1e-12
    if np.linalg.norm(own / (gaps + low)) > 1:
        low = np.exp(brentq(lambda s: np.linalg.norm(own / (gaps + np.exp(s))) - 1, np.log(low), 1))
    z = own / (gaps + low)
    z[-1] = np.copysign(max(1 - z[:-1] @ z[:-1], 0) ** 0.5, z[-1])
    return vectors @ z
