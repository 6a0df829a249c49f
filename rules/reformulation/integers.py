"""Integer local variables whose relaxation is exact."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.biaffine import adding
from rules.analysis.counterparts import Values, points_at
from rules.analysis.worst_case import WorstCase
from rules.base.tolerances import WHOLE
from rules.base.trees import Substitution
from rules.language.extremum import Extremum
from rules.shapes.lattices import Integers, is_all_whole, is_whole
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import NO_INTS, Floats, Ints, groups
from rules.sparse.symbols import Kind, Symbol, serial_of


@rule
def integral_polytope(term: WorstCase) -> Term | None:
    """sup over whole u  ->  sup over real u, with bounds on entries and on their sums

    The bounds are rounded inwards. The function must be linear in u, with no term that also holds
    other local variables. Each entry may be in one sum, or in several equal ones.
    """
    part, rest = term.source.split(filter(is_whole, term.source.local_variables))
    whole = sorted(part.local_variables, key=serial_of)
    if not whole or not all(map(is_all_whole, whole)) or not _is_linear_in(term, whole, rest):
        return None
    if (found := Integers(Uncertainty.of(part), NO_INTS).sums_and_bounds) is None:
        return None
    u, ends = (
        cp.Variable(len(found.labels), name=whole[0].name()),
        np.cumsum([v.size for v in whole]),
    )
    real = {
        v.id: cp.reshape(u[end - v.size : end], v.shape, order="F")
        for v, end in zip(whole, ends, strict=True)
    }
    sums = adding(found.labels, np.arange(u.size), len(found.least), u)
    bounds = [u >= found.lower, u <= found.upper, sums >= found.least, sums <= found.most]
    relaxed = Extremum.of_set([*rest.constraints, *bounds], [*rest.local_variables, u])
    relaxed.bounds = rest.bounds
    if (worst := term.worst(Substitution.of(real)(term.function), relaxed)) is None:
        return None

    def locate(values: Values) -> cp.Expression:
        points = points_at(worst, values, [u, *rest.local_variables])
        points[:, : u.size] = [_rounded(point, found.labels) for point in points[:, : u.size]]
        columns = [
            Symbol(Kind.VARIABLE, v.size, v).columns for v in [*whole, *rest.local_variables]
        ]
        return term.pinned(points, np.concatenate(columns))

    return term.to(worst, locate=locate)


def _is_linear_in(term: WorstCase, whole: list[cp.Variable], rest: Extremum) -> bool:
    mine, others = (set(map(serial_of, each)) for each in (whole, rest.local_variables))
    is_shared = any(s.variables & mine and s.variables & others for s in term.uncertain)
    return not is_shared and term.is_convex_in(whole) and term.is_convex_in(whole, -1)


def _rounded(point: Floats, labels: Ints) -> Floats:
    """Entries that are not whole are tied, so any of them can take up the rest of their sum."""
    whole = np.floor(point + WHOLE)
    for own in groups(labels).values():
        rest = point[own] - whole[own]
        whole[own[np.argsort(-rest)[: round(rest.sum())]]] += 1
    return whole
