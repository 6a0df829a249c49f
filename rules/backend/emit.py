"""From the final term to a plain CVXPY problem."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base.errors import DataError
from rules.base.generic import Generic
from rules.base.text import describe, listed
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Floats
from rules.sparse.symbols import Kind, Probe, entry_of
from rules.sparse.writer import Writer
from rules.terms.cones import (
    ZERO,
    ConvexSet,
    Exponential,
    Nonnegative,
    SecondOrder,
    Semidefinite,
    Zero,
)
from rules.terms.regions import Member

# A constraint; for each of its dual arrays, the rows that it prices; and the sign of the price.
Priced = tuple[cp.Constraint, list[Affine], float]
Write = Callable[[Affine], cp.Expression]


class Emission:
    """The CVXPY form of `objective`, a single row to be minimized, under some members."""

    def __init__(self, objective: Affine, members: Sequence[Member], maximize: bool) -> None:
        alike: dict[ConvexSet, list[Affine]] = defaultdict(list)
        for member in members:
            alike[member.set].append(member.point)
        points = {kind: Affine.concat(parts) for kind, parts in alike.items()}
        self._objective = objective
        self._probed: dict[Probe, list[tuple[Affine, Any, float]]] = {}
        self.probes = list(
            {
                s.serial: s
                for f in [objective, *points.values()]
                for s in f.symbols.values()
                if isinstance(s, Probe)
            }.values()
        )
        for kind, point in list(points.items()):
            if (
                not isinstance(kind, _Priceable)
                and is_among(point.columns, [p.serial for p in self.probes]).any()
            ):
                # The duals of this set are not read, so its probes move to an equality.
                points[kind] = Affine.fresh(point.size)
                points[ZERO] = Affine.concat(
                    [points.get(ZERO, Affine.zeros(0)), points[kind] - point]
                )
        for function in (objective, *points.values()):
            _check_finite(function)
        write = Writer([objective, *points.values()])
        row = write(-objective if maximize else objective)
        self.objective = (cp.Maximize if maximize else cp.Minimize)(row)
        self._priced: list[Priced] = []
        for kind, point in points.items():
            if point.size:
                self._priced += _constrain(kind, point, write)
        self.constraints = [constraint for constraint, _, _ in self._priced]
        unused = {
            symbol.serial: symbol.expression
            for function in [objective, *points.values()]
            for symbol in function.symbols.values()
            if symbol.kind is Kind.FUNCTION and symbol.serial not in write.written
        }
        self.constraints += map(mention, unused.values())

    def sensitivity(self, probe: Probe) -> Floats | None:
        """The derivative of the least value in each entry of a probe; None without duals."""
        if probe not in self._probed:
            self._probed[probe] = list(self._holding(probe))
        total = np.zeros(probe.size)
        for part, dual, sign in self._probed[probe]:
            prices = np.ones(1) if dual is None else dual.value
            if prices is None:
                return None
            weights = part.numeric_weights() * np.ravel(prices, order="F")[part.rows]
            total += sign * np.bincount(entry_of(part.columns), weights, probe.size)
        return total

    def _holding(self, probe: Probe) -> Iterator[tuple[Affine, Any, float]]:
        """The monomials of a probe in each function, with the dual that prices it and its sign."""
        priced: list[tuple[Affine, Any, float]] = [(self._objective, None, 1.0)]
        for constraint, functions, sign in self._priced:
            priced += [
                (f, d, sign) for f, d in zip(functions, constraint.dual_variables, strict=False)
            ]
        for function, dual, sign in priced:
            part = function.pick(is_among(function.columns, [probe.serial]))
            if len(part.rows):
                part.factors = (
                    part.factors if part.factors is not None and part.factors.any() else None
                )
                yield part, dual, sign


def _check_finite(function: Affine) -> None:
    """A bound may be infinite, but not a coefficient."""
    if not np.isfinite(function.values).all():
        wrong = np.isnan(function.values) | (np.isinf(function.values) & ~function.numbers)
        if wrong.any():
            named = [s.expression for s in function.symbols.values() if s.expression is not None]
            raise DataError(
                f"an infinite number is a coefficient, in a term with "
                f"{listed(named, describe) or 'local variables'}. Only a bound may be infinite."
            )


def mention(expression: cp.Expression) -> cp.Constraint:
    """A constraint that only keeps a variable, or the domain of an atom, in the problem."""
    return 0 * cp.sum(expression if expression.is_real() else cp.real(expression)) <= 1


_Priceable = Zero | Nonnegative | SecondOrder | Exponential | Semidefinite


@Generic
def _constrain(kind: ConvexSet, point: Affine, write: Write) -> list[Priced]:
    points = cp.reshape(write(point), (kind.dimension, point.size // kind.dimension), order="F")
    return [(constraint, [], 0.0) for constraint in kind.constrain(points)]


@_constrain.case
def _zero(kind: Zero, point: Affine, write: Write) -> list[Priced]:
    return [(cp.Zero(write(point)), [point], 1.0)]


@_constrain.case
def _nonnegative(kind: Nonnegative, point: Affine, write: Write) -> list[Priced]:
    return [(cp.NonNeg(write(point)), [point], -1.0)]


@_constrain.case
def _second_order(kind: SecondOrder, point: Affine, write: Write) -> list[Priced]:
    heads, tails = point.heads_and_tails(kind.dimension)
    vectors = cp.reshape(write(tails), (kind.dimension - 1, heads.size), order="F")
    return [(cp.SOC(write(heads), vectors, axis=0), [heads, tails], -1.0)]


@_constrain.case
def _exponential(kind: Exponential, point: Affine, write: Write) -> list[Priced]:
    parts = [point.take(np.arange(k, point.size, 3)) for k in range(3)]
    return [(cp.ExpCone(*map(write, parts)), parts, -1.0)]


@_constrain.case
def _semidefinite(kind: Semidefinite, point: Affine, write: Write) -> list[Priced]:
    shape: Any = (kind.order, kind.order)
    matrices = [
        point.take(k + kind.unpacking.ravel()) for k in range(0, point.size, kind.dimension)
    ]
    return [(cp.PSD(cp.reshape(write(m), shape, order="F")), [m], -1.0) for m in matrices]
