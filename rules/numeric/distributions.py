"""A worst distribution, and whether a set has any distribution."""

import contextlib

import cvxpy as cp
import numpy as np

from rules.analysis.ambiguity import Ambiguity, Known, NotAttained, Plan, Replicas
from rules.analysis.counterparts import InRealParts, Values
from rules.analysis.maxima import convex_pieces, opened, split_rows
from rules.analysis.priced_rows import NO_DISTRIBUTION
from rules.analysis.stacks import Stacker
from rules.analysis.worst_case import counterpart_of, is_disciplined
from rules.backend.program import Program
from rules.backend.solving import Backend
from rules.backend.verdict import SOLVED
from rules.base import adapter
from rules.base.data import declared_domain
from rules.base.errors import DisciplineError, DSPError, EmptySetError, ValuesNeeded
from rules.base.text import describe, listed
from rules.base.trees import Node, Substitution, dense, evaluate
from rules.language.divergence import at_edges
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import Expectation, Mixture, Samples, without_means
from rules.numeric.evaluation import best_response, probe_values, with_parameters
from rules.numeric.feasibility import feasible_point
from rules.shapes.lattices import is_whole
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import Floats, Ints
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import Probe, entry_of, owner_of, serial_of
from rules.sparse.writer import Writer

# A point with less weight than this is none of a distribution's, whatever it adds to the value.
_LEAST_WEIGHT, _TOLERANCE = 1e-6, 1e-5


def worst_distribution(extremum: Extremum, values: Values) -> tuple[dict[int, Floats], Floats]:
    """The points of each random variable, by id and one on a line, and their weights."""
    if at_edges(all_nodes([extremum])):
        return worst_distribution(with_parameters(extremum), values)
    try:
        plan = getattr(counterpart_of(extremum), "plan", None)
    except ValuesNeeded:
        return worst_distribution(with_parameters(extremum), values)
    if isinstance(plan, InRealParts):
        points, weights = worst_distribution(plan.worst, plan.form.extended(values))
        for variable in extremum.local_variables:
            with contextlib.suppress(KeyError):  # it is not random
                points[variable.id] = plan.form.joined(variable, lambda v: points[v.id])
        return points, weights
    if not isinstance(plan, Plan | Known):
        raise DisciplineError(
            f"{describe(extremum)} has no expectation, so it has a worst point and no worst "
            "distribution."
        )
    try:
        return plan.at(values) if isinstance(plan, Known) else _from_duals(plan, values)
    except NotAttained:
        raise DSPError(
            f"the worst case of {describe(extremum)} is not attained: distributions approach it "
            "by moving "
            "less and less weight further and further out. Bound the support to get one that "
            "attains it."
        ) from None


def _from_duals(plan: Plan, values: Values) -> tuple[dict[int, Floats], Floats]:
    """Each piece of each component gives a point, whose weight is the dual of its row."""
    source, copies = plan.copies.source(), plan.copies
    known = Substitution.of({key: cp.Constant(value) for key, value in values.items()})
    rows, owners = opened(read(plan.rows), copies.local).collected(), np.arange(plan.rows.size)
    while found := convex_pieces(rows, copies.local):
        rows, owners = split_rows(rows, owners, found)
        rows = opened(rows, copies.local).collected()
    t, kept, value = cp.Variable(plan.rows.size), np.arange(rows.size), None
    cost = cp.Minimize(cp.sum(known(plan.value(t))))
    for _ in range(4):  # without the pieces that have next to no weight
        worst = source.over(known(Writer([])(rows.take(kept).pruned())), probed=True)
        worst.is_reformulated = not is_disciplined(worst)
        program = Program(cost, [bound := worst <= t[owners[kept]]])
        result = Backend(program).solve_accurately(1e-7)
        if result.status not in SOLVED:
            break
        value = result.value if value is None else value
        if abs(result.value - value) > _TOLERANCE * max(
            abs(value), result.size
        ) and not _is_bounded(copies):
            break
        prices = np.ravel(result.solution.dual_vars[bound.id])
        if (light := prices < prices.sum() * _LEAST_WEIGHT / len(kept)).any():
            kept = kept[~light]
        elif worst.is_reformulated:
            return _at_worst_points(copies, worst, owners[kept], prices / prices.sum())
        else:
            probes = probe_values(program, result) or []
            return _at_moments(copies, probes, owners[kept], prices), prices / prices.sum()
    raise NotAttained


def _is_bounded(copies: Replicas) -> bool:
    """Whether plain bounds hold the user's random variables, so that no weight can escape."""
    lifts = ("is_lift", "is_standardized")
    own = [
        copies.joint[v.id]
        for v in copies.ambiguity.random
        if not any(hasattr(v, tag) for tag in lifts)
    ]
    bounds = Uncertainty.of(with_parameters(copies.source())).bounds
    return all(np.isfinite(bounds.of(read(variable).columns)).all() for variable in own)


def _at_moments(
    copies: Replicas, probes: list[tuple[Probe, Floats]], owners: Ints, prices: Floats
) -> dict[int, Floats]:
    """A row's probes are its point times its price. An entry that it does not use may be any."""
    points, spare = {}, None
    for v in copies.variables:
        joint, own = copies.joint[v.id], np.full((len(owners), v.size), np.nan)
        for probe, moments in probes:
            component, entry = np.divmod(entry_of(probe.targets), v.size)
            mine = (owner_of(probe.targets) == serial_of(joint)) & (component == owners[probe.rows])
            own[probe.rows[mine], entry[mine]] = moments[mine] / prices[probe.rows[mine]]
        if np.isnan(own).any():
            spare = spare or feasible_point(copies.source())
            own = np.where(np.isnan(own), spare[joint.id].reshape(-1, v.size)[owners], own)
        points[v.id] = own
    return points


def _at_worst_points(
    copies: Replicas, worst: Extremum, owners: Ints, weights: Floats
) -> tuple[dict[int, Floats], Floats]:
    """Where nothing is priced, each component sits at its own worst point."""
    if worst.args:
        raise DSPError(NO_DISTRIBUTION)
    worst.probed = False
    response, each = best_response(worst, {}), np.arange(len(owners))
    points = {
        v.id: response.point(copies.joint[v.id]).reshape(len(owners), -1, v.size)[each, owners]
        for v in copies.variables
    }
    return points, weights


def check_distributions(extremum: Extremum) -> None:
    """Raise unless some distribution meets the set.

    A component's support and moments are convex, so one that has a distribution has one of a
    single point. Only moments that the components share, and whole variables, take more than that.
    """
    extremum = with_parameters(extremum)
    ambiguity = Ambiguity(extremum.payoff, extremum)
    ball, plain = ambiguity.components, [*ambiguity.support, *ambiguity.bounds]
    shared = [] if ball is not None else ambiguity.moments
    if isinstance(ball, Mixture) and _has_a_point_each(ambiguity, ball):
        return
    for part in getattr(ball, "parts", [[]]):
        constraints = [*plain, *map(without_means, [*shared, *part])]
        feasible_point(Extremum.of_set(constraints, extremum.local_variables))
    if any(map(is_whole, ambiguity.random)):
        if ambiguity.whole_fault is not None:  # no mean is taken, so no price can switch a row off
            return
    elif ball is None or (isinstance(ball, Mixture) and not ambiguity.moments):
        return
    if _holds_its_samples(ambiguity):
        return
    nothing = extremum.over(Expectation(0 * cp.sum(ambiguity.random[0])))
    nothing.is_reformulated, nothing.is_exact = True, False
    if Backend(Program(cp.Minimize(nothing), [])).solve_accurately().status not in SOLVED:
        raise EmptySetError(
            f"the set of {listed(ambiguity.random, describe)} is empty: no distribution meets "
            f"{listed(extremum.constraints, describe)}. Relax the set."
        )


def _has_a_point_each(ambiguity: Ambiguity, mixture: Mixture) -> bool:
    """Whether one point for each component meets the set, which is one search for all of them."""
    if ambiguity.steady or any(map(is_whole, ambiguity.random)):
        return False
    copies, weights = Replicas(ambiguity), dense(mixture.weights.value)
    copies.add_each([[*map(without_means, part)] for part in mixture.parts])

    def mean(node: Node) -> Node | None:
        if not isinstance(node, Expectation):
            return None
        each = copies.stack(without_means(node)) * weights.repeat(node.size)
        total = each.scatter(np.arange(each.size) % node.size, node.size)
        return cp.reshape(copies.stack.written(total), node.shape, order="F")

    try:
        feasible_point(copies.source().narrowed(map(Substitution(mean), ambiguity.moments)))
    except EmptySetError:
        return False
    return True


def _holds_its_samples(ambiguity: Ambiguity) -> bool:
    ball = ambiguity.components
    if (
        not isinstance(ball, Samples)
        or len(ambiguity.moments) > (ball.p < np.inf)
        or not ball.radius.value >= 0
    ):
        return False
    if not isinstance(ball.z, cp.Variable) or len(ambiguity.random) > 1 + (ball.p < np.inf):
        return False
    samples = dense(ball.samples.value)
    if is_whole(ball.z) and (samples % 1).any():
        return False
    stacker = Stacker([ball.z], read(ball.z).columns, samples)
    bounds = [*ambiguity.support, *declared_domain(ball.z)]
    return not is_structured(ball.z) and all(
        isinstance(c, adapter.Inequality)
        and (evaluate(stacker.written(stacker(c.expr)), {}) <= 0).all()
        for c in bounds
    )
