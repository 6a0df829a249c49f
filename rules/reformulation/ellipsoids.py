"""Norms and squares over ellipsoids."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from rewrite import Term, rule
from rules.base import adapter
from rules.base.data import fixed_value, number_of, square_root
from rules.base.errors import ValuesNeeded
from rules.base.generic import Generic
from rules.base.trees import dense, evaluate, parameters_of
from rules.language.atom import flat
from rules.language.dependence import dependence
from rules.language.extremum import multiplier
from rules.language.factors import factors_of
from rules.language.stacks import Stacker
from rules.language.worst_case import Values, WorstCase, is_biaffine
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, grid
from rules.sparse.symbols import Kind, owner_of
from rules.sparse.writer import Writer


@rule
def s_lemma(term: WorstCase) -> Term | None:
    """sup |a + Bz| over |z| <= 1  ->  inf t over [[t - l, 0, a'], [0, l I, B'], [a, B, t I]] PSD

    Squares, with a term that is affine in z beside them, are taken likewise.
    """
    return _by_multipliers(term, exact=True)


@rule
def multiplier_for_each_ellipsoid(term: WorstCase) -> Term | None:
    """sup |a + Bz| over several ellipsoids or intervals  ->  that inequality with one l for each

    It is a safe bound, and is not exact.
    """
    return None if term.is_exact else _by_multipliers(term, exact=False)


def _by_multipliers(term: WorstCase, exact: bool) -> Term | None:
    rows = [
        _quadratic(term.entries.take(np.array([k])).pruned(), term)
        for k in range(term.entries.size)
    ]
    values, constraints, frames = [], [], []
    for row in rows:
        if row is None:
            return None
        used = dependence(cp.hstack([row.vector, row.linear]), term.local)[1]
        found = factors_of(term.region, used, apart=False)
        shape = found[0].ellipsoids() if found else None
        if shape is None or (exact and not shape.is_one):
            return term.decline(
                "A norm or a square of several entries is exact over one ellipsoid."
            )
        width, columns = shape.basis.shape[1], found[0].columns
        stacker = Stacker(
            term.source.local_variables,
            columns,
            shape.start + np.vstack([shape.basis.T, np.zeros(len(columns))]),
        )
        W, g = (_slopes_and_value(stacker, each) for each in (row.vector, row.linear))
        t = cp.Variable(name="t")
        multipliers = multiplier(len(shape.forms), term.source.constraints, nonneg=True)
        last = np.eye(1, width + 1, width)
        forms = cp.reshape(
            np.array([q.ravel() for q in shape.forms]).T @ multipliers, (width + 1,) * 2, order="F"
        )
        corner = t * (last.T @ last) - forms - (0 if row.is_norm else (last.T @ g + g.T @ last) / 2)
        block = np.eye(row.vector.size)
        constraints.append(
            cp.PSD(cp.bmat([[corner, W.T], [W, t * block if row.is_norm else block]]))
        )
        values.append(t + row.rest)
        frames.append((W, g, shape, columns))

    def locate(known: Values) -> cp.Expression:
        symbols, parts = term.local_symbols, []
        for k, (W, g, shape, columns) in enumerate(frames):
            matrix, radius = dense(evaluate(W, known)), max(shape.forms[0][-1, -1], 0) ** 0.5
            B, a = matrix[:, :-1] * radius, matrix[:, -1]
            z = radius * _farthest(
                B.T @ B, B.T @ a + radius * dense(evaluate(g, known))[0, :-1] / 2
            )
            own = np.isin(owner_of(columns), list(symbols))
            point = (shape.start + shape.basis @ z)[own]
            parts.append(term.pinned(Affine.entries(columns[own], symbols), point[None])[k])
        return cp.hstack(parts)

    return term.to(cp.hstack(values), constraints, exact=exact, locate=locate if exact else None)


class _Row(NamedTuple):
    """|vector| + rest, or |vector|^2 + linear + rest."""

    vector: cp.Expression
    linear: cp.Expression
    rest: cp.Expression
    is_norm: bool


def _quadratic(row: Affine, term: WorstCase) -> _Row | None:
    vectors, norms, linear = [], 0, row
    for symbol in filter(term.is_uncertain, row.functions):
        weights, sources = row.matrix([symbol])
        if isinstance(symbol.expression, adapter.Bilinear):
            continue
        found = _under_square(symbol.expression, sources)
        if found is None or not weights.monomial_signs(False)[0].all():
            return None
        if weights.is_parametric:
            raise ValuesNeeded(parameters_of([s.expression for s in weights.parameters.values()]))
        is_norm = isinstance(symbol.expression, adapter.Pnorm)
        vectors += [
            (w if is_norm else w**0.5) * v for w, v in zip(weights.values, found, strict=True)
        ]
        norms, linear = norms + is_norm, linear.without([symbol.serial])
    rest = linear.without([n for n, symbol in linear.symbols.items() if term.is_uncertain(symbol)])
    moving = linear.without([n for n in rest.symbols if rest.symbols[n].kind is not Kind.PARAMETER])
    moving = moving.pick(moving.columns != 0)
    if not vectors or (norms and (len(vectors) > 1 or len(moving.rows))):
        return None
    vector, slope = cp.hstack(vectors), Writer([])(moving)
    if not (is_biaffine(vector, term) and is_biaffine(slope, term)):
        return None
    return _Row(vector, slope, Writer([])(rest), bool(norms))


@Generic
def _under_square(atom: cp.Expression, entries: Ints) -> list[cp.Expression] | None:
    """For each of some entries of an atom, the vector whose norm or squared norm it is."""
    return None


@_under_square.case
def _norm(atom: adapter.Pnorm, entries: Ints) -> list[cp.Expression] | None:
    (arg,) = atom.args
    places = grid(arg.shape) if atom.axis is None else np.moveaxis(grid(arg.shape), atom.axis, 0)
    return (
        [flat(arg)[own] for own in places.reshape(-1, atom.size, order="F").T[entries]]
        if atom.p == 2
        else None
    )


@_under_square.case
def _square(atom: adapter.Power, entries: Ints) -> list[cp.Expression] | None:
    (arg,) = atom.args
    if adapter.exponent(atom) != 2:
        return None
    return (
        _under_square(arg, entries)
        if isinstance(arg, adapter.Pnorm)
        else [flat(arg)[k : k + 1] for k in entries]
    )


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


def _slopes_and_value(stacker: Stacker, vector: cp.Expression) -> cp.Expression:
    """[B, a], from the vector at each unit point and then at the origin."""
    stack, size = stacker(vector), vector.size
    origin = stack.take(np.tile(np.arange(stack.size - size, stack.size), stacker.count - 1))
    matrix = stack - Affine.concat([origin, Affine.zeros(size)])
    return cp.reshape(stacker.written(matrix), (size, stacker.count), order="F")


def _farthest(H: Floats, g: Floats) -> Floats:
    """The unit vector with the largest z'Hz + 2 g'z, for a PSD H."""
    values, vectors = np.linalg.eigh(H)
    size = max(values[-1], np.linalg.norm(g)) or 1.0
    gaps, own = (values[-1] - values) / size, vectors.T @ g / size
    low = 1e-12
    if np.linalg.norm(own / (gaps + low)) > 1:
        low = np.exp(brentq(lambda s: np.linalg.norm(own / (gaps + np.exp(s))) - 1, np.log(low), 1))
    z = own / (gaps + low)
    z[-1] = np.copysign(max(1 - z[:-1] @ z[:-1], 0) ** 0.5, z[-1])
    return vectors @ z
