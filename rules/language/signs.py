"""The weights that a combination puts on each of its nonlinear nodes, and their signs."""

from collections.abc import Iterator, Mapping

import cvxpy as cp
import numpy as np

from rules.language.species import Species, is_infimum, species
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import distinct_pairs, groups, present
from rules.sparse.symbols import Symbol, entry_of, owner_of, serial_of
from rules.terms.functions import Use, Weights


class WeightTable:
    def __init__(self, function: Affine, symbols: Mapping[Symbol, Species], use: Use) -> None:
        self._use = use
        self._function = function.pick(is_among(function.columns, [s.serial for s in symbols]))
        self._function.symbols = function.parameters
        self._signs = {}
        if any(kind is not Species.PRODUCT for kind in symbols.values()):  # which need no sign
            self._function = self._function.collected(keep_zeros=True)
            self._signs = function_signs(self._function)
        self._places = groups(owner_of(self._function.columns)) if len(symbols) > 1 else None

    def is_negative(self, symbol: Symbol) -> bool:
        """A weight without a sign has the one that puts each variable on its player's side."""
        sign = self._signs.get(symbol.serial)
        if sign is not None:
            return sign < 0
        expression, maximizers = symbol.expression, self._use.maximizers
        kind = species(expression)
        if kind is Species.SADDLE:
            return not maximizers.isdisjoint(map(serial_of, expression.args[0].variables()))
        if kind is Species.PRODUCT:
            return False
        return expression.is_convex() != maximizers.isdisjoint(symbol.variables)

    def of(self, symbol: Symbol) -> Weights:
        matrix = self._function
        matrix = matrix if self._places is None else matrix.pick(self._places[symbol.serial])
        if not matrix.values.all() and _has_no_domain(symbol.expression):
            matrix = matrix.pick(matrix.values != 0)
        return Weights(matrix, entry_of(matrix.columns), self.is_negative(symbol))

    def by_row(self, symbol: Symbol) -> Iterator[Weights]:
        """The weights on an atom, split by row unless the atom is bilinear.

        Each row needs a lift of its own, because each meets another worst case.
        """
        weights = self.of(symbol)
        if len(weights.sources) < 2 or symbol.expression.is_bilinear():
            yield weights
            return
        for which in groups(weights.matrix.rows).values():
            yield Weights(weights.matrix.pick(which), weights.sources[which], weights.negative)

    def of_suprema(self, symbols: list[Symbol], negative: bool) -> Weights:
        """The weights on some extrema, one below another, with each infimum negated."""
        matrix, sources = self._function.matrix(symbols)
        signs = [-1.0 if is_infimum(symbol.expression) else 1.0 for symbol in symbols]
        if -1 in signs:
            matrix.values *= np.array(signs).repeat([symbol.size for symbol in symbols])[sources]
        return Weights(matrix, sources, negative)


def _has_no_domain(expression: cp.Expression) -> bool:
    kind = species(expression)
    return kind is Species.PRODUCT or (kind is Species.SADDLE and expression.is_bilinear())


def function_signs(function: Affine) -> dict[int, int | None]:
    """For each symbol of a collected function, 1 or -1 if all its weights agree, or else None."""
    up, down = function.monomial_signs(columns=False)
    owners = owner_of(function.columns)
    signs: dict[int, int | None] = dict.fromkeys(present(owners[~down]), 1)
    for serial in present(owners[~up]):
        signs[serial] = None if serial in signs else -1
    return signs


def are_apart(weights: Affine) -> bool:
    """Whether no row has two entries of the node that some weights are on."""
    return np.bincount(distinct_pairs(weights.rows, weights.columns)[0]).max(initial=0) == 1
