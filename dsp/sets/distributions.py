"""Sets of distributions of a random local variable."""

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.inputs import as_constraints
from dsp.model.variables import LocalVariable
from dsp.sets.arguments import Arguments, auxiliary, is_numeric, minus, raveled, reshaped, squeezed
from dsp.sets.rechecks import rechecked
from dsp.sets.weights import simplex
from rules.atoms.saddle_quad_form import bordered
from rules.base.errors import DataError
from rules.base.trees import variables_of
from rules.language.randomness import Expectation, Mixture, Samples


@rechecked
def moments(
    z: cp.Expression, /, mean: Any, covariance: Any, *, mean_radius: Any = 0, scale: Any = 1
) -> list[cp.Constraint]:
    """Distributions with E (z - mean)(z - mean)' <= scale * covariance, in the PSD order.

    Their mean lies within `mean_radius` of `mean`, in the metric of the covariance.
    """
    check = _random("moments", z)
    root, offset = check.root(covariance), raveled(minus(z, check.entrywise("mean", mean)))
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
    samples: Any,
    radius: Any,
    *,
    p: Any = 1,
    norm: Any = 2,
    weights: Any = None,
) -> list[cp.Constraint]:
    """Distributions to which the samples can be moved by `radius`, on average in the p-th power.

    `samples` has one in each row, and `p` and `norm` are 1, 2 or infinity. The samples may go
    anywhere in the support, whereas `wasserstein_ball` only shifts weight between given points.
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
    ball = Samples([*map(cp.Expression.cast_to_const, data)], orders[0], orders[1])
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
def mixture(components: Any, weights: Any = None) -> list[cp.Constraint]:
    """Mixtures of one distribution from each component, which is a list of constraints.

    A component's expectations are conditional on it. The weights are uniform, given, or a local
    variable, which is then put in the simplex.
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
