"""The terms of the stage that takes an extremum to the discipline, and the way through it."""

from collections.abc import Iterable
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from rewrite import CycleError, Step, Term, normalize
from rules.analysis.ambiguity import Ambiguity
from rules.analysis.biaffine import adding, as_products, biaffine, curvature_in, is_biaffine
from rules.analysis.counterparts import Counterpart, Locate, Reading
from rules.analysis.dependence import Pairs, dependence_of
from rules.analysis.preference import Declined, Declining, preferring
from rules.analysis.real_parts import RealForm, holds_complex
from rules.base import adapter, context, limits, registry
from rules.base.curvature import is_convex, is_dcp
from rules.base.data import as_expression, number_of
from rules.base.errors import NoCounterpart, ValuesNeeded
from rules.base.text import describe, listed
from rules.base.trees import is_known, nodes, parameters_of, variables_of
from rules.language.atom import flat
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation, TailRisk, has_distributions, means
from rules.language.recourse import has_whole_stage
from rules.language.roles import analyze
from rules.language.signs import function_signs
from rules.language.surfaces import surfaces_in
from rules.shapes.balls import parameters_in
from rules.shapes.kinds import Convex, Shape
from rules.shapes.lattices import Integers, Mixed, is_all_whole, is_whole
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct, distinct_pairs, join, present
from rules.sparse.reader import read
from rules.sparse.symbols import Kind, Symbol, owner_of, serial_of
from rules.sparse.writer import Writer
from rules.terms.formula import Formula

# An entry whose range is below this share of the largest entry is fixed up to rounding.
_FIXED = 1e-12


class Undisciplined(Formula):
    """The supremum of each entry of `function`, which is not DSP as it stands, over a set.

    `source` has the set's `constraints` and `local_variables`.
    """

    function: cp.Expression
    source: Extremum
    is_exact: bool
    reasons: dict[str, None]  # its keys say why rules have declined
    judged: cp.Expression = None  # the function that was found not to be DSP

    def worst(self, function: cp.Expression, source: Extremum | None = None) -> Extremum | None:
        """The supremum of each entry of another function, as a convex expression, if it is DSP."""
        extremum = (self.source if source is None else source).over(flat(function))
        extremum.is_exact, extremum.pieces = self.is_exact, self.source.pieces
        extremum.is_reformulated = not is_disciplined(extremum)
        ways = (True,) if self.is_exact else (True, False)  # a safe bound is the last resort
        tries = (_derive(extremum, exact, self.reasons) for exact in ways)
        return extremum if not extremum.is_reformulated or any(tries) else None

    def to(
        self,
        expression: cp.Expression,
        constraints: Iterable[cp.Constraint] = (),
        *,
        exact: bool = True,
        locate: Locate | None = None,
        plan: Reading | None = None,
    ) -> Term | None:
        """The result of a rule: the least value of `expression` over its new variables.

        Parameters
        ----------
        expression : Expression
            Convex, with an entry for each of the function's, and with no local variable.
        constraints : list of Constraint, optional
            DCP constraints on the new variables and the decisions.
        exact : bool, default True
            False declares an upper bound, which is taken only where the modeller allows one.
        locate, plan : optional
            For the built-in rules, the ways back from a solution. Without `locate`, the worst
            point is found by local search.

        Returns
        -------
        Term or None
            Return it from the rule. It is None if it is not convex, or is a bound not allowed.
        """
        expression, constraints = as_expression(expression, "a counterpart"), tuple(constraints)
        if expression.size != self.function.size:
            raise ValueError(
                f"the counterpart has {expression.size} entries, and not {self.function.size}."
            )
        old = {variable.id for variable in variables_of([self.function])}
        found = variables_of([expression, *constraints])
        if local := [v.name() for v in found if serial_of(v) in self.local]:
            raise ValueError(f"the counterpart still holds the local variable {local[0]}.")
        is_allowed = exact or not self.is_exact
        if not (is_allowed and is_convex(expression) and all(map(is_dcp, constraints))):
            return None
        inside = () if self.is_exact else nodes([expression, *constraints])
        found_inside = (counterpart_of(n) for n in inside if isinstance(n, Extremum))
        exact = exact and all(each is None or each.is_exact for each in found_inside)
        new = tuple(variable for variable in found if variable.id not in old)
        return Counterpart(flat(expression), constraints, new, locate, exact, plan)

    def decline(self, reason: str) -> Term | None:
        """Return this from a rule, to tell the modeller why it does not apply."""
        return self.reasons.setdefault(reason)

    def number(self, constant: Any) -> Any:
        """The value of a constant. A Parameter in it is built in by value."""
        return number_of(constant)

    def shape_steps(self) -> tuple[Step, ...]:
        """The firings that found the shape of the set, if a rule has asked for that."""
        return ()

    @property
    def most_pieces(self) -> int:
        """Into how many pieces or vertices one row may be split."""
        return self.source.pieces or limits.current().pieces

    @cached_property
    def local(self) -> frozenset[int]:
        return frozenset(map(serial_of, self.source.local_variables))

    @cached_property
    def entries(self) -> Affine:
        return read(self.function).collected()

    def is_uncertain(self, symbol: Symbol) -> bool:
        return not symbol.variables.isdisjoint(self.local)

    @cached_property
    def uncertain(self) -> list[Symbol]:
        """The symbols of `entries` that hold local variables, and that some row has."""
        used = set(present(owner_of(self.entries.columns)))
        return [s for n, s in self.entries.symbols.items() if n in used and self.is_uncertain(s)]

    def is_convex_in(self, variables: Iterable[cp.Variable], sign: int = 1) -> bool:
        """Whether `sign` times the function is convex in some variables, with the others fixed.

        It goes term by term, since CVXPY cannot see that through a matrix with both signs.
        """
        variables, signs = list(variables), function_signs(self.entries)
        serials = set(map(serial_of, variables))
        if has_whole_stage([self.function], serials & self.local):
            return False
        for symbol in self.entries.functions:
            if symbol.serial in signs and not serials.isdisjoint(symbol.variables):
                own, weight = curvature_in(symbol.expression, variables), signs[symbol.serial]
                is_right = own.is_convex() if weight == sign else weight and own.is_concave()
                if not (is_right or own.is_affine()):
                    return False
        return True

    @cached_property
    def is_complex(self) -> bool:
        return holds_complex(
            [self.function, *self.source.constraints, *self.source.local_variables]
        )

    @cached_property
    def has_inner_means(self) -> bool:
        return False

    @cached_property
    def has_surfaces(self) -> bool:
        return bool(surfaces_in(self.source.constraints))

    @cached_property
    def strangers(self) -> list[cp.Expression]:
        """The nodes with local variables whose classes we do not know, unless they are affine."""
        found = (
            n
            for n in nodes([self.function])
            if not is_known(n) and not isinstance(n, adapter.AffAtom)
        )
        return [n for n in found if not self.local.isdisjoint(map(serial_of, n.variables()))]

    @cached_property
    def moving(self) -> list[cp.Variable]:
        """The local variables that the function holds."""
        return [v for v in variables_of([self.function]) if serial_of(v) in self.local]


class WorstCase(Undisciplined):
    """A supremum over the points of a set, of a `function` that is not DSP as it stands.

    A rule on it annotates its second parameter with the class of the function, and its third with
    a class of `rules.shapes`. It returns ``term.to(...)`` of an equal convex expression.

    Attributes
    ----------
    function : Expression
        Each entry has its own supremum. The function of an infimum is negated.
    u : Expression
        The entries of the local variables that the function uses, as a vector.
    shape : rules.shapes.Shape
        The set of the values of u, however it was written.
    source : Expression
        The extremum, with the set as it was written in `constraints` and `local_variables`.

    Examples
    --------
    A convex function is largest at a vertex. The library knows that, so this rule only shows how.

    >>> @rules.rule
    ... def at_ends(term: rules.WorstCase, atom: cp.exp, shape: rules.shapes.Box):
    ...     a, B = term.affine(atom.args[0])
    ...     ends = [cp.exp(a + B @ vertex) for vertex in shape.vertices()]
    ...     return term.to(cp.max(cp.vstack(ends), axis=0))
    >>> x, u = cp.Variable(), dsp.LocalVariable()
    >>> rules.check_rule(at_ends, [dsp.saddle_max(cp.exp(u * x), [cp.abs(u) <= 1])])
    """

    pattern_names: ClassVar[tuple[str, ...]] = ("function", "shape")

    def pattern_values(self, count: int) -> tuple[Any, ...]:
        return (self.function, self.shape) if count > 1 else (self.function,)[:count]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty.of(self.source)

    @cached_property
    def dependence(self) -> Pairs:
        """Each row with each column of a local variable that it uses."""
        return dependence_of(self.entries, self.local)

    @cached_property
    def columns(self) -> Ints:
        """The columns of u, in order."""
        return distinct(self.dependence[1])[0]

    @cached_property
    def shape(self) -> Shape:
        if not (whole := [v for v in self.source.local_variables if is_whole(v)]):
            return self.uncertainty.known(self.columns).shape
        part = self.source.split(whole)[0]
        owners = [*map(serial_of, part.local_variables)]
        if (
            all(map(is_all_whole, part.local_variables))
            and np.isin(owner_of(self.columns), owners).all()
        ):
            return Integers(Uncertainty.of(part), self.columns)
        return Mixed(len(self.columns))

    def shape_steps(self) -> tuple[Step, ...]:
        is_convex_set = isinstance(vars(self).get("shape"), Convex)
        return self.uncertainty.known(self.columns).steps if is_convex_set else ()

    @property
    def u(self) -> cp.Expression:
        """The entries of the local variables that the function uses, as a vector."""
        return Writer([])(Affine.entries(self.columns, self.uncertainty.symbols))

    def affine(self, expression: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """The vector a and the matrix B with which the entries of an expression are a + B u.

        Both are affine in the decisions. If there are none, the rule that asked is passed over.
        """
        found = biaffine(flat(expression), self.local)
        if found is None and is_biaffine(expression, self.local):
            raise ValuesNeeded(parameters_of([expression]))
        if found is None:
            raise Declined(f"{describe(expression)} is not affine in {self.names} and in the rest.")
        if not np.isin(found.columns[found.slopes.rows], self.columns).all():
            raise ValueError(
                f"{describe(expression)} has uncertain entries that the function lacks."
            )
        shape = expression.size, len(self.columns)
        limits.check(shape[0] * shape[1])
        places = found.rows + shape[0] * self.columns.searchsorted(found.columns)
        matrix = Writer([])(found.slopes.scatter(places, shape[0] * shape[1]).collected())
        return Writer([])(found.fixed.collected()), cp.reshape(matrix, shape, order="F")

    @property
    def names(self) -> str:
        return ", ".join(variable.name() for variable in self.moving)

    @property
    def lift_fault(self) -> str | None:
        """Why the set lacks a shape, where that is due to a variable that stands for an atom."""
        atoms = (v.stands_for for v in self.moving if hasattr(v, "stands_for"))
        if (atom := next((a for a in atoms if a.is_pwl() or not a.is_quadratic()), None)) is None:
            return None
        return (
            f"With {describe(atom)} in a bound on a moment, or in a concave term with a decision "
            "as its factor, the function must be a maximum of pieces that are concave in the local "
            "variables. Bound each other convex term by the largest of its chords."
        )

    def pinned(self, points: Floats, columns: Ints | None = None) -> cp.Expression:
        """Row k is largest where u, or some other `columns`, equal the line k of `points`.

        It leaves alone the parts of the set that the row does not use, so that rows can be added.
        """
        (rows, used), columns = self.dependence, self.columns if columns is None else columns
        labels = self.uncertainty.parts(np.concatenate([used, columns]))
        rows, parts, _ = distinct_pairs(rows, labels[: len(used)])
        k, own = join(parts, labels[len(used) :], int(labels.max(initial=0)) + 1)
        if not len(rows := rows[k]):
            return cp.Constant(np.zeros(self.function.size))
        entries = Affine.entries(columns[own], self.uncertainty.symbols)
        gaps = Writer([])(entries - Affine.constant(points[rows % len(points), own]))
        # An entry in small units must be met as closely, for its range, as the others.
        lower, upper = self.uncertainty.outer_box(columns[own])
        largest = np.abs(points).max() or 1.0
        shares = np.minimum((upper - lower) / largest, 1)
        weighted = cp.multiply(1 / np.where(shares > _FIXED, shares, 1), cp.abs(gaps))
        return -adding(rows, np.arange(len(rows)), self.function.size, weighted)


class WorstMean(Undisciplined):
    """A supremum over distributions: its function or its set has expectations or components."""

    @cached_property
    def ambiguity(self) -> Ambiguity:
        return Ambiguity(self.function, self.source)

    @cached_property
    def has_inner_means(self) -> bool:
        found = nodes([self.function, *self.source.constraints])
        return any(means(n.args) for n in found if isinstance(n, Expectation | TailRisk))


def is_disciplined(extremum: Extremum) -> bool:
    if surfaces_in(extremum.constraints):
        return False
    if any(map(is_whole, extremum.local_variables)) or has_distributions(extremum.parts):
        return False
    if holds_complex([*extremum.parts, *extremum.local_variables]):
        return False
    if has_whole_stage([extremum.payoff], set(map(serial_of, extremum.local_variables))):
        return False
    casting, player = Casting(""), MAXIMIZER if extremum.maximizes else MINIMIZER
    casting.give(extremum.local_variables, player, "")
    casting.give(extremum.args, -player, "")
    analyze(extremum.payoff, casting, within_extremum=True).settle()
    return casting.fault is None


def stage_of(extremum: Extremum, exact: bool, reasons: dict[str, None]) -> Undisciplined:
    """An extremum as a term. Its function is bare of reshapes, so that a rule sees its class."""
    function = extremum.payoff
    while isinstance(function, cp.reshape) and function.order == "F":
        function = function.args[0]
    if not extremum.maximizes:
        function = function.args[0] if isinstance(function, adapter.NegExpression) else -function
    function = as_products(function)
    kind = WorstMean if has_distributions(extremum.parts) else WorstCase
    return kind(function, extremum, exact, reasons, function)


# The terms whose rules are at work, each of which has asked for the next by `worst`.
_open: ContextVar[tuple[Undisciplined, ...]] = ContextVar("open", default=())
_DEEPEST = 40


def _derive(extremum: Extremum, exact: bool, reasons: dict[str, None]) -> Counterpart | None:
    trace, stage, above = Declining(), stage_of(extremum, exact, reasons), _open.get()
    if len(above) > _DEEPEST:
        raise CycleError(f"the rules ask for one worst case after another, and lead to {stage}")
    token = _open.set((*above, stage))
    try:
        with adapter.parameters_as_constants():
            found = normalize(stage, preferring(registry.current(), Undisciplined), trace=trace)
    finally:
        _open.reset(token)
    if not isinstance(found, Counterpart):
        return None
    shaped = [step for each in trace.steps for step in each.before.shape_steps()]  # type: ignore[attr-defined]
    found = found.replace(steps=(*shaped, *trace.steps))
    extremum.counterparts.clear()
    extremum.counterparts[context.current()] = found
    return found


def counterpart_of(extremum: Extremum) -> Counterpart | None:
    """The counterpart of an extremum in the current context, or None if it needs none.

    Raises if it needs a counterpart and has none.
    """
    if not extremum.is_reformulated:
        return None
    if found := extremum.counterparts.get(context.current()):
        return found
    with adapter.parameters_as_constants():
        if is_disciplined(extremum):  # as it may be once decisions are numbers
            return None
    reasons: dict[str, None] = {}
    if found := _derive(extremum, True, reasons):
        return found
    found = _derive(extremum, False, {})
    if found is not None and not extremum.is_exact:
        return found
    extremum.counterparts.clear()
    raise NoCounterpart(_reasons(extremum, list(reasons)), found is not None).at(extremum)


def _reasons(extremum: Extremum, given: list[str]) -> list[str]:
    """Why an extremum has no counterpart: the reasons that rules have `given`, or likely causes.

    Without a word from the rules, a function that is convex in everything lacks only a rule.
    """
    term = stage_of(extremum, True, {})
    if term.is_complex and not given:
        real = RealForm(extremum, extremum.payoff).extremum
        return _reasons(real, given) or [
            f"{describe(extremum.payoff)} is not a saddle function in its real and imaginary parts."
        ]
    with adapter.parameters_as_constants():
        given = [*_unsigned_factors(term), *_uncertain_products(term), *given]
        sides = term.moving, extremum.args
        if given or not all(map(term.is_convex_in, sides)):
            return given
    word, other = ("convex", "concave")[:: 1 if extremum.maximizes else -1]
    the_set = listed(extremum.constraints, describe) or "all values"
    return [
        f"No exact counterpart is known for {describe(extremum.payoff)}, which is {word} in "
        f"{listed(term.moving, describe)}, over {the_set}.",
        f"The function must be {other} in those, or have one of the forms in docs/robust.md.",
    ]


def _unsigned_factors(term: Undisciplined) -> list[str]:
    signs = function_signs(term.entries)
    for symbol in term.uncertain:
        atom, weights = symbol.expression, term.entries.matrix([symbol])[0]
        is_curved = symbol.kind is Kind.FUNCTION and not isinstance(atom, adapter.Bilinear)
        if is_curved and signs.get(symbol.serial, 0) is None and weights.is_parametric:
            unsigned = [p for p in parameters_in(weights) if not (p.is_nonneg() or p.is_nonpos())]
            if unsigned and not atom.is_affine():
                return [
                    f"The Parameter {unsigned[0].name()} multiplies {describe(atom)}, and has no "
                    "sign. Declare one, as with cp.Parameter(nonneg=True)."
                ]
    return []


def _uncertain_products(term: Undisciplined) -> list[str]:
    """Reasons that name a decision rule times an uncertain factor, which hides a quadratic."""
    for product in (n for n in nodes([term.function]) if isinstance(n, adapter.Bilinear)):
        for factor, other in (product.args, product.args[::-1]):
            rules = [
                node
                for node in nodes([other])
                if hasattr(node, "is_decision_rule") and _is_uncertain(node, term)
            ]
            if rules and _is_uncertain(factor, term):
                return [
                    f"The uncertain {describe(factor)} multiplies the decision rule "
                    f"{rules[0].name()}, which gives a product of two uncertain values. A plain "
                    "cp.Variable in the rule's place can be multiplied, but does not adapt, and so "
                    "may cost more."
                ]
    return []


def _is_uncertain(node: cp.Expression, term: Undisciplined) -> bool:
    return not term.local.isdisjoint(map(serial_of, variables_of([node])))


def supremum_of(extremum: Extremum) -> Term:
    """An extremum as a term, negated if it is an infimum."""
    return counterpart_of(extremum) or extremum.supremum()
