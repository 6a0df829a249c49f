"""Testing a rule numerically, on samples that make it fire."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Rule, RuleSet, Trace
from rules.backend.handoff import SOLVED
from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.base import registry
from rules.base.data import violation
from rules.base.errors import CheckError, DataError, NoCounterpart, StuckError
from rules.base.text import describe, shorten
from rules.base.trees import Substitution, clone, evaluate
from rules.calculus.nesting import spell_out
from rules.language.ambiguity import is_whole
from rules.language.atom import SaddleAtom, flat
from rules.language.casting import MAXIMIZER
from rules.language.extents import extent
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import has_distributions
from rules.language.roles import roles_of
from rules.language.worst_case import is_disciplined
from rules.numeric.evaluation import best_response, with_values
from rules.numeric.feasibility import Point
from rules.numeric.searching import search
from rules.sparse.reader import read
from rules.sparse.writer import Writer
from rules.terms.functions import Excess, Verbatim
from rules.tools.atom_checks import check_atom
from rules.tools.notation import Notation
from rules.tools.sampling import random_points, show_point


def check_rule(
    rule: Rule,
    samples: Iterable[Any],
    *,
    rules: RuleSet | None = None,
    trials: int = 4,
    seed: int = 0,
    tolerance: float = 1e-4,
) -> None:
    """Raise `CheckError`, with a counterexample, unless `rule` keeps the value of every sample.

    A sample is a saddle function, an expression with extrema, or a `for_all`. At random points
    its value by definition is compared with its value after rewriting, once for each player. The
    rewriting uses `rules`, by default the current ones, with `rule` added.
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


def _check_excess(
    rule: Rule, constraint: cp.Constraint, random: np.random.Generator, trials: int
) -> None:
    """Such a rule runs when a `for_all` is made. Its result is positive where that is violated."""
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


def _searched(extremum: Extremum) -> Any:
    """A worst case that is no convex problem: by ascent from many points, or at whole ones."""
    variables = extremum.local_variables
    if not any(map(is_whole, variables)):
        return search(extremum, 16, partial(best_response, values={}))[0]
    ends, found = np.cumsum([variable.size for variable in variables]), []
    lower, upper = extent(cp.hstack([*map(flat, variables)]), extremum)
    for point in itertools.product(*map(np.arange, np.ceil(lower - 1e-6), upper + 1e-6)):
        parts = zip(variables, np.split(np.array(point), ends[:-1]), strict=True)
        values = {v.id: own.reshape(v.shape, order="F") for v, own in parts}
        if all(violation(constraint, values) <= 1e-9 for constraint in extremum.constraints):
            found.append(np.ravel(evaluate(extremum.payoff, values), order="F"))
    return (np.max if extremum.maximizes else np.min)(found, axis=0)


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

    def run(self, random: np.random.Generator, trials: int) -> None:
        fired = compared = False
        for point in random_points(self.sample, random, trials):
            weights = random.uniform(0.5, 1.5, self.sample.shape) if self.sample.shape else 1.0
            expected = float(np.sum(weights * self.by_definition(point)))
            total = cp.sum(cp.multiply(weights, self.sample)) if self.sample.shape else self.sample
            for side, found, trace in self.after_rewriting(total, point):
                steps = [step for step in trace.steps if step.rule == self.rule.name]
                fired |= bool(steps)
                if found is None or not steps:
                    continue
                compared |= bool(np.isfinite(expected))
                if found > expected and any(
                    getattr(s.after, "is_exact", True) is False for s in steps
                ):
                    continue  # a safe bound
                if found != expected and not abs(found - expected) <= self.tolerance * (
                    1 + min(abs(expected), abs(found))
                ):
                    self.fail(point, side, expected, found, steps[0])
        if not fired:
            raise CheckError(f"{self.rule} never fired on {describe(self.sample)}.")
        if not compared:
            raise CheckError(f"{describe(self.sample)} had no finite value that could be compared.")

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
            return _searched(extremum).reshape(extremum.shape, order="F")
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

    def after_rewriting(
        self, total: cp.Expression, point: Point
    ) -> Iterator[tuple[str, float | None, Trace]]:
        """Each player's variables are pinned by constraints, and one player is dualized."""
        for side, sign, outer, inner in (
            ("maximizer", 1, self.x, self.y),
            ("minimizer", -1, self.y, self.x),
        ):
            loss = Extremum(
                total if sign == 1 else -total, [v == point[v.id] for v in inner], inner, True
            )
            trace = Trace()
            pinned = [v == point[v.id] for v in outer]
            try:
                result = Backend(
                    Program(cp.Minimize(loss), pinned, self.rules, trace)
                ).solve_accurately()
            except cp.SolverError:
                yield side, None, trace
            else:
                known = result.status in SOLVED or np.isinf(result.value)
                yield side, sign * result.value if known else None, trace

    def fail(self, point: Point, side: str, expected: float, found: float, step: Any) -> None:
        notation = Notation(self.sample.variables())
        hint = ""
        if not (np.isfinite(expected) and np.isfinite(found)):
            hint = "\nIf the point is outside the domain, a restriction is missing."
        raise CheckError(
            f"{self.rule} changes the value of {describe(self.sample)}. Counterexample:\n"
            f"{show_point(self.sample.variables(), point)}\n"
            f"  before: {expected:.6g}\n  after:  {found:.6g}, with the {side} dualized\n"
            f"It rewrote  {shorten(notation(step.before), 160)}\n"
            f"        to  {shorten(notation(step.after), 160)}{hint}"
        )
