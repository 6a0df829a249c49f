"""A set of distributions, taken apart: its support, its moments and its components."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rules.analysis.preference import Declined
from rules.analysis.stacks import Stacker
from rules.analysis.templates import stacked
from rules.base import adapter
from rules.base.data import fixed_value
from rules.base.errors import DisciplineError
from rules.base.text import describe
from rules.base.tolerances import SOLVED_END, WHOLE
from rules.base.trees import Node, Substitution, nodes, unique, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import (
    Chosen,
    Components,
    Expectation,
    Mixture,
    Samples,
    TailRisk,
    means,
)
from rules.shapes.lattices import is_whole
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import serial_of
from rules.terms.regions import members

_MOST_BOOLEANS = 6
_RELAX = "With bounds=[0, 1] in place of boolean=True the set is larger, which is safe."


class Ambiguity:
    """`random` has the variables under expectations, and all that the support ties to them.

    The other local variables, such as the weights of a mixture, are `steady`, and `bounds` has
    their own constraints and those on moments.
    """

    def __init__(self, function: cp.Expression, source: Extremum) -> None:
        mixtures, parts = _mixtures(source.constraints)
        self.components = mixtures[0] if mixtures else None
        rest = [c for c in [*source.constraints, *source.bounds] if not isinstance(c, Components)]
        moments, plain = [c for c in rest if means([c])], [c for c in rest if not means([c])]
        local = {variable.id for variable in source.local_variables}
        seeds = [
            v for v in variables_of(_seeds([function, *moments], parts, mixtures)) if v.id in local
        ]
        self.averaged = {v.id for v in variables_of(means([function, *source.constraints]))}
        support, steady = Extremum.of_set(plain, source.local_variables).split(seeds)
        self.random, self.support = support.local_variables, support.constraints
        self.steady, self.moments, self.bounds = steady.local_variables, moments, steady.constraints
        outside = [c for c in [*moments, *parts] if means([c])] + [m.weights for m in mixtures]
        self._own_moments = [c for c in parts if means([c])]
        key = getattr(self.components, "key", None)
        if any(isinstance(node, Chosen) and node.key != key for node in nodes([function])):
            raise DisciplineError(
                "a rule made with per= needs that same set here: pass the list that it was given."
            )
        self.refuse_outside([*outside, *([function] if means([function]) else [])])

    def refuse_outside(self, roots: list[Node]) -> None:
        random = {variable.id for variable in self.random}
        for root in roots:
            for node in nodes(
                [root], lambda n: () if isinstance(n, Expectation | TailRisk) else n.args
            ):
                if isinstance(node, cp.Variable) and node.id in random:
                    raise DisciplineError(self._outside(node, root))

    def _outside(self, variable: cp.Variable, root: Node) -> str:
        name = variable.name()
        if variable.id in self.averaged:
            return (
                f"{name} is random, but {describe(root)} has it outside an expectation too. Put "
                "that term under dsp.expectation, or in a constraint of its own."
            )
        return (
            f"{name} shares a constraint with a random variable, which makes it random too, but "
            f"{describe(root)} has it outside an expectation. If {name} is to take one value, "
            f"write the random variable as {name} plus a LocalVariable with a support of its own."
        )

    @property
    def number(self) -> int:
        return 1 if self.components is None else self.components.number

    @property
    def weights(self) -> cp.Expression:
        return cp.Constant(np.ones(1)) if self.components is None else self.components.weights

    @cached_property
    def weighted(self) -> Ints:
        """The components that may have weight. A Parameter that is zero has been built in."""
        weights = read(self.weights).collected()
        if weights.is_parametric or weights.functions:
            return np.arange(self.number)
        if self.weights.is_constant():
            return weights.offset.clip(0).nonzero()[0]
        source = Extremum.of_set(self.bounds, self.steady).split(self.weights.variables())[0]
        the_set = Uncertainty.of(source)
        (kept,) = (-the_set.bounds.least(-weights)).clip(0).nonzero()
        data = np.abs(np.concatenate([m.point.values for m, _ in members(the_set.region)]))
        is_tiny = data[data > 0].min() < WHOLE  # a solve cannot tell such a weight from none
        if is_tiny or source.parameters() or any(map(is_whole, source.local_variables)):
            return kept
        shares = flat(self.weights)[kept]
        if the_set.largest(cp.min(shares))[0] > SOLVED_END:
            return kept
        return kept[the_set.extent(read(shares).collected())[1] > SOLVED_END / 10]

    @property
    def stays_at_samples(self) -> bool:
        ball = self.components
        return isinstance(ball, Samples) and not ball.radius.parameters() and ball.radius.value == 0

    @property
    def has_one_support(self) -> bool:
        """With any radius but for p = inf, a little weight can go anywhere."""
        ball = self.components
        return ball is None or (getattr(ball, "p", np.inf) < np.inf and not self.stays_at_samples)

    @property
    def whole_fault(self) -> str | None:
        """Why the random variables that are whole cannot take each of their values in turn."""
        whole = [*filter(is_whole, self.random)]
        names, held = ", ".join(v.name() for v in whole), {v.id for v in variables_of(self.support)}
        for variable in whole:
            if variable.attributes["boolean"] is not True or is_structured(variable):
                return (
                    f"the random variable {variable.name()} is integer. Relax it, or list its "
                    "values in a mixture."
                )
            if variable.id in held:
                return (
                    f"the random boolean {variable.name()} is in a constraint on the support, or "
                    "in sets.moments, which makes one. Bound only its expectations, as in "
                    f"expectation({variable.name()}) == 0.5. {_RELAX}"
                )
        if self.stays_at_samples:
            return (
                f"the random boolean {names} needs a Wasserstein ball with a positive radius. At "
                "zero the samples stay where they are, so drop boolean=True."
            )
        if not self.has_one_support:
            return (
                f'the random boolean {names} cannot be in a mixture, or in a ball with p="inf". '
                f"{_RELAX}"
            )
        if (count := sum(v.size for v in whole)) > _MOST_BOOLEANS:
            return (
                f"there are {count} random boolean entries in {names}, and at most "
                f"{_MOST_BOOLEANS} are taken, since each doubles the rows. {_RELAX}"
            )
        return None

    @property
    def true_support(self) -> list[cp.Constraint]:
        return without_lifts(self.support)

    def tied_to_moments(
        self, constraints: list[cp.Constraint], ties: Iterable[cp.Constraint] = ()
    ) -> list[cp.Variable]:
        """The steady variables in some bounds on moments, and those that are tied to them."""
        ids = {variable.id for variable in variables_of(constraints)}
        steady = Extremum.of_set([*self.bounds, *ties], self.steady)
        return steady.split(v for v in self.steady if v.id in ids)[0].local_variables

    def restricted(self, with_weights: bool = False) -> list[cp.Constraint]:
        """The bounds on moments, and one that holds the weights if those bounds depend on them."""
        weights = [self.weights >= 0] if self.moments or with_weights else []
        return [*self.moments, *self._own_moments, *weights]

    def restricts_by_moments(self, variables: list[cp.Variable]) -> bool:
        """Whether bounds on moments may narrow the values of some of these that are steady."""
        tied = {v.id for v in self.tied_to_moments(self.restricted())}
        return any(variable.id in tied for variable in variables)


def without_lifts(support: Iterable[cp.Constraint]) -> list[cp.Constraint]:
    """Without those that only define what a ready-made set averages, and restrict nothing."""
    return [c for c in support if not any(hasattr(v, "is_lift") for v in c.variables())]


def _mixtures(constraints: list[cp.Constraint]) -> tuple[list[Components], list[cp.Constraint]]:
    """The one mixture or Wasserstein ball of a set, if any, and the constraints of its parts."""
    mixtures = [c for c in constraints if isinstance(c, Components)]
    parts = [c for m in mixtures if isinstance(m, Mixture) for part in m.parts for c in part]
    if len(mixtures) > 1 or any(isinstance(c, Components) for c in parts):
        raise DisciplineError(
            "a set may hold one mixture or Wasserstein ball. Make one mixture of all the cases."
        )
    return mixtures, parts


def _seeds(roots: list[Node], parts: list[cp.Constraint], mixtures: list[Components]) -> list[Node]:
    """The trees whose local variables are plainly random."""
    moved = [e for m in mixtures if isinstance(m, Samples) for e in (m.z, m.moved)]
    return [*means([*roots, *parts]), *[c for c in parts if not means([c])], *moved]


class Replicas:
    """The random variables once for each component, and the set of those copies."""

    def __init__(
        self,
        ambiguity: Ambiguity,
        lifts: Sequence[cp.Constraint] = (),
        is_priced: bool = True,
        fixed: Mapping[int, Floats] = {},
        by_entry: bool = False,
    ) -> None:
        """`lifts` define further random variables. Unless moments are priced, none is needed.

        Boolean variables take the values `fixed`, by id. With `by_entry`, the 1-norm of a sample's
        move is the sum of a variable for each entry, so that the set is a product over those.
        """
        self._needed: Any = list if is_priced else without_lifts
        self.ambiguity, count, self._by_entry = ambiguity, ambiguity.number, by_entry
        self.variables = [
            v for v in unique([*ambiguity.random, *variables_of(lifts)]) if v.id not in fixed
        ]
        if any(map(is_whole, self.variables)):  # without a fault, their values have been tried
            raise DisciplineError(fault) if (fault := ambiguity.whole_fault) else Declined
        self.joint = {v.id: cp.Variable(count * v.size, name=v.name()) for v in self.variables}
        for lift in (v for v in self.variables if hasattr(v, "stands_for")):
            self.joint[lift.id].stands_for = lift.stands_for
        copies = {v: read(self.joint[v.id]) for v in self.variables}
        copies |= {
            v: Affine.constant(np.tile(fixed[v.id], count))
            for v in ambiguity.random
            if v.id in fixed
        }
        if by_entry and isinstance(ball := ambiguity.components, Samples):
            moves = self.joint[ball.moved.id] = cp.Variable(
                count * ball.z.size, name=ball.moved.name()
            )
            copies[ball.moved] = read(moves).scatter(np.arange(count).repeat(ball.z.size), count)
        self.stack = Stacker.of(count, copies)
        shared = [
            *self._needed(ambiguity.support),
            *lifts,
            *[c for v in self.variables for c in _attributes(v)],
        ]
        self.constraints = [each for c in shared for each in self._everywhere(c)]
        if isinstance(ambiguity.components, Samples) and (
            is_priced or not ambiguity.has_one_support
        ):
            self.constraints.append(self._near(ambiguity.components))
        self.extra: list[cp.Variable] = []

    @property
    def local(self) -> frozenset[int]:
        return frozenset(map(serial_of, [*self.joint.values(), *self.extra]))

    def within(self, component: int) -> Substitution:
        return self.stack.substitution(component)

    def _everywhere(self, constraint: cp.Constraint) -> list[cp.Constraint]:
        if self.stack.count > 1 and isinstance(constraint, adapter.Inequality | adapter.Equality):
            rows = self.stack.written(self.stack(constraint.expr))
            return [rows <= 0 if isinstance(constraint, adapter.Inequality) else rows == 0]
        return [self.within(k)(constraint) for k in range(self.stack.count)]

    def shifts(self, ball: Samples) -> cp.Expression:
        """The move of each sample, as a column."""
        shifts = self.stack(ball.z) - read(ball.samples.T)
        return cp.reshape(self.stack.written(shifts), (ball.z.size, ball.number), order="F")

    def _near(self, ball: Samples) -> cp.Constraint:
        shifts = self.shifts(ball)
        if self.ambiguity.stays_at_samples:
            return shifts == 0
        if self._by_entry:
            return cp.abs(flat(shifts)) <= self.joint[ball.moved.id]
        if ball.p == 2 and ball.norm == 2:
            return cp.sum(cp.square(shifts), axis=0) <= self.joint[ball.moved.id]
        distances = cp.norm(shifts, ball.norm, axis=0)
        if ball.p == np.inf:
            return distances <= ball.radius
        return (distances if ball.p == 1 else cp.square(distances)) <= self.joint[ball.moved.id]

    def bound_the_moves(self) -> bool:
        """Within a bounded support no sample moves far, so the set is a polytope with vertices."""
        ball, ambiguity = self.ambiguity.components, self.ambiguity
        if not isinstance(ball, Samples) or ball.p != 1 or ball.columns is None:
            return False
        support = Uncertainty.of(Extremum.of_set(ambiguity.support, ambiguity.random))
        ends = np.array(support.outer_box(ball.columns))
        if not np.isfinite(ends).all():
            return False
        gaps = np.abs(ends[:, None] - fixed_value(ball.samples)).max(axis=0)
        most = gaps.ravel() if self._by_entry else np.linalg.norm(gaps, ball.norm, axis=1)
        self.constraints.append(self.joint[ball.moved.id] <= most)
        return True

    def add_parts(self, lifted: Sequence[Sequence[cp.Constraint]] = ()) -> None:
        """Add each component's own support, and the lifts of its own moments."""
        parts = getattr(self.ambiguity.components, "parts", ())
        own = [
            [*self._needed(c for c in part if not means([c])), *(lifted[k] if lifted else ())]
            for k, part in enumerate(parts)
        ]
        self.add_each(own)
        self.extra += [v for each in lifted for v in variables_of(each) if v.id not in self.joint]

    def add_each(self, own: Sequence[Sequence[cp.Constraint]]) -> None:
        """Add a list of constraints for each component. Those that look alike become one."""
        joint = {variable: self.joint[variable.id] for variable in self.variables}
        for run in zip_longest(*own):
            together = None if any(c is None for c in run) else stacked(run, joint)
            apart = (self.within(k)(c) for k, c in enumerate(run) if c is not None)
            self.constraints += apart if together is None else [together]

    def source(self, more: Extremum | None = None) -> Extremum:
        variables = [*self.joint.values(), *self.extra, *(more.local_variables if more else ())]
        return Extremum.of_set([*self.constraints, *(more.constraints if more else ())], variables)


def _attributes(variable: cp.Variable) -> list[cp.Constraint]:
    """Those that a copy does not get by being read as the variable is."""
    return (
        variable.domain
        if any(v for k, v in variable.attributes.items() if k != "symmetric")
        else []
    )


class Plan(NamedTuple):
    """The least `value(t)` over t >= `rows` on the copies' set. Its duals are a distribution."""

    rows: cp.Expression
    copies: Replicas
    value: Callable[[cp.Expression], cp.Expression | None]

    def is_steady(self, variable: cp.Variable) -> bool:
        return any(variable is each for each in self.copies.ambiguity.steady)


class Known(NamedTuple):
    """A worst distribution in closed form: the points of each variable, by id, and the weights."""

    at: Callable[[Mapping[int, Any]], tuple[dict[int, Floats], Floats]]
    steady: Extremum | None = None  # the worst case of the terms that are not random


class NotAttained(Exception):
    pass
