"""Products of decisions and uncertain entries, and functions that are affine in each."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import normalize
from rules.base import registry
from rules.base.trees import Node, Substitution, holds_dsp, variables_of
from rules.language.atom import SaddleAtom, flat
from rules.language.extremum import Extremum
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct, grid, join
from rules.sparse.reader import products, read
from rules.sparse.symbols import Symbol, serial_of
from rules.terms.coupling import Coupled, coupled
from rules.terms.functions import Payoff, Use, parts_of


def factors(node: cp.Expression) -> tuple[Ints, Ints, Ints]:
    """The entries of a product's two arguments that multiply, and the entry of each pair."""
    if isinstance(node, cp.multiply):
        left, right = (np.broadcast_to(grid(arg.shape), node.shape).ravel("F") for arg in node.args)
        return left, right, np.arange(node.size)
    filled = [distinct(read(arg).rows)[0] for arg in node.args]
    which, matched, rows = products(node, 0, *filled)
    return filled[0][which], matched, rows


def weighted_pairs(entries: Affine, product: Symbol, place: int) -> tuple[Affine, Affine, Ints]:
    """A product's part of a function, as w_k F_k in the row `rows[k]`.

    w is from the argument at `place`, and has the function's own weights in it.
    """
    node = product.expression
    *used, within = factors(node)
    matrix, sources = entries.matrix([product])
    k, which = join(sources, within, product.size)
    w = read(node.args[place]).take(used[place][which])
    w = w.mix(matrix.weights().take(k), np.arange(len(k)))
    return w, read(node.args[1 - place]).take(used[1 - place][which]), matrix.rows[k]


def curvature_in(function: cp.Expression, variables: Iterable[cp.Variable]) -> cp.Expression:
    """The function with all other variables held fixed, for CVXPY to tell its curvature."""
    kept = {variable.id for variable in variables}
    fixed = {
        v.id: cp.Parameter(
            v.shape,
            nonneg=v.is_nonneg(),
            nonpos=v.is_nonpos() and not v.is_nonneg(),
            PSD=bool(v.attributes["PSD"]),
        )
        for v in variables_of([function])
        if v.id not in kept
    }
    return Substitution.of(fixed)(function)


def as_products(function: cp.Expression) -> cp.Expression:
    """The function with each `inner` of affine arguments written as a product."""

    def product(node: Node) -> Node | None:
        if isinstance(node, SaddleAtom) and node.is_bilinear():
            return flat(substitute(node.args[0])) @ flat(substitute(node.args[1]))
        return node if isinstance(node, Extremum) else None

    substitute = Substitution(product)
    return substitute(function) if holds_dsp(function) else function


def is_biaffine(expression: cp.Expression, local: frozenset[int]) -> bool:
    """Whether an expression is affine in the `local` variables, and affine in the others."""
    variables = variables_of([expression])
    sides = ([v for v in variables if (serial_of(v) in local) == side] for side in (True, False))
    is_affine = all(curvature_in(expression, side).is_affine() for side in sides)
    return is_affine and not holds_dsp(expression)


def biaffine(expression: cp.Expression, local: frozenset[int]) -> Coupled | None:
    """The coefficients of a biaffine vector. None also where Parameters multiply each other."""
    if not is_biaffine(expression, local):
        return None
    body = normalize(Payoff(expression, Use(local)), registry.current())
    found = coupled(parts_of(body), local, expression.size)
    return None if found.ties else found


def adding(rows: Ints, sources: Ints, size: int, vector: cp.Expression) -> cp.Expression:
    """The entry `sources[k]` of a vector, added into the row `rows[k]`."""
    return sp.csr_array((np.ones(len(rows)), (rows, sources)), (size, vector.size)) @ vector
