"""A solver leaves decisions just outside the domains of atoms. This moves them back in."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from rules.analysis.dependence import dependence
from rules.base import adapter
from rules.base.tolerances import ROUNDING
from rules.base.trees import Node, Substitution, dense, evaluate, rebuild
from rules.language.atom import SaddleAtom
from rules.sparse.indices import Floats, Ints
from rules.sparse.symbols import serial_of

# How far outside a domain the result of a first-order solver may lie.
_NOISE = 1e-4


def into_domain(payoff: cp.Expression, share: float = _NOISE) -> tuple[cp.Expression, Ints]:
    """The payoff with each constant argument in its atom's domain, and the entries far outside.

    A move may also be a `share` of the argument's largest entry. The entries that stay outside are
    found by giving each such atom a marker, and seeing which entries hold one.
    """
    markers: list[cp.Variable] = []

    def marker(shape: tuple[int, ...]) -> cp.Variable:
        markers.append(cp.Variable(shape))
        return markers[-1]

    def replace(node: Node) -> Node | None:
        if not isinstance(node, adapter.Atom) or isinstance(node, adapter.AffAtom):
            return None
        atom = rebuild(node, substitute)
        for moved in _moves(atom, share) if (excess := _excess(atom)) > 0 else ():
            if _excess(moved) < excess / 2:
                return moved
        if excess <= _NOISE:
            return atom
        if isinstance(atom, SaddleAtom):
            return marker(())
        value, outside = _checked_value(next(_moves(atom, share, entrywise=True), atom))
        return np.where(outside, 0, value) + cp.multiply(outside.astype(float), marker(atom.shape))

    substitute = Substitution(replace)
    marked = substitute(payoff)
    if not markers:
        return marked, np.zeros(payoff.size, dtype=bool)
    outside = np.zeros(payoff.size, dtype=bool)
    outside[dependence(marked, frozenset(map(serial_of, markers)))[0]] = True
    zeros = Substitution.of({each.id: cp.Constant(np.zeros(each.shape)) for each in markers})
    return zeros(marked), outside


def _gap(atom: Any) -> Floats:
    """For each entry of a constant atom, how far its arguments are outside the domain."""
    gap = np.zeros(atom.shape)
    for bound in adapter.own_domain(atom):
        if isinstance(bound, adapter.Inequality):
            excess = dense(evaluate(bound.expr, {}))
            gap = np.fmax(gap, excess if isinstance(atom, adapter.Elementwise) else excess.max())
        elif isinstance(bound, cp.PSD) and np.isfinite(m := dense(evaluate(bound.expr, {}))).all():
            spectrum = np.linalg.eigvalsh(m + m.conj().T) / 2
            gap = np.fmax(gap, -spectrum[0] - ROUNDING * len(m) * spectrum[-1])
    return gap


def _checked_value(atom: Any) -> tuple[Floats, Ints]:
    """The value, and where it is missing or is wrong, as that of 1 / x is just below zero."""
    with np.errstate(all="ignore"):
        try:
            value = dense(evaluate(atom, {}))
        except np.linalg.LinAlgError:
            value = np.full(atom.shape, np.nan)
        gap = _gap(atom)
    is_harmless = (gap <= 0) | (np.maximum(gap, np.abs(value)) <= _NOISE)
    has_value = np.isfinite(value)
    for arg in () if has_value.all() else atom.args:  # infinite data, such as no limit, passes on
        is_infinite = np.isinf(dense(evaluate(arg, {})))
        is_infinite = is_infinite if isinstance(atom, adapter.Elementwise) else is_infinite.any()
        has_value = has_value | (is_infinite & np.isinf(value))
    return value, ~(has_value & is_harmless)


def _excess(atom: Any) -> float:
    if isinstance(atom, SaddleAtom):
        return atom.excess()
    is_number = atom.is_constant() and not atom.variables()
    return np.inf if is_number and _checked_value(atom)[1].any() else 0.0


def _moves(atom: Any, share: float, entrywise: bool = False) -> Iterator[cp.Expression]:
    """The atom with one argument made PSD or nonnegative, as most domains are, if that is near."""
    is_ratio = isinstance(atom, adapter.quad_over_lin) and atom.size == 1
    if is_ratio and all(np.abs(dense(evaluate(a, {}))).max() <= _NOISE for a in atom.args):
        yield atom.copy([0 * atom.args[0], cp.Constant(1.0)])  # 0 / 0, the apex of its cone
    needs_psd = any(isinstance(bound, cp.PSD) for bound in adapter.own_domain(atom))
    for place, argument in enumerate(atom.args):
        if not argument.is_constant():
            continue
        value = dense(evaluate(argument, {}))
        near = np.where(value >= -_NOISE, np.maximum(value, 0), value)
        for nearby in [near] if entrywise else _nearby(value, needs_psd):
            finite = np.isfinite(value)
            distance = np.abs(nearby[finite] - value[finite]).max(initial=0)
            if distance <= max(_NOISE, share * np.abs(value[finite]).max(initial=0)):
                yield atom.copy([*atom.args[:place], cp.Constant(nearby), *atom.args[place + 1 :]])


def _nearby(value: Floats, needs_psd: bool) -> Iterator[Floats]:
    is_square = value.ndim == 2 and value.shape[0] == value.shape[1]
    if needs_psd and is_square and np.isfinite(value).all():
        spectrum, basis = np.linalg.eigh((value + value.T) / 2)
        yield value - (basis * np.minimum(spectrum, 0)) @ basis.T
    yield np.asarray(np.maximum(value, 0))
