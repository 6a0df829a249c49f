"""Rewriting a whole convex problem with DSP content."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import RuleSet, Term, Trace, normalize
from rules.analysis.counterparts import with_reformulations
from rules.base import adapter, limits, registry
from rules.base.data import check_parameters
from rules.base.errors import DataError, SizeError, StuckError, ValuesNeeded
from rules.base.text import describe, listed
from rules.base.trees import Substitution, holds_dsp, parameters_of, unique, variables_of
from rules.shapes.lattices import is_whole
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, is_long_sum, opaque, sharing_histories
from rules.sparse.runs import read_all
from rules.sparse.symbols import Kind, Probe, Symbol
from rules.terms.functions import Combination, Lifted, Linear, Use, Verbatim
from rules.terms.regions import members, nonnegative


class Program:
    """A convex problem with its DSP content rewritten: the least `cost` under some `members`.

    The objective and the inequalities with DSP content are rewritten together, as the rows of one
    function. The other constraints are `passed`, each with the form that CVXPY can take. `fixed`
    lists Parameters that the program has by value, and `replaced` has stand-ins for variables.
    """

    def __init__(
        self,
        objective: cp.Minimize | cp.Maximize,
        constraints: Sequence[cp.Constraint],
        rules: RuleSet | None = None,
        trace: Trace | None = None,
        fixed: Sequence[cp.Parameter] = (),
        replaced: Mapping[int, cp.Expression] = {},
    ) -> None:
        start = perf_counter()
        self.rules = registry.current() if rules is None else rules
        self.limits = limits.current()
        self.objective, self.maximizes = objective, isinstance(objective, cp.Maximize)
        self.constraints = list({id(c): c for c in constraints}.values())
        self.fixed, self.trace, self._replaced = list(fixed), trace, dict(replaced)
        while True:
            try:
                self._split(self._rewrite())
                break
            except ValuesNeeded as request:
                if all(any(p is q for q in self.fixed) for p in request.parameters):
                    raise
                self.fixed += request.parameters
                if trace is not None:
                    trace.steps.clear()
            except SizeError as error:
                raise SizeError(error.size, error.limit, self._too_large()) from None
        self.seconds = perf_counter() - start

    def _too_large(self) -> str:
        """The first part of the problem that is too large by itself."""
        if not self.rewritten:
            return f"the objective {describe(self.objective)}"
        parts = [(self.objective, []), *[(cp.Minimize(0), [c]) for c in self.rewritten]]
        if len(parts) == 2 and not holds_dsp(self.objective):
            return f"the constraint {describe(self.rewritten[0])}"
        for objective, constraints in parts:
            try:
                Program(objective, constraints, self.rules, fixed=self.fixed)
            except SizeError as error:
                return error.subject
        return f"the constraints {listed(self.rewritten, describe)} together"

    def normalize(self, term: Term) -> Any:
        with registry.using(self.rules), sharing_histories():
            result = normalize(term, self.rules, trace=self.trace)
        if self.trace is not None:
            self.trace.steps[:] = with_reformulations(self.trace.steps)
        return result

    def _rewrite(self) -> Term:
        check_parameters(self.fixed)
        self.values = [np.array(adapter.stored_value(p)) for p in self.fixed]
        self.bake = bake = Substitution.of(
            {p.id: cp.Constant(v) for p, v in zip(self.fixed, self.values, strict=True)}
            | self._replaced
        )
        is_baked = bool(self.fixed or self._replaced)
        self.rewritten, self.passed = [], []

        expressions, signs = [self.objective.expr], [-1.0 if self.maximizes else 1.0]
        for constraint in self.constraints:
            if not holds_dsp(constraint) and not _has_infinite_bound(constraint):
                self.passed.append((constraint, bake(constraint) if is_baked else constraint))
            elif isinstance(constraint, INEQUALITY) and constraint.is_real():
                self.rewritten.append(constraint)
                expressions.append(constraint.expr)
                signs.append(-1.0 if isinstance(constraint, cp.NonNeg) else 1.0)
            else:
                self.passed.append((constraint, self.normalize(Verbatim(constraint)).expression))
        rows = read_all([*map(bake, expressions)] if is_baked else expressions, _TopReader())
        if -1 in signs:
            rows *= np.repeat(signs, [expression.size for expression in expressions])
        self.term = Combination(rows, Use())
        return self.normalize(self.term)

    def _split(self, final: Term) -> None:
        """The first row is the cost. The others are bounded, with a probe for their duals."""
        lifted = final if isinstance(final, Lifted) else Lifted(final)
        if not isinstance(lifted.body, Linear) or any(members(lifted.maximizer)):
            raise StuckError(final)
        self.cost = function = lifted.body.function
        self.members = [member for member, _ in members(lifted.minimizer)]
        self.probe = Probe(function.size - 1)
        if self.probe.size:
            bounded = function.take(np.arange(1, function.size)) + Affine.of(self.probe)
            self.members[:0] = [m for m, _ in members(self.normalize(nonnegative(-bounded)))]
            self.cost = function.take(np.zeros(1, dtype=np.int64))
        self.symbols: dict[int, Symbol] = {}
        for function in (self.cost, *[member.point for member in self.members]):
            _check_finite(function)
            self.symbols.update(function.symbols)
        for symbol in self.symbols.values():
            if symbol.kind is Kind.PARAMETER and symbol.expression.args:
                seen = {parameter.id for parameter in symbol.expression.parameters()}
                if hidden := [p for p in parameters_of([symbol.expression]) if p.id not in seen]:
                    raise ValuesNeeded(hidden)  # CVXPY would take them for numbers

    @cached_property
    def variables(self) -> list[cp.Variable]:
        return variables_of([self.objective, *self.constraints])

    @property
    def whole_variables(self) -> list[cp.Variable]:
        """The model's integer variables, and those that second stages have brought."""
        named = [
            s.expression for s in self.symbols.values() if s.kind in (Kind.VARIABLE, Kind.FUNCTION)
        ]
        return [*filter(is_whole, unique([*self.variables, *variables_of(named)]))]

    @property
    def maximizer_probes(self) -> list[Probe]:
        """The probes of the suprema that asked for one."""
        return [s for s in self.symbols.values() if isinstance(s, Probe) and s is not self.probe]

    def is_current(self) -> bool:
        """Whether the Parameters that were built in still have those values."""
        pairs = zip(self.fixed, self.values, strict=True)
        return all(np.array_equal(adapter.stored_value(p), value) for p, value in pairs)


class _TopReader(Reader):
    """Leaves long running sums of decisions to CVXPY, which keeps them as recursions."""

    def visit(self, expression: cp.Expression) -> Affine:
        whole = is_long_sum(expression) and expression.variables() and not holds_dsp(expression)
        return opaque(expression, self) if whole else super().visit(expression)


INEQUALITY: Any = adapter.Inequality | cp.NonPos | cp.NonNeg


def _has_infinite_bound(constraint: cp.Constraint) -> bool:
    """The rules drop such rows, and Clarabel goes wrong on them beside a sparse PSD cone."""
    if not isinstance(constraint, adapter.Inequality):
        return False
    values = (arg.value for arg in constraint.args if type(arg) is cp.Constant)
    return any(isinstance(value, np.ndarray) and np.isinf(value).any() for value in values)


def _check_finite(function: Affine) -> None:
    """A bound may be infinite, but not a coefficient."""
    if not np.isfinite(function.values).all():
        wrong = np.isnan(function.values) | (np.isinf(function.values) & ~function.numbers)
        if wrong.any():
            named = [s.expression for s in function.symbols.values() if s.expression is not None]
            raise DataError(
                f"an infinite number is a coefficient, in a term with "
                f"{listed(named, describe) or 'local variables'}. Only a bound may be infinite."
            )
