"""The terms of the stage that takes an extremum to the discipline, before that is checked."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import Step, Term, Trace, normalize
from rules.base import adapter, registry
from rules.base.curvature import is_convex, is_dcp
from rules.base.data import as_expression, number_of
from rules.base.errors import NoCounterpart
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import Node, Substitution, holds_dsp, variables_of
from rules.language.ambiguity import Ambiguity, is_whole
from rules.language.atom import SaddleAtom, flat
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting
from rules.language.dependence import dependence, parts_of_set
from rules.language.extents import conic_set
from rules.language.extremum import Extremum, value_at
from rules.language.randomness import has_distributions, means, without_means
from rules.language.roles import analyze
from rules.language.stacks import curvature_in
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import Floats, Ints, distinct_pairs, join, present
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import Symbol, owner_of, serial_of
from rules.sparse.writer import Writer
from rules.terms.coupling import Coupled, coupled
from rules.terms.formula import Formula
from rules.terms.functions import Payoff, Use, parts_of

Values = Mapping[int, Any]
Locate = Callable[[Values], cp.Expression]


class Counterpart(Formula):
    """The least of a convex `expression` over new `variables` that meet some `constraints`.

    At given decisions, `locate` gives a DSP function with the same worst points, row by row.
    """

    expression: cp.Expression
    constraints: tuple[cp.Constraint, ...] = ()
    variables: tuple[cp.Variable, ...] = ()
    locate: Locate | None = None
    is_exact: bool = True
    plan: Any = None  # for distributions: how the worst one, or the worst points, are found
    steps: tuple[Any, ...] = ()  # the firings that led to it


class Undisciplined(Formula):
    """The supremum of each entry of `function`, which is not DSP as it stands, over a set.

    `source` has the set's `constraints` and `local_variables`.
    """

    function: cp.Expression
    source: Extremum
    is_exact: bool
    reasons: Any  # a dictionary whose keys say why rules have declined

    def worst(self, function: cp.Expression, source: Extremum | None = None) -> Extremum | None:
        """The supremum of each entry of another function, as a convex expression, if it is DSP."""
        source = self.source if source is None else source
        extremum = source.over(flat(function))
        extremum.is_exact, extremum.set__cache__ = self.is_exact, _set_cache(source)
        extremum.is_reformulated = not is_disciplined(extremum)
        return (
            None
            if extremum.is_reformulated and not _derive(extremum, self.is_exact, self.reasons)
            else extremum
        )

    def to(
        self,
        expression: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        exact: bool = True,
        locate: Locate | None = None,
        plan: Any = None,
    ) -> Term | None:
        """The least `expression` over its new variables. None unless convex and allowed."""
        expression, constraints = as_expression(expression, "a counterpart"), tuple(constraints)
        if expression.size != self.function.size:
            raise ValueError(
                f"the counterpart has {expression.size} entries, and not {self.function.size}."
            )
        old = {variable.id for variable in variables_of([self.function])}
        found = variables_of([expression, *constraints])
        if local := [v.name() for v in found if serial_of(v) in self.local]:
            raise ValueError(f"the counterpart still holds the local variable {local[0]}.")
        if not (exact or not self.is_exact) or not (
            is_convex(expression) and all(map(is_dcp, constraints))
        ):
            return None
        new = tuple(variable for variable in found if variable.id not in old)
        return Counterpart(flat(expression), constraints, new, locate, exact, plan)

    def decline(self, reason: str) -> Term | None:
        """Return this from a rule, to tell the modeller why it does not apply."""
        return self.reasons.setdefault(reason)

    def number(self, constant: Any) -> Any:
        """The value of a constant. A Parameter in it is built in by value."""
        return number_of(constant)

    @cached_property
    def local(self) -> frozenset[int]:
        return frozenset(map(serial_of, self.source.local_variables))

    @cached_property
    def local_symbols(self) -> Mapping[int, Symbol]:
        return Affine.concat([*map(read, self.source.local_variables)]).symbols

    @cached_property
    def entries(self) -> Affine:
        return read(self.function).collected()

    @property
    def region(self) -> Any:
        """The set in conic form, with integer variables relaxed."""
        cache = _set_cache(self.source)
        if "region" not in cache:
            cache["region"] = conic_set(self.source)
        return cache["region"]

    def pinned(self, entries: Affine, points: Floats) -> cp.Expression:
        """Row k is largest where `entries`, of local variables, equal the line k of `points`.

        It leaves alone the parts of the set that the row does not use, so that rows can be added.
        """
        rows, columns = dependence(self.function, self.local)
        labels = parts_of_set(self.region, np.concatenate([columns, entries.columns]))
        rows, used, _ = distinct_pairs(rows, labels[: len(columns)])
        k, which = join(used, labels[len(columns) :], int(labels.max(initial=0)) + 1)
        rows, own = rows[k], entries.rows[which]
        if not len(rows):
            return cp.Constant(np.zeros(self.function.size))
        gaps = Writer([])(entries.take(own) - Affine.constant(points[rows % len(points), own]))
        return -adding(rows, np.arange(len(rows)), self.function.size, cp.abs(gaps))

    def is_uncertain(self, symbol: Symbol) -> bool:
        return not symbol.variables.isdisjoint(self.local)

    @cached_property
    def uncertain(self) -> list[Symbol]:
        """The symbols of `entries` that hold local variables, and that some row has."""
        used = set(present(owner_of(self.entries.columns)))
        return [s for n, s in self.entries.symbols.items() if n in used and self.is_uncertain(s)]


class WorstCase(Undisciplined):
    """A supremum over the points of a set, of a `function` that is not DSP as it stands."""


class WorstMean(Undisciplined):
    """A supremum over distributions: its function or its set has expectations or components."""

    @cached_property
    def ambiguity(self) -> Ambiguity:
        return Ambiguity(self.function, self.source)


def _set_cache(extremum: Any) -> dict[str, Any]:
    return vars(extremum).setdefault("set__cache__", {})


def is_disciplined(extremum: Extremum) -> bool:
    if any(map(is_whole, extremum.local_variables)) or has_distributions(extremum.parts):
        return False
    casting, player = Casting(""), MAXIMIZER if extremum.maximizes else MINIMIZER
    casting.give(extremum.local_variables, player, "")
    casting.give(extremum.args, -player, "")
    analyze(extremum.payoff, casting, within_extremum=True).settle()
    return casting.fault is None


def _as_products(function: cp.Expression) -> cp.Expression:
    def product(node: Node) -> Node | None:
        if isinstance(node, SaddleAtom) and node.is_bilinear():
            return flat(substitute(node.args[0])) @ flat(substitute(node.args[1]))
        return node if isinstance(node, Extremum) else None

    substitute = Substitution(product)
    return substitute(function) if holds_dsp(function) else function


def _derive(extremum: Any, exact: bool, reasons: dict[str, None]) -> Counterpart | None:
    rules, trace = registry.current(), Trace()
    function = _as_products(extremum.payoff if extremum.maximizes else -extremum.payoff)
    with adapter.parameters_as_constants():
        stage: Any = (WorstMean if has_distributions(extremum.parts) else WorstCase)(
            function, extremum, exact, reasons
        )
        while isinstance(stage, Undisciplined):
            fired = (trace.fire(rule, stage) for rule in rules.candidates(stage))
            if (result := next(filter(None, fired), None)) is None:
                return None
            stage = result
            if (
                isinstance(stage, Undisciplined)
                and (same := stage.worst(stage.function)) is not None
            ):
                stage = Counterpart(same, locate=partial(active, same))
    found = stage.replace(steps=tuple(trace.steps))
    extremum.derived__cache__ = rules, found
    return found


def counterpart_of(extremum: Extremum) -> Counterpart | None:
    """By the rules in force; None for an extremum that needs none. Raises if there is none."""
    rules, found = getattr(extremum, "derived__cache__", (None, None))
    if not extremum.is_reformulated or rules is registry.current():
        return found if extremum.is_reformulated else None
    _set_cache(extremum).clear()
    with adapter.parameters_as_constants():
        if is_disciplined(extremum):  # as it may be once decisions are numbers
            return None
    reasons: dict[str, None] = {}
    if found := _derive(extremum, True, reasons):
        return found
    found = _derive(extremum, False, {})
    if found is not None and not extremum.is_exact:
        return found
    extremum.derived__cache__ = None, None
    raise NoCounterpart(describe(extremum.payoff), list(reasons), found is not None).at(extremum)


def supremum_of(extremum: Extremum) -> Term:
    """An extremum as a term, negated if it is an infimum."""
    return counterpart_of(extremum) or extremum.supremum()


def with_reformulations(steps: list[Step]) -> list[Step]:
    """A derivation with the steps that led to each counterpart put before its first use."""
    seen = {id(step) for step in steps}
    return [
        each
        for step in steps
        for each in [*(step.before.steps if isinstance(step.before, Counterpart) else ()), step]
        if each is step or id(each) not in seen
    ]


@Generic
def active(extremum: cp.Expression, values: Values) -> cp.Expression:
    """A DSP function that has the worst points of an extremum at given decisions, row by row.

    It takes solves, so the method is added above the back end.
    """
    raise NotImplementedError


def values_of(extremum: Extremum, values: Values) -> Floats:
    return np.ravel(value_at(extremum, values), order="F")


def adding(rows: Ints, sources: Ints, size: int, vector: cp.Expression) -> cp.Expression:
    """The entry `sources[k]` of a vector, added into the row `rows[k]`."""
    return sp.csr_array((np.ones(len(rows)), (rows, sources)), (size, vector.size)) @ vector


@Generic
def into_domain_at(expression: Any, values: Values) -> cp.Expression:
    """An expression with numbers for its variables, nudged into its domain. The method is above."""
    raise NotImplementedError


@Generic
def points_at(extremum: cp.Expression, values: Values, variables: list[cp.Variable]) -> Floats:
    """A line for each entry of an extremum, with the worst values of some variables in turn."""
    raise NotImplementedError


def is_all_whole(term: Undisciplined, part: Extremum) -> bool:
    """Whether every entry of a part of the set is an integer. If not, the term is told."""
    for v in part.local_variables:
        if is_structured(v) or not (
            v.attributes["boolean"] is True or v.attributes["integer"] is True
        ):
            names = ", ".join(w.name() for w in part.local_variables if is_whole(w))
            term.decline(
                f"The integer entries of {names} share a set with real ones. Relax it to an "
                "interval."
            )
            return False
    return True


def biaffine(expression: cp.Expression, term: Undisciplined) -> Coupled | None:
    """The coefficients of an expression that is affine in the decisions and in the uncertainty."""
    if not is_biaffine(expression, term):
        return None
    body = normalize(Payoff(expression, Use(term.local)), registry.current())
    found = coupled(parts_of(body), term.local, expression.size)
    return None if found.ties else found


def is_biaffine(expression: cp.Expression, term: Undisciplined) -> bool:
    variables = variables_of([expression])
    sides = [
        [v for v in variables if (serial_of(v) in term.local) == side] for side in (True, False)
    ]
    return all(curvature_in(expression, side).is_affine() for side in sides) and not holds_dsp(
        expression
    )


def averaged(term: WorstMean) -> tuple[cp.Expression, cp.Expression] | None:
    """The f and the r with function = E f + r, where r holds nothing random."""
    found = means([term.function])
    stand_ins = {id(mean): cp.Variable(mean.shape) for mean in found}
    outline = Substitution(lambda node: stand_ins.get(id(node)))(term.function)
    if has_distributions([outline]) or not found:
        return term.decline(
            "A probability stands alone, as in for_all(probability(c) >= level, the_set)."
        )  # type: ignore[return-value]
    entries = read(outline)
    serials = set(map(serial_of, stand_ins.values()))
    random = [n for n, symbol in entries.symbols.items() if symbol.variables & serials]
    inside = Writer([])(entries.pick(is_among(entries.columns, random)))
    steady = {variable.id for variable in term.ambiguity.steady}
    f = Substitution.of({stand_ins[id(mean)].id: without_means(mean) for mean in found})(inside)
    if not curvature_in(inside, stand_ins.values()).is_affine() or any(
        v.id in steady for v in variables_of([f])
    ):
        return term.decline(
            "Expectations may be added, and multiplied by constants or decisions, but not by "
            "weights or inside atoms."
        )  # type: ignore[return-value]
    return f, Writer([])(entries.without(random))
