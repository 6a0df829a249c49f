"""From the final term to a plain CVXPY problem."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from rules.backend.program import Program
from rules.backend.route import Result
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import dense, evaluate, nodes, parameters_of, variables_of
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Floats
from rules.sparse.symbols import Kind
from rules.sparse.writer import Writer
from rules.terms.cones import (
    NONNEGATIVE,
    ZERO,
    ConvexSet,
    Exponential,
    Nonnegative,
    Rotated,
    SecondOrder,
    Semidefinite,
    Zero,
)
from rules.terms.points import turned

# A constraint; for each of its dual arrays, the rows that it prices; and the sign of the price.
_Pricing = tuple[cp.Constraint, list[Affine], float]
Write = Callable[[Affine], cp.Expression]


class Emission:
    """A program as a plain CVXPY `problem`, with the same value and the same solutions."""

    def __init__(self, program: Program) -> None:
        alike: dict[ConvexSet, list[Affine]] = defaultdict(list)
        for member in program.members:
            alike[member.set].append(member.point)
        points = {kind: Affine.concat(parts) for kind, parts in alike.items()}
        self._cost, probes = program.cost, [program.probe, *program.maximizer_probes]
        for kind, point in list(points.items()):
            if (
                not isinstance(kind, _Priceable)
                and is_among(point.columns, [p.serial for p in probes]).any()
            ):
                # The duals of this set are not read, so its probes move to an equality.
                points[kind] = Affine.fresh(point.size)
                points[ZERO] = Affine.concat(
                    [points.get(ZERO, Affine.zeros(0)), points[kind] - point]
                )
        write = self._write = Writer([self._cost, *points.values()])
        row = write(-self._cost if program.maximizes else self._cost)
        objective = type(program.objective)(row)
        self._priced: list[_Pricing] = []
        if program.rewritten and parameters_of([program.objective, *program.constraints]):
            self._priced, points[NONNEGATIVE] = _set_apart(program, points.get(NONNEGATIVE), write)
        for kind, point in points.items():
            if point.size:
                self._priced += _constrain(kind, point, write)
        constraints = [plain for _, plain in program.passed]
        constraints += [constraint for constraint, _, _ in self._priced]
        constraints += [
            mention(symbol.expression)
            for symbol in program.symbols.values()
            if symbol.kind is Kind.FUNCTION and symbol.serial not in write.written
        ]
        if any(isinstance(constraint, cp.FiniteSet) for constraint in constraints):
            # CVXPY 1.9 would choose a solver without integers, and so ignore the constraint.
            constraints.append(mention(cp.Variable(boolean=True, name="auxiliary")))
        present = {variable.id for variable in variables_of([objective, *constraints])}
        lost = [variable for variable in program.variables if variable.id not in present]
        if lost or not present:
            constraints += map(mention, lost or [cp.Variable(name="auxiliary")])
        self.problem = cp.Problem(objective, constraints)
        for node in nodes([objective, *constraints]):
            if isinstance(node, adapter.SuppFuncAtom):
                adapter.tell_apart(node)
        for leaf in (*self.problem.variables(), *self.problem.parameters()):
            adapter.forget_old_id(leaf)
        users = {variable.id for variable in program.variables}
        for variable in (v for v in self.problem.variables() if v.id not in users):
            variable.gradient = np.zeros(variable.shape)  # `backward` would take it for ones
        self.problem.has_dsp_content = False  # an atom of Parameters alone may be left in it

    def show(self, result: Result, statistics: Any) -> None:
        """Make the plain problem report a result that was reached without it."""
        adapter.report(self.problem, result.solution, statistics)
        if self._write.variable is not None:
            adapter.store(self._write.variable, result.auxiliary(self._write))

    def value_at(self, result: Result) -> float:
        """The objective at a result's point. NaN where it has none, as outside an atom's domain."""
        values = {key: dense(value) for key, value in result.solution.primal_vars.items()}
        if self._write.variable is not None:
            values[self._write.variable.id] = result.auxiliary(self._write)
        objective = self.problem.objective.expr
        if any(values.get(variable.id) is None for variable in variables_of([objective])):
            return np.nan
        with np.errstate(all="ignore"):
            return float(np.sum(evaluate(objective, values)))

    def prices(self, duals: Mapping[int, Any] | None = None) -> list[tuple[Affine, Floats]] | None:
        """Functions, each with the derivative of the least value in its rows.

        They come from a solution's `duals`, or else from those that the constraints hold.
        """
        priced = [(self._cost, np.ones(1))]
        for constraint, functions, sign in self._priced:
            if functions and duals is not None:
                if duals.get(constraint.id) is None:
                    return None
                constraint.save_dual_value(duals[constraint.id])
            for function, dual in zip(functions, constraint.dual_variables, strict=False):
                if dual.value is None:
                    return None
                priced.append((function, sign * np.ravel(dual.value, order="F")))
        return priced


def _set_apart(
    program: Program, rows: Affine | None, write: Write
) -> tuple[list[_Pricing], Affine]:
    """The rows of each rewritten constraint under its own id, and the other inequalities.

    cvxpylayers finds a constraint's dual by that id. A row that always holds reads 1 >= 0.
    """
    height = 0 if rows is None else rows.size
    rows = Affine.concat([*([] if rows is None else [rows]), Affine.constant(np.ones(1))])
    part, entries = rows.matrix([program.probe])
    places = np.full(program.probe.size, height)
    places[entries] = part.rows
    priced: list[_Pricing] = []
    ends = np.cumsum([source.expr.size for source in program.rewritten])
    for source, own in zip(program.rewritten, np.split(places, ends[:-1]), strict=True):
        point = rows.take(own)
        priced.append((cp.NonNeg(write(point), constr_id=source.id), [point], -1.0))
    return priced, rows.take(np.setdiff1d(np.arange(height), places))


def mention(expression: cp.Expression) -> cp.Constraint:
    """A constraint that only keeps a variable, or the domain of an atom, in the problem."""
    return 0 * cp.sum(expression if expression.is_real() else cp.real(expression)) <= 1


_Priceable = Zero | Nonnegative | SecondOrder | Rotated | Exponential | Semidefinite


@Generic
def _constrain(kind: ConvexSet, point: Affine, write: Write) -> list[_Pricing]:
    points = cp.reshape(write(point), (kind.dimension, point.size // kind.dimension), order="F")
    return [(constraint, [], 0.0) for constraint in kind.constrain(points)]


@_constrain.case
def _zero(kind: Zero, point: Affine, write: Write) -> list[_Pricing]:
    return [(cp.Zero(write(point)), [point], 1.0)]


@_constrain.case
def _nonnegative(kind: Nonnegative, point: Affine, write: Write) -> list[_Pricing]:
    return [(cp.NonNeg(write(point)), [point], -1.0)]


@_constrain.case
def _second_order(kind: SecondOrder, point: Affine, write: Write) -> list[_Pricing]:
    heads, tails = point.heads_and_tails(kind.dimension)
    vectors = cp.reshape(write(tails), (kind.dimension - 1, heads.size), order="F")
    return [(cp.SOC(write(heads), vectors, axis=0), [heads, tails], -1.0)]


@_constrain.case
def _rotated(kind: Rotated, point: Affine, write: Write) -> list[_Pricing]:
    return _second_order(SecondOrder(kind.dimension), turned(point, kind.dimension), write)


@_constrain.case
def _exponential(kind: Exponential, point: Affine, write: Write) -> list[_Pricing]:
    parts = [point.take(np.arange(k, point.size, 3)) for k in range(3)]
    return [(cp.ExpCone(*map(write, parts)), parts, -1.0)]


@_constrain.case
def _semidefinite(kind: Semidefinite, point: Affine, write: Write) -> list[_Pricing]:
    shape: Any = (kind.order, kind.order)
    matrices = [
        point.take(k + kind.unpacking.ravel()) for k in range(0, point.size, kind.dimension)
    ]
    return [(cp.PSD(cp.reshape(write(m), shape, order="F")), [m], -1.0) for m in matrices]
