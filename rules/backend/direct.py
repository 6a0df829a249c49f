"""The direct route: the rules finish the conic program, and its matrices go to the solver."""

from collections import defaultdict
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import RewriteError
from rules.backend.form import Form, Packed, compressed, lay_out
from rules.backend.plain import PlainConstraints
from rules.backend.program import Program
from rules.backend.route import Result, Route
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import nodes, unique, variables_of
from rules.language.extremum import symbolic_bounds
from rules.sparse.affine import Affine
from rules.sparse.columns import Columns
from rules.sparse.indices import NO_INTS, Floats, Ints
from rules.sparse.quadratics import quadratic_entries
from rules.sparse.reader import is_long_sum, is_structured, read
from rules.sparse.symbols import Kind, Symbol, entry_of
from rules.sparse.writer import Writer
from rules.terms.cones import (
    NONNEGATIVE,
    ConvexSet,
    Exponential,
    Nonnegative,
    Power,
    Rotated,
    SecondOrder,
    Semidefinite,
    Zero,
)
from rules.terms.forms import Minimum
from rules.terms.regions import (
    Clause,
    Condition,
    Conic,
    Declared,
    Member,
    Region,
    members,
    nonnegative,
)


class Uncovered(Exception):
    """The direct route does not cover this program or this solver."""


# The cones in the order that solvers want, each with CVXPY's class for it.
_KINDS: dict[type, type] = {
    Zero: cp.Zero,
    Nonnegative: cp.NonNeg,
    SecondOrder: cp.SOC,
    Rotated: cp.SOC,
    Semidefinite: cp.PSD,
    Exponential: cp.ExpCone,
    Power: cp.PowCone3D,
}
_ORDER = [cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D, cp.PowConeND]


def _kind(cone: ConvexSet) -> type:
    if type(cone) not in _KINDS:
        raise Uncovered
    return cp.PowConeND if isinstance(cone, Power) and cone.dimension > 3 else _KINDS[type(cone)]


class ConicProgram:
    """A program with its plain constraints, its atoms and its variables' attributes in cones."""

    def __init__(self, program: Program, quadratic: bool) -> None:
        self.program = program
        functions = [s.expression for s in program.symbols.values() if s.kind is Kind.FUNCTION]
        if any(map(is_long_sum, nodes([*functions, *[plain for _, plain in program.passed]]))):
            raise Uncovered
        try:
            self.plain = PlainConstraints(program)
            final = self._finish(quadratic)
            found = [member for member, _ in members(final.region)]
        except RewriteError as error:
            raise Uncovered from error
        self.cost, self.squares = final.cost, final.squares
        if any(
            f.expression.has_quadratic_term()
            for f in program.cost.pruned().functions
            if quadratic and not _is_kept(f)
        ):
            raise Uncovered  # CVXPY knows more quadratics, such as huber
        alike: dict[ConvexSet, list[Affine]] = defaultdict(list)
        for member in found:
            if member.point.size:
                alike[member.set].append(member.point)
        alike = alike or {NONNEGATIVE: [Affine.constant(np.ones(1))]}  # some solvers need a row
        self.points = {
            cone: alike[cone] for cone in sorted(alike, key=lambda c: _ORDER.index(_kind(c)))
        }
        self.kinds = frozenset(map(_kind, alike))
        self.whole = program.whole_variables
        if self.cost.functions or any(map(is_structured, self.whole)):
            raise Uncovered

    def _finish(self, quadratic: bool) -> Any:
        program, cost = self.program, self.program.cost.pruned()
        clauses: list[Clause] = []
        unused = {n: s for n, s in program.symbols.items() if s.kind is Kind.FUNCTION}
        for member in program.members:
            point = member.point.pruned()
            member = member if point is member.point else Member(member.set, point)
            clauses.append(Conic(member) if point.functions else member)
            for symbol in point.functions:
                unused.pop(symbol.serial, None)
        unused = {n: s for n, s in unused.items() if n not in cost.symbols}
        if unused:  # they keep their domains
            clauses.append(
                Conic(nonnegative(Affine(0, NO_INTS, NO_INTS, np.empty(0), None, unused)))
            )
        named = [
            s.expression
            for s in program.symbols.values()
            if s.kind in (Kind.VARIABLE, Kind.FUNCTION)
        ]
        for variable in unique([*program.variables, *variables_of(named)]):
            if variable.is_complex():
                raise Uncovered
            if any(value for name, value in variable.attributes.items() if name != "boolean"):
                clauses += map(
                    Conic, [Declared(variable), *map(Condition, symbolic_bounds(variable))]
                )
        return program.normalize(Minimum(cost, Region((*clauses, *self.plain.clauses)), quadratic))


def _is_kept(function: Symbol) -> bool:
    return quadratic_entries(function.expression) is not None


def choose_solver(conic: ConicProgram, solver: Any) -> Any:
    """The solver that CVXPY would take, from a skeleton with one constraint for each cone."""
    choose = _choose if solver is None or isinstance(solver, str) else _choose.__wrapped__
    return choose(solver, conic.kinds, bool(conic.squares), bool(conic.whole))


@cache
def _choose(solver: Any, kinds: frozenset[type], quadratic: bool, integer: bool) -> Any:
    x = cp.Variable(4, integer=integer)
    examples = {
        cp.Zero: lambda: x[0] == 0,
        cp.NonNeg: lambda: x >= 0,
        cp.SOC: lambda: cp.SOC(x[0], x[1:]),
        cp.PSD: lambda: cp.PSD(cp.reshape(x, (2, 2), order="F")),
        cp.ExpCone: lambda: cp.ExpCone(x[0], x[1], x[2]),
        cp.PowCone3D: lambda: cp.PowCone3D(x[0], x[1], x[2], 0.5),
        cp.PowConeND: lambda: cp.PowConeND(x[:3], x[3], np.array([0.5, 0.25, 0.25])),
    }
    objective = cp.Minimize(cp.sum_squares(x) if quadratic else x[0])
    return adapter.reductions_for(cp.Problem(objective, [examples[k]() for k in kinds]), solver)[1]


class Direct(Route):
    def __init__(self, conic: ConicProgram, solver: Any, any_parameters: bool) -> None:
        """Unless `any_parameters` will do, a program that is not DPP is left to CVXPY."""
        super().__init__()
        self._conic, self.solver = conic, solver
        if not adapter.takes_as_they_are(solver, set(conic.kinds), bool(conic.whole)):
            raise Uncovered
        parts, cones, constraints = [], [], []
        for cone, points in conic.points.items():
            number = sum(point.size for point in points) // cone.dimension
            constraints += _outlines(cone, number, solver)
            if isinstance(cone, Semidefinite):
                cone, points = _packed(cone, Affine.concat(points), solver)
            parts += points
            cones.append((cone, number))
        self._blocks = lay_out(cones)
        self._rows = Affine.concat([*parts, conic.cost])
        sides = [side for each in conic.squares for side in (each.left, each.right, each.weights)]
        self._columns = Columns([self._rows, *sides])
        symbols = self._columns.symbols.values()
        if not (any_parameters or all(_is_dpp(s) for s in symbols if s.kind is Kind.PARAMETER)):
            raise Uncovered
        self._places = self._columns.places(self._rows.columns)
        boolean, integer = [NO_INTS], [NO_INTS]
        for variable in conic.whole:
            places = self._columns.of(variable)
            for found, entries in zip(
                (boolean, integer), adapter.whole_entries(variable), strict=True
            ):
                found.append(places[entries][places[entries] >= 0])
        self._integer = np.concatenate(boolean + integer)
        self._width = max(self._columns.size, 1)
        self.outline = adapter.outline(
            constraints, self._width, np.concatenate(boolean), np.concatenate(integer)
        )

    def form(self) -> Form:
        rows, places, height, width = (
            self._rows.rows,
            self._places,
            self._rows.size - 1,
            self._width,
        )
        weights = self._rows.values if self._rows.factors is None else self._rows.numeric_weights()
        (fixed,) = (self._rows.columns == 0).nonzero()
        b = np.bincount(rows[fixed], weights[fixed], height + 1).astype(float)
        (which,) = (places >= 0).nonzero()
        weights, rows, places = weights[which], rows[which], places[which]
        end = rows.searchsorted(height)  # the cost's monomials come last
        c = np.bincount(places[end:], weights[end:], width).astype(float)
        A = compressed(weights[:end], rows[:end], places[:end], height, width)
        return Form(A, b[:-1], c, b[-1], self._quadratic(), self._blocks, self._integer)

    def _quadratic(self) -> Any:
        if not self._conic.squares:
            return None
        values, left, right = [], [], []
        for each in self._conic.squares:
            which = each.weights.rows
            values.append(
                each.weights.numeric_weights() * (each.left.values * each.right.values)[which]
            )
            left.append(self._columns.places(each.left.columns)[which])
            right.append(self._columns.places(each.right.columns)[which])
        rows, columns = np.concatenate(left + right), np.concatenate(right + left)
        return compressed(np.concatenate(values * 2), rows, columns, self._width, self._width)

    def recover(self, solution: adapter.Solution, x: Floats | None, z: Floats | None) -> Result:
        program = self._conic.program
        value = solution.opt_val
        if program.maximizes and value is not None:
            value = -value
        primal = {} if x is None else {v.id: self._value(v, x) for v in program.variables}
        prices = None if z is None else [(self._rows, np.append(-z, float(x is not None)))]
        result = Result(adapter.Solution(solution.status, value, primal, {}, solution.attr), prices)
        if x is not None:
            result.auxiliary = partial(self._auxiliary, x)
        result.add_duals(program.rewritten, program.probe)
        self._conic.plain.add_duals(result)
        return result

    def places(self) -> list[tuple[cp.Variable, Ints]]:
        return [(v, self._columns.of(v)) for v in self._conic.program.variables]

    def _auxiliary(self, x: Floats, writer: Writer) -> Floats:
        places = np.concatenate([self._columns.of(symbol) for symbol in writer.auxiliary])
        return np.where(places >= 0, x[places], 0.0)

    def _value(self, variable: cp.Variable, x: Floats) -> Any:
        """As CVXPY gives it: in the variable's own set, and sparse where that is diagonal."""
        places = self._columns.of(variable)
        value = np.where(places >= 0, x[places], 0.0)
        if is_structured(variable):
            entries, stored, value = read(variable), value, np.zeros(variable.size)
            value[entries.rows] = stored[entry_of(entries.columns)]
        value = value.reshape(variable.shape, order="F")
        if variable.attributes["diag"]:
            return sp.diags_array(value.diagonal())
        is_whole = variable.attributes["boolean"] or variable.attributes["integer"]
        plain = is_structured(variable) or not any(variable.attributes.values())
        plain |= bool(is_whole and (value != value.round()).any())
        return value if plain else np.asarray(variable.project(value))


def _is_dpp(symbol: Symbol) -> bool:
    expression = symbol.expression
    return isinstance(expression, cp.Parameter) or adapter.is_affine_in_parameters(expression)


def _packed(cone: Semidefinite, point: Affine, solver: Any) -> tuple[Packed, list[Affine]]:
    packed = Packed(cone.order, *adapter.packing(solver, cone.order))
    starts = np.arange(0, point.size, cone.dimension)[:, None]
    rows = (starts + cone.unpacking[packed.i, packed.j]).ravel()
    return packed, [point.take(rows) * np.tile(packed.weights, len(starts))]


@Generic
def _outlines(cone: ConvexSet, number: int, solver: Any) -> list[cp.Constraint]:
    """Constraints with the class and the shape of some cones, and no content."""
    return [_kind(cone)(cp.Variable(number))]


@_outlines.case
def _second_order(cone: SecondOrder | Rotated, number: int, solver: Any) -> list[cp.Constraint]:
    return [cp.SOC(cp.Variable(number), cp.Variable((cone.dimension - 1, number)), axis=0)]


@_outlines.case
def _semidefinite(cone: Semidefinite, number: int, solver: Any) -> list[cp.Constraint]:
    return [adapter.psd_outline(solver, cone.order) for _ in range(number)]


@_outlines.case
def _exponential(cone: Exponential, number: int, solver: Any) -> list[cp.Constraint]:
    return [cp.ExpCone(*[cp.Variable(number)] * 3)]


@_outlines.case
def _power(cone: Power, number: int, solver: Any) -> list[cp.Constraint]:
    return cone.constrain(cp.Variable((cone.dimension, number)))
