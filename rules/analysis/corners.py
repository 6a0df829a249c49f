"""A worst case as the largest of a function's copies at finitely many points."""

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.analysis.counterparts import Values, active, into_domain_at, values_of
from rules.analysis.preference import Declined
from rules.analysis.slices import rows_of
from rules.analysis.stacks import Stacker
from rules.analysis.worst_case import WorstCase
from rules.base.data import atoms_with_domains, holds, is_finite_at
from rules.base.errors import ValuesNeeded
from rules.base.text import describe
from rules.base.tolerances import INCIDENT
from rules.base.trees import dense, evaluate, nodes, parameters_of, variables_of
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.shapes.lattices import is_whole
from rules.shapes.polytopes import UNBOUNDED, Listing
from rules.sparse.indices import Floats, Ints
from rules.sparse.symbols import serial_of


def beyond_limit(term: WorstCase) -> str:
    call = "pieces=" if term.source.pieces else "dsp.set_limits(pieces=...)"
    return f"the limit is {term.most_pieces:,} ({call})"


def points_of(term: WorstCase, found: Listing) -> Floats:
    """The points of a listing. Without any, the rule that asked is passed over."""
    if not isinstance(found, str):
        return found
    limit = "" if found == UNBOUNDED else f"; {beyond_limit(term)}"
    remedy = " Relax it to an interval." * any(map(is_whole, term.source.local_variables))
    raise Declined(f"The set of {term.names} {found}{limit}.{remedy}")


def at_points(
    term: WorstCase, columns: Ints, points: Floats, rest: Extremum | None = None
) -> Term | None:
    """The worst case with some `columns` set to each line of `points` in turn.

    The `rest` of the set is still ranged over.
    """
    left = {variable.id for variable in rest.local_variables} if rest else set()
    variables = [v for v in term.source.local_variables if v.id not in left]
    points = _in_the_domain(term, variables, columns, points)
    stacker, size = Stacker(variables, columns, points), term.function.size
    stack = stacker.written(stacker(term.function))
    is_left = not term.local.isdisjoint(map(serial_of, variables_of([stack])))
    if (worst := term.worst(stack, rest) if is_left else stack) is None:
        return None

    def locate(values: Values) -> cp.Expression:
        if not is_left:
            each = dense(evaluate(into_domain_at(stack, values), {}))
            return term.pinned(points[each.reshape(-1, size).argmax(axis=0)], columns)
        best = values_of(worst, values).reshape(-1, size).argmax(axis=0)
        return (
            term.pinned(points[best], columns)
            + active(worst, values)[best * size + np.arange(size)]
        )

    def values_at(variable: cp.Variable) -> Floats:
        lines = Stacker(variables, columns, points)(variable).offset.reshape(len(points), -1)
        return lines.reshape(len(points), *variable.shape, order="F")

    largest = cp.max(cp.reshape(worst, (size, len(points)), order="F"), axis=1)
    found = term.to(largest, locate=locate)
    return (
        found if found is None or is_left or len(points) == 1 else found.replace(points=values_at)
    )


def _in_the_domain(
    term: WorstCase, variables: list[cp.Variable], columns: Ints, points: Floats
) -> Floats:
    """The points at which the atoms of the local variables alone are finite.

    The domain of a concave function narrows the set. Any other has no finite worst case.
    """
    function = rows_of(term.entries, np.arange(term.entries.size), term.local)
    points = _in_saddle_domains(term, function, variables, columns, points)
    atoms = atoms_with_domains([function], variables)
    if parameters := parameters_of(atoms):
        raise ValuesNeeded(parameters)
    for atom in atoms:
        stacker = Stacker(variables, columns, points)
        values = {v.id: stacker(v).offset.reshape(len(points), -1) for v in atom.variables()}
        is_inside = [
            is_finite_at(
                atom, {v.id: values[v.id][k].reshape(v.shape, order="F") for v in atom.variables()}
            )
            for k in range(len(points))
        ]
        if all(is_inside):
            continue
        if any(is_inside) and term.is_convex_in(variables, -1):
            if term.entries.size > 1:
                raise Declined  # each row has a domain of its own
            points = points[is_inside]
        else:
            raise Declined(
                f"The set of {term.names} leaves the domain of {describe(atom)}. Narrow the set."
            )
    return points


def _in_saddle_domains(
    term: WorstCase,
    function: cp.Expression,
    variables: list[cp.Variable],
    columns: Ints,
    points: Floats,
) -> Floats:
    """The points that meet what saddle atoms ask of the maximizer, such as weights of one sign."""
    atoms = [node for node in nodes([function]) if isinstance(node, SaddleAtom)]
    domain = [c for atom in atoms for c in atom.own_domain() if c.variables()]
    domain = [c for c in domain if {*map(id, c.variables())} <= {*map(id, variables)}]
    if not domain or parameters_of(domain):
        return points
    stacker = Stacker(variables, columns, points)
    lines = {v: stacker(v).offset.reshape(len(points), -1) for v in variables_of(domain)}
    each = (
        {v.id: own[k].reshape(v.shape, order="F") for v, own in lines.items()}
        for k in range(len(points))
    )
    is_inside = np.array([all(holds(c, point, INCIDENT) for c in domain) for point in each])
    if is_inside.all():
        return points
    if term.entries.size > 1 or not is_inside.any() or not all(map(is_whole, variables_of(domain))):
        raise Declined(
            f"The set of {term.names} leaves the domain of {describe(atoms[0])}. Narrow the set."
        )
    return points[is_inside]
