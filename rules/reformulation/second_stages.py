"""Worst cases of second stages, where a copy for each vertex would be too many or not enough."""

import cvxpy as cp

from rewrite import Term, normalize, rule
from rules.analysis.biaffine import curvature_in
from rules.analysis.counterparts import Values
from rules.analysis.dependence import dependence
from rules.analysis.pending import Pending, worst_vertex
from rules.analysis.stacks import Stacker
from rules.analysis.worst_case import WorstCase
from rules.base import registry
from rules.base.text import describe
from rules.base.trees import Node, Substitution, variables_of
from rules.language.extremum import symbolic_bounds
from rules.language.recourse import Recourse, stages_in
from rules.shapes.descriptions import described
from rules.shapes.lattices import is_whole
from rules.shapes.polytopes import Polytope
from rules.shapes.uncertainty import Projection
from rules.sparse.affine import Affine
from rules.sparse.indices import distinct
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, owner_of, serial_of
from rules.sparse.writer import Writer
from rules.terms.functions import Excess, Verbatim

# Unless `pieces` says otherwise, vertices are listed while they are few or their copies are small.
_FEW, _MOST_VARIABLES = 8, 1000


@rule
def generate_vertices(term: WorstCase, function: cp.Expression, shape: Polytope) -> Term | None:
    """sup f over a polytope  ->  the largest f at the vertices that the solve will generate

    It needs one row with a second stage in it, f convex and piecewise linear in u and convex in
    the decisions, and a bounded polytope with too many vertices to list.
    """
    if function.size > 1 or not _uncertain_stages(term) or not term.is_convex_in(term.moving):
        return None
    decisions = [v for v in variables_of([function]) if serial_of(v) not in term.local]
    size = sum(variable.size for stage in _uncertain_stages(term) for variable in stage.own)
    most = term.source.pieces or min(term.most_pieces, max(_FEW, _MOST_VARIABLES // max(size, 1)))
    if not term.is_convex_in(decisions) or not isinstance(shape.listing(most), str):
        return None
    if not all(_is_linear(curvature_in(s.expression, term.moving)) for s in term.uncertain):
        return term.decline("Vertices are generated only for a second stage that is linear.")
    if (polytope := described(shape, Projection(term.uncertainty, term.columns).system)) is None:
        return None
    point, copies = cp.Variable(len(term.columns), name="point"), {}
    for variable in term.moving:
        (own,) = (owner_of(term.columns) == serial_of(variable)).nonzero()
        copies[variable] = read(point).take(own).scatter(entry_of(term.columns[own]), variable.size)
    stacker = Stacker.of(1, copies)
    pending = Pending(cp.sum(stacker.written(stacker(function))), point, polytope, term.names)

    def locate(values: Values) -> cp.Expression:
        return term.pinned(worst_vertex(pending, values)[1][None])

    return term.to(pending, locate=locate)


def _is_linear(function: cp.Expression) -> bool:
    """Whether a function is piecewise linear. CVXPY denies that of some atoms of constants."""

    def folded(node: Node) -> Node | None:
        if isinstance(node, Recourse):
            objective, *constraints = map(fold, node.parts)
            return Recourse(objective, constraints, node.own, node.maximizes)
        if isinstance(node, cp.Expression) and node.is_constant() and not node.is_pwl():
            return cp.Parameter(node.shape, nonneg=node.is_nonneg())
        return None

    fold = Substitution(folded)
    return fold(function).is_pwl()


@rule
def affine_recourse(term: WorstCase) -> Term | None:
    """sup (min_y f over S + g)  ->  inf sup (f + g) over affine y(u) that meet S on the whole set

    It needs one row, and stages without integers. It is a safe bound, and is not exact.
    """
    if not (stages := _uncertain_stages(term)):
        return None
    if whole := [v for stage in stages for v in stage.own if is_whole(v)]:
        return term.decline(
            f"The second stage has the integer variable {whole[0].name()}, so it is exact only "
            "over a list of points: a sets.mixture of them, or integer local variables."
        )
    if not term.is_convex_in(term.moving):
        return term.decline(
            f"{describe(stages[0])} is not convex in {term.names}, or has the wrong sign. A worst "
            "case maximizes a cost or minimizes a profit, and the uncertainty may not multiply "
            "the stage's own variables, except over a sets.mixture of points."
        )
    term.decline("A second stage is exact over a bounded polytope, or over points.")
    if term.is_exact or term.entries.size > 1:
        return None
    entries, bounds = term.entries, []
    for symbol in (s for s in term.uncertain if isinstance(s.expression, Recourse)):
        stage = symbol.expression
        rules = [_affine_rule(term, stage, variable) for variable in stage.own]
        objective, *constraints = stage.restated(rules)
        given = Substitution.of({v.id: rule_ for v, rule_ in zip(stage.own, rules, strict=True)})
        constraints += [given(c) for v in stage.own for c in (*v.domain, *symbolic_bounds(v))]
        for constraint in constraints:
            excess = normalize(Excess(constraint), registry.current())
            if (
                worst := term.worst(excess.expression) if isinstance(excess, Verbatim) else None
            ) is None:
                return None
            bounds.append(worst <= 0)
        entries = entries.substitute(symbol, read(objective))
    worst = term.worst(Writer([])(entries)) if entries is not term.entries else None
    return None if worst is None else term.to(worst, bounds, exact=False)


def _affine_rule(term: WorstCase, stage: Recourse, variable: cp.Variable) -> cp.Expression:
    """Entries that an attribute makes equal or zero stay so."""
    columns, name = distinct(dependence(stage, term.local)[1])[0], variable.name()
    seen = Writer([])(Affine.entries(columns, term.uncertainty.symbols))
    slopes = cp.Variable((variable.size, len(columns)), name=f"{name}_slopes")
    free, entries = (
        read(cp.Variable(variable.size, name=f"{name}_base") + slopes @ seen),
        read(variable),
    )
    tied = free.take(entry_of(entries.columns)).scatter(entries.rows, variable.size)
    return cp.reshape(Writer([])(tied), variable.shape, order="F")


def _uncertain_stages(term: WorstCase) -> list[Recourse]:
    found = stages_in([term.function])
    return [stage for stage in found if not term.local.isdisjoint(map(serial_of, stage.args))]
