"""How far a solver's result is from a solution, against the size of the terms that make it up."""

from typing import Any, NamedTuple

import numpy as np

from rules.backend.form import Form, Packed, with_values
from rules.base.generic import Generic
from rules.sparse.indices import Floats
from rules.terms.cones import ConvexSet, Exponential, Nonnegative, Power, Rotated, SecondOrder, Zero

TOLERANCE = 1e-4

# Where terms vanish, as at x = 0, they count as this large in the scaled program's units.
_VANISHING = 1e-3
# The objective may cancel to this share of its terms, and a row that has a constant may be this
# small beside the largest row, before either is judged by more than its own size.
_CANCELLING = 1e-2
# Terms that cancel exactly still count by this share, for the rounding in their sum.
_ROUNDING = 1e-9

# A value that is this many times its error is not zero, and is held to its own digits as far as a
# solver's accuracy reaches.
_DISTINCT = 20


class Residuals(NamedTuple):
    """Each is relative. Without duals, as for integer variables, only `primal` is known."""

    primal: float
    dual: float = 0.0
    gap: float = 0.0
    error: float = 0.0  # the gap in the program's own units
    value: float = 0.0  # the size of the value
    size: float = 0.0  # what the gap was judged against
    gain: float = 0.0  # by how much the missed constraints, at their prices, lower the value

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(np.max(self[:3]), nan=np.inf))

    def __str__(self) -> str:
        return f"primal {self.primal:.1e}, dual {self.dual:.1e}, gap {self.gap:.1e}"


def residuals(form: Form, x: Floats, z: Floats | None, scaled: bool) -> Residuals:
    """Terms that vanish have a floor only if the program is `scaled`."""
    floor = _VANISHING if scaled else 0.0
    magnitudes = with_values(form.A, np.abs(form.A.data))
    with np.errstate(all="ignore"):
        slack, row_terms = form.A @ x + form.b, magnitudes @ np.abs(x)
        if len(form.integer):
            sizes = _sizes_beside_switches(form, magnitudes, x)
        else:
            sizes = _floored(row_terms, np.abs(form.b), floor)
        outside = [np.maximum(distance(b.cone, b.of(slack)), 0) for b in form.blocks]
        primal = np.max(
            [
                _ratio(gaps, b.of(sizes).max(axis=1))
                for b, gaps in zip(form.blocks, outside, strict=True)
            ]
        )
        if z is None:
            return Residuals(primal)

        z = z.copy()
        for block in form.blocks:  # solvers keep the duals of the other cones inside them
            if isinstance(block.cone, Nonnegative):
                z[block.rows] = np.maximum(z[block.rows], 0)
        curve = 0 * x if form.P is None else form.P @ x
        gradient, column_terms = form.c + curve - z @ form.A, np.abs(z) @ magnitudes
        dual = _ratio(
            np.abs(gradient), _floored(column_terms + np.abs(curve), np.abs(form.c), floor)
        )

        # Each residual times its own price moves the value, even where their sum cancels.
        priced = [
            g * np.abs(b.of(z)).max(axis=1) for b, g in zip(form.blocks, outside, strict=True)
        ]
        offsets = np.where(np.isfinite(form.b), form.b, 0) * z
        error = max(
            abs((form.c + curve) @ x + offsets.sum()),
            np.linalg.norm(x * gradient),
            np.linalg.norm(np.concatenate(priced)),
        )
        cost = np.abs(form.c) @ np.abs(x) + abs(curve @ x)
        terms = cost + np.abs(offsets).sum() + column_terms @ np.abs(x)
        size = max(cost, _CANCELLING * terms)
        if not form.c.any() and form.P is None:  # any feasible point is a solution
            return Residuals(primal, size=floor)
        value = min(abs(form.value(x)), abs(form.value(x) - form.d))
        if value > _DISTINCT * error:
            size = min(size, max(10 * value, _VANISHING * terms))
        else:
            size = max(size, 10 * floor)
        gain = float(np.concatenate(priced).sum())
        return Residuals(primal, dual, _ratio(error, size), float(error), value, size, gain)


def _sizes_beside_switches(form: Form, magnitudes: Any, x: Floats) -> Floats:
    """The sizes of the rows once the integers are put in, so that a big M that cancels is gone.

    The floor lets through what a solver's absolute tolerance does.
    """
    whole = np.zeros(len(x))
    whole[form.integer] = x[form.integer]
    rounding = _ROUNDING * (magnitudes @ np.abs(whole))
    return magnitudes @ np.abs(x - whole) + np.abs(form.A @ whole + form.b) + rounding + _CANCELLING


def _floored(terms: Floats, constants: Floats, floor: float) -> Floats:
    """The sizes of some lines. Noise in the largest reaches those that have next to nothing."""
    typical = min(terms.max(initial=0), 1.0)
    return terms + constants + np.where(constants > 0, _CANCELLING * typical, max(typical, floor))


def _ratio(excess: Any, sizes: Any) -> float:
    return float(np.max(np.where(excess == 0, 0, excess / sizes), initial=0))


@Generic
def distance(cone: ConvexSet, points: Floats) -> Floats:
    """For each line of `points`, a bound on its distance from the cone; not positive inside it."""
    raise NotImplementedError(f"a solver takes no {cone}")


@distance.case
def _zero(cone: Zero, points: Floats) -> Floats:
    return np.abs(points[:, 0])


@distance.case
def _nonnegative(cone: Nonnegative, points: Floats) -> Floats:
    return -points[:, 0]


@distance.case
def _second_order(cone: SecondOrder, points: Floats) -> Floats:
    return np.linalg.norm(points[:, 1:], axis=1) - points[:, 0]


@distance.case
def _rotated(cone: Rotated, points: Floats) -> Floats:
    s, t = points[:, 0], points[:, 1]
    return np.sqrt((s - t) ** 2 / 2 + (points[:, 2:] ** 2).sum(axis=1)) - (s + t) / 2**0.5


@distance.case
def _semidefinite(cone: Packed, points: Floats) -> Floats:
    matrices = (points / cone.weights)[:, cone.unpacking]
    return -np.linalg.eigvalsh(matrices + matrices.swapaxes(1, 2))[:, 0] / 2


@distance.case
def _exponential(cone: Exponential, points: Floats) -> Floats:
    """The least of three moves: raise z, lower x, or go to the face y = 0."""
    x, y, z = points.T
    face = np.maximum(x, 0) + np.abs(y) + np.maximum(-z, 0)
    with np.errstate(all="ignore"):
        moves = np.fmin(y * np.exp(x / y) - z, x - y * np.log(z / y))
    return np.where(y > 0, np.fmin(face, moves), face)


@distance.case
def _power(cone: Power, points: Floats) -> Floats:
    """The least of these moves: shrink z, raise the smallest base, or raise them all."""
    bases, z = np.maximum(points[:, :-1], 0), np.abs(points[:, -1])
    powers = bases**cone.exponents
    smallest = np.arange(len(z)), bases.argmin(axis=1)
    shrink, powers[smallest] = z - powers.prod(axis=1), 1
    raised = (z / powers.prod(axis=1)) ** (1 / cone.exponents[smallest]) - bases[smallest]
    return np.maximum(np.fmin(shrink, raised), 0) + np.maximum(-points[:, :-1].min(axis=1), 0)
