"""Saddle point problems: the objective, and the problem with its roles."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import cvxpy as cp

from dsp.convex.compilation import refuse_nan, refuse_options
from dsp.model.inputs import as_constraints, refuse_finite_sets, refuse_nonconvex
from dsp.model.scope import check_scope
from dsp.model.variables import LocalVariable
from dsp.saddle.game import Game
from dsp.saddle.solving import Outcome, solve_game
from rewrite import RuleSet
from rules.base import adapter, registry
from rules.base.cache import Cache
from rules.base.data import as_expression
from rules.base.errors import DataError, DSPError
from rules.base.text import describe
from rules.base.trees import parameters_of, variables_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting, Tie
from rules.language.roles import BOTH_ROLES, analyze, constraint_fault

Variables: TypeAlias = Iterable[cp.Variable] | cp.Variable | None


class MinimizeMaximize:
    """The objective of a saddle point problem: a scalar saddle function."""

    is_saddle_objective = True

    def __init__(self, expr: Any) -> None:
        self.expr = as_expression(expr, "MinimizeMaximize")
        if self.expr.size != 1:
            raise DataError(
                f"MinimizeMaximize takes a scalar, but {describe(self.expr)} has the shape "
                f"{self.expr.shape}. Sum its entries."
            )

    @property
    def value(self) -> float | None:
        value = self.expr.value
        return None if value is None else float(value.sum() if hasattr(value, "sum") else value)

    def is_dsp(self) -> bool:
        return self.expr.is_dsp()

    def variables(self) -> list[cp.Variable]:
        return list(self.expr.variables())

    def parameters(self) -> list[cp.Parameter]:
        return list(self.expr.parameters())

    def __str__(self) -> str:
        return f"minimize maximize {self.expr}"


class SaddlePointProblem(adapter.Portable):
    """Find x and y that are best responses to each other.

    `cvx_vars` are minimized and `ccv_vars` maximized. List only those whose role the objective and
    the constraints leave open. `minimization_vars` and `maximization_vars` mean the same.
    """

    def __init__(
        self,
        objective: MinimizeMaximize,
        constraints: Iterable[cp.Constraint] | None = None,
        cvx_vars: Variables = None,
        ccv_vars: Variables = None,
        *,
        minimization_vars: Variables = None,
        maximization_vars: Variables = None,
    ) -> None:
        if not isinstance(objective, MinimizeMaximize):
            raise DataError(
                f"SaddlePointProblem takes dsp.MinimizeMaximize(f), not {describe(objective)}."
            )
        self._objective = objective
        self._constraints = as_constraints(constraints, "SaddlePointProblem")
        self._minimized = _listed(cvx_vars) + _listed(minimization_vars)
        self._maximized = _listed(ccv_vars) + _listed(maximization_vars)
        self._outcome, self._cache = Outcome(), Cache()

    @property
    def objective(self) -> MinimizeMaximize:
        return self._objective

    @property
    def constraints(self) -> list[cp.Constraint]:
        return list(self._constraints)

    @property
    def value(self) -> float | None:
        return self._outcome.value

    @property
    def status(self) -> str | None:
        return self._outcome.status

    @property
    def gap(self) -> float | None:
        """The distance between the two bounds of the certificate."""
        return self._outcome.gap

    @property
    def solver_stats(self) -> Any:
        """CVXPY's statistics for the minimizer's problem."""
        return self._outcome.solver_stats

    @property
    def compilation_time(self) -> float | None:
        """Seconds that the last solve spent in rewriting and in CVXPY."""
        return self._outcome.compilation_time

    @property
    def x_prob(self) -> cp.Problem:
        """The minimizer's plain problem, with the maximizer dualized."""
        return self.game().side(MINIMIZER).plain()

    @property
    def y_prob(self) -> cp.Problem:
        """The maximizer's plain problem. It minimizes the negated function."""
        return self.game().side(MAXIMIZER).plain()

    def variables(self) -> list[cp.Variable]:
        if "variables" not in self._cache:
            self._cache["variables"] = variables_of([self._objective, *self._constraints])
        return list(self._cache["variables"])

    def parameters(self) -> list[cp.Parameter]:
        return parameters_of([self._objective.expr, *self._constraints])

    def convex_variables(self) -> list[cp.Variable]:
        return self.casting().of(MINIMIZER)

    def concave_variables(self) -> list[cp.Variable]:
        return self.casting().of(MAXIMIZER)

    def affine_variables(self) -> list[cp.Variable]:
        """The variables whose role is open."""
        return [
            variable for variable in self.variables() if variable.id not in self.casting().roles
        ]

    def is_dsp(self) -> bool:
        try:
            self.game()
        except DSPError:
            return False
        return True

    def casting(self) -> Casting:
        """Each variable's role, with the reason."""
        if "casting" not in self._cache:
            casting = Casting(BOTH_ROLES)
            present = {variable.id for variable in self.variables()}
            for listed, player, name in (
                (self._minimized, MINIMIZER, "cvx"),
                (self._maximized, MAXIMIZER, "ccv"),
            ):
                casting.give(
                    [v for v in listed if v.id in present], player, f"it is listed in {name}_vars"
                )
            analyze(self._objective.expr, casting)
            for constraint in self._constraints:
                casting.ties.append(Tie(constraint.variables(), [], constraint))
            casting.settle()
            for fault in filter(None, map(constraint_fault, self._constraints)):
                casting.refuse(*fault)
            if undecided := [v for v in self.variables() if v.id not in casting.roles]:
                names = ", ".join(variable.name() for variable in undecided)
                casting.refuse(
                    f"the role of {names} is open: the objective is affine in it, or has a factor "
                    "of unknown sign, and no constraint ties it to a player. List it in cvx_vars "
                    "to minimize over it, or in ccv_vars to maximize.",
                    undecided[0],
                )
            self._cache["casting"] = casting
        return self._cache["casting"]

    def game(self) -> Game:
        """The problem split between the players. Raises if it is not DSP."""
        if "game" not in self._cache:
            if any(isinstance(variable, LocalVariable) for variable in self.variables()):
                check_scope([self._objective.expr, *self._constraints])
            refuse_finite_sets(self._constraints, "a saddle point problem")
            for variable in self.variables():
                refuse_nonconvex(variable, "in a saddle point problem, the variable")
            if fault := self.casting().fault:
                refuse_nan([self._objective.expr, *self._constraints])
                raise fault.error()
            self._cache["game"] = Game(self._objective.expr, self._constraints, self.casting())
        return self._cache["game"]

    def get_problem_data(self, solver: Any, *args: Any, **options: Any) -> tuple[Any, Any, Any]:
        """What the solver is given for the minimizer's problem, as from a `cp.Problem`."""
        return self.game().problem(MINIMIZER).get_problem_data(solver, *args, **options)

    def solve(
        self,
        solver: str | None = None,
        eps: float = 1e-4,
        *,
        two_solves: bool = False,
        rules: RuleSet | None = None,
        **options: Any,
    ) -> float:
        """Solve for both players and return the value. Other options go to CVXPY's `solve`.

        `eps` is the tolerance of the certificate, relative to the scale of the payoff. With
        `two_solves`, each player's problem is solved and their values are compared.
        """
        if not eps > 0:
            raise DataError(f"eps must be positive, not {eps}.")
        refuse_options(options)
        if options.get("requires_grad"):
            raise DataError(
                "a saddle point problem has no derivatives. For those of the minimizer, pass "
                "requires_grad=True to the solve of its x_prob."
            )
        if solver is not None or "solver_path" not in options:
            options["solver"] = cp.CLARABEL if solver is None else solver
        with registry.using(rules):
            self._outcome = solve_game(self.game(), eps, two_solves, options)
        return self._outcome.value  # type: ignore[return-value]

    def __str__(self) -> str:
        lines = [str(constraint) for constraint in self._constraints]
        return str(self._objective) + (
            "\nsubject to " + "\n           ".join(lines) if lines else ""
        )


def _listed(variables: Variables) -> list[cp.Variable]:
    single = isinstance(variables, cp.Expression)
    listed: list[Any] = [] if variables is None else [variables] if single else list(variables)
    for item in listed:
        if not isinstance(item, cp.Variable):
            raise DataError(f"roles are given to whole variables, and {describe(item)} is not one.")
    return listed
