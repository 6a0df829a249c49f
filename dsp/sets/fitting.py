"""A set from samples, with a guarantee that holds for any distribution."""

from __future__ import annotations

import math
import zlib
from numbers import Real
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dsp.sets.arguments import Arguments, is_numeric, raveled, squeezed
from dsp.sets.points import box, budget, ellipsoid
from dsp.sets.rechecks import labelled
from rules.base.errors import warn
from rules.base.tolerances import ROUNDING
from rules.sparse.indices import Floats

# The form of a set needs at least a spread.
_FEWEST_FOR_FORM = 2


@labelled
def fitted(
    u: cp.Expression,
    /,
    samples: ArrayLike,
    *,
    coverage: float,
    shape: Literal["box", "ellipsoid", "budget"],
) -> list[cp.Constraint]:
    """A set that holds a new sample with a given probability, whatever the distribution.

    Half of the samples give the set its centre and its form. It is then made just large enough
    to hold k of the m others, where k = ceil((m + 1) * coverage). The probability is over the
    new sample and the given ones together, which must be independent draws from one distribution.
    It counts a refusal as covering, so with entries that seldom vary, a set may cover less.

    Parameters
    ----------
    u : Expression
        The uncertain value: a local variable, or an affine expression of some.
    samples : array_like
        Past values of `u`, along the first axis.
    coverage : float
        The probability, above 0 and below 1. It takes coverage / (1 - coverage) + 2 samples.
    shape : {"box", "ellipsoid", "budget"}
        A box and a budget set keep a linear model linear. An ellipsoid follows correlations.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> seen = np.random.default_rng(0).normal(100, 10, 1000)
    >>> demand = dsp.LocalVariable()
    >>> usual = dsp.sets.fitted(demand, seen, coverage=0.95, shape="box")
    >>> print(f"{dsp.saddle_max(demand, usual).value:.0f}")
    119
    """
    check = Arguments("fitted", u)
    if not isinstance(shape, str) or shape not in ("box", "ellipsoid", "budget"):
        raise check.error(f'shape must be "box", "ellipsoid" or "budget", but is {shape!r}')
    if not isinstance(coverage, Real) or not 0 < coverage < 1:
        raise check.error(f"coverage must be above 0 and below 1, such as 0.9, but is {coverage!r}")
    form, rest = _split(check, samples, coverage)
    center, spread = _center_and_spread(form)
    scaled, others = (_standardized(part, center, spread) for part in (form, rest))
    if shape == "ellipsoid":
        root = _correlation_root(scaled)
        far = np.linalg.norm(np.linalg.solve(root, np.nan_to_num(others, posinf=0).T), axis=0)
    else:
        widest, total = np.quantile(_norms(scaled), coverage, axis=1)
        gamma = total / widest if shape == "budget" and widest else u.size
        far = (_norms(others) / [[1], [gamma]]).max(axis=0)
    far[np.isinf(others).any(axis=1)] = np.inf
    size = np.sort(far)[_ceiling((len(far) + 1) * coverage) - 1]
    if (is_rare := np.isinf(others).any(axis=0)).any():
        fault = f"the entry {is_rare.argmax()} varies in too few samples to show its spread"
        remedy = "give more samples, or a set of its own for that entry"
        if size == np.inf:
            raise check.error(f"{fault}; {remedy}")
        warn(f"sets.fitted: {fault}, so it is held fixed, and the coverage may be less; {remedy}.")
    if shape == "ellipsoid":
        return ellipsoid(raveled(u), size, factor=spread[:, None] * root, center=center)
    reach = size * spread
    if shape == "box":  # which rounding must not take from the samples on its boundary
        held = np.vstack([center - reach, center + reach, rest[far <= size]])
        return box(u, held.min(axis=0).reshape(u.shape), held.max(axis=0).reshape(u.shape))
    return budget(u, gamma, center=center.reshape(u.shape), deviation=reach.reshape(u.shape))


def _split(check: Arguments, samples: ArrayLike, coverage: float) -> list[Floats]:
    """The samples for the form and those for the size, flattened.

    The shuffle is seeded by the samples, whatever their units. One fixed shuffle would put the same
    ranks of sorted samples into each part, and so bias the size.
    """
    data, shape = check.data("samples", samples), check.subject.shape
    if not is_numeric(data):
        raise check.error("samples must be numbers, not Parameters")
    if data.ndim == 0 or squeezed(data.shape[1:]) != squeezed(shape):
        raise check.error(
            f"samples must hold one of shape {shape} in each row, but has shape {data.shape}"
        )
    needed = _ceiling(coverage / (1 - coverage))
    if len(data) < needed + _FEWEST_FOR_FORM:
        raise check.error(
            f"a coverage of {coverage:g} needs at least {needed + _FEWEST_FOR_FORM} samples, and "
            f"there are {len(data)}; give more, or ask for less"
        )
    rows = data.reshape(len(data), -1)
    digits = np.rint(1000 * _standardized(rows, *_center_and_spread(rows)).clip(-1e6, 1e6))
    mixed = np.random.default_rng(zlib.crc32(digits.astype("<i8").tobytes())).permutation(rows)
    return np.split(mixed, [max(min(len(data) // 2, len(data) - needed), _FEWEST_FOR_FORM)])


def _ceiling(number: float) -> int:
    """0.9 / (1 - 0.9) is 9, although in floating point it is a little more."""
    return math.ceil(number * (1 - 1e-12))


def _center_and_spread(samples: Floats) -> tuple[Floats, Floats]:
    is_fixed = np.ptp(samples, axis=0) <= ROUNDING * np.abs(samples).max(axis=0)
    return np.where(is_fixed, samples[0], samples.mean(axis=0)), samples.std(axis=0) * ~is_fixed


def _standardized(samples: Floats, center: Floats, spread: Floats) -> Floats:
    """An entry without a spread is 0 at its centre, and infinite elsewhere."""
    offsets = samples - center
    off = np.where(np.abs(offsets) <= ROUNDING * np.abs(center), 0, np.inf)
    return np.where(spread > 0, offsets / np.where(spread > 0, spread, 1), off)


def _norms(samples: Floats) -> Floats:
    return np.array([np.abs(samples).max(axis=1), np.abs(samples).sum(axis=1)])


def _correlation_root(scaled: Floats) -> Floats:
    """Few samples overstate correlations, so those are shrunk, which also makes it invertible."""
    count, size = scaled.shape
    correlations = scaled.T @ scaled / (count + size)
    np.fill_diagonal(correlations, 1)
    return np.linalg.cholesky(correlations)
