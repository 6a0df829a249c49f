"""The route through expressions: CVXPY takes the plain problem to matrices."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.backend.emit import Emission
from rules.backend.form import Form, Packed, equality_signs, lay_out
from rules.backend.program import Program
from rules.backend.route import Result, Route
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.trees import nodes
from rules.sparse.indices import Floats, Ints
from rules.sparse.writer import Writer
from rules.terms.cones import EXPONENTIAL, NONNEGATIVE, ZERO, ConvexSet, Power, Rotated, SecondOrder


class Expressions(Route):
    def __init__(self, program: Program, emission: Emission, solver: Any, **options: Any) -> None:
        super().__init__()
        self._program, self._emission = program, emission
        self.steps, self.solver = adapter.reductions_for(emission.problem, solver, **options)
        self._stuffed: Any = None
        # CVXPY calls a square of Parameters in an objective DPP, and then keeps its first value.
        found = nodes([emission.problem.objective])
        squares = [
            n for n in found if isinstance(n, adapter.Power | adapter.quad_over_lin | cp.huber)
        ]
        self._bakes_values = any(n.is_constant() and n.parameters() for n in squares)

    def _reduce(self) -> None:
        problem, steps = self._emission.problem, list(self.steps)
        if self._stuffed is None or self._bakes_values or not adapter.refresh(problem, steps):
            self._stuffed, self.inverse = adapter.reduce(problem, steps)
            self.outline = adapter.formatted(self._stuffed, self.solver, [0, 1, 2])

    def published(self) -> Any:
        """The matrices as a function of the Parameters, unscaled and in the solver's order."""
        self._reduce()
        order = adapter.exponential_order(self.solver)
        return (
            self.outline
            if order == [0, 1, 2]
            else adapter.formatted(self._stuffed, self.solver, order)
        )

    def form(self) -> Form:
        self._reduce()
        P, c, d, A, b = adapter.matrices(self.outline)
        cones = [each for c in self.outline.constraints for each in _cones(c, self.solver)]
        blocks, A, b = lay_out(cones), sp.csc_array(A, copy=True), np.array(b, dtype=float)
        if adapter.is_qp_solver(self.solver):
            signs = equality_signs(blocks, len(b))
            A.data *= signs[A.indices]
            b *= signs
        A.eliminate_zeros()
        P = None if P is None else sp.csc_array(P)
        form = Form(A, b, c, float(np.sum(d)), P, blocks, adapter.whole_columns(self.outline))
        return _with_rotated_cones(form)

    def recover(self, solution: adapter.Solution, x: Floats | None, z: Floats | None) -> Result:
        for step, inverse in zip(self.steps[::-1], self.inverse[::-1], strict=True):
            solution = step.invert(solution, inverse)
        return from_plain(self._program, self._emission, solution)

    def places(self) -> list[tuple[cp.Variable, Ints]]:
        """CVXPY replaces a variable that has attributes by one with its name and no value."""
        named = defaultdict(list)
        for variable in self._program.variables:
            named[variable.name(), variable.shape].append(variable)
        users = {key: found[0] for key, found in named.items() if len(found) == 1}
        return [
            (users.get((v.name(), v.shape), v), start + np.arange(v.size))
            for v, start in adapter.first_columns(self.outline)
        ]


def from_plain(program: Program, emission: Emission, plain: adapter.Solution) -> Result:
    """A solution of the plain problem as one of the model."""
    found, values = plain.dual_vars or {}, plain.primal_vars or {}
    primal = {v.id: values[v.id] for v in program.variables if v.id in values}
    duals = {source.id: found[c.id] for source, c in program.passed if c.id in found}
    solution = adapter.Solution(plain.status, plain.opt_val, primal, duals, plain.attr)
    result = Result(solution, emission.prices(found))
    result.auxiliary = partial(_auxiliary, values)
    result.add_duals(program.rewritten, program.probe)
    return result


def _auxiliary(values: dict[int, Any], writer: Writer) -> Floats | None:
    return None if writer.variable is None else values.get(writer.variable.id)


def _with_rotated_cones(form: Form) -> Form:
    """CVXPY writes a square as (t + 1, t - 1, 2x), which hides a unit in the 1."""
    blocks = [b for b in form.blocks if isinstance(b.cone, SecondOrder) and b.cone.dimension > 2]
    if not blocks:
        return form
    heads = np.concatenate([np.arange(b.start, b.rows.stop, b.cone.dimension) for b in blocks])
    rows = sp.hstack([form.A, sp.csc_array(form.b[:, None])], format="csr")
    s, t = rows[heads], rows[heads + 1]
    before, after = (np.diff(p.indptr) + np.diff(q.indptr) for p, q in ((s, t), (s + t, s - t)))
    lengths = np.bincount(form.A.indices, minlength=len(form.b))
    is_rotated = np.zeros(len(form.b), dtype=bool)
    is_rotated[heads] = (after < before) | (
        (lengths[heads] + lengths[heads + 1] == 0) & (before == 2)
    )
    cones = []
    for block in form.blocks:
        flags = block.of(is_rotated)[:, 0]
        for flag, run in groupby(flags.tolist()) if flags.any() else [(False, flags)]:
            cones.append((Rotated(block.cone.dimension) if flag else block.cone, len(list(run))))
    return replace(form, blocks=lay_out(cones)).turned()


@Generic
def _cones(constraint: cp.Constraint, solver: Any) -> list[tuple[ConvexSet, int]]:
    """The cones of a constraint that has reached a solver, with their numbers. By default, PSD."""
    orders = adapter.psd_sizes(constraint)
    return [(Packed(orders[0], *adapter.packing(solver, orders[0])), len(orders))]


@_cones.case
def _linear(constraint: cp.Zero | cp.NonNeg, solver: Any) -> list[tuple[ConvexSet, int]]:
    return [(ZERO if isinstance(constraint, cp.Zero) else NONNEGATIVE, constraint.size)]


@_cones.case
def _second_order(constraint: cp.SOC, solver: Any) -> list[tuple[ConvexSet, int]]:
    return [(SecondOrder(int(constraint.cone_sizes()[0])), constraint.num_cones())]


@_cones.case
def _exponential(constraint: cp.ExpCone, solver: Any) -> list[tuple[ConvexSet, int]]:
    return [(EXPONENTIAL, constraint.num_cones())]


@_cones.case
def _power(constraint: cp.PowCone3D, solver: Any) -> list[tuple[ConvexSet, int]]:
    alpha = np.broadcast_to(np.ravel(constraint.alpha.value), constraint.num_cones())
    return [(Power(np.column_stack([alpha, 1 - alpha])), len(alpha))]


@_cones.case
def _power_of_many(constraint: cp.PowConeND, solver: Any) -> list[tuple[ConvexSet, int]]:
    exponents = np.atleast_2d(constraint.alpha.value.T)
    return [(Power(exponents), len(exponents))]
