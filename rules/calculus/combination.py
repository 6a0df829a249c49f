"""Reading an expression as a combination of atoms, and setting the atoms apart."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules import adapter
from rules.atom import SaddleAtom
from rules.extremum import Extremum
from rules.generic import Generic
from rules.regions import EVERYWHERE
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, groups
from rules.sparse.reader import read
from rules.sparse.symbols import ENTRY, SHIFT, Symbol, serial_of
from rules.terms import (
    Argument,
    Combination,
    Dual,
    Given,
    Linear,
    Nested,
    Payoff,
    Product,
    Saddle,
    Scale,
    Stack,
    Structure,
    Sup,
    Use,
    Weights,
    add,
    negate,
)
from rules.trees import fingerprint, holds_dsp


class Species(Enum):
    """What a nonlinear node of an expression is to the calculus."""

    PLAIN = auto()
    NESTED = auto()
    PRODUCT = auto()
    SADDLE = auto()
    EXTREMUM = auto()  # an atom with a constant argument is one, over its lift's variables


@Generic
def species(expression: cp.Expression) -> Species:
    return Species.NESTED if holds_dsp(expression) else Species.PLAIN


@species.case
def _product(expression: adapter.MulExpression | cp.kron | cp.conv | cp.convolve) -> Species:
    return Species.PRODUCT


@species.case
def _atom(expression: SaddleAtom) -> Species:
    x, y = expression.args[:2]
    return Species.EXTREMUM if x.is_constant() or y.is_constant() else Species.SADDLE


@species.case
def _extremum(expression: Extremum) -> Species:
    return Species.EXTREMUM


@rule
def read_payoff(term: Payoff) -> Term:
    """An expression  ->  a sparse affine function of its variables and its nonlinear nodes"""
    return Combination(read(term.expression), term.use)


@rule
def lone_atom(term: Payoff, atom: SaddleAtom) -> Term | None:
    """A payoff that is one saddle atom  ->  that atom"""
    return saddle(atom) if species(atom) is Species.SADDLE else None


@rule
def conic_combination(term: Combination) -> Term:
    """l + sum_k W_k f_k  ->  a sum with one scaled term for each saddle atom, product or extremum

    Plain convex and concave atoms stay in l, for CVXPY.
    """
    function = term.function
    found = {symbol: species(symbol.expression) for symbol in function.functions}
    found = {symbol: kind for symbol, kind in found.items() if kind is not Species.PLAIN}
    if not found:
        return Linear(function)
    rest = function.without({symbol.serial for symbol in found})
    parts: list[Term] = [Linear(rest)] if len(rest.rows) or rest.symbols else []
    weights = _Columns(function, term.use)
    extrema = defaultdict(list)
    for symbol, kind in found.items():
        if kind is Species.EXTREMUM:
            extrema[weights.is_negative(symbol) != _is_infimum(symbol.expression)].append(symbol)
        elif kind is Species.SADDLE:
            parts += [_scale(row, saddle(symbol.expression)) for row in weights.by_row(symbol)]
        else:
            part = (Product if kind is Species.PRODUCT else Nested)(symbol.expression)
            parts.append(_scale(weights.of(symbol), part))
    for negative, symbols in extrema.items():
        # The maximizer's extrema bring domains, which must not spread to each other's rows.
        for stack in [[s] for s in symbols] if negative and function.size > 1 else [symbols]:
            suprema = [_supremum(symbol.expression) for symbol in stack]
            dual = Dual(suprema[0] if len(suprema) == 1 else Stack(tuple(suprema)))
            parts.append(_scale(weights.of_suprema(stack, negative), dual))
    return add(parts)


def saddle(atom: SaddleAtom) -> Saddle:
    x, y = (
        Given(arg) if arg.is_affine() else Argument(Structure(fingerprint(arg), arg))
        for arg in atom.args[:2]
    )
    return Saddle(atom, x, y, Use())


def _is_infimum(expression: cp.Expression) -> bool:
    if isinstance(expression, Extremum):
        return not expression.maximizes
    return not expression.args[1].is_constant()


def _supremum(expression: cp.Expression) -> Sup:
    if isinstance(expression, Extremum):
        return expression.supremum()
    atom = saddle(expression)
    return Sup(negate(atom, 1) if _is_infimum(expression) else atom, EVERYWHERE, 1)


def _scale(weights: Weights, part: Term) -> Term:
    matrix = weights.matrix
    trivial = matrix.size == len(matrix.rows) == 1 and matrix.factors is None
    if (
        trivial
        and matrix.values[0] == 1
        and not weights.negative
        and not isinstance(part, Product | Nested | Dual)
    ):
        return part
    return Scale(weights, part)


class _Columns:
    """The weights on each nonlinear symbol of a function."""

    def __init__(self, function: Affine, use: Use) -> None:
        self._use = use
        self._function = function.collected()
        self._function = self._function.pick(self._function.columns != 0)
        self._signs = function_signs(self._function)
        self._places = groups(self._function.columns >> SHIFT)
        self._function.symbols = function.parameters

    def is_negative(self, symbol: Symbol) -> bool:
        """A weight without a sign has the one that puts each variable on its player's side."""
        sign = self._signs.get(symbol.serial)
        if sign is not None:
            return sign < 0
        expression, maximizers = symbol.expression, self._use.maximizers
        if species(expression) is Species.SADDLE:
            return not maximizers.isdisjoint(map(serial_of, expression.args[0].variables()))
        return expression.is_convex() != maximizers.isdisjoint(symbol.variables)

    def of(self, symbol: Symbol, which: Ints | None = None) -> Weights:
        matrix = self._function.pick(self._places[symbol.serial] if which is None else which)
        return Weights(matrix, matrix.columns & ENTRY, self.is_negative(symbol))

    def by_row(self, symbol: Symbol) -> Iterator[Weights]:
        """Each row needs a lift of its own, because each meets another worst case."""
        which = self._places[symbol.serial]
        if len(which) < 2 or symbol.expression.is_bilinear():
            yield self.of(symbol)
        else:
            yield from (
                self.of(symbol, which[k]) for k in groups(self._function.rows[which]).values()
            )

    def of_suprema(self, symbols: list[Symbol], negative: bool) -> Weights:
        matrix, sources = self._function.matrix(symbols)
        signs = [-1.0 if _is_infimum(symbol.expression) else 1.0 for symbol in symbols]
        matrix.values *= np.repeat(signs, [symbol.size for symbol in symbols])[sources]
        return Weights(matrix, sources, negative)


def function_signs(function: Affine) -> dict[int, int | None]:
    """For each symbol in a collected function: 1 or -1 if all its weights have that sign, or None."""
    up, down = function.monomial_signs(columns=False)
    owners = function.columns >> SHIFT
    not_up, not_down = set(owners[~up].tolist()), set(owners[~down].tolist())
    return {
        n: None if n in not_up and n in not_down else -1 if n in not_up else 1
        for n in not_up | not_down
    }
