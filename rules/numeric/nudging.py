"""A solver leaves decisions just outside the domains of atoms. This moves them back in."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import Node, Substitution, dense, evaluate, rebuild
from rules.language.atom import SaddleAtom
from rules.sparse.indices import Floats

# How far outside a domain the result of a first-order solver may lie.
_SOLVER_TOLERANCE = 1e-4


def into_domain(payoff: cp.Expression) -> cp.Expression:
    """The payoff with each constant argument in its atom's domain. Raises if one is far from it."""

    def replace(node: Node) -> Node | None:
        if not isinstance(node, adapter.Atom) or isinstance(node, adapter.AffAtom):
            return None
        atom = rebuild(node, substitute)
        for moved in _moves(atom) if (excess := _excess(atom)) > 0 else ():
            if _excess(moved) < excess / 2:
                return moved
        if excess > _SOLVER_TOLERANCE:
            raise DataError(f"{describe(atom)} is outside its domain.")
        return atom

    substitute = Substitution(replace)
    return substitute(payoff)


def _excess(atom: Any) -> float:
    if isinstance(atom, SaddleAtom):
        return atom.excess()
    if not atom.is_constant() or atom.variables():
        return 0.0
    with np.errstate(all="ignore"):
        if not np.isfinite(dense(evaluate(atom, {}))).all():
            return np.inf
    return 0.0


def _moves(atom: Any) -> Iterator[cp.Expression]:
    """The atom with one argument made PSD or nonnegative, as most domains are, if that is near."""
    for place, argument in enumerate(atom.args):
        if not argument.is_constant():
            continue
        value = dense(evaluate(argument, {}))
        for nearby in _nearby(value):
            if np.abs(nearby - value).max() <= _SOLVER_TOLERANCE * max(1, np.abs(value).max()):
                yield atom.copy([*atom.args[:place], cp.Constant(nearby), *atom.args[place + 1 :]])


def _nearby(value: Floats) -> Iterator[Floats]:
    if value.ndim == 2 and value.shape[0] == value.shape[1] and np.isfinite(value).all():
        spectrum, basis = np.linalg.eigh((value + value.T) / 2)
        yield value - (basis * np.minimum(spectrum, 0)) @ basis.T
    yield np.maximum(value, 0)
