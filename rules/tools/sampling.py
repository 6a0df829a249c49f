"""Random points well inside the declared domain of an expression."""

import cvxpy as cp
import numpy as np

from rules.backend.program import Program
from rules.backend.request import Request
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter, registry
from rules.base.data import violation
from rules.base.errors import CheckError
from rules.base.text import describe, numbers
from rules.base.trees import Substitution, clone, dense, holds_dsp
from rules.numeric.feasibility import Point

# Successive points have these sizes, so that some are near zero and some far from it.
_SCALES = (1.0, 0.05, 1.0, 2.5)


def is_inside(domain: list[cp.Constraint], point: Point) -> bool:
    return all(violation(constraint, point) <= 1e-9 for constraint in domain)


def random_points(
    expression: cp.Expression, random: np.random.Generator, count: int
) -> list[Point]:
    """A draw that falls outside is replaced by a mean of projections, which is off the boundary."""
    variables, domain = expression.variables(), expression.domain
    twins = {variable.id: clone(variable) for variable in variables}
    targets = {key: cp.Parameter(twin.shape) for key, twin in twins.items()}
    distance = sum((cp.sum_squares(twins[k] - targets[k]) for k in twins), cp.Constant(0))
    usable = [c for c in domain if c.is_dcp() and not holds_dsp(c)]
    projection = Backend(
        Program(cp.Minimize(distance), [*map(Substitution.of(twins), usable)], registry.builtin())
    )

    def project(point: Point) -> Point:
        for key, target in targets.items():
            target.value = point[key]
        result = projection.solve(Request(cp.CLARABEL))
        if result.status not in SOLVED:
            raise CheckError(f"the domain of {describe(expression)} is empty.")
        return {key: dense(result.solution.primal_vars[twin.id]) for key, twin in twins.items()}

    def draw(variable: cp.Variable, size: float = 1.0, positive: bool = False) -> np.ndarray:
        value = random.normal(size=variable.shape)
        if positive:
            square = variable.ndim == 2 and variable.shape[0] == variable.shape[1]
            value = np.abs(value) + 0.5 + (4 * len(value) * np.eye(len(value)) if square else 0)
            value = size * value / (len(value) if square else 1)
        return dense(variable.project(_SCALES[len(points) % len(_SCALES)] * value))

    points: list[Point] = []
    for _ in range(20 * count):
        point = {variable.id: draw(variable) for variable in variables}
        if not is_inside(domain, point) or any(any(v.attributes.values()) for v in variables):
            near = project(point)
            others = [project({v.id: draw(v, size, True) for v in variables}) for size in (1, 0.02)]
            others.append(
                project(
                    {
                        v.id: -draw(v, 1, True) if not v.is_nonpos() else draw(v) - 1
                        for v in variables
                    }
                )
            )
            point = {
                k: 0.6 * near[k] + 0.15 * (others[0][k] + others[1][k]) + 0.1 * others[2][k]
                for k in near
            }
        if is_inside(domain, point):
            points.append(point)
        if len(points) == count:
            return points
    raise CheckError(f"found no point in the domain of {describe(expression)}.")


def other_values(parameter: cp.Parameter) -> list[np.ndarray]:
    """Values to try in a Parameter's place. The first keep a sum, and the next a sign."""
    value = dense(adapter.stored_value(parameter))
    found = [
        np.roll(value, 1) * 0.5 + value * 0.5,
        1.37 * value,
        0.73 * value,
        value + 1,
        value - 1,
    ]
    return [each for each in found if not np.array_equal(each, value)]


def show_point(variables: list[cp.Variable], point: Point) -> str:
    def value(variable: cp.Variable) -> str:
        array = point[variable.id]
        return (
            numbers(array)
            if variable.size < 10
            else " ".join(np.array2string(array, precision=4).split())
        )

    return "\n".join(f"  {variable.name()} = {value(variable)}" for variable in variables)
