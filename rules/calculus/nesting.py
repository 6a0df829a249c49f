"""DSP content inside CVXPY's own atoms and constraints."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.maxima import pieces_of
from rules.analysis.pending import Pending
from rules.base.errors import DisciplineError
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import Node, Substitution, holds_dsp, nodes
from rules.language.atom import SaddleAtom, flat
from rules.language.extremum import Extremum
from rules.language.recourse import Recourse
from rules.sparse.affine import Affine
from rules.sparse.reader import read
from rules.sparse.symbols import Peak
from rules.terms.functions import Combination, Lifted, Linear, Nested, Use, Verbatim
from rules.terms.regions import EVERYWHERE, Nonpositive, Region, region_of


@rule
def spell_out(term: Verbatim | Nested) -> Term | None:
    """inner(c, x)  ->  c @ x for a constant c, inside an atom or a constraint of CVXPY's"""
    if not any(map(_is_linear_atom, nodes([term.expression]))):
        return None

    def product(node: Node) -> Node | None:
        if _is_linear_atom(node):
            return flat(substitute(node.args[0])) @ flat(substitute(node.args[1]))
        return None if holds_dsp(node) and not isinstance(node, Extremum) else node

    substitute = Substitution(product)
    return term.replace(expression=substitute(term.expression))


def _is_linear_atom(node: Node) -> bool:
    return isinstance(node, SaddleAtom) and node.is_bilinear() and node.is_affine()


@rule(shortcut=True)
def hoist_maximum(term: Nested, atom: cp.maximum | cp.max) -> Term | None:
    """max(E, f)  ->  inf t over t >= E and t >= f, with no variable for E"""
    pieces, t = pieces_of(atom), Affine.of(Peak(atom.size))
    if pieces is None or any(map(_is_linear_atom, nodes([atom]))):
        return None
    excess = pieces.rows - t.take(np.arange(atom.size).repeat(pieces.number))
    return Lifted(Linear(t), Region((Nonpositive(Combination(excess, Use())),), t.variables))


@rule
def hoist_extrema(term: Nested) -> Term | None:
    """h(E)  ->  inf h(t) over t >= E, for convex h and E; likewise for the other curvatures"""
    bounds: list[tuple[cp.Variable, cp.Constraint]] = []
    if any(isinstance(n, cp.Problem) and holds_dsp(n) for n in nodes([term.expression])):
        raise DisciplineError(
            f"{describe(term.expression)} has DSP content inside partial_optimize. Write the "
            "inner problem with saddle_min or saddle_max."
        )
    if any(map(_is_linear_atom, nodes([term.expression]))):
        return None
    body = Linear(read(Substitution(lambda node: _stand_in(node, bounds))(term.expression)))
    region = region_of([bound for _, bound in bounds], [t for t, _ in bounds])
    if term.expression.is_convex():
        return Lifted(body, region)
    return Lifted(body, EVERYWHERE, region)


@Generic
def _stand_in(node: Node, bounds: list[tuple[cp.Variable, cp.Constraint]]) -> Node | None:
    """What takes a node's place, or None to look inside it."""
    constant = isinstance(node, cp.Expression) and node.is_constant()
    return node if constant or not holds_dsp(node) else None


@_stand_in.case
def _bound(
    node: SaddleAtom | Extremum | Recourse | Pending,
    bounds: list[tuple[cp.Variable, cp.Constraint]],
) -> Node:
    if node.is_constant():
        return node
    sign = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
    t = cp.Variable(node.shape, name="t", **sign)
    bounds.append((t, node <= t if node.is_convex() else t <= node))
    return t
