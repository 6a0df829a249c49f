"""A worst case by its definition: the function in NumPy, at points that plain CVXPY finds."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base.data import violation
from rules.base.errors import CheckError, EmptySetError
from rules.base.text import describe
from rules.base.trees import Substitution, by_variable, dense, evaluate
from rules.language.extremum import Extremum
from rules.language.surfaces import surfaces_in
from rules.shapes.lattices import is_whole, relaxed
from rules.sparse.indices import Floats

_STARTS, _CLIMBS, _STEPS, _MOST_WHOLE_POINTS = 24, 6, 40, 100_000
# Shares of the way to the next point. A function that is not convex may be largest in between.
_SHARES = np.append(2.0 ** -np.arange(8), 0.75)


def worst_by_points(extremum: Extremum) -> Floats:
    """Each entry of an extremum that holds no decision and no Parameter."""
    variables, sign = extremum.local_variables, 1 if extremum.maximizes else -1

    def value(point: Floats, rows: int | slice = slice(None)) -> Any:
        with np.errstate(all="ignore"):
            found = dense(evaluate(extremum.payoff, by_variable(variables, point)))
        return np.nan_to_num(sign * found.ravel("F")[rows], nan=-np.inf, neginf=-np.inf)

    best = np.full(extremum.size, -np.inf)
    for farthest in _slices(extremum):
        directions = np.random.default_rng(0).normal(size=(_STARTS, sum(v.size for v in variables)))
        starts = np.unique([*map(farthest, directions)], axis=0)
        values = np.array([*map(value, starts)])
        onto = partial(_on_surfaces, extremum, starts.mean(axis=0))
        for row in range(extremum.size):
            for start in starts[np.argsort(-values[:, row])[:_CLIMBS]]:
                top = _climb(partial(value, rows=row), start, starts, farthest, onto)
                best[row] = max(best[row], top)
    return sign * best


def _climb(
    value: Callable[[Floats], float],
    point: Floats,
    others: Floats,
    farthest: Callable[[Floats], Floats],
    onto: Callable[[Floats], Floats],
) -> float:
    """Each step goes towards the point of the set that is best for the gradient."""
    best, steps = value(point), 1e-6 * np.ptp(others, axis=0)
    for _ in range(_STEPS if steps.any() else 0):
        with np.errstate(all="ignore"):
            rises = [value(onto(point + s)) - value(onto(point - s)) for s in np.diag(steps)]
            slopes = np.array(rises) / steps
        target = farthest(np.nan_to_num(slopes, posinf=0, neginf=0))
        tried = [*map(onto, point + _SHARES[:, None] * (target - point))]
        found = [*map(value, tried)]
        if not max(found) > best + 1e-6 * abs(best):
            break
        point, best = tried[np.argmax(found)], max(found)
    return best


def _on_surfaces(extremum: Extremum, middle: Floats, point: Floats) -> Floats:
    """A point of the set's convex hull, moved away from the middle to each surface of the set."""
    variables = extremum.local_variables
    for surface in surfaces_in(extremum.constraints):
        own = np.concatenate([np.full(v.size, v is surface.variables()[0]) for v in variables])
        step, near, far = (point - middle) * own, -1.0, 1e3
        for _ in range(40):
            values = by_variable(variables, point + (trial := (near + far) / 2) * step)
            near, far = (near, trial) if violation(surface, values) else (trial, far)
        point = point + near * step
    return point


def _slices(extremum: Extremum) -> list[Callable[[Floats], Floats]]:
    """For each choice of the integer variables, the farthest point of the set in a direction."""
    variables = extremum.local_variables
    twins = {v.id: relaxed(v) for v in variables}
    vector = cp.hstack([cp.vec(twin, order="F") for twin in twins.values()])
    constraints = [*map(Substitution.of(twins), [*extremum.constraints, *extremum.bounds])]
    is_integer = np.concatenate([np.full(v.size, is_whole(v)) for v in variables])
    farthest = _oracle(vector, constraints, extremum)
    if not is_integer.any():
        return [farthest]
    units = np.eye(vector.size)[is_integer]
    ranges = [np.arange(np.ceil(farthest(-e) @ e - 1e-6), farthest(e) @ e + 1e-6) for e in units]
    if np.prod([*map(len, ranges)], dtype=float) > _MOST_WHOLE_POINTS:
        raise CheckError(
            f"{describe(extremum)} has too many whole points to try. Give a smaller set."
        )
    points = [np.array(each) for each in itertools.product(*ranges)]
    if not is_integer.all():
        part = extremum.split(filter(is_whole, variables))[0]
        points = [point for point in points if _is_inside(part, point)]
        return [_oracle(vector, [*constraints, vector[is_integer] == p], extremum) for p in points]
    return [lambda _, p=p: p for p in points if _is_inside(extremum, p)]  # type: ignore[misc]


def _is_inside(the_set: Extremum, point: Floats) -> bool:
    values = by_variable(the_set.local_variables, point)
    return all(violation(constraint, values) <= 1e-9 for constraint in the_set.constraints)


def _oracle(
    vector: cp.Expression, constraints: list[cp.Constraint], extremum: Extremum
) -> Callable[[Floats], Floats]:
    direction = cp.Parameter(vector.size)
    problem = cp.Problem(cp.Maximize(direction @ vector), constraints)

    def farthest(towards: Floats) -> Floats:
        direction.value = towards / (np.abs(towards).max() or 1)
        problem.solve(solver=cp.CLARABEL)
        if vector.value is None:
            raise EmptySetError(
                f"the set of {describe(extremum)} is {problem.status}. Give a bounded one."
            )
        return vector.value

    return farthest
