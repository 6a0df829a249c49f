"""Integer local variables whose relaxation is exact."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.errors import EmptySetError
from rules.base.text import describe, listed
from rules.base.trees import Substitution
from rules.language.ambiguity import is_whole
from rules.language.extremum import Extremum
from rules.language.factors import factors_of, sums_and_bounds
from rules.language.stacks import curvature_in
from rules.language.worst_case import Values, WorstCase, adding, is_all_whole, points_at
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, groups
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.terms.cones import Nonnegative, Zero


@rule
def integral_polytope(term: WorstCase) -> Term | None:
    """sup over whole u  ->  sup over real u, for f linear in u, with bounds on entries and on their
    sum

    The bounds are rounded inwards. Each entry may be in one sum, or in several equal ones.
    """
    whole = [v for v in term.source.local_variables if is_whole(v)]
    if not whole:
        return None
    part, rest = term.source.split(whole)
    if not is_all_whole(term, part):
        return None
    if not curvature_in(term.function, whole).is_affine() or _meets_other_locals(term, whole, rest):
        return None
    entries = Affine.concat([*map(read, whole)])
    (factor,) = factors_of(term.region, entries.columns, apart=False)
    if len(factor.columns) > entries.size or not all(
        isinstance(m.set, Zero | Nonnegative) for m in factor.members
    ):
        return None
    found = sums_and_bounds(factor)
    if found is None:
        return None
    labels, lower, upper, least, most = found
    ends = [np.bincount(labels, end, len(least)) for end in (lower, upper)]
    if (lower > upper).any() or (np.maximum(ends[0], least) > np.minimum(ends[1], most)).any():
        raise EmptySetError(
            f"the set of {listed(whole, describe)} is empty: it has no whole point."
        )

    u = cp.Variable(entries.size, name=whole[0].name())
    places, ends_ = factor.columns.searchsorted(entries.columns), np.cumsum([v.size for v in whole])
    real = {
        v.id: cp.reshape(u[own], v.shape, order="F")
        for v, own in zip(whole, np.split(places, ends_[:-1]), strict=True)
    }
    sums = adding(labels, np.arange(u.size), len(least), u)
    relaxed = Extremum.of_set(
        [*rest.constraints, u >= lower, u <= upper, sums >= least, sums <= most],
        [*rest.local_variables, u],
    )
    relaxed.bounds = rest.bounds
    if (worst := term.worst(Substitution.of(real)(term.function), relaxed)) is None:
        return None

    def locate(values: Values) -> cp.Expression:
        others = rest.local_variables
        points = points_at(worst, values, [u, *others])
        rounded = np.array([_rounded(point, labels) for point in points[:, : u.size]])[:, places]
        return term.pinned(
            Affine.concat([entries, *map(read, others)]), np.hstack([rounded, points[:, u.size :]])
        )

    return term.to(worst, locate=locate)


def _meets_other_locals(term: WorstCase, whole: list[cp.Variable], rest: Extremum) -> bool:
    mine, others = (set(map(serial_of, each)) for each in (whole, rest.local_variables))
    return any(s.variables & mine and s.variables & others for s in term.uncertain)


def _rounded(point: Floats, labels: Ints) -> Floats:
    """Entries that are not whole are tied, so any of them can take up the rest of their sum."""
    whole = np.floor(point + 1e-6)
    for own in groups(labels).values():
        rest = point[own] - whole[own]
        whole[own[np.argsort(-rest)[: round(rest.sum())]]] += 1
    return whole
