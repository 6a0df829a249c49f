"""Ready-made uncertainty sets.

Each function takes a local variable, or an affine expression of some, and returns a list of
constraints, so that `+` intersects two sets:

    sets.box(u, -1, 1) + sets.norm_ball(u, 2.5, p=1)

Given a player's ordinary variable, a set serves in a `SaddlePointProblem` too.

Data may be numbers, lists, arrays, pandas values or `cp.Parameter`s, and the constraints are
DPP. Numbers are checked here. Parameters, whose values come later, are checked for shape only.
A norm of a matrix is the norm of its entries laid out as one vector.
"""

import math
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsp.model.variables import LocalVariable
from rules.base.data import square_root
from rules.base.errors import DataError
from rules.language.divergence import DivergenceBound

__all__ = [
    "box",
    "budget",
    "chi2_ball",
    "convex_hull",
    "cvar",
    "ellipsoid",
    "kl_ball",
    "norm_ball",
    "simplex",
    "tv_ball",
    "wasserstein_ball",
]

# Relative error that single precision may leave in a distribution or a covariance matrix.
_ROUNDING = 1e-6


# Sets of points


def box(u: cp.Expression, /, lower: Any = None, upper: Any = None) -> list[cp.Constraint]:
    """lower <= u <= upper, entry by entry. A bound that is None or infinite is no bound."""
    check = _Arguments("box", u)
    lower = check.entrywise("lower", -np.inf if lower is None else lower, allowed=-np.inf)
    upper = check.entrywise("upper", np.inf if upper is None else upper, allowed=np.inf)
    if _is_numeric(lower) and _is_numeric(upper) and np.any(lower > upper):
        raise check.error(f"the set is empty, because lower exceeds upper{_where(lower > upper)}")
    sides = [(lower, u >= lower), (upper, u <= upper)]
    return [side for bound, side in sides if not (_is_numeric(bound) and np.isinf(bound).all())]


def norm_ball(
    u: cp.Expression, /, radius: Any = 1, *, p: float | str = 2, center: Any = 0
) -> list[cp.Constraint]:
    """||u - center||_p <= radius, for p >= 1. For the largest entry, p is `np.inf` or "inf"."""
    check = _Arguments("norm_ball", u)
    order: Any = np.inf if isinstance(p, str) and p == "inf" else p
    if not isinstance(order, Real) or not float(order) >= 1:
        raise check.error(f'p must be a number that is at least 1, or "inf", but is {p!r}')
    offset = _flat(_minus(u, check.entrywise("center", center)))
    return [cp.norm(offset, float(order)) <= check.size("radius", radius)]


def ellipsoid(
    u: cp.Expression,
    /,
    radius: Any = 1,
    *,
    covariance: Any = None,
    factor: Any = None,
    center: Any = 0,
) -> list[cp.Constraint]:
    """u = center + factor @ z for some z with ||z||_2 <= radius.

    Give either `factor`, with one row for each entry of u, or `covariance` = factor @ factor.T.
    For an invertible covariance S the set is (u - center)' S^-1 (u - center) <= radius^2, and a
    singular one gives a flat ellipsoid. Only `factor` may be a Parameter.
    """
    check = _Arguments("ellipsoid", u)
    check.vector()
    if (covariance is None) == (factor is None):
        meant = " The second argument is the radius: write covariance=..." * (np.ndim(radius) == 2)
        raise check.error(f"give exactly one of covariance and factor.{meant}".rstrip("."))
    factor = check.root(covariance) if factor is None else check.data("factor", factor, sparse=True)
    if factor.ndim != 2 or factor.shape[0] != u.size:
        raise check.error(f"factor must be a matrix with {u.size} rows, not shape {factor.shape}")
    z = _auxiliary(u, factor.shape[1], "direction")
    offset = _flat(_minus(u, check.entrywise("center", center)))
    return [offset == factor @ z, cp.norm2(z) <= check.size("radius", radius)]


def budget(
    u: cp.Expression, /, gamma: Any, *, center: Any = 0, deviation: Any = 1
) -> list[cp.Constraint]:
    """u = center + deviation * z for some z with |z_i| <= 1 and sum |z_i| <= gamma.

    This is the set of Bertsimas and Sim: gamma, which need not be whole, is how many entries
    may be at their extremes together.
    """
    check = _Arguments("budget", u)
    gamma = check.size("gamma", gamma)
    deviation = check.nonnegative("deviation", check.entrywise("deviation", deviation))
    offset = _minus(u, check.entrywise("center", center))
    if _is_numeric(deviation) and np.all(deviation == 1):
        z, link = _flat(offset), []
    else:
        z = _auxiliary(u, u.size, "share")
        link = [_flat(offset) == cp.multiply(_flat(deviation), z)]
    return [*link, cp.norm_inf(z) <= 1, cp.norm1(z) <= gamma]


def convex_hull(u: cp.Expression, /, scenarios: Any) -> list[cp.Constraint]:
    """u is a mixture of scenarios[0], scenarios[1], ..., each of which has the shape of u."""
    check = _Arguments("convex_hull", u)
    scenarios = check.data("scenarios", scenarios)
    if scenarios.ndim == 0 or _squeezed(scenarios.shape[1:]) != _squeezed(u.shape):
        raise check.error(
            f"scenarios must hold one scenario of shape {u.shape} in each row, but has shape "
            f"{scenarios.shape}"
        )
    count = scenarios.shape[0]
    mixture = _auxiliary(u, count, "mixture")
    return [_flat(u) == _reshaped(scenarios, (count, u.size)).T @ mixture, *simplex(mixture)]


# Sets of weights on samples. `center` is the nominal distribution, and is uniform by default.


def simplex(weights: cp.Expression, /) -> list[cp.Constraint]:
    """The weights are nonnegative and sum to one."""
    _Arguments("simplex", weights)
    return [weights >= 0, cp.sum(weights) == 1]


def cvar(weights: cp.Expression, /, level: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions with weights <= center / (1 - level), for 0 <= level < 1.

    The worst expected loss over this set is the conditional value at risk: at level 0.95, the
    mean of the worst 5% of outcomes.
    """
    check = _Arguments("cvar", weights)
    weights = check.vector()
    level, center = check.size("level", level), check.distribution(center, weights.size)
    if not _is_numeric(level):
        return [*simplex(weights), (1 - level) * weights <= center]
    if level >= 1:
        raise check.error(f"level must be below 1, such as 0.95 for the worst 5%, but is {level}")
    return [*simplex(weights), weights <= center / (1 - level)]


def kl_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum w_i log(w_i / center_i) <= radius."""
    check = _Arguments("kl_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    if _is_numeric(radius) and radius == 0:  # the cones would have no interior, nor the dual a best
        return [*simplex(weights), weights == center]
    kept, center, zeros = _on_support(weights, center)
    return [
        *simplex(weights),
        *zeros,
        _at_most(cp.sum(cp.rel_entr(kept, center)), radius, kept, center),
    ]


def chi2_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum (w_i - center_i)^2 / center_i <= radius (Pearson's divergence)."""
    check = _Arguments("chi2_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    if not _is_numeric(center):
        # Dividing by a Parameter is not DPP. These cones say (w_i - c_i)^2 <= terms_i c_i.
        terms = _auxiliary(weights, weights.size, "divergence")
        cones = cp.SOC(terms + center, cp.vstack([2 * (weights - center), terms - center]), axis=0)
        return [*simplex(weights), cones, _at_most(cp.sum(terms), radius, weights, center)]
    kept, center, zeros = _on_support(weights, center)
    scaled = cp.multiply(1 / np.sqrt(center), kept - center)
    if _is_numeric(radius):
        return [*simplex(weights), *zeros, cp.norm2(scaled) <= np.sqrt(radius)]
    return [*simplex(weights), *zeros, _at_most(cp.sum_squares(scaled), radius, kept, center)]


def tv_ball(weights: cp.Expression, /, radius: Any, *, center: Any = None) -> list[cp.Constraint]:
    """Distributions w with sum |w_i - center_i| / 2 <= radius: at most that much mass moves."""
    check = _Arguments("tv_ball", weights)
    weights = check.vector()
    radius, center = check.size("radius", radius), check.distribution(center, weights.size)
    return [*simplex(weights), cp.norm1(weights - center) <= 2 * radius]


def wasserstein_ball(
    weights: cp.Expression, /, radius: Any, *, cost: Any, center: Any = None
) -> list[cp.Constraint]:
    """Distributions to which `center` can be transported at a total cost of at most `radius`.

    cost[i, j] is the price of moving unit mass from point i of `center` to point j of `weights`.
    The two may live on different points, such as the samples and a grid. With distances as costs
    this is the 1-Wasserstein ball; for order p, pass distances**p and radius**p.
    """
    check = _Arguments("wasserstein_ball", weights)
    weights = check.vector()
    radius, cost = check.size("radius", radius), check.nonnegative("cost", check.data("cost", cost))
    if cost.ndim != 2 or cost.shape[1] != weights.size:
        raise check.error(
            f"cost must be a matrix with a column for each of the {weights.size} weights, but has "
            f"shape {cost.shape}"
        )
    center = check.distribution(center, cost.shape[0])
    if all(map(_is_numeric, (radius, cost, center))):
        cheapest = center @ cost.min(axis=1)
        if cheapest > radius * (1 + 1e-12):
            raise check.error(
                f"the set is empty, because the cheapest transport costs {cheapest:g} and the "
                f"radius is {radius:g}"
            )
    plan = _auxiliary(weights, cost.shape, "transport")
    return [
        plan >= 0,
        cp.sum(plan, axis=1) == center,
        cp.sum(plan, axis=0) == weights,
        cp.sum(cp.multiply(cost, plan)) <= radius,
    ]


class _Arguments:
    """Reads one call's data into float arrays or expressions of Parameters, or says why not."""

    def __init__(self, function: str, subject: cp.Expression) -> None:
        self.function, self.subject = function, subject
        if not isinstance(subject, cp.Expression) or not subject.variables():
            raise DataError(
                f"sets.{function}: the first argument must be the variable that ranges over the "
                f"set, but is a constant {type(subject).__name__}."
            )
        if not subject.is_affine():
            raise self.error("the first argument must be a variable or an affine expression")

    def error(self, reason: str) -> DataError:
        return DataError(f"sets.{self.function}({self.subject.name()}, ...): {reason}.")

    def vector(self) -> cp.Expression:
        if len(_squeezed(self.subject.shape)) > 1:
            raise self.error(
                f"the first argument must be a vector, but has shape {self.subject.shape}; "
                "flatten it with cp.vec"
            )
        return _reshaped(self.subject, (self.subject.size,))

    def data(self, name: str, value: Any, allowed: float = 0, sparse: bool = False) -> Any:
        """`allowed` is an infinity that may occur, and `sparse` keeps a sparse matrix so."""
        if isinstance(value, cp.Expression):
            if value.variables():
                raise self.error(
                    f"{name} must be numbers or Parameters, but holds the variable "
                    f"{value.variables()[0].name()}"
                )
            if value.parameters() and not value.is_complex():
                return value
            value = 1j if value.is_complex() else value.value
        if sp.issparse(value) and sparse:
            matrix = sp.csr_array(value)
            if matrix.nnz:
                self.data(f"the stored part of {name}", matrix.data)
            return matrix.astype(float)
        try:
            array = np.asarray(value.toarray() if sp.issparse(value) else value)
            if array.dtype.kind not in "biufO":
                raise TypeError(f"its entries are {array.dtype}")
            array = array.astype(float)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"{name} must be an array of real numbers, none missing, or one expression of "
                "Parameters (cp.hstack and cp.vstack join several)"
            ) from error
        if array.size == 0:
            raise self.error(f"{name} is empty")
        if np.isnan(array).any():
            raise self.error(f"{name} is NaN or missing{_where(np.isnan(array))}")
        if (infinite := np.isinf(array) & (array != allowed)).any():
            raise self.error(f"{name} is {array[infinite][0]}{_where(infinite)}")
        return array

    def entrywise(self, name: str, value: Any, allowed: float = 0) -> Any:
        """Values for the entries of the subject, broadcast as in NumPy."""
        value, shape = self.data(name, value, allowed), self.subject.shape
        if value.shape == ():
            return value
        if _squeezed(value.shape) == _squeezed(shape):
            return _reshaped(value, shape)
        try:
            places = np.broadcast_to(np.arange(value.size).reshape(value.shape), shape)
        except ValueError:
            raise self.error(
                f"{name} must be a scalar or have shape {shape}, or broadcast to it, "
                f"not {value.shape}"
            ) from None
        return _reshaped(_flat(value)[places.ravel()], shape)

    def nonnegative(self, name: str, value: Any) -> Any:
        if _is_numeric(value) and (value < 0).any():
            raise self.error(
                f"{name} must not be negative, but is {value[value < 0][0]:g}{_where(value < 0)}"
            )
        return value

    def size(self, name: str, value: Any) -> Any:
        """A nonnegative scalar."""
        value = self.data(name, value)
        if value.size != 1:
            raise self.error(f"{name} must be a scalar, but has shape {value.shape}")
        return self.nonnegative(name, _reshaped(value, ()))

    def distribution(self, center: Any, count: int) -> Any:
        if center is None:
            return np.full(count, 1 / count)
        center = self.data("center", center)
        if _squeezed(center.shape) != _squeezed((count,)):
            raise self.error(f"center must have shape ({count},), not {center.shape}")
        center = self.nonnegative("center", _reshaped(center, (count,)))
        if not _is_numeric(center):
            return center
        if not math.isclose(center.sum(), 1, rel_tol=_ROUNDING):
            raise self.error(
                f"center must be a distribution, but sums to {center.sum():.9g}; divide it by its "
                "sum"
            )
        return center / center.sum()

    def root(self, covariance: Any) -> np.ndarray:
        """A matrix F with F F' = covariance."""
        matrix, count = self.data("covariance", covariance), self.subject.size
        if not _is_numeric(matrix):
            raise self.error("covariance cannot be a Parameter; pass its square root as factor")
        matrix = np.atleast_2d(matrix)
        if matrix.shape != (count, count):
            raise self.error(f"covariance must have shape {(count, count)}, not {matrix.shape}")
        # Judge the correlations, so that entries in small units count as much as the others.
        spread = np.sqrt(self.nonnegative("the diagonal of covariance", matrix.diagonal()))
        unit = np.where(spread > 0, spread, 1)
        correlation = matrix / np.outer(unit, unit)
        if np.abs(correlation - correlation.T).max() > _ROUNDING:
            raise self.error("covariance must be symmetric; pass a square root of it as factor")
        root, defect = square_root(matrix)
        if defect > _ROUNDING:
            raise self.error("covariance must be positive semidefinite, and is not")
        return root


def _auxiliary(subject: cp.Expression, shape: int | tuple[int, ...], role: str) -> cp.Variable:
    """A further variable for whoever owns `subject`, named after it."""
    owner = subject.variables()[0]
    kind = LocalVariable if isinstance(owner, LocalVariable) else cp.Variable
    return kind(shape, name=f"{owner.name()}_{role}")


def _at_most(divergence: cp.Expression, radius: Any, weights: Any, center: Any) -> cp.Constraint:
    return DivergenceBound(divergence, cp.Expression.cast_to_const(radius)).between(weights, center)


def _on_support(weights: cp.Expression, center: Any) -> tuple[Any, Any, list[cp.Constraint]]:
    """Both where `center` is positive, and the constraint that the other weights are zero."""
    if not _is_numeric(center) or center.all():
        return weights, center, []
    inside, outside = np.flatnonzero(center), np.flatnonzero(center == 0)
    return weights[inside], center[inside], [weights[outside] == 0]


def _is_numeric(value: Any) -> bool:
    return not isinstance(value, cp.Expression)


def _minus(u: cp.Expression, center: Any) -> cp.Expression:
    return u if _is_numeric(center) and not center.any() else u - center


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _reshaped(value: Any, shape: tuple[int, ...]) -> Any:
    if value.shape == shape:
        return value
    return value.reshape(shape) if _is_numeric(value) else cp.reshape(value, shape, order="C")


def _flat(value: Any) -> Any:
    return _reshaped(value, (value.size,))


def _where(faults: np.ndarray) -> str:
    return f" at index {np.argwhere(faults)[0].tolist()}" if faults.ndim else ""
