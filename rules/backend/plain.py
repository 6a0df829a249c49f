"""The constraints without DSP content as clauses, with probes that give their duals."""

import cvxpy as cp
import numpy as np

from rules.backend.program import INEQUALITY, Program
from rules.backend.route import Result
from rules.base import adapter
from rules.base.errors import StuckError
from rules.base.generic import Generic
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats
from rules.sparse.reader import Reader, read
from rules.sparse.runs import read_all
from rules.sparse.symbols import Probe
from rules.terms.cones import (
    NONNEGATIVE,
    ZERO,
    ConvexSet,
    Exponential,
    Power,
    Rotated,
    SecondOrder,
    Semidefinite,
)
from rules.terms.points import along, zipped
from rules.terms.regions import Clause, Condition, Conic, Member


class PlainConstraints:
    """Raises a `DSPError` for a constraint that the rules cannot read."""

    def __init__(self, program: Program) -> None:
        self.clauses: list[Clause] = []
        self._rows: list[tuple[list[cp.Constraint], Probe]] = []
        self._cones: list[tuple[cp.Constraint, Probe]] = []
        inequalities, equalities = [], []
        for source, plain in program.passed:
            if any(arg.is_complex() for arg in plain.args):
                raise StuckError(Condition(plain))
            if isinstance(plain, INEQUALITY):
                inequalities.append((source, plain))
            elif isinstance(plain, adapter.Equality | cp.Zero):
                equalities.append((source, plain))
            else:
                self._add_cone(source, program.normalize(Condition(plain)))
        reader = Reader()
        for cone, pairs in ((NONNEGATIVE, inequalities), (ZERO, equalities)):
            if pairs:
                rows = read_all([plain.expr for _, plain in pairs], reader)
                signs = [1.0 if isinstance(plain, cp.NonNeg) else -1.0 for _, plain in pairs]
                rows *= (
                    np.repeat(signs, [plain.expr.size for _, plain in pairs])
                    if 1 in signs
                    else -1.0
                )
                self._rows.append(([source for source, _ in pairs], self._add(cone, rows)))

    def _add_cone(self, source: cp.Constraint, clause: Clause) -> None:
        if not isinstance(clause, Member) or type(source) not in _CONES:
            raise StuckError(clause)
        point, cone = clause.point, _CONES[type(source)]
        if cone is SecondOrder and isinstance(
            clause.set, Rotated
        ):  # its duals are those as written
            t, vectors = source.args
            point = zipped(t.size, read(t), along(read(vectors), vectors.shape, source.axis))
            self._cones.append((source, self._add(SecondOrder(clause.set.dimension), point)))
        elif isinstance(clause.set, cone):
            self._cones.append((source, self._add(clause.set, point)))
        else:
            raise StuckError(clause)

    def _add(self, cone: ConvexSet, point: Affine) -> Probe:
        probe = Probe(point.size)
        member = Member(cone, point - Affine.of(probe))
        self.clauses.append(Conic(member) if point.functions else member)
        return probe

    def add_duals(self, result: Result) -> None:
        for constraints, probe in self._rows:
            result.add_duals(constraints, probe)
        for constraint, probe in self._cones:
            if (duals := result.sensitivity(probe)) is not None:
                result.solution.dual_vars[constraint.id] = _as_saved(constraint, duals)


_CONES: dict[type, type] = {
    cp.SOC: SecondOrder,
    cp.ExpCone: Exponential,
    cp.PSD: Semidefinite,
    cp.PowCone3D: Power,
}


@Generic
def _as_saved(constraint: cp.Constraint, duals: Floats) -> Floats:
    """Duals in the order of a point's rows, as the constraint's `save_dual_value` takes them."""
    return duals


@_as_saved.case
def _power(constraint: cp.PowCone3D, duals: Floats) -> Floats:
    return duals.reshape(-1, 3).T


@_as_saved.case
def _semidefinite(constraint: cp.PSD, duals: Floats) -> Floats:
    order = constraint.shape[-1]
    cone = Semidefinite(order * (order + 1) // 2)
    matrices = duals.reshape(-1, cone.dimension)[:, cone.unpacking] * (1 + np.eye(order)) / 2
    return matrices.reshape(constraint.shape)
