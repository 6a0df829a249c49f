"""Second stages, as a modeller writes them."""

from collections.abc import Iterable

import cvxpy as cp

from dsp.model.inputs import as_constraints
from dsp.model.variables import LocalVariable
from rules.analysis.biaffine import curvature_in
from rules.analysis.real_parts import holds_complex
from rules.base import adapter
from rules.base.errors import DataError, DisciplineError
from rules.base.text import describe
from rules.base.trees import (
    Node,
    Substitution,
    nodes,
    optimized_inside,
    unique,
    variables_of,
)
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen
from rules.language.recourse import Recourse, stages_in


def recourse(
    objective: cp.Minimize | cp.Maximize,
    constraints: Iterable[cp.Constraint],
    variables: cp.Variable | Iterable[cp.Variable],
) -> cp.Expression:
    """The optimal value of a second stage, which is decided after the uncertainty is seen.

    It is a function of the decisions and the local variables in it: convex for `cp.Minimize`,
    concave for `cp.Maximize`, and infinite where the stage has no solution. Once those have
    values, reading its `value` solves the stage and fills in `variables`.

    Parameters
    ----------
    objective : cvxpy.Minimize or cvxpy.Maximize
    constraints : list of Constraint
        They may hold decisions, local variables, their products, and Parameters.
    variables : list of Variable
        What the stage decides. They stand nowhere else in the problem.

    Returns
    -------
    Expression
        A scalar, for `saddle_max`, `saddle_min`, `for_all` or `expectation`.

    Examples
    --------
    Stock costs 1 now, and what is short costs 3 later.

    >>> stock, demand, rush = cp.Variable(), dsp.LocalVariable(), cp.Variable(nonneg=True)
    >>> later = dsp.recourse(cp.Minimize(3 * rush), [stock + rush >= demand], [rush])
    >>> worst = dsp.saddle_max(later, dsp.sets.box(demand, 8, 12))
    >>> print(f"{cp.Problem(cp.Minimize(stock + worst), [stock <= 10]).solve():.1f}")
    16.0
    """
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise DataError(
            f"recourse takes cp.Minimize(...) or cp.Maximize(...) first, not {describe(objective)}."
        )
    own = (
        list(variables)
        if isinstance(variables, Iterable) and not isinstance(variables, cp.Expression)
        else [variables]
    )
    for variable in own:
        if not isinstance(variable, cp.Variable) or isinstance(variable, LocalVariable):
            raise DataError(
                f"the variables of recourse are whole cp.Variables, and {describe(variable)} is "
                "not one."
            )
    value, maximizes = objective.expr, isinstance(objective, cp.Maximize)
    value = cp.reshape(value, (), order="F") if value.shape else value
    stage = Recourse(value, as_constraints(constraints, "recourse"), unique(own), maximizes)
    if reason := _obstacle(stage.parts):
        raise DisciplineError(f"recourse cannot take {reason}")
    with adapter.parameters_as_constants():
        _check_convexity(stage)
    for variable in own:
        variable.is_second_stage = True  # so its value belongs to one scenario
    return stage


def _obstacle(parts: list[Node]) -> str | None:
    for node in nodes(parts):
        if isinstance(node, Chosen):
            return "a decision rule made with per=. Leave per= out, or decide that in the stage."
        if isinstance(node, adapter.ForeignAtom | adapter.PartialProblem | cp.FiniteSet):
            return f"{describe(node)}. A second stage is a plain CVXPY problem."
    return (
        "complex numbers. State their real and imaginary parts." if holds_complex(parts) else None
    )


def _check_convexity(stage: Recourse) -> None:
    """Raise unless, at given uncertainty, a stage is convex in its variables and the decisions."""
    kept = [*stage.own, *[v for v in stage.args if not isinstance(v, LocalVariable)]]
    objective = (cp.Maximize if stage.maximizes else cp.Minimize)(stage.objective)
    for part in (objective, *stage.constraints):
        if not curvature_in(part, kept).is_dcp():
            raise DisciplineError(
                f"in recourse, {describe(part)} is not convex in the stage's variables and the "
                "decisions together. Only a local variable or a Parameter may multiply those."
            )


def with_stages(function: cp.Expression) -> tuple[cp.Expression, list[Recourse]]:
    """A function with each `partial_optimize` of local variables as a stage, and all its stages."""

    def replace(node: Node) -> Node | None:
        if not isinstance(node, adapter.PartialProblem):
            return node if isinstance(node, Extremum | Recourse) else None
        problem, inside = node.args[0], optimized_inside([node])
        parts = [problem.objective.expr, *problem.constraints]
        if _obstacle(parts) or not any(isinstance(v, LocalVariable) for v in node.dont_opt_vars):
            return node
        own = [variable for variable in variables_of(parts) if variable.id in inside]
        return recourse(problem.objective, problem.constraints, own)

    kinds = set(map(type, nodes([function])))
    if adapter.PartialProblem in kinds:
        function = Substitution(replace)(function)
    return function, stages_in([function]) if kinds & {adapter.PartialProblem, Recourse} else []
