"""Compiling a whole convex problem with DSP content into a plain one."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import RuleSet, Term, Trace, normalize
from rules.backend.emit import Emission, mention
from rules.base import adapter, registry
from rules.base.data import check_parameters
from rules.base.errors import StuckError, ValuesNeeded
from rules.base.trees import Node, Substitution, holds_dsp, variables_of
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader
from rules.sparse.runs import read_all
from rules.sparse.symbols import Probe
from rules.terms.functions import Combination, Lifted, Linear, Use, Verbatim
from rules.terms.regions import members, nonnegative


class Program:
    """A plain problem with the optimal value and the solutions of one that has DSP content.

    The objective and the inequalities with DSP content are rewritten together, as the rows of one
    function. The other constraints go to CVXPY as they are. `fixed` lists Parameters that the
    program has by value.
    """

    def __init__(
        self,
        objective: cp.Minimize | cp.Maximize,
        constraints: Sequence[cp.Constraint],
        rules: RuleSet | None = None,
        trace: Trace | None = None,
        fixed: Sequence[cp.Parameter] = (),
    ) -> None:
        start = perf_counter()
        self.rules = registry.current() if rules is None else rules
        self.fixed = list(fixed)
        self._sources = list(constraints)
        while True:
            try:
                final = self._rewrite(objective, trace)
                break
            except ValuesNeeded as request:
                if all(any(p is q for q in self.fixed) for p in request.parameters):
                    raise
                self.fixed += request.parameters
                if trace is not None:
                    trace.steps.clear()
        middle = perf_counter()
        self._emit(final, objective, trace)
        self.seconds = {"rewriting": middle - start, "emitting": perf_counter() - middle}

    def _rewrite(self, objective: Node, trace: Trace | None) -> Term:
        check_parameters(self.fixed)
        self.values = [np.array(adapter.stored_value(p)) for p in self.fixed]
        bake = Substitution.of(
            {p.id: cp.Constant(v) for p, v in zip(self.fixed, self.values, strict=True)}
        )
        self._rewritten, self._passed = [], []

        expressions, signs = [objective.expr], [-1.0 if isinstance(objective, cp.Maximize) else 1.0]
        for constraint in {id(c): c for c in self._sources}.values():
            if not holds_dsp(constraint) and not _has_infinite_bound(constraint):
                self._passed.append((constraint, constraint))
            elif (
                isinstance(constraint, adapter.Inequality | cp.NonPos | cp.NonNeg)
                and constraint.is_real()
            ):
                self._rewritten.append(constraint)
                expressions.append(constraint.expr)
                signs.append(-1.0 if isinstance(constraint, cp.NonNeg) else 1.0)
            else:
                plain: Any = normalize(Verbatim(constraint), self.rules, trace=trace)
                self._passed.append((constraint, plain.expression))
        rows = read_all([*map(bake, expressions)] if self.fixed else expressions, Reader())
        if -1 in signs:
            rows *= np.repeat(signs, [expression.size for expression in expressions])
        self.term = Combination(rows, Use())
        return normalize(self.term, self.rules, trace=trace)

    def _emit(self, final: Term, objective: Node, trace: Trace | None) -> None:
        lifted = final if isinstance(final, Lifted) else Lifted(final)
        if not isinstance(lifted.body, Linear) or any(members(lifted.maximizer)):
            raise StuckError(final)
        function = lifted.body.function
        clauses = [member for member, _ in members(lifted.minimizer)]
        self._probe = Probe(function.size - 1)
        if self._probe.size:
            bounded = function.take(np.arange(1, function.size)) + Affine.of(self._probe)
            bounds = normalize(nonnegative(-bounded), self.rules, trace=trace)
            clauses[:0] = [member for member, _ in members(bounds)]
            function = function.take(np.zeros(1, dtype=np.int64))
        self.cost, self.members = function, clauses
        self.emission = Emission(function, clauses, isinstance(objective, cp.Maximize))
        constraints = [*self.passed_through, *self.emission.constraints]
        self.problem = cp.Problem(self.emission.objective, constraints)
        present = {variable.id for variable in self.problem.variables()}
        lost = [v for v in variables_of([objective, *self._rewritten]) if v.id not in present]
        if lost or not present:
            constraints += map(mention, lost or [cp.Variable(name="auxiliary")])
            self.problem = cp.Problem(self.emission.objective, constraints)
        for leaf in (*self.problem.variables(), *self.problem.parameters()):
            adapter.forget_old_id(leaf)
        self.problem.has_dsp_content = False  # an atom of Parameters alone may be left in it

    def is_current(self) -> bool:
        """Whether the Parameters that were built in still have those values."""
        pairs = zip(self.fixed, self.values, strict=True)
        return all(np.array_equal(adapter.stored_value(p), value) for p, value in pairs)

    def write_duals(self) -> None:
        """After a solve, give the original constraints their dual values."""
        for source, passed in self._passed:
            if passed is not source:
                for mine, theirs in zip(source.dual_variables, passed.dual_variables, strict=True):
                    adapter.store(mine, theirs.value)
        duals = self.emission.sensitivity(self._probe) if self._rewritten else None
        start = 0
        for constraint in self._rewritten:
            end = start + constraint.expr.size
            if duals is None:
                adapter.store(constraint.dual_variables[0], None)
            else:
                constraint.save_dual_value(
                    duals[start:end].reshape(constraint.expr.shape, order="F")[()]
                )
            start = end

    @property
    def passed_through(self) -> list[cp.Constraint]:
        return [passed for _, passed in self._passed]

    @property
    def maximizer_probe(self) -> Probe | None:
        """The probe of the supremum that asked for one."""
        return next((p for p in self.emission.probes if p is not self._probe), None)


def _has_infinite_bound(constraint: cp.Constraint) -> bool:
    """The rules drop such rows, and Clarabel goes wrong on them beside a sparse PSD cone."""
    if not isinstance(constraint, adapter.Inequality):
        return False
    values = (arg.value for arg in constraint.args if type(arg) is cp.Constant)
    return any(isinstance(value, np.ndarray) and np.isinf(value).any() for value in values)
