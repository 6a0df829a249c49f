"""The set of an extremum: its conic form, its independent parts, and the shapes found so far."""

import threading
import weakref
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import RuleSet, Step, Term, Trace, normalize, rule
from rules.base import registry
from rules.base.errors import ValuesNeeded
from rules.base.tolerances import CANCELLED, SOLVED_END
from rules.base.trees import has_affine_arguments, parameters_of
from rules.language.atom import flat
from rules.language.extremum import Extremum, value_at
from rules.shapes.balls import parameters_in
from rules.shapes.intervals import Bounds, NumericRows
from rules.shapes.kinds import Convex, Point, Shape, Unsettled
from rules.shapes.polytopes import Hull, Listing, Polytope
from rules.shapes.presolve import reduced
from rules.shapes.system import System
from rules.sparse.affine import Affine
from rules.sparse.copies import components
from rules.sparse.indices import NO_INTS, Floats, Ints, distinct
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, owner_of, serial_of
from rules.sparse.writer import Writer
from rules.terms.cones import ConvexSet
from rules.terms.formula import Formula
from rules.terms.layout import Layout
from rules.terms.regions import Clause, Conic, Member, Region, Sublevel, members


class Parts:
    """Labels for columns, such that a region is a product over the labels."""

    def __init__(self, region: Clause) -> None:
        points, owned, count = [NO_INTS], [NO_INTS], 0
        for member, _ in members(region):
            (variable,) = member.point.columns.nonzero()
            points.append(member.point.rows[variable] // member.set.dimension + count)
            owned.append(member.point.columns[variable])
            count += member.point.size // member.set.dimension
        self._names, codes = distinct(np.concatenate([*owned, [np.iinfo(np.int64).max]]))
        width = len(self._names)
        self._labels = components(np.concatenate(points) + width, codes[:-1], width + count)

    def __call__(self, columns: Ints) -> Ints:
        """The labels are small numbers, and compare only within one call."""
        places = self._names.searchsorted(columns)
        return distinct(np.where(self._names[places] == columns, self._labels[places], -columns))[1]

    def are_separate(self, rows: Ints, columns: Ints) -> bool:
        """Whether no two rows use one part, where `rows[k]` uses `columns[k]`."""
        labels = self(columns)
        owners = np.zeros(len(labels), dtype=np.int64)
        owners[labels] = rows
        return bool((owners[labels] == rows).all())


@dataclass(frozen=True)
class Spectral(ConvexSet):
    """(t, vec W) with sigma_max(W) <= t, for a W of `height` rows. It is never dualized."""

    dimension: int
    height: int = 1


@rule
def _spectral_sublevel(term: Sublevel, atom: cp.sigma_max) -> Term | None:
    if not has_affine_arguments(atom) or atom.size > 1:
        return None
    point = Affine.concat([term.bound, read(atom.args[0])])
    return Conic(Member(Spectral(point.size, atom.args[0].shape[0]), point))


@lru_cache(maxsize=8)
def _reading(rules: RuleSet) -> RuleSet:
    """The rules that show the most of a set: a user's closed form would hide a ball."""
    builtin = registry.builtin()
    return RuleSet([_spectral_sublevel, *builtin, *[r for r in rules if r.name not in builtin]])


_living: "weakref.WeakValueDictionary[Hashable, Uncertainty]" = weakref.WeakValueDictionary()
_lock = threading.Lock()


class Uncertainty:
    """A set, with the shapes that have been found for its entries.

    All extrema with the same constraints and variables share an instance, while any needs it.
    """

    def __init__(self, source: Extremum, rules: RuleSet) -> None:
        self.source, self._rules = source.over(cp.Constant(0)), rules
        self._found: dict[bytes, Shaped] = {}

    @classmethod
    def of(cls, source: Extremum) -> "Uncertainty":
        rules = registry.current()
        key = rules, *map(id, [*source.constraints, *source.bounds, *source.local_variables])
        with _lock:
            found = _living.get(key)
            if found is None:
                found = _living[key] = cls(source, rules)
        return found

    @cached_property
    def region(self) -> Region:
        """The set in conic form, with integer variables relaxed."""
        return normalize(Conic(self.source.region()), _reading(self._rules))  # type: ignore[return-value]

    @cached_property
    def parts(self) -> Parts:
        return Parts(self.region)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.region)

    @cached_property
    def symbols(self) -> dict[int, Symbol]:
        return dict(Affine.concat([*map(read, self.source.local_variables)]).symbols)

    @cached_property
    def _layout(self) -> Layout:
        return Layout([member for member, _ in members(self.region)])

    def outer_box(self, columns: Ints) -> tuple[Floats, Floats]:
        """Bounds on some columns that take no solve. They need not be the tightest."""
        names, *ends = self._outer_box
        places = np.where(np.isin(columns, names), names.searchsorted(columns), -1)
        return ends[0][places], ends[1][places]

    @cached_property
    def _outer_box(self) -> tuple[Ints, Floats, Floats]:
        """Columns in order with their bounds, and last the bounds of any other column."""
        rows = NumericRows(self._layout)
        lower, upper = rows.bounds() if len(rows.columns) else np.empty((2, 0))
        return rows.columns, np.append(lower, -np.inf), np.append(upper, np.inf)

    def touching(self, columns: Ints) -> list[Member]:
        """The members of the parts that hold some columns."""
        layout = self._layout
        (variable,) = layout.point.columns.nonzero()
        labels = self.parts(np.concatenate([columns, layout.point.columns[variable]]))
        is_touched = np.isin(labels[len(columns) :], labels[: len(columns)])
        points = layout.points[layout.point.rows[variable[is_touched]]]
        return layout.members_of(np.isin(layout.points, points).nonzero()[0])

    def known(self, columns: Ints) -> "Shaped":
        """The shape of some columns, which are in order, with integer variables relaxed."""
        if (key := columns.tobytes()) not in self._found:
            term, trace = Projection(self, columns), Trace()
            fired = (trace.fire(each, term) for each in self._rules.candidates(term))
            found = next(filter(None, fired), None)
            shape = found.shape if isinstance(found, Shaped) else Convex(len(columns))
            self._found[key] = Shaped(shape, tuple(trace.steps))
        return self._found[key]

    def vertices(self, columns: Ints, most: int) -> Listing | None:
        """The vertices of the set of some columns, or None if that set is not a polytope."""
        shape = self.known(columns).shape
        if isinstance(shape, Unsettled) and (shape.is_polyhedral or shape.size == 1):
            raise ValuesNeeded(shape.parameters)
        if isinstance(shape, Point):
            return shape.center[None]
        return shape.listing(most) if isinstance(shape, Polytope) else None

    def extent(self, function: Affine) -> tuple[Floats, Floats]:
        """The least and the largest value of each row, by a closed form or else by solves."""
        return self._closed_extent(function) or self.solved_extent(function)

    def _closed_extent(self, function: Affine) -> tuple[Floats, Floats] | None:
        self.settle(function)
        slopes = function.pick(function.columns != 0)
        columns, codes = distinct(slopes.columns)
        matrix = sp.csr_array((slopes.values, (slopes.rows, codes)), (function.size, len(columns)))
        shape = self.known(columns).shape
        found = shape.extent(matrix, function.offset)
        if found is None and isinstance(shape, Polytope) and len(columns) <= 8:
            points = shape.vertices(256)
            return None if points is None else Hull(points).extent(matrix, function.offset)
        return found

    def solved_extent(self, function: Affine) -> tuple[Floats, Floats]:
        expression = Writer([])(function)
        return -self.largest(-expression), self.largest(expression)

    def largest(self, concave: cp.Expression) -> Floats:
        return np.ravel(value_at(self.source.over(flat(concave)), {}), order="F")

    def settle(self, function: Affine | None = None) -> None:
        """Have the Parameters of the set, and of a function, built in by value."""
        own = [] if function is None else parameters_in(function)
        if parameters := [*self.source.parameters(), *own]:
            raise ValuesNeeded(parameters)

    def keeps_sign(self, expression: cp.Expression) -> bool:
        """Whether an expression is nowhere negative on the set. Plain bounds spare the rest."""
        if expression.is_nonneg():
            return True
        if parameters := parameters_of([expression]):
            raise ValuesNeeded(parameters)
        function = read(expression).collected()
        if function.functions:
            return expression.is_convex() and bool((self.largest(-expression) <= 0).all())
        (open_,) = (self.bounds.least(function) < 0).nonzero()
        if not len(open_):
            return True
        function = function.take(open_)
        closed = self._closed_extent(function)
        lower, upper = closed or self.solved_extent(function)
        reach = np.where(np.isfinite(upper), np.maximum(upper, 0), 0) * (
            CANCELLED if closed else SOLVED_END
        )
        return bool((lower >= -reach - SOLVED_END * np.abs(function.offset)).all())


class Shaped(Formula):
    """A shape, and the steps that found it."""

    shape: Shape
    steps: tuple[Step, ...] = ()


class Projection(Formula):
    """The values that a set allows for the entries u. A rule on it says which shape they have.

    The rule returns ``term.to(shape)``, and must account for every one of the constraints.

    Attributes
    ----------
    entries : Expression
        The vector u, which has `size` entries.
    variables : list of Variable
        The local variables of u, and those that the constraints tie to them.
    constraints : list of Constraint
        All that restricts those variables, their attributes included.
    """

    uncertainty: Uncertainty
    columns: Ints

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def entries(self) -> cp.Expression:
        """u as a vector of local variables."""
        return Writer([])(Affine.entries(self.columns, self.uncertainty.symbols))

    @property
    def variables(self) -> list[cp.Variable]:
        """The local variables of u, and those that the constraints tie to them."""
        return self._part.local_variables

    @property
    def constraints(self) -> list[cp.Constraint]:
        """All that restricts those variables, also by their attributes."""
        declared = [c for v in self.variables if any(v.attributes.values()) for c in v.domain]
        return [*self._part.constraints, *declared]

    @cached_property
    def _part(self) -> Extremum:
        source, owners = self.uncertainty.source, set(owner_of(self.columns).tolist())
        return source.split(v for v in source.local_variables if serial_of(v) in owners)[0]

    def to(self, shape: Shape) -> Shaped:
        """Return this from a rule. The shape must be the whole truth about u."""
        if shape.size != self.size:
            raise ValueError(f"the shape has {shape.size} entries, and not {self.size}.")
        return Shaped(shape)

    @cached_property
    def members(self) -> list[Member]:
        return self.uncertainty.touching(self.columns)

    @cached_property
    def parameters(self) -> list[cp.Parameter]:
        return _parameters_of_points(member.point for member in self.members)

    @cached_property
    def written(self) -> System:
        """The set in numbers, as it was written. Its Parameters are built in by value."""
        if self.parameters:
            raise ValuesNeeded(self.parameters)
        return System.of(self.members, self.columns)

    @cached_property
    def system(self) -> System | None:
        """The set in numbers with its spelling taken out, or None if it holds Parameters."""
        return None if self.parameters else reduced(self.written)


def _parameters_of_points(points: Iterable[Affine]) -> list[cp.Parameter]:
    return [p for point in points if point.is_parametric for p in parameters_in(point)]
