"""Users' data: turning it into expressions, and checking it against constraints."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rules.base import adapter
from rules.base.errors import DataError, UnsetParameterError, ValuesNeeded
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.tolerances import INCIDENT
from rules.base.trees import Node, children_first, dense, evaluate, nodes, parameters_of

# Numbers, lists, arrays or pandas values, or a CVXPY expression such as a Parameter.
ExpressionLike: TypeAlias = ArrayLike | cp.Expression


def as_expression(value: Any, owner: str) -> cp.Expression:
    """A real expression. Nested lists are read row by row, as NumPy reads them."""
    if not isinstance(value, cp.Expression):
        value = _convert(value, owner)
    if value.is_complex():
        raise DataError(f"{owner} takes real arguments, but {describe(value)} is complex.")
    return value


def _convert(value: Any, owner: str) -> cp.Expression:
    if isinstance(value, list | tuple) and any(isinstance(v, cp.Expression) for v in value):
        return cp.hstack(value)
    if not sp.issparse(value):
        try:
            value = np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)
        except (TypeError, ValueError):
            raise DataError(
                f"{owner} takes CVXPY expressions or numbers, not {describe(value)}."
            ) from None
    if holds_nan(value):
        raise DataError(f"the data {describe(value)} given to {owner} holds NaN. Fill it in.")
    return cp.Constant(value)


def holds_nan(value: Any) -> bool:
    return bool(np.isnan(sp.coo_array(value).data if sp.issparse(value) else value).any())


def fixed_value(constant: cp.Expression) -> Any:
    """The numbers of a constant that cannot stay symbolic. Parameters in it get built in."""
    if parameters := parameters_of([constant]):
        raise ValuesNeeded(parameters)
    return dense(constant.value)


def number_of(constant: Any) -> Any:
    """`fixed_value`, as a float where it is one number."""
    value = fixed_value(cp.Expression.cast_to_const(constant))
    return value if value.ndim else float(value)


def number_in(atom: cp.Expression, place: Any) -> Any:
    """`number_of` an atom's argument, given by its place, or of any constant."""
    if isinstance(place, int) and not -len(atom.args) <= place < len(atom.args):
        raise ValueError(
            f"{describe(atom)} has no argument {place}. For what it holds outside `args`, pass "
            "the constant itself, as in term.number(atom.M)."
        )
    constant = atom.args[place] if isinstance(place, int) else place
    if constant is None or not cp.Expression.cast_to_const(constant).is_constant():
        raise ValueError(f"{describe(constant)} is not a constant, so it has no number.")
    return number_of(constant)


def check_parameters(parameters: Iterable[cp.Parameter]) -> None:
    for parameter in parameters:
        value = adapter.stored_value(parameter)
        if value is None:
            raise UnsetParameterError(
                f"the Parameter {parameter.name()} has no value. Set its `value` before solving."
            )
        if holds_nan(value):
            raise DataError(f"the value of the Parameter {parameter.name()} holds NaN. Fill it in.")


def infinite(parameters: Iterable[cp.Parameter]) -> list[cp.Parameter]:
    """The Parameters that hold an infinite bound, which a rule needs by value to drop the bound."""
    values = ((p, adapter.stored_value(p)) for p in parameters)
    return [p for p, value in values if value is not None and np.isinf(dense(value)).any()]


def violation(constraint: cp.Constraint, values: Mapping[int, Any], floor: Any = 1.0) -> float:
    """How far a constraint is from holding, relative to the size of its sides, or to `floor`.

    Variables, given by id, take `values`. Outside the domain of an atom it is infinite.
    """
    with np.errstate(all="ignore"):
        sides = [dense(evaluate(arg, values)) for arg in constraint.args]
        excess, *sizes = _excess(constraint, *sides)
        if np.max(excess, initial=0) <= 0:
            return 0.0
        for size in sizes:
            floor = np.maximum(floor, np.where(np.isfinite(size), np.abs(size), 0.0))
        worst = np.max(np.where(excess <= 0, 0, excess / floor), initial=0.0)
    return float("inf") if np.isnan(worst) else float(worst)


def holds(constraint: cp.Constraint, values: Mapping[int, Any], tolerance: float) -> bool:
    """Whether a constraint is met to a share of its own size, whatever its units."""
    if violation(constraint, values, 0.0) <= tolerance:
        return True
    return violation(constraint, values, reach(constraint, values)) <= tolerance


def reach(constraint: cp.Constraint, values: Mapping[int, Any]) -> float:
    """The size of a constraint's terms if no entry were small and nothing in it cancelled."""
    sizes: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in (n for arg in constraint.args for n in children_first(arg, _is_linear)):
            if _is_linear(node):
                sizes[id(node)] = abs(node.numeric([sizes[id(arg)] for arg in node.args]))
            else:
                size = np.abs(dense(evaluate(node, values)))
                sizes[id(node)] = (
                    size if node.is_constant() else np.full(node.shape, size.max(initial=0))
                )
    found = np.concatenate([dense(sizes[id(arg)]).ravel() for arg in constraint.args])
    return float(found[np.isfinite(found)].max(initial=0))


def _is_linear(node: cp.Expression) -> bool:
    return isinstance(node, adapter.AffAtom)


@Generic
def _excess(constraint: cp.Constraint, *sides: Any) -> tuple[Any, ...]:
    """An excess and the sizes to judge it by. CVXPY's own measure costs a solve for some cones."""
    fixed = constraint.copy([cp.Constant(side) for side in sides])
    return np.max(fixed.violation(), initial=0), *[np.abs(side).max(initial=0) for side in sides]


@_excess.case
def _inequality(constraint: adapter.Inequality, left: Any, right: Any) -> tuple[Any, ...]:
    return left - right, left, right


@_excess.case
def _equality(constraint: adapter.Equality, left: Any, right: Any) -> tuple[Any, ...]:
    return np.abs(left - right), left, right


@_excess.case
def _semidefinite(constraint: cp.PSD, matrix: Any) -> Any:
    if not np.isfinite(matrix).all():
        return (np.inf,)
    spectrum = np.linalg.eigvalsh(matrix + matrix.swapaxes(-1, -2)) / 2
    return -spectrum.min(), spectrum.max()


def square_root(matrix: Any) -> tuple[Any, float]:
    """F with F F' = a symmetric matrix, and by how much that fails to be PSD, relatively.

    The correlations are factored, so that entries in small units count as much as the others.
    """
    spread = np.sqrt(np.abs(matrix.diagonal()))
    unit = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / (2 * np.outer(unit, unit)))
    top = np.abs(values).max()
    kept = values >= len(matrix) * np.finfo(float).eps * top
    root = spread[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root, -values[0] / top if top else 0.0


def declared_domain(variable: cp.Variable) -> list[cp.Constraint]:
    """The convex constraints that a variable's attributes state, with 0 <= b <= 1 for a boolean."""
    unit = [variable >= 0, variable <= 1] if variable.attributes["boolean"] is True else []
    return [*variable.domain, *unit] if any(variable.attributes.values()) else []


def atoms_with_domains(roots: list[Node], variables: list[cp.Variable]) -> list[cp.Expression]:
    """The atoms in some trees that hold only some variables, and are not finite everywhere."""
    ids, plain = {variable.id for variable in variables}, adapter.AffAtom | adapter.ForeignAtom
    atoms = (n for n in nodes(roots) if isinstance(n, adapter.Atom) and not isinstance(n, plain))
    return [
        atom
        for atom in atoms
        if adapter.own_domain(atom) and set() < {v.id for v in atom.variables()} <= ids
    ]


def is_finite_at(atom: cp.Expression, values: dict[int, np.ndarray]) -> bool:
    """Whether an atom is finite and inside its domain at `values`.

    Some formulas have a value outside their domain, such as 1 / x and x^3.
    """
    with np.errstate(all="ignore"):
        if not np.isfinite(dense(evaluate(atom, values))).all():
            return False
    return all(holds(bound, values, INCIDENT) for bound in adapter.own_domain(atom))
