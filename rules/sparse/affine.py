"""A vector of affine functions, held as one sparse list of monomials."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import limits
from rules.base.trees import dense, evaluate
from rules.sparse.indices import (
    NO_INTS,
    Floats,
    Ints,
    distinct,
    distinct_pairs,
    groups,
    is_hollow,
    join,
    present,
)
from rules.sparse.symbols import ENTRY, SHIFT, Kind, Symbol

# Beyond this many products, and this many for each input, SciPy multiplies faster than a join.
_MANY_PRODUCTS, _FANOUT = 20_000, 4


# What is left of a sum below this share of its terms is rounding, which scaling would magnify.
_CANCELLED = 4 * np.finfo(float).eps


class Affine:
    """A vector of sparse affine functions of variables, in which Parameters stay symbolic.

    Get one from `read`. It has ``+``, ``-``, ``*`` by a number or an array, `take` and `concat`.
    Treat an instance as immutable. NumPy arrays are used because an operation on a small SciPy
    matrix costs about twenty times as much.

    Attributes
    ----------
    size : int
        The number of rows.
    rows, columns, values, factors : numpy.ndarray
        Row `rows[k]` holds `values[k] * factors[k] * columns[k]`, summed over k. A column is an
        entry of a variable or of a nonlinear function, a factor is an entry of a Parameter, and 0
        stands for the constant 1 in both. `factors` is None when there are none.
    symbols : mapping
        The variables, functions and Parameters, by serial number. It may hold more than is used:
        a function that has lost its entries keeps its domain.
    """

    __slots__ = ("aligned", "columns", "factors", "rows", "size", "symbols", "values")
    __array_ufunc__ = None  # so that `array * affine` reaches __rmul__

    def __init__(
        self,
        size: int,
        rows: Ints,
        columns: Ints,
        values: Floats,
        factors: Ints | None = None,
        symbols: Mapping[int, Symbol] = {},
        aligned: bool = False,
    ) -> None:
        self.size, self.rows, self.columns, self.values = size, rows, columns, values
        self.factors, self.symbols = factors, symbols
        self.aligned = aligned  # monomial k is the only one of row k

    @staticmethod
    def of(symbol: Symbol) -> "Affine":
        size, symbols = symbol.size, {symbol.serial: symbol}
        rows = np.arange(size)
        entries = rows + (symbol.serial << SHIFT)
        if symbol.kind is Kind.PARAMETER:
            return Affine(size, rows, rows * 0, np.ones(size), entries, symbols, True)
        return Affine(size, rows, entries, np.ones(size), None, symbols, True)

    @staticmethod
    def fresh(size: int, name: str = "t") -> "Affine":
        """A new auxiliary variable."""
        return Affine.of(Symbol(Kind.AUXILIARY, size, name=name))

    @staticmethod
    def entries(columns: Ints, symbols: Mapping[int, Symbol]) -> "Affine":
        """Row k is the column `columns[k]`."""
        size = len(columns)
        return Affine(size, np.arange(size), columns, np.ones(size), None, symbols, True)

    @staticmethod
    def zeros(size: int) -> "Affine":
        return Affine(size, NO_INTS, NO_INTS, np.empty(0))

    @staticmethod
    def constant(values: Floats) -> "Affine":
        (rows,) = values.nonzero()
        return Affine(len(values), rows, rows * 0, values[rows], aligned=len(rows) == len(values))

    @staticmethod
    def total(parts: Sequence["Affine"]) -> "Affine":
        """The sum of parts of one size."""
        if len(parts) == 1:
            return parts[0]
        return _gather(parts[0].size, np.concatenate([p.rows for p in parts]), parts, False)

    @staticmethod
    def concat(parts: Sequence["Affine"]) -> "Affine":
        """The parts, one below another."""
        if len(parts) < 2:
            return parts[0] if parts else Affine.zeros(0)
        size, rows = 0, []
        for part in parts:
            rows.append(part.rows + size if size else part.rows)
            size += part.size
        return _gather(size, np.concatenate(rows), parts, all(p.aligned for p in parts))

    def __add__(self, other: "Affine") -> "Affine":
        return Affine.total((self, other))

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __neg__(self) -> "Affine":
        return self._with(self.size, self.rows, -self.values, self.aligned)

    def __mul__(self, weight: float | Floats) -> "Affine":
        """Times a number, or row by row times an array."""
        each = weight[self.rows] if isinstance(weight, np.ndarray) else weight
        return self._with(self.size, self.rows, self.values * each, self.aligned)

    __rmul__ = __mul__

    def _with(self, size: int, rows: Ints, values: Floats, aligned: bool) -> "Affine":
        return Affine(size, rows, self.columns, values, self.factors, self.symbols, aligned)

    def pick(self, which: Ints, rows: Ints | None = None, size: int | None = None) -> "Affine":
        """Some of the monomials, in their own rows or in others."""
        if isinstance(which, np.ndarray) and which.dtype == bool:
            (which,) = which.nonzero()
        return Affine(
            self.size if size is None else size,
            self.rows[which] if rows is None else rows,
            self.columns[which],
            self.values[which],
            None if self.factors is None else self.factors[which],
            self.symbols,
        )

    def take(self, rows: Ints) -> "Affine":
        """The given rows, in the given order."""
        if not len(self.rows):
            return self._with(len(rows), self.rows, self.values, False)
        if is_hollow(self.size, len(rows) + len(self.rows)):
            places, which = join(rows, self.rows, self.size)
            return self.pick(which, places, len(rows))
        if not self.aligned:
            place = np.full(self.size, -1)
            place[rows] = np.arange(len(rows))
            if np.count_nonzero(place >= 0) == len(rows):  # no row is taken twice
                places = place[self.rows]
                if len(rows) == self.size:
                    return self._with(self.size, places, self.values, False)
                (which,) = (places >= 0).nonzero()
                return self.pick(which, places[which], len(rows))
            places, which = join(rows, self.rows, self.size)
            return self.pick(which, places, len(rows))
        taken = self.pick(rows, np.arange(len(rows)), len(rows))
        taken.aligned = True
        return taken

    def heads_and_tails(self, dimension: int) -> tuple["Affine", "Affine"]:
        """The first row of each block of `dimension` rows, and the other rows."""
        places = np.arange(self.size).reshape(-1, dimension)
        return self.take(places[:, 0]), self.take(places[:, 1:].ravel())

    def scatter(self, rows: Ints, size: int) -> "Affine":
        """Row i added into row `rows[i]` of `size` rows."""
        return self._with(size, rows[self.rows], self.values, False)

    def sum(self) -> "Affine":
        return self._with(1, self.rows * 0, self.values, False)

    def mix(self, weights: "Affine", sources: Ints) -> "Affine":
        """The product with a matrix: monomial k of `weights` multiplies the row `sources[k]`.

        The columns of `weights` are ignored, and its factors are kept.
        """
        if self.aligned:
            left: Any = slice(None)
            right = sources
        elif len(self.rows) <= self.size and (self.rows[1:] > self.rows[:-1]).all():
            place = np.full(self.size, -1)  # a row has one monomial or none, so no join is needed
            place[self.rows] = np.arange(len(self.rows))
            right = place[sources]
            (left,) = (right >= 0).nonzero()
            right = right[left]
        elif weights.factors is None and self._fans_out(sources):
            return self._mix_in_scipy(weights, sources)
        else:
            left, right = join(sources, self.rows, self.size)
        product = self.pick(right, weights.rows[left], weights.size)
        product.values *= weights.values[left]
        if weights.factors is not None:
            product.symbols = {**self.symbols, **weights.parameters}
            product.factors = _multiply(product.factors, weights.factors[left], product.symbols)
        return product

    def times(self, weights: "Affine") -> "Affine":
        """Row by row times constants. A function times zero stays, for the sake of its domain."""
        product = self.mix(weights, weights.rows)
        if weights.aligned or not (functions := self.functions):
            return product
        zeroed = ~weights.rows_with(weights.rows >= 0)[self.rows]
        return (
            product
            + self.pick(zeroed & is_among(self.columns, [s.serial for s in functions])) * 0.0
        )

    def _fans_out(self, sources: Ints) -> bool:
        if len(sources) * len(self.rows) < _MANY_PRODUCTS:
            return False
        products = np.bincount(self.rows, minlength=self.size)[sources].sum()
        return products > max(_MANY_PRODUCTS, _FANOUT * (len(sources) + len(self.rows)))

    def _mix_in_scipy(self, weights: "Affine", sources: Ints) -> "Affine":
        first, codes = self._monomials()
        left = sp.csr_array((weights.values, (weights.rows, sources)), (weights.size, self.size))
        right = sp.csr_array((self.values, (self.rows, codes)), (self.size, len(first)))
        products = np.bincount(weights.rows, np.diff(right.indptr)[sources])
        limits.check(np.minimum(products, len(first)).sum())
        entries = (left @ right).tocoo()
        product = self.pick(first[entries.col], entries.row.astype(np.int64), weights.size)
        product.values = entries.data
        return product

    def _monomials(self) -> tuple[Ints, Ints]:
        """One place of each distinct (column, factor), and each monomial's number among them."""
        names, codes = distinct(self.columns)
        if self.factors is not None:
            names, _, codes = distinct_pairs(codes, self.factors)
        first = np.empty(len(names), dtype=np.int64)
        first[codes] = np.arange(len(codes))
        return first, codes

    def _has_no_repeats(self) -> bool:
        """A quick test, which holds for most functions. Keys that wrap around only make it fail."""
        if (
            self.size <= 8 * len(self.rows) <= 16 * self.size and self.size
        ):  # bounds have one variable and one number a row
            kinds = 2 * self.rows + (self.columns != 0)
            if np.bincount(kinds).max() == 1:
                return True
        keys = self.columns * 2_097_169 + self.rows
        keys.sort(kind="stable")
        return bool((keys[1:] != keys[:-1]).all())

    def collected(self, keep_zeros: bool = False) -> "Affine":
        """This function with like monomials added, and with zeros dropped unless `keep_zeros`."""
        if self.aligned or self._has_no_repeats():
            return self if keep_zeros or self.values.all() else self.pick(self.values != 0)
        first, codes = self._monomials()
        count = max(len(first), 1)
        keys, places = distinct(self.rows * count + codes)
        values = np.bincount(places, self.values, len(keys))
        sizes = np.bincount(places, np.abs(self.values), len(keys))
        values[np.abs(values) < _CANCELLED * sizes] = 0
        (kept,) = ((values != 0) | keep_zeros).nonzero()
        result = self.pick(first[keys[kept] % count], keys[kept] // count)
        result.values = values[kept].astype(float)
        return result

    @property
    def is_parametric(self) -> bool:
        """Whether some monomial has a Parameter."""
        return self.factors is not None and bool(self.factors.any())

    @property
    def all_factors(self) -> Ints:
        """`factors`, with zeros where that is None."""
        return self.rows * 0 if self.factors is None else self.factors

    @property
    def parameters(self) -> dict[int, Symbol]:
        return {n: s for n, s in self.symbols.items() if s.kind is Kind.PARAMETER}

    @property
    def functions(self) -> list[Symbol]:
        return [s for s in self.symbols.values() if s.kind is Kind.FUNCTION]

    @property
    def variables(self) -> frozenset[int]:
        """The serials of the variables among the symbols, also inside functions."""
        return frozenset().union(*[s.variables for s in self.symbols.values()])

    @property
    def numbers(self) -> Ints:
        """Which monomials are plain numbers."""
        return self.columns == 0 if self.factors is None else (self.columns | self.factors) == 0

    @property
    def offset(self) -> Floats:
        """The plain numbers of each row."""
        which = self.numbers
        return np.bincount(self.rows[which], self.values[which], self.size).astype(float)

    def pick_constants(self) -> "Affine":
        """The part that holds no variable."""
        part = self.pick(self.columns == 0)
        part.symbols = self.parameters
        return part

    def weights(self) -> "Affine":
        """Row k is the number and the factor of the monomial k."""
        rows = np.arange(len(self.rows))
        return Affine(len(rows), rows, rows * 0, self.values, self.factors, self.parameters, True)

    def rows_with(self, which: Ints) -> Ints:
        """For each row, whether it has any of the chosen monomials."""
        found = np.zeros(self.size, dtype=bool)
        found[self.rows[which]] = True
        return found

    def without(self, serials: Collection[int]) -> "Affine":
        """The part that does not depend on some symbols."""
        rest = self.pick(~is_among(self.columns, serials))
        rest.symbols = {n: s for n, s in self.symbols.items() if n not in serials}
        return rest

    def matrix(self, symbols: Sequence[Symbol]) -> tuple["Affine", Ints]:
        """The weights on some symbols, and their sources in the symbols laid end to end."""
        which = is_among(self.columns, [s.serial for s in symbols])
        weights = self.pick(which)
        weights.symbols = self.parameters
        return weights, positions(weights.columns, symbols)

    def substitute(self, symbol: Symbol, value: "Affine") -> "Affine":
        return self.without([symbol.serial]) + value.mix(*self.matrix([symbol]))

    def with_stand_ins(self, symbols: Sequence[Symbol]) -> tuple["Affine", list["Affine"]]:
        """The function with a new variable in the place of each symbol, and those variables."""
        t = Affine.fresh(sum(symbol.size for symbol in symbols))
        ends = pairwise(accumulate([symbol.size for symbol in symbols], initial=0))
        rest = self.without({symbol.serial for symbol in symbols})
        return rest + t.mix(*self.matrix(symbols)), [t.take(np.arange(*each)) for each in ends]

    def pruned(self) -> "Affine":
        """This function without the nonlinear symbols that no row has."""
        if not self.functions:
            return self
        used = set(present(self.columns >> SHIFT))
        symbols = {
            n: s for n, s in self.symbols.items() if n in used or s.kind is not Kind.FUNCTION
        }
        arrays = self.rows, self.columns, self.values, self.factors
        return Affine(self.size, *arrays, symbols, self.aligned)

    def monomial_signs(self, columns: bool = True) -> tuple[Ints, Ints]:
        """Which monomials are known to be nonnegative, and which nonpositive."""
        up, down = self.values >= 0, self.values <= 0
        for entries in (self.columns if columns else None, self.factors):
            if entries is not None and len(entries):
                plus, minus = (self._is_signed(entries, side) for side in (0, 1))
                plus |= entries == 0
                zero = (up & down) | (plus & minus)
                up, down = zero | (up & plus) | (down & minus), zero | (up & minus) | (down & plus)
        return up, down

    def _is_signed(self, entries: Ints, side: int) -> Ints:
        found = is_among(entries, [n for n, symbol in self.symbols.items() if symbol.signs[side]])
        bounded = {n: s.signed_entries[side] for n, s in self.symbols.items()}
        if bounded := {n: signed for n, signed in bounded.items() if signed is not None}:
            for n, own in groups(entries >> SHIFT).items():
                if (signed := bounded.get(n)) is not None:
                    found[own] = signed[entries[own] & ENTRY]
        return found

    def signs(self) -> tuple[Ints, Ints]:
        """Which rows are known to be nonnegative, and which nonpositive."""
        up, down = self.monomial_signs()
        return ~self.rows_with(~up), ~self.rows_with(~down)

    def numeric_weights(self) -> Floats:
        """Each monomial's number times the current value of its factor."""
        weights = self.values.copy()
        if self.factors is not None:
            for serial, symbol in self.parameters.items():
                which = self.factors >> SHIFT == serial
                value = dense(evaluate(symbol.expression, {})).real.ravel("F")
                weights[which] *= value[self.factors[which] & ENTRY]
        return weights

    def key(self) -> Hashable:
        """Equal for functions that list the same monomials in the same order."""
        arrays = [self.rows, self.columns, self.values, self.factors]
        return (
            self.size,
            self.variables,
            *[None if array is None else array.tobytes() for array in arrays],
        )

    def __repr__(self) -> str:
        return f"<{self.size} affine rows>"


def is_among(columns: Ints, serials: Collection[int]) -> Ints:
    """Which columns belong to one of some symbols."""
    owners = columns >> SHIFT
    if len(serials) > 6:
        ordered = np.array([*sorted(serials), -1])
        return ordered[ordered[:-1].searchsorted(owners)] == owners
    found = np.zeros(len(columns), dtype=bool)
    for serial in serials:
        found |= owners == serial
    return found


def positions(columns: Ints, symbols: Sequence[Symbol]) -> Ints:
    """Where each column falls when the symbols are laid end to end."""
    if len(symbols) < 5:
        places, owners, start = columns & ENTRY, columns >> SHIFT, 0
        for before, symbol in pairwise(symbols):
            start += before.size
            places += (owners == symbol.serial) * start
        return places
    serials = np.array([s.serial for s in symbols], dtype=np.int64)
    starts = np.cumsum([0, *[s.size for s in symbols]])
    order = serials.argsort()
    return starts[order[serials[order].searchsorted(columns >> SHIFT)]] + (columns & ENTRY)


def _gather(size: int, rows: Ints, parts: Iterable[Affine], aligned: bool) -> Affine:
    symbols: dict[int, Symbol] = {}
    factors = None
    limits.check(len(rows))
    for part in parts:
        symbols.update(part.symbols)
    if any(part.factors is not None for part in parts):
        factors = np.concatenate([p.all_factors for p in parts])
    columns = np.concatenate([part.columns for part in parts])
    values = np.concatenate([part.values for part in parts])
    return Affine(size, rows, columns, values, factors, symbols, aligned)


def _multiply(first: Ints | None, second: Ints, symbols: dict[int, Symbol]) -> Ints:
    """Products of factors. Two Parameters make a new symbol, which is right but is not DPP."""
    if first is None:
        return second
    product = first + second
    both = (first != 0) & (second != 0)
    for left in np.unique(first[both] >> SHIFT).tolist():
        for right in np.unique(second[both] >> SHIFT).tolist():
            which = both & (first >> SHIFT == left) & (second >> SHIFT == right)
            if which.any():
                i, j, places = distinct_pairs(first[which] & ENTRY, second[which] & ENTRY)
                p, q = (cp.vec(symbols[n].expression, order="F") for n in (left, right))
                symbol = Symbol(Kind.PARAMETER, len(i), cp.multiply(p[i], q[j]))
                symbols[symbol.serial] = symbol
                product[which] = symbol.columns[places]
    return product
