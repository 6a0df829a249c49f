"""Finding a point of an extremum's set, without a solve where one is at hand."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from rules.analysis.finiteness import domain_of
from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter
from rules.base.data import declared_domain, holds
from rules.base.errors import EmptySetError
from rules.base.generic import Generic
from rules.base.text import describe, listed
from rules.base.trees import Substitution, dense, has_affine_arguments, nodes, parameters_of
from rules.language.extremum import Extremum
from rules.shapes.lattices import relaxed
from rules.sparse.affine import Affine, positions
from rules.sparse.indices import Floats, groups
from rules.sparse.reader import Reader
from rules.sparse.symbols import Kind, Symbol, entry_of, owner_of

Point = dict[int, Any]

# A guess must be this close. A looser one could accept a set that a solver finds empty.
_TOLERANCE = 1e-12
# A solver's point must be this close. The dual of a set that is empty by more switches off.
_SOLVED = 1e-10


def feasible_point(extremum: Extremum, hint: Point | None = None) -> Point:
    """Values of the local variables, by id, in the set and the payoff's domain. Raises if none."""
    variables, constraints = extremum.local_variables, [*extremum.constraints, *extremum.bounds]
    domain = domain_of([extremum.payoff], variables)
    try:
        return _find(variables, constraints + domain, hint)
    except EmptySetError:
        if extremum.size == 1 or not domain:
            raise
    # The entries of a vector need no point in common, but each needs one.
    for atoms in _atoms_by_row(extremum.payoff):
        _find(variables, constraints + domain_of(atoms, variables), hint)
    return _find(variables, constraints, hint)


def _atoms_by_row(payoff: cp.Expression) -> Iterator[list[cp.Expression]]:
    function = Reader()(payoff).collected(keep_zeros=True)
    distinct_rows = {
        tuple(
            c
            for c in function.columns[which].tolist()
            if c and function.symbols[owner_of(c)].kind is Kind.FUNCTION
        ): None
        for which in groups(function.rows).values()
    }
    for columns in filter(None, distinct_rows):
        yield [_entry(function.symbols[owner_of(c)].expression, entry_of(c)) for c in columns]


def _entry(atom: cp.Expression, place: int) -> cp.Expression:
    if not isinstance(atom, adapter.Elementwise) or atom.size == 1:
        return atom
    entries = [cp.vec(cp.multiply(arg, np.ones(atom.shape)), order="F")[place] for arg in atom.args]
    return atom.copy(entries)


def _find(
    variables: list[cp.Variable], constraints: list[cp.Constraint], hint: Point | None
) -> Point:
    if all(map(_is_cheap, nodes(constraints))):
        attributes = [c for v in variables for c in declared_domain(v)]
        checks = [*constraints, *attributes, *_domains(constraints)]
        for guess in _guesses(variables, [*constraints, *attributes], hint):
            if all(holds(check, guess, _TOLERANCE) for check in checks):
                return guess
    clones = {v.id: relaxed(v) for v in variables}
    copies = [c for each in constraints for c in _for_solver(Substitution.of(clones)(each))]
    total = sum((0 * cp.sum(v) for v in clones.values()), cp.Constant(0))
    values = {p.id: cp.Constant(adapter.stored_value(p)) for p in parameters_of(copies)}
    program = Program(cp.Minimize(total), [*map(Substitution.of(values), copies)])
    result = Backend(program).solve_accurately(_SOLVED)
    # A curved set that is a single point cannot be met as closely as a polyhedron.
    curved = not all(map(has_affine_arguments, copies)) or not all(map(_is_linear, copies))
    if result.status in SOLVED and result.residual <= _SOLVED * (30 if curved else 1):
        return {key: dense(result.solution.primal_vars[twin.id]) for key, twin in clones.items()}
    raise EmptySetError(
        f"the set of {', '.join(v.name() for v in variables)} is empty: no point meets "
        f"{listed(constraints, describe) or 'its attributes'}. A worst case over an empty set "
        "would switch its constraint off, so relax the set."
    )


def _is_linear(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, adapter.Inequality | adapter.Equality | cp.NonNeg | cp.Zero)


def _for_solver(constraint: cp.Constraint) -> list[cp.Constraint]:
    return (
        adapter.quadrature(constraint)
        if isinstance(constraint, cp.OpRelEntrConeQuad)
        else [constraint]
    )


@Generic
def _is_cheap(node: Any) -> bool:
    """Whether a node can be evaluated without a solve."""
    return False


@_is_cheap.case
def _formula(
    node: adapter.Leaf | adapter.Atom | adapter.Inequality | adapter.Equality | cp.PSD | cp.SOC,
) -> bool:
    return not isinstance(node, Extremum | cp.perspective | adapter.SuppFuncAtom)


def _domains(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """Some atoms have a finite formula outside their domain, such as inv_pos."""
    atoms = (n for n in nodes(constraints) if isinstance(n, adapter.Atom))
    return [
        c
        for atom in atoms
        if not isinstance(atom, adapter.AffAtom)
        for c in adapter.own_domain(atom)
    ]


def _guesses(
    variables: list[cp.Variable], constraints: list[cp.Constraint], hint: Point | None
) -> Iterator[Point]:
    known = {variable.id for variable in variables}
    if any(v.id not in known for constraint in constraints for v in constraint.variables()):
        return
    if hint is not None:
        yield hint
    yield {variable.id: np.zeros(variable.shape) for variable in variables}

    reader = Reader()
    symbols = [Symbol(Kind.VARIABLE, variable.size, variable) for variable in variables]

    def system(parts: list[Affine]) -> tuple[Any, Floats]:
        function = Affine.concat([part for part in parts if not part.functions])
        weights, variable = function.numeric_weights(), function.columns != 0
        entries = function.rows[variable], positions(function.columns[variable], symbols)
        matrix = sp.csr_array(
            (weights[variable], entries), (function.size, sum(s.size for s in symbols))
        )
        return matrix, np.bincount(function.rows[~variable], weights[~variable], function.size)

    def unpack(vector: Floats) -> Point:
        point = {}
        for variable in variables:
            entries, value = reader(variable), np.zeros(variable.size)
            value[entries.rows] = vector[positions(entries.columns, symbols)]
            point[variable.id] = value.reshape(variable.shape, order="F")
        return point

    start = _middle(
        *system([reader(c.expr) for c in constraints if isinstance(c, adapter.Inequality)])
    )
    if start.any():
        yield unpack(start)
    equations = [reader(c.expr) for c in constraints if isinstance(c, adapter.Equality)]
    centres = [reader(centre) for centre in _centres(constraints)]
    for parts in ([equations + centres] if centres else []) + ([equations] if equations else []):
        matrix, offset = system(parts)
        if np.isfinite(offset).all() and len(offset):
            step = lsqr(matrix, matrix @ start + offset, atol=1e-15, btol=1e-15, iter_lim=100)[0]
            point = start - step
            yield unpack(point)
            yield unpack(point * (np.abs(point) > _TOLERANCE * np.abs(point).max(initial=0)))


def _middle(matrix: Any, offset: Floats) -> Floats:
    """The centre of the bounds on single entries among A z + b <= 0, or the point nearest zero."""
    matrix.eliminate_zeros()
    (rows,) = (np.diff(matrix.indptr) == 1).nonzero()
    entries, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
    np.maximum.at(lower, entries[slopes < 0], (-offset[rows] / slopes)[slopes < 0])
    np.minimum.at(upper, entries[slopes > 0], (-offset[rows] / slopes)[slopes > 0])
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2
    return np.nan_to_num(np.where(np.isfinite(middle), middle, np.clip(0, lower, upper)))


def _centres(constraints: list[cp.Constraint]) -> Iterator[cp.Expression]:
    """Affine expressions that are zero at the centre of a ball of a norm or of a divergence."""
    for node in nodes(constraints):
        if isinstance(node, cp.rel_entr | cp.kl_div):
            yield node.args[0] - node.args[1]
        elif isinstance(node, adapter.Atom) and not node.is_atom_affine() and node.is_nonneg():
            argument = node.args[0]
            if argument.is_affine() and not argument.is_complex():
                yield argument
