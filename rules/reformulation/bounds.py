"""Safe bounds, for `exact=False`."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.errors import ValuesNeeded
from rules.base.trees import parameters_of
from rules.language.dependence import dependence
from rules.language.extents import extent
from rules.language.pieces import convex_pieces, opened
from rules.language.stacks import Stacker
from rules.language.weights import function_signs
from rules.language.worst_case import WorstCase, is_biaffine
from rules.sparse.affine import Affine
from rules.sparse.indices import distinct
from rules.sparse.reader import read
from rules.sparse.writer import Writer
from rules.terms.recognition import Bounds


@rule
def affine_epigraphs(term: WorstCase) -> Term | None:
    """sup (sum_k max_j f_kj + g)  ->  inf sup (sum_k y_k(u) + g) over affine y_k >= f_kj on the set

    It is a safe bound, and is not exact.
    """
    entries = opened(term.entries, term.local).collected()
    found = {} if term.is_exact else convex_pieces(entries, term.local)
    symbols, constraints = term.local_symbols, []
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
def matrix_cube(term: WorstCase) -> Term | None:
    """sup lambda_max(F + sum_k z_k M_k) over |z| <= 1  ->  inf lambda_max(F + sum_k X_k) over X_k
    >> M_k, -M_k

    The box is the least that holds the set. It is a safe bound, and is not exact.
    """
    if term.is_exact or len(term.uncertain) != 1:
        return None
    (symbol,) = term.uncertain
    if (
        not isinstance(symbol.expression, cp.lambda_max)
        or function_signs(term.entries).get(symbol.serial) != 1
    ):
        return None
    (matrix,) = symbol.expression.args
    if not is_biaffine(matrix, term):
        return None
    if parameters := parameters_of([*term.source.constraints, *term.source.bounds]):
        raise ValuesNeeded(parameters)
    columns = distinct(dependence(matrix, term.local)[1])[0]
    symbols = term.local_symbols
    lower, upper = Bounds(term.region).of(columns)
    if not np.isfinite(upper - lower).all():
        lower, upper = extent(Writer([])(Affine.entries(columns, symbols)), term.source)
    if not np.isfinite(upper - lower).all():
        return None
    points = (lower + upper) / 2 + np.vstack([np.zeros(len(lower)), np.diag(upper - lower) / 2])
    stacker = Stacker(term.source.local_variables, columns, points)
    stack = stacker(matrix)
    F, *ends = (
        cp.reshape(stacker.written(stack.take(rows)), matrix.shape, order="F")
        for rows in np.arange(stack.size).reshape(len(points), -1)
    )
    bounds = [cp.Variable(matrix.shape, symmetric=True, name="X") for _ in ends]
    constraints = [
        cp.PSD(X + sign * (M - F)) for X, M in zip(bounds, ends, strict=True) for sign in (1, -1)
    ]
    value = read(cp.lambda_max(sum(bounds, F)))
    return term.to(Writer([])(term.entries.substitute(symbol, value)), constraints, exact=False)
