"""Safe bounds, for `exact=False`."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.dependence import dependence
from rules.analysis.maxima import convex_pieces, opened
from rules.analysis.worst_case import WorstCase
from rules.sparse.affine import Affine
from rules.sparse.reader import read
from rules.sparse.writer import Writer


@rule
def affine_epigraphs(term: WorstCase) -> Term | None:
    """sup (sum_k max_j f_kj + g)  ->  inf sup (sum_k y_k(u) + g) over affine y_k >= f_kj on the set

    It is a safe bound, and is not exact.
    """
    entries = opened(term.entries, term.local).collected()
    found = {} if term.is_exact else convex_pieces(entries, term.local)
    symbols, constraints = term.uncertainty.symbols, []
    for symbol, pieces in found.items():
        rows, columns = dependence(symbol.expression, term.local)
        slopes = cp.multiply(
            cp.Variable(len(rows), name="Y"), Writer([])(Affine.entries(columns, symbols))
        )
        y = read(cp.Variable(symbol.size, name="y")) + read(slopes).scatter(rows, symbol.size)
        gaps = pieces.rows - y.take(np.arange(symbol.size).repeat(pieces.number))
        if (worst := term.worst(Writer([])(gaps))) is None:
            return None
        constraints.append(worst <= 0)
        entries = entries.substitute(symbol, y * pieces.sign)
    worst = term.worst(Writer([])(entries)) if found else None
    return None if worst is None else term.to(worst, constraints, exact=False)


@rule
def matrix_cube(term: WorstCase, atom: cp.lambda_max) -> Term | None:
    """sup lambda_max(F + sum_k z_k M_k) over |z| <= 1  ->  inf lambda_max(F + sum_k X_k) over X_k
    >> M_k, -M_k

    The box is the least that holds the set. It is a safe bound, and is not exact.
    """
    term.decline(
        "A matrix inequality is exact over a small polytope, or for one term L @ D @ R with a "
        "constant L or R and a bound on the norm of D."
    )
    if term.is_exact:
        return None
    (matrix,), (a, B) = atom.args, term.affine(atom.args[0])
    lower, upper = term.uncertainty.extent(Affine.entries(term.columns, term.uncertainty.symbols))
    if not np.isfinite(upper - lower).all():
        return None
    F, *steps = (
        cp.reshape(each, matrix.shape, order="F")
        for each in [
            a + B @ ((lower + upper) / 2),
            *[B[:, k] * r for k, r in enumerate((upper - lower) / 2)],
        ]
    )
    bounds = [cp.Variable(matrix.shape, symmetric=True, name="X") for _ in steps]
    constraints = [
        cp.PSD(X + sign * M) for X, M in zip(bounds, steps, strict=True) for sign in (1, -1)
    ]
    return term.to(atom.copy([sum(bounds, F)]), constraints, exact=False)
