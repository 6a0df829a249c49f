"""Our side of a workload in four phases, each run on what the one before it returned."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import cvxpy as cp

from bench.values import check_value
from bench.workloads import Models
from dsp.convex.methods import compiler_of
from rules.language.casting import MINIMIZER

PHASES = ("build", "rewrite", "matrices", "solve")


def rewrite(problem: Any) -> cp.Problem:
    """The rules up to the final term. Of a saddle point problem, the minimizer's side goes on."""
    side = problem if isinstance(problem, cp.Problem) else problem.game().problem(MINIMIZER)
    compiler_of(side).backend()
    return side


def canonicalize(problem: cp.Problem) -> tuple[Any, ...]:
    return problem, *problem.get_problem_data(cp.CLARABEL, solver_opts={})


def solve(compiled: tuple[Any, ...]) -> float:
    """The solver and the way back from it, without compiling again."""
    problem, data, chain, inverse = compiled
    problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
    return float(problem.value)


def steps(models: Models, dsp: ModuleType) -> dict[str, Callable[[Any], Any]]:
    functions = (lambda _: models.saddle(dsp), rewrite, canonicalize, solve)
    return dict(zip(PHASES, functions, strict=True))


def before(phase: str, models: Models, dsp: ModuleType) -> Any:
    """The input of a phase, from a fresh model, because models cache what they compile."""
    state = None
    for name in PHASES[: PHASES.index(phase)]:
        state = steps(models, dsp)[name](state)
    return state


def checked_value(models: Models, dsp: ModuleType) -> float:
    """The optimal value that the four phases give, which must be the hand-written side's."""
    value = solve(before("solve", models, dsp))
    check_value(value, models.hand().solve(solver=cp.CLARABEL))
    return value
