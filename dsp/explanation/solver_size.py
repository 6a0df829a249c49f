"""The size of the plain problem, in variables and cones."""

from collections import Counter
from collections.abc import Iterator

import cvxpy as cp

from rules.backend.emit import Emission
from rules.backend.program import Program
from rules.base import adapter
from rules.base.generic import Generic

_KINDS = {
    adapter.Inequality: "nonnegative",
    cp.NonNeg: "nonnegative",
    cp.NonPos: "nonnegative",
    adapter.Equality: "zero",
    cp.Zero: "zero",
}


def size_lines(program: Program) -> Iterator[str]:
    problem = Emission(program).problem
    cones: Counter[str] = Counter()
    for constraint in problem.constraints:
        name, count = _cone(constraint)
        cones[name] += count
    listed = ", ".join(f"{count} {name}" for name, count in cones.items()) or "none"
    size = sum(variable.size for variable in problem.variables())
    yield f"The solver gets {size} scalar variables; cones: {listed}"
    if not all(
        arg.is_affine() for root in [problem.objective, *problem.constraints] for arg in root.args
    ):
        yield "CVXPY adds variables and cones for the atoms that are left."


@Generic
def _cone(constraint: cp.Constraint) -> tuple[str, int]:
    """The kind of cone in a constraint, and how many it has."""
    return _KINDS.get(type(constraint), type(constraint).__name__), constraint.size


@_cone.case
def _second_order(constraint: cp.SOC) -> tuple[str, int]:
    return f"second-order of size {constraint.cone_sizes()[0]}", constraint.num_cones()


@_cone.case
def _semidefinite(constraint: cp.PSD) -> tuple[str, int]:
    return f"PSD of order {constraint.expr.shape[-1]}", 1


@_cone.case
def _exponential(constraint: cp.ExpCone) -> tuple[str, int]:
    return "exponential", constraint.num_cones()


@_cone.case
def _power(constraint: cp.PowCone3D | cp.PowConeND) -> tuple[str, int]:
    return "power", constraint.num_cones()
