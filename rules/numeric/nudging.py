"""A solver leaves decisions just outside the domains of atoms. This moves them back in."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.trees import Node, Substitution, dense, evaluate, rebuild
from rules.language.atom import SaddleAtom
from rules.sparse.affine import is_among
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of

# How far outside a domain the result of a first-order solver may lie.
_SOLVER_TOLERANCE = 1e-4


def into_domain(payoff: cp.Expression) -> tuple[cp.Expression, Ints]:
    """The payoff with each constant argument in its atom's domain, and the entries far outside.

    Those are found by giving what is outside a marker, and seeing which entries hold one.
    """
    markers: list[cp.Variable] = []

    def marker(shape: tuple[int, ...]) -> cp.Variable:
        markers.append(cp.Variable(shape))
        return markers[-1]

    def replace(node: Node) -> Node | None:
        if not isinstance(node, adapter.Atom) or isinstance(node, adapter.AffAtom):
            return None
        atom = rebuild(node, substitute)
        for moved in _moves(atom) if (excess := _excess(atom)) > 0 else ():
            if _excess(moved) < excess / 2:
                return moved
        if excess <= _SOLVER_TOLERANCE:
            return atom
        if isinstance(atom, SaddleAtom):
            return marker(())
        with np.errstate(all="ignore"):
            value = dense(evaluate(next(_moves(atom, entrywise=True), atom), {}))
        outside = ~np.isfinite(value) | _outside(atom)
        return np.where(outside, 0, value) + cp.multiply(outside.astype(float), marker(atom.shape))

    substitute = Substitution(replace)
    marked = substitute(payoff)
    if not markers:
        return marked, np.zeros(payoff.size, dtype=bool)
    function, serials = read(marked).collected(), set(map(serial_of, markers))
    holding = [n for n, symbol in function.symbols.items() if symbol.variables & serials]
    zeros = Substitution.of({each.id: cp.Constant(np.zeros(each.shape)) for each in markers})
    return zeros(marked), function.rows_with(is_among(function.columns, holding))


def _outside(atom: Any) -> Any:
    """The entries of an elementwise atom that are outside its domain, where 1 / x is finite."""
    outside = np.zeros(atom.shape, dtype=bool)
    for bound in adapter.own_domain(atom) if isinstance(atom, adapter.Elementwise) else ():
        if isinstance(bound, adapter.Inequality):
            outside |= dense(evaluate(bound.expr, {})) > _SOLVER_TOLERANCE
    return outside


def _excess(atom: Any) -> float:
    if isinstance(atom, SaddleAtom):
        return atom.excess()
    if not atom.is_constant() or atom.variables():
        return 0.0
    with np.errstate(all="ignore"):
        if not np.isfinite(dense(evaluate(atom, {}))).all() or _outside(atom).any():
            return np.inf
    return 0.0


def _moves(atom: Any, entrywise: bool = False) -> Iterator[cp.Expression]:
    """The atom with one argument made PSD or nonnegative, as most domains are, if that is near."""
    for place, argument in enumerate(atom.args):
        if not argument.is_constant():
            continue
        value = dense(evaluate(argument, {}))
        near = np.where(value >= -_SOLVER_TOLERANCE, np.maximum(value, 0), value)
        for nearby in [near] if entrywise else _nearby(value):
            if np.abs(nearby - value).max() <= _SOLVER_TOLERANCE * max(1, np.abs(value).max()):
                yield atom.copy([*atom.args[:place], cp.Constant(nearby), *atom.args[place + 1 :]])


def _nearby(value: Floats) -> Iterator[Floats]:
    if value.ndim == 2 and value.shape[0] == value.shape[1] and np.isfinite(value).all():
        spectrum, basis = np.linalg.eigh((value + value.T) / 2)
        yield value - (basis * np.minimum(spectrum, 0)) @ basis.T
    yield np.maximum(value, 0)
