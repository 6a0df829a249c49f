"""A matrix inequality with one block of bounded norm."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.counterparts import Values
from rules.analysis.sandwiches import Sandwich, sandwiches
from rules.analysis.worst_case import WorstCase
from rules.base.data import fixed_value
from rules.base.trees import Substitution, dense, evaluate
from rules.language.extremum import multiplier
from rules.shapes.balls import Ball, MatrixBall, SpectralBall
from rules.sparse.indices import Floats
from rules.sparse.reader import is_structured
from rules.sparse.symbols import entry_of


@rule
def one_block(term: WorstCase, atom: cp.lambda_max, shape: Ball | MatrixBall) -> Term | None:
    """F + L D R + (L D R)' << t I for all |D| <= 1  ->  [[t I - F - l R'R, L], [L', l I]] PSD

    D is one variable without structure, in a Frobenius or spectral ball. R is constant, or else L
    is and the two change places.
    """
    (matrix,), D = atom.args, term.moving[0]
    if type(atom) is not cp.lambda_max:  # CVXPY makes lambda_sum_largest a kind of it
        return None
    if len(term.moving) > 1 or is_structured(D) or not _is_laid_out(shape, D, term):
        return None
    parts = [each.T if each.is_transposed else each for each in sandwiches(matrix, D)]
    found = _merged(parts)
    is_transposed = found is None
    if (found := found or _merged([each.T for each in parts])) is None:
        return None
    places, (L, R) = entry_of(term.columns), found
    center = cp.reshape(shape.scattered(places, D.size), D.shape, order="F")
    F, L = Substitution.of({D.id: center})(matrix), shape.weight * L / 2
    t, weight = cp.Variable(name="t"), multiplier((), term.source.constraints, nonneg=True)
    corner = t * np.eye(matrix.shape[0]) - (F + F.T) / 2 - weight * (R.T @ R)
    inequality = cp.PSD(cp.bmat([[corner, L], [L.T, weight * np.eye(L.shape[1])]]))

    def locate(values: Values) -> cp.Expression:
        step = _worst_block(dense(evaluate((F + F.T) / 2, values)), dense(evaluate(L, values)), R)
        step = (step.T if is_transposed else step).ravel("F")[places]
        return term.pinned(dense(evaluate(shape.moved(step), {}))[None])

    return term.to(t, [inequality], locate=locate)


def _is_laid_out(shape: Ball | MatrixBall, D: cp.Variable, term: WorstCase) -> bool:
    """Whether a spectral ball bounds D or its transpose, and no other arrangement of it."""
    if D.ndim != 2 or not isinstance(shape, SpectralBall):
        return D.ndim == 2
    own = np.divmod(entry_of(term.columns), D.shape[0])
    return any(
        np.array_equal(own, sides)
        for sides in ((shape.columns, shape.rows), (shape.rows, shape.columns))
    )


def _merged(parts: list[Sandwich]) -> tuple[cp.Expression, Floats] | None:
    """L and R, if the right factors are multiples of one constant."""
    if not all(each.right.is_constant() for each in parts):
        return None
    rights = [fixed_value(each.right) for each in parts]
    R = max(rights, key=np.linalg.norm)
    factors = [np.vdot(right, R) / (np.vdot(R, R) or 1) for right in rights]
    if any(
        np.abs(right - a * R).max() > 1e-13 * np.abs(R).max()
        for a, right in zip(factors, rights, strict=True)
    ):
        return None
    return sum(a * each.scale * each.left for a, each in zip(factors, parts, strict=True)), R


def _worst_block(F: Floats, L: Floats, R: Floats) -> Floats:
    """The D of rank one with the largest eigenvalue, by ascent from several directions."""

    def ascend(v: Floats) -> tuple[float, Floats]:
        last = -np.inf
        for _ in range(500):
            a, b = (
                w / np.linalg.norm(w) if w.any() else np.eye(1, len(w))[0] for w in (L.T @ v, R @ v)
            )
            step = np.outer(L @ a, b @ R)
            values, vectors = np.linalg.eigh(F + step + step.T)
            if values[-1] - last <= 1e-13 * np.abs(values).max():
                break
            last, v = values[-1], vectors[:, -1]
        return values[-1], np.outer(a, b)

    starts = np.vstack(
        [np.linalg.eigh(F)[1].T[-8:], np.random.default_rng(0).normal(size=(12, len(F)))]
    )
    return max(map(ascend, starts), key=lambda found: found[0])[1]
