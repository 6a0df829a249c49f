"""Whether the domain of an extremum's function follows from its set."""

import cvxpy as cp
import numpy as np

from rules.analysis.finiteness import domain_of, holds_by_sign
from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.generic import Generic
from rules.base.trees import Substitution, fingerprint, parameters_of
from rules.language.extremum import Extremum
from rules.numeric.evaluation import with_values
from rules.shapes.matrices import matrix_balls
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.sparse.systems import proportion
from rules.terms.cones import Semidefinite
from rules.terms.points import semidefinite
from rules.terms.regions import members

# Relative to the size of the bounded quantity. Solvers find the end of a set to about this.
_TOLERANCE = 1e-6


def cutting_domains(extremum: Extremum) -> list[cp.Constraint]:
    """The parts of the function's domain that are not known to hold on the whole set."""
    local = {variable.id for variable in extremum.local_variables}
    found = [
        c for c in domain_of([extremum.payoff], extremum.local_variables) if not holds_by_sign(c)
    ]
    found = [c for c in found if c.variables() and {v.id for v in c.variables()} <= local]
    if not found:
        return []
    bare = Uncertainty.of(with_values(extremum.over(cp.Constant(0)), {}))
    values = Substitution.of(
        {p.id: cp.Constant(adapter.stored_value(p)) for p in parameters_of(found)}
    )
    distinct = {tuple(map(fingerprint, c.args)): c for c in found}.values()
    return [c for c in distinct if not _is_implied(values(c), bare)]


@Generic
def _is_implied(constraint: cp.Constraint, bare: Uncertainty) -> bool:
    """Whether a constraint holds on a set. False where that is not known."""
    return False


@_is_implied.case
def _inequality(constraint: adapter.Inequality | cp.NonNeg, bare: Uncertainty) -> bool:
    slack = constraint.expr if isinstance(constraint, cp.NonNeg) else -constraint.expr
    return bare.keeps_sign(slack)


@_is_implied.case
def _equality(constraint: adapter.Equality, bare: Uncertainty) -> bool:
    return bare.keeps_sign(constraint.expr) and bare.keeps_sign(-constraint.expr)


@_is_implied.case
def _semidefinite(constraint: cp.PSD, bare: Uncertainty) -> bool:
    matrix = constraint.expr
    if not is_affine(matrix) or matrix.ndim != 2:
        return False
    point = semidefinite(read(matrix), matrix.shape)
    for member, _ in members(bare.region):
        if member.set == point.set and (factor := proportion(point.point, member.point)) > 0:
            rest = (point.point - member.point * factor).offset
            if _least(rest[Semidefinite(len(rest)).unpacking]) >= 0:
                return True
    for center, radius in matrix_balls(matrix, [member for member, _ in members(bare.region)]):
        if _least(center.offset.reshape(matrix.shape)) >= radius.offset[0] * (1 - _TOLERANCE):
            return True
    lower, upper = (end.reshape(matrix.shape) for end in bare.extent(read(matrix).collected()))
    if not np.isfinite(upper - lower).all():
        return False
    spread = np.linalg.norm((upper - lower) / 2, 2)
    sizes = np.maximum(-lower, upper)
    by_rows = lower.diagonal() >= (sizes + sizes.T).sum(axis=1) / 2 - sizes.diagonal()
    return bool(by_rows.all()) or _least((lower + upper) / 2) >= spread * (1 - _TOLERANCE)


def _least(matrix: Floats) -> float:
    return np.linalg.eigvalsh((matrix + matrix.T) / 2)[0]
