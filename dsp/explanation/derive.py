"""Running the rules with a trace, for anything that `explain` takes."""

from typing import Any

import cvxpy as cp

from dsp.convex.compilation import Contents, problem_fault
from dsp.explanation.explanation import Explanation
from dsp.model.scope import check_scope
from dsp.saddle.problem import MinimizeMaximize, SaddlePointProblem
from rewrite import Trace, normalize
from rules.analysis.pending import Scenarios
from rules.backend.program import Program
from rules.base import registry
from rules.base.data import check_parameters
from rules.base.errors import DataError, DSPError, ValuesNeeded
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import Node, Substitution, variables_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Fault, Role
from rules.language.extremum import Extremum, all_nodes
from rules.language.roles import roles_of
from rules.sparse.symbols import serial_of
from rules.terms.functions import Payoff, Use


@Generic
def derive(subject: Any) -> Explanation:
    """The explanation of a model, or of a part of one."""
    raise DataError(
        f"explain takes a problem, an expression or a constraint, not {describe(subject)}."
    )


@derive.case
def _problem(problem: cp.Problem) -> Explanation:
    return _convex(problem.objective, problem.constraints)


@derive.case
def _objective(objective: cp.Minimize | cp.Maximize) -> Explanation:
    return _convex(objective, [])


@derive.case
def _constraint(constraint: cp.Constraint) -> Explanation:
    return _convex(cp.Minimize(0), [constraint])


@derive.case
def _saddle_objective(objective: MinimizeMaximize) -> Explanation:
    return derive(objective.expr)


@derive.case
def _saddle_point(problem: SaddlePointProblem) -> Explanation:
    roots = [problem.objective.expr, *problem.constraints]
    result = Explanation(
        roots, [*problem.casting().roles.values(), *_local_roles(roots, True)], True
    )
    try:
        side = problem.game().side(MINIMIZER)
    except DSPError as error:
        return result.failed(Fault(str(error), error.node))
    return _compiled(result, side.objective, list(side.constraints), side.contents.by_value())


def _convex(objective: Node, constraints: list[cp.Constraint]) -> Explanation:
    roots = [objective, *constraints]
    decisions = [Role(v, MINIMIZER, "") for v in variables_of(roots)]
    result = Explanation(roots, [*decisions, *_local_roles(roots, False)])
    try:
        check_scope(roots)
    except DSPError as error:
        return result.failed(Fault(str(error), error.node))
    if fault := problem_fault(objective, constraints):
        return result.failed(fault)
    return _compiled(result, objective, constraints, Contents(roots).by_value())


@derive.case
def _expression(expression: cp.Expression) -> Explanation:
    casting = roles_of(expression)
    is_game = not expression.is_dcp()
    decisions = [Role(v, MINIMIZER, "") for v in expression.variables()]
    roles = [
        *(casting.roles.values() if is_game else decisions),
        *_local_roles([expression], is_game),
    ]
    result = Explanation([expression], roles, is_game)
    if casting.fault:
        return result.failed(casting.fault)
    if expression.size == 1 and expression.is_dcp():
        objective = (cp.Minimize if expression.is_convex() else cp.Maximize)(expression)
        return _compiled(result, objective, [], Contents([expression]).by_value())
    trace, use = Trace(), Use(frozenset(map(serial_of, casting.of(MAXIMIZER))))
    try:
        start = Payoff(expression, use)
        normalize(start, registry.current(), trace=trace)
    except ValuesNeeded:
        check_parameters(expression.parameters())
        values = {p.id: cp.Constant(p.value) for p in expression.parameters()}
        trace, start = Trace(), Payoff(Substitution.of(values)(expression), use)
        normalize(start, registry.current(), trace=trace)
    return result.derived(start, trace, None)


def _compiled(
    result: Explanation,
    objective: Node,
    constraints: list[cp.Constraint],
    fixed: list[cp.Parameter],
) -> Explanation:
    trace = Trace()
    with Scenarios().in_force():  # where vertices are generated, this is the first round
        program = Program(objective, constraints, trace=trace, fixed=fixed)
    return result.derived(program.term, trace, program)


def _local_roles(roots: list[Node], is_game: bool) -> list[Role]:
    return [
        Role(
            v,
            MAXIMIZER if node.maximizes or not is_game else MINIMIZER,
            f"it is a local variable of {node.title}",
        )
        for node in all_nodes(roots)
        if isinstance(node, Extremum)
        for v in node.local_variables
    ]
