"""Sets of distributions of a random local variable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dsp.model.inputs import as_constraints
from dsp.model.variables import LocalVariable
from dsp.sets.arguments import Arguments, auxiliary, is_numeric, minus, raveled, reshaped, squeezed
from dsp.sets.rechecks import rechecked
from dsp.sets.weights import simplex
from rules.atoms.saddle_quad_form import bordered
from rules.base.data import ExpressionLike
from rules.base.errors import DataError
from rules.base.trees import variables_of
from rules.language.randomness import Expectation, Mixture, Samples


@rechecked
def moments(
    z: cp.Expression,
    /,
    mean: ExpressionLike,
    covariance: ArrayLike,
    *,
    mean_radius: float | cp.Expression = 0,
    scale: float | cp.Expression = 1,
) -> list[cp.Constraint]:
    """The distributions of z that have a given mean, and at most a given covariance.

    They have E (z - mean)(z - mean)' <= scale * covariance in the PSD order, and
    (E z - mean)' covariance^-1 (E z - mean) <= mean_radius^2. Use the set with `expectation` or
    `probability`, and add constraints on z to say which values can occur.

    Parameters
    ----------
    z : Expression
        The random value: a local variable, or an affine expression of some.
    mean : array_like or Parameter
        It broadcasts to the shape of `z`.
    covariance : array_like
        A PSD matrix with a row for each entry of `z`. For a scalar, the variance.
    mean_radius : float or Parameter, default 0
        By how many standard deviations the true mean may differ from `mean`.
    scale : float or Parameter, default 1
        A factor on `covariance` in the first bound, for an estimate that may be too small.

    Returns
    -------
    list of Constraint

    Examples
    --------
    The mean excess over the mean is at most half of the standard deviation.

    >>> z = dsp.LocalVariable()
    >>> known = dsp.sets.moments(z, mean=100, covariance=30**2)
    >>> print(f"{dsp.saddle_max(dsp.expectation(cp.pos(z - 100)), known).value:.1f}")
    15.0
    """
    check = _random("moments", z)
    root = check.root(
        covariance,
        "with a square root F of it, write the random value as mean + F @ v, for a LocalVariable "
        "v in sets.moments(v, 0, np.eye(v.size))",
    )
    offset = raveled(minus(z, check.entrywise("mean", mean)))
    radius, scale = check.size("mean_radius", mean_radius), check.size("scale", scale)
    if not root.size or (is_numeric(scale) and scale == 0):
        return [offset == 0]
    n = root.shape[1]
    standard = auxiliary(z, n, "standardized")
    squares = LocalVariable((n, n), symmetric=True, name=f"{z.variables()[0].name()}_squares")
    standard.is_standardized = squares.is_lift = True
    squares.squared = standard
    shift = Expectation(standard)
    return [
        offset == root @ standard,
        bordered(squares, standard, 1),
        Expectation(squares) << scale * np.eye(n),
        shift == 0 if is_numeric(radius) and radius == 0 else cp.norm2(shift) <= radius,
    ]


@rechecked
def wasserstein(
    z: cp.Expression,
    /,
    samples: ExpressionLike,
    radius: float | cp.Expression,
    *,
    p: float | Literal["inf"] = 1,
    norm: float | Literal["inf"] = 2,
    weights: ExpressionLike | None = None,
) -> list[cp.Constraint]:
    """The distributions of z to which the samples can be moved, by `radius` on average.

    A sample may be split, and the moves have (E ||move||^p)^(1/p) <= radius. Use the set with
    `expectation` or `probability`. The samples may go anywhere that further constraints on z
    allow, whereas `wasserstein_ball` only shifts weight between given points.

    Parameters
    ----------
    z : Expression
        The random value: a local variable, or an affine expression of some.
    samples : array_like or Parameter
        Past values of `z`, along the first axis.
    radius : float or Parameter
        In the units of `z`. At 0 the set holds the distribution of the samples alone.
    p : {1, 2, "inf"}, default 1
        The power in the average. With "inf", no sample moves by more than `radius`.
    norm : {1, 2, "inf"}, default 2
        The norm that measures one move. With 1 or "inf", and p other than 2, a linear model stays
        linear, so that integer decisions need no solver for cones.
    weights : array_like or Parameter, optional
        The probability of each sample. By default they are equal.

    Returns
    -------
    list of Constraint

    Examples
    --------
    >>> z = dsp.LocalVariable()
    >>> near = dsp.sets.wasserstein(z, [1, 2, 6], radius=0.5)
    >>> print(f"{dsp.saddle_max(dsp.expectation(z), near).value:.2f}")
    3.50
    """
    check = _random("wasserstein", z)
    orders = [np.inf if isinstance(each, str) and each == "inf" else each for each in (p, norm)]
    for name, order in zip(("p", "norm"), orders, strict=True):
        if not np.isscalar(order) or order not in (1, 2, np.inf):
            raise check.error(f'{name} must be 1, 2 or "inf", but is {order!r}')
    samples, radius = check.data("samples", samples), check.size("radius", radius)
    if samples.ndim == 0 or squeezed(samples.shape[1:]) != squeezed(z.shape):
        raise check.error(
            f"samples must hold one of shape {z.shape} in each row, but has shape {samples.shape}"
        )
    count = samples.shape[0]
    samples = reshaped(samples, (count, *z.shape))
    rows = samples.reshape((count, z.size), order="F")
    moved = cp.Constant(0) if orders[0] == np.inf else auxiliary(z, (), "moved")
    data = [z, rows, moved, radius, check.distribution(weights, count, "weights")]
    ball = Samples([*map(cp.Expression.cast_to_const, data)], float(orders[0]), float(orders[1]))
    if orders[0] == np.inf:
        return [ball]
    if orders[0] == 1 or is_numeric(radius):
        return [
            ball,
            Expectation(moved) <= radius ** orders[0]
            if is_numeric(radius)
            else Expectation(moved) <= radius,
        ]
    share = auxiliary(z, (), "radius")  # the square of a Parameter is not DPP
    return [ball, Expectation(moved) <= radius * share, share <= radius]


@rechecked
def mixture(
    components: Sequence[Iterable[cp.Constraint]], weights: ExpressionLike | None = None
) -> list[cp.Constraint]:
    """The distributions that pick one of several cases at random, each with a set of its own.

    Parameters
    ----------
    components : list of list of Constraint
        For each case, what is known of the random local variables in that case: plain constraints
        for their values, and constraints on `expectation` for their conditional moments.
    weights : array_like, Parameter or LocalVariable, optional
        The probability of each case. By default they are equal. A local variable makes them
        uncertain: it is held nonnegative with a sum of one, and further constraints may bound it.

    Returns
    -------
    list of Constraint

    Examples
    --------
    Demand is at most 10 on nine days of ten, and at most 50 on the tenth.

    >>> demand = dsp.LocalVariable()
    >>> days = dsp.sets.mixture([[demand <= 10], [demand <= 50]], weights=[0.9, 0.1])
    >>> print(f"{dsp.saddle_max(dsp.expectation(demand), days).value:.2f}")
    14.00
    """
    if not isinstance(components, list | tuple) or not components:
        raise DataError("sets.mixture takes a list of components, each a list of constraints.")
    parts = [as_constraints(part, "a component of sets.mixture") for part in components]
    variables = variables_of(c for part in parts for c in part)
    if not variables:
        raise DataError("sets.mixture needs a local variable in the constraints of its components.")
    check = _random("mixture", variables[0], may_be_complex=True)
    if not isinstance(weights, cp.Expression) or not weights.variables():
        return [
            Mixture(
                parts,
                cp.Expression.cast_to_const(check.distribution(weights, len(parts), "weights")),
            )
        ]
    if weights.size != len(parts) or not weights.is_affine():
        raise check.error(
            f"weights must be affine, with one entry for each of the {len(parts)} components"
        )
    return [Mixture(parts, raveled(weights)), *simplex(weights)]


def _random(function: str, z: cp.Expression, may_be_complex: bool = False) -> Arguments:
    check = Arguments(function, z, may_be_complex)
    if not all(isinstance(variable, LocalVariable) for variable in z.variables()):
        raise check.error("what is random must be a dsp.LocalVariable")
    return check
