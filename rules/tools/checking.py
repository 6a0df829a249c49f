"""Testing a rule numerically, on samples that make it fire."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, get_args

import cvxpy as cp
import numpy as np

from rewrite import Rule, RuleSet, Step, Trace
from rules.analysis.worst_case import WorstCase, is_disciplined
from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter, registry
from rules.base.data import check_parameters, violation
from rules.base.errors import CheckError, DataError, DSPError, NoCounterpart, StuckError
from rules.base.text import describe, numbers, shorten
from rules.base.trees import Substitution, clone, evaluate, parameters_of
from rules.calculus.nesting import spell_out
from rules.language.atom import SaddleAtom
from rules.language.casting import MAXIMIZER
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import has_distributions
from rules.language.roles import roles_of
from rules.numeric.evaluation import best_response, with_values
from rules.numeric.feasibility import Point
from rules.shapes.uncertainty import Projection
from rules.sparse.reader import read
from rules.sparse.writer import Writer
from rules.terms.functions import Excess, Verbatim
from rules.tools.ascent import worst_by_points
from rules.tools.atom_checks import check_atom
from rules.tools.misfires import why_not_fired
from rules.tools.notation import Notation
from rules.tools.sampling import other_values, random_points, show_point
from rules.tools.variants import attributes_of, with_attributes


def check_rule(
    rule: Rule,
    samples: Iterable[cp.Expression | cp.Constraint],
    *,
    rules: RuleSet | None = None,
    trials: int = 4,
    seed: int = 0,
    tolerance: float = 1e-4,
) -> None:
    """Test numerically that a rule keeps the value of some samples.

    At random points, a sample's value by definition is compared with its value after rewriting:
    once for each player, and again after each Parameter has changed. For the atom of a lift, the
    curvature, the sign and the monotonicity are tested too. A rule on a worst case or a shape is
    also tried with attributes, such as `nonneg`, on the sample's variables.

    Parameters
    ----------
    rule : rewrite.Rule
    samples : list of Expression or Constraint
        Saddle functions, expressions with extrema, or `for_all`s, on which the rule fires. Their
        Parameters need values.
    rules : rewrite.RuleSet, optional
        The set to which `rule` is added. By default `current()`.
    trials : int, default 4
        How many random points to try.
    seed : int, default 0
        The seed of those points.
    tolerance : float, default 1e-4
        By how much the two values may differ, allowing for their size.

    Raises
    ------
    CheckError
        With a counterexample, or with the reason why the rule never fired.

    Examples
    --------
    >>> @rules.rule
    ... def as_norm2(term: rules.Lift, atom: dsp.weighted_pnorm):
    ...     return term.to(dsp.weighted_norm2(term.x, term.y))  # right for p = 2 alone
    >>> x, y = cp.Variable(2), cp.Variable(2)
    >>> rules.check_rule(as_norm2, [dsp.weighted_pnorm(x, y, 2)])
    >>> try:
    ...     rules.check_rule(as_norm2, [dsp.weighted_pnorm(x, y, 3)])
    ... except rules.CheckError:
    ...     print("caught")
    caught
    """
    if not isinstance(rule, Rule):
        raise TypeError(f"check_rule takes a rule made with @rule, not {rule!r}")
    others = registry.current() if rules is None else rules
    if rule in others:
        chosen, others = others, others.drop(rule)
    else:
        chosen = (others.drop(rule.name) if rule.name in others else others).extend(rule)
    random = np.random.default_rng(seed)
    samples = [samples] if isinstance(samples, cp.Expression | cp.Constraint) else list(samples)
    if not samples:
        raise CheckError(f"{rule} has no samples.")
    for sample in samples:
        expression = sample.expr if isinstance(sample, cp.Constraint) else sample
        if not isinstance(expression, cp.Expression):
            raise DataError(f"a sample is an expression or a for_all, not {describe(sample)}.")
        check_parameters(parameters_of([expression]))
        if hasattr(sample, "source") and rule.matches(Excess(sample.source)):
            _check_excess(rule, sample.source, random, trials)
            continue
        for node in all_nodes([expression]):
            if isinstance(node, SaddleAtom) and any(
                isinstance(node, p) for p in rule.pattern[1:2] if p is not object
            ):
                check_atom(node, random)
        with registry.using(chosen):
            _Check(rule, expression, chosen, others, tolerance).run(random, trials)
            for variant in with_attributes(expression) if _reformulates(rule) else ():
                # A variant may be refused, have an empty set, or meet other rules.
                with contextlib.suppress(DSPError):
                    _Check(rule, variant, chosen, others, tolerance).run(random, 1, must_fire=False)


def _reformulates(rule: Rule) -> bool:
    return any(
        issubclass(head, WorstCase | Projection)
        for head in get_args(rule.pattern[0]) or rule.pattern[:1]
    )


def _check_excess(
    rule: Rule, constraint: cp.Constraint, random: np.random.Generator, trials: int
) -> None:
    """Check a rule on `Excess`, which runs when a `for_all` is made.

    The rule's result must be positive exactly where the constraint is violated.
    """
    result = rule(Excess(constraint))
    if not isinstance(result, Verbatim):
        raise CheckError(f"{rule} gave no expression for {describe(constraint)}.")
    for point in random_points(result.expression, random, 8 * trials):
        if (np.max(evaluate(result.expression, point)) > 1e-9) != (
            violation(constraint, point) > 1e-12
        ):
            raise CheckError(
                f"{rule} changes where {describe(constraint)} holds. Counterexample:\n"
                + show_point(constraint.variables(), point)
            )


def _stale(parameter: cp.Parameter) -> str:
    return (
        f"\nIt was right until the Parameter {parameter.name()} changed to "
        f"{numbers(adapter.stored_value(parameter))}. Do not read `.value` in a rule: use the "
        "Parameter as an expression, or get its value from term.number(...)."
    )


class _Side(NamedTuple):
    """A sample at a point, rewritten with one player dualized."""

    name: str
    sign: int
    backend: Backend
    trace: Trace

    def value(self) -> float | None:
        try:
            result = self.backend.solve_accurately()
        except cp.SolverError:
            return None
        known = result.status in SOLVED or np.isinf(result.value)
        return self.sign * result.value if known else None


class _Check:
    def __init__(
        self, rule: Rule, sample: cp.Expression, rules: RuleSet, others: RuleSet, tolerance: float
    ) -> None:
        self.rule, self.rules, self.others, self.tolerance = rule, rules, others, tolerance
        self.sample = Substitution.of({v.id: clone(v) for v in sample.variables()})(sample)
        if fault := roles_of(sample).fault:
            raise fault.error()
        maximized = {v.id for v in roles_of(self.sample).of(MAXIMIZER)}
        self.x = [v for v in self.sample.variables() if v.id not in maximized]
        self.y = [v for v in self.sample.variables() if v.id in maximized]

    def run(self, random: np.random.Generator, trials: int, must_fire: bool = True) -> None:
        steps: list[Step] = []
        compared = False
        for point in random_points(self.sample, random, trials):
            weights = random.uniform(0.5, 1.5, self.sample.shape) if self.sample.shape else 1.0
            expected = float(np.sum(weights * self.by_definition(point)))
            total = cp.sum(cp.multiply(weights, self.sample)) if self.sample.shape else self.sample
            for side in self.sides(total, point):
                if self.compare(side, point, expected) and np.isfinite(expected) and not compared:
                    compared = True
                    self.change_parameters(side, point, weights)
                steps += side.trace.steps  # the back end's come with the solve
        if must_fire and all(step.rule != self.rule.name for step in steps):
            reason = why_not_fired(self.rule, steps)
            raise CheckError(f"{self.rule} never fired on {describe(self.sample)}. {reason}")
        if must_fire and not compared:
            raise CheckError(f"{describe(self.sample)} had no finite value that could be compared.")

    def compare(self, side: "_Side", point: Point, expected: float, hint: str = "") -> bool:
        """Raise unless the rewritten value is right. False if there is nothing to compare."""
        found = side.value()
        steps = [step for step in side.trace.steps if step.rule == self.rule.name]
        if found is None or not steps:
            return False
        is_safe = found > expected and any(getattr(s.after, "is_exact", 1) is False for s in steps)
        size = 1 + min(abs(expected), abs(found))
        if not (is_safe or found == expected or abs(found - expected) < self.tolerance * size):
            self.fail(point, side.name, expected, found, steps[0], hint)
        return True

    def change_parameters(self, side: "_Side", point: Point, weights: Any) -> None:
        """Solve again without rewriting, as a problem does unless a value was built in."""
        for parameter in parameters_of([self.sample]):
            old = adapter.raw_value(parameter)
            for value in other_values(parameter):
                try:
                    parameter.value = value
                    if not side.backend.program.is_current():
                        break
                    with np.errstate(all="ignore"):
                        expected = float(np.sum(weights * self.by_definition(point)))
                    if np.isfinite(expected) and self.compare(
                        side, point, expected, _stale(parameter)
                    ):
                        break
                except CheckError:
                    raise
                except (ValueError, DSPError):
                    continue  # the Parameter cannot take this value
                finally:
                    adapter.restore(parameter, old)

    def by_definition(self, point: Point) -> Any:
        """Atoms by their formulas, and extrema by optimizing over their sets."""

        def replace(node: Any) -> Any:
            if isinstance(node, Extremum):
                return cp.Constant(self.optimized(with_values(node, point)))
            return cp.Constant(point[node.id]) if isinstance(node, cp.Variable) else None

        return Substitution(replace)(self.sample).value

    def optimized(self, extremum: Extremum) -> Any:
        if has_distributions(extremum.parts):
            return self.by_other_rules(extremum)
        if extremum.is_reformulated and not is_disciplined(extremum):
            return worst_by_points(extremum).reshape(extremum.shape, order="F")
        twins = {variable.id: clone(variable) for variable in extremum.local_variables}
        payoff, *constraints = (
            getattr(spell_out(Verbatim(part)), "expression", part)
            for part in map(Substitution.of(twins), extremum.parts)
        )
        values = []
        for row in range(payoff.size):
            # Indexing would give an entry the domains of the others.
            entry = Writer([])(read(payoff).take(np.array([row]))) if payoff.size > 1 else payoff
            objective = (cp.Maximize if extremum.maximizes else cp.Minimize)(entry)
            try:
                program = Program(objective, constraints, self.others)
            except StuckError:
                program = Program(objective, constraints, self.rules)
            values.append(Backend(program, direct=False).solve_accurately().value)
        return np.reshape(values, extremum.shape, order="F")

    def by_other_rules(self, extremum: Extremum) -> Any:
        """No search covers all distributions."""
        try:
            with registry.using(self.others):
                return best_response(extremum, {}).value
        except NoCounterpart:
            raise CheckError(
                f"{describe(self.sample)} ranges over distributions, so {self.rule} can only be "
                "compared with the other rules, and they refuse it. Give a sample that they take."
            ) from None

    def sides(self, total: cp.Expression, point: Point) -> Iterator["_Side"]:
        """Each player's variables are pinned by constraints, and one player is dualized."""
        for name, sign, outer, inner in (
            ("maximizer", 1, self.x, self.y),
            ("minimizer", -1, self.y, self.x),
        ):
            loss = Extremum(
                total if sign == 1 else -total, [v == point[v.id] for v in inner], inner, True
            )
            pinned, trace = [v == point[v.id] for v in outer], Trace()
            program = Program(cp.Minimize(loss), pinned, self.rules, trace)
            yield _Side(name, sign, Backend(program), trace)

    def fail(
        self, point: Point, side: str, expected: float, found: float, step: Step, hint: str
    ) -> None:
        notation = Notation(self.sample.variables())
        if not (hint or (np.isfinite(expected) and np.isfinite(found))):
            hint = "\nIf the point is outside the domain, a restriction is missing."
        raise CheckError(
            f"{self.rule} changes the value of {describe(self.sample)}. Counterexample:\n"
            f"{show_point(self.sample.variables(), point)}\n{attributes_of(self.sample)}"
            f"  before: {expected:.6g}\n  after:  {found:.6g}, with the {side} dualized\n"
            f"It rewrote  {shorten(notation(step.before), 160)}\n"
            f"        to  {shorten(notation(step.after), 160)}{hint}"
        )
