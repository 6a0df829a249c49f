"""A residual whose matrix may move in any direction."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import adapter
from rules.base.trees import Substitution, dense, evaluate, variables_of
from rules.language.atom import flat
from rules.language.matrices import whole_ball
from rules.language.weights import function_signs
from rules.language.worst_case import Values, WorstCase, biaffine
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, serial_of
from rules.sparse.writer import Writer


@rule
def unstructured_matrix(term: WorstCase) -> Term | None:
    """sup |a + D v|  ->  |a| + r |v|, over a Frobenius or spectral ball of radius r; or squared"""
    if len(term.uncertain) != 1:
        return None
    (symbol,) = term.uncertain
    atom = symbol.expression
    squared = isinstance(atom, adapter.quad_over_lin) and isinstance(atom.args[1], cp.Constant)
    if atom.size > 1 or not (squared or (isinstance(atom, adapter.Pnorm) and atom.p == 2)):
        return None
    moving = [v for v in variables_of([atom]) if serial_of(v) in term.local]
    if len(moving) != 1 or function_signs(term.entries).get(symbol.serial) != 1:
        return None
    (D,), residual = moving, flat(atom.args[0])
    ball = whole_ball(D, term.source)
    if ball is None or (found := _times_vector(residual, D, term)) is None:
        return None
    (center, radius), (v, transposed) = ball, found
    a = Substitution.of({D.id: center})(residual)
    size = cp.norm2(a) + radius * cp.norm2(v)
    size = cp.square(size) / atom.args[1] if squared else size

    def locate(values: Values) -> cp.Expression:
        ends = [_unit(np.ravel(evaluate(each, values))) for each in (a, v)]
        step = np.outer(*ends[:: -1 if transposed else 1]).reshape(D.shape)
        worst = dense(evaluate(center + radius * step, {})).ravel("F")
        return term.pinned(read(D), worst[None])

    return term.to(Writer([])(term.entries.substitute(symbol, read(size))), locate=locate)


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector) if vector.any() else np.eye(1, len(vector))[0]


def _times_vector(
    residual: cp.Expression, D: cp.Variable, term: WorstCase
) -> tuple[cp.Expression, bool] | None:
    """The v with residual = a + D v, or a + D'v if the second is true."""
    found = biaffine(residual, term)
    if found is None:
        return None
    height = D.shape[0] if D.shape else 1
    j, i = np.divmod(entry_of(found.columns), height)
    for transposed, (own, other, length) in enumerate([(i, j, D.size // height), (j, i, height)]):
        if residual.size * length == D.size and np.array_equal(own, found.rows):
            slopes = found.slopes.scatter(own * length + other, D.size)
            v = slopes.take(np.arange(length))
            if not len(
                (slopes - v.take(np.tile(np.arange(length), residual.size))).collected().rows
            ):
                return Writer([])(v.collected()), bool(transposed)
    return None
