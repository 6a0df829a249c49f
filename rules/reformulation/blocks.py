"""A matrix inequality with one block of bounded norm."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.data import fixed_value
from rules.base.trees import Substitution, dense, evaluate, variables_of
from rules.language.extremum import multiplier
from rules.language.matrices import whole_ball
from rules.language.sandwiches import Sandwich, Unreadable, sandwiches
from rules.language.weights import function_signs
from rules.language.worst_case import Values, WorstCase
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer


@rule
def one_block(term: WorstCase) -> Term | None:
    """F + L D R + (L D R)' << t I for all |D| <= 1  ->  [[t I - F - l R'R, L], [L', l I]] PSD

    R is constant, or else L is and the two change places.
    """
    if len(term.uncertain) != 1 or not isinstance(term.uncertain[0].expression, cp.lambda_max):
        return None
    (symbol,) = term.uncertain
    (matrix,) = symbol.expression.args
    moving = [v for v in variables_of([matrix]) if serial_of(v) in term.local]
    if len(moving) != 1 or function_signs(term.entries).get(symbol.serial) != 1:
        return None
    (D,) = moving
    try:
        parts = [each.T if each.is_transposed else each for each in sandwiches(matrix, D)]
    except Unreadable:
        return None
    found = _merged(parts)
    transposed = found is None
    found = found or _merged([each.T for each in parts])
    if (ball := whole_ball(D, term.source)) is None or found is None:
        return term.decline(
            "A matrix inequality is exact over a small polytope, or for one term L @ D @ R with a "
            "constant L or R and a bound on the norm of D."
        )
    (center, radius), (L, R) = ball, found
    F, L = Substitution.of({D.id: center})(matrix), radius * L / 2
    t, weight = cp.Variable(name="t"), multiplier((), term.source.constraints, nonneg=True)
    corner = t * np.eye(matrix.shape[0]) - (F + F.T) / 2 - weight * (R.T @ R)
    inequality = cp.PSD(cp.bmat([[corner, L], [L.T, weight * np.eye(L.shape[1])]]))

    def locate(values: Values) -> cp.Expression:
        step = _worst_block(dense(evaluate((F + F.T) / 2, values)), dense(evaluate(L, values)), R)
        worst = dense(evaluate(center + radius * (step.T if transposed else step), {})).ravel("F")
        return term.pinned(read(D), worst[None])

    return term.to(
        Writer([])(term.entries.substitute(symbol, read(t))), [inequality], locate=locate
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
    return sum(a * each.left for a, each in zip(factors, parts, strict=True)), R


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
