"""Numbering the entries of variables that some functions use, as the columns of a matrix."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.sparse.symbols import ENTRY, SHIFT, Kind, Symbol, serial_of


class Columns:
    """An entry that no function uses has no column, and neither have probes and constants."""

    def __init__(self, functions: Sequence[Affine]) -> None:
        self.symbols: dict[int, Symbol] = {}
        for function in functions:
            self.symbols.update(function.symbols)
        kinds = (Kind.VARIABLE, Kind.AUXILIARY)
        variables = sorted((n, s.size) for n, s in self.symbols.items() if s.kind in kinds)
        self._serials = np.array([*[serial for serial, _ in variables], -1])
        self._starts = np.cumsum([0, *[size for _, size in variables]])
        self._start_of = dict(zip(self._serials.tolist(), self._starts.tolist(), strict=True))
        used = np.zeros(self._starts[-1] + 1, dtype=bool)
        self._known = [(f.columns, self._positions(f.columns)) for f in functions]
        for _, found in self._known:
            used[found] = True
        used[-1] = False
        self.size = int(used.sum())
        self._numbers = np.where(used, used.cumsum() - 1, -1)

    def _positions(self, columns: Ints) -> Ints:
        owners = columns >> SHIFT
        which = self._serials[:-1].searchsorted(owners)
        return np.where(self._serials[which] == owners, self._starts[which] + (columns & ENTRY), -1)

    def places(self, columns: Ints) -> Ints:
        """The number of each column of one of the functions, or -1."""
        return self._numbers[next(found for known, found in self._known if known is columns)]

    def of(self, variable: cp.Variable | Symbol) -> Ints:
        """The number of each entry of a variable, or -1."""
        serial = variable.serial if isinstance(variable, Symbol) else serial_of(variable)
        start = self._start_of.get(serial)
        return (
            np.full(variable.size, -1)
            if start is None
            else self._numbers[start : start + variable.size]
        )
