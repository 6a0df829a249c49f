"""Symbols: the vectors that an affine function is a function of."""

import itertools
from enum import Enum
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rules.sparse.indices import NO_INTS, Ints

# A column is `serial << SHIFT | entry`, and column 0 is the constant 1.
SHIFT = 28
ENTRY = (1 << SHIFT) - 1

_fresh = itertools.count(1, 2)


class Kind(Enum):
    VARIABLE = "a CVXPY variable"
    AUXILIARY = "a variable that a rule introduced"
    PARAMETER = "a Parameter, or a function of Parameters alone"
    FUNCTION = "an expression that is not affine"
    PROBE = "a perturbation fixed at zero, whose sensitivity is read from the duals"


def serial_of(leaf: cp.Expression) -> int:
    """The serial of a variable's or a Parameter's symbol. These are even, and the others odd."""
    return 2 * leaf.id + 2


def owner_of(columns: Any) -> Any:
    """The serial of the symbol that each column, or factor, belongs to. The constant has 0."""
    return columns >> SHIFT


def entry_of(columns: Any) -> Any:
    """The place of each column, or factor, in its symbol."""
    return columns & ENTRY


class Symbol:
    def __init__(self, kind: Kind, size: int, expression: cp.Expression = None, name: str = ""):
        self.kind, self.size, self.expression, self.name = kind, size, expression, name
        named = isinstance(expression, cp.Variable | cp.Parameter)
        self.serial = serial_of(expression) if named else next(_fresh)

    @property
    def columns(self) -> Ints:
        start = self.serial << SHIFT
        return np.arange(start, start + self.size)

    def columns_at(self, places: Ints) -> Ints:
        return places + (self.serial << SHIFT)

    @cached_property
    def variables(self) -> frozenset[int]:
        """The serials of the variables that the symbol depends on."""
        if self.kind is Kind.FUNCTION:
            return frozenset(map(serial_of, self.expression.variables()))
        return frozenset([self.serial] if self.kind in (Kind.VARIABLE, Kind.AUXILIARY) else [])

    @cached_property
    def signs(self) -> tuple[bool, bool]:
        """Whether every entry is known to be nonnegative, and whether nonpositive."""
        if self.expression is None:
            return (self.kind is Kind.PROBE,) * 2
        attributes = getattr(self.expression, "attributes", {})
        if not isinstance(attributes.get("boolean", False), bool):
            # Only some entries are boolean, yet CVXPY 1.7 calls the whole variable nonnegative.
            return bool(attributes["nonneg"]), bool(attributes["nonpos"])
        return self.expression.is_nonneg(), self.expression.is_nonpos()

    @cached_property
    def signed_entries(self) -> list[Ints | None]:
        """Which entries are nonnegative by a variable's bounds, and which are nonpositive.

        Each is None where the bounds say no more than `signs` does.
        """
        found: list[Ints | None] = [None, None]
        ends = self.expression.attributes["bounds"] if self.kind is Kind.VARIABLE else None
        for side, end in enumerate(ends or ()):
            if isinstance(end, np.ndarray | int | float) and not self.signs[side]:
                signed = np.broadcast_to(end <= 0 if side else end >= 0, self.expression.shape)
                found[side] = signed.ravel("F") if signed.any() else None
        return found


class Probe(Symbol):
    """Entry k perturbs the coefficient of the column `targets[k]` in the row `rows[k]`."""

    def __init__(self, size: int, rows: Ints = NO_INTS, targets: Ints = NO_INTS) -> None:
        super().__init__(Kind.PROBE, size)
        self.rows, self.targets = rows, targets


class Copied(Symbol):
    """Entry j is a copy of the column `originals[j]`."""

    def __init__(self, originals: Ints) -> None:
        super().__init__(Kind.AUXILIARY, len(originals), name="w")
        self.originals = originals


class Peak(Symbol):
    """Each entry stands for the largest of some pieces."""

    def __init__(self, size: int) -> None:
        super().__init__(Kind.AUXILIARY, size, name="t")
