"""Saddle point problems: the objective, and the problem with its roles."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import cvxpy as cp

from dsp.convex.compilation import refuse_nan, refuse_options
from dsp.model.inputs import as_constraints, refuse_finite_sets, refuse_nonconvex
from dsp.model.scope import check_scope, refuse_sharing
from dsp.model.variables import LocalVariable
from dsp.saddle.game import Game
from dsp.saddle.solving import Outcome, solve_game
from rewrite import RuleSet
from rules.base import adapter, registry
from rules.base.cache import Cache
from rules.base.data import ExpressionLike, as_expression
from rules.base.errors import DataError, DSPError
from rules.base.text import describe
from rules.base.trees import nodes, parameters_of, variables_of
from rules.language.casting import MAXIMIZER, MINIMIZER, Casting, Tie
from rules.language.roles import BOTH_ROLES, analyze, constraint_fault

Variables: TypeAlias = Iterable[cp.Variable] | cp.Variable | None


class MinimizeMaximize:
    """The objective of a `SaddlePointProblem`: one player minimizes it, and the other maximizes.

    Parameters
    ----------
    expr : Expression
        A scalar that is convex in the minimizer's variables and concave in the maximizer's. Add
        and scale saddle atoms, such as `inner`, and ordinary convex or concave expressions.

    Examples
    --------
    >>> x, y = cp.Variable(), cp.Variable()
    >>> objective = dsp.MinimizeMaximize(cp.square(x - 1) - cp.square(y - 2) + 5)
    >>> print(f"{dsp.SaddlePointProblem(objective).solve():.1f} {x.value:.1f} {y.value:.1f}")
    5.0 1.0 2.0
    """

    is_saddle_objective = True

    def __init__(self, expr: ExpressionLike) -> None:
        self.expr = as_expression(expr, "MinimizeMaximize")
        if self.expr.size != 1:
            raise DataError(
                f"MinimizeMaximize takes a scalar, but {describe(self.expr)} has the shape "
                f"{self.expr.shape}. Sum its entries."
            )

    @property
    def value(self) -> float | None:
        """The function at the current values of its variables; None while one has no value."""
        value = self.expr.value
        return None if value is None else float(value.sum() if hasattr(value, "sum") else value)

    def is_dsp(self) -> bool:
        """Whether the rules show the function convex in some variables and concave in the rest."""
        return self.expr.is_dsp()

    def variables(self) -> list[cp.Variable]:
        """The variables of both players in the function."""
        return list(self.expr.variables())

    def parameters(self) -> list[cp.Parameter]:
        """The Parameters in the function."""
        return list(self.expr.parameters())

    def __str__(self) -> str:
        return f"minimize maximize {self.expr}"


class SaddlePointProblem(adapter.Portable):
    """A game between two players: one minimizes f(x, y) over x, and the other maximizes it over y.

    A solution is a saddle point (x*, y*), at which neither player gains by moving alone:
    f(x*, y) <= f(x*, y*) <= f(x, y*) for all feasible x and y. Both x and y are `cp.Variable`s.

    Parameters
    ----------
    objective : MinimizeMaximize
    constraints : list of Constraint, optional
        Each is DCP, and holds one player's variables only.
    cvx_vars, ccv_vars : list of Variable, optional
        Variables to minimize over, and to maximize over. List only those whose role the objective
        and the constraints leave open, such as one that is only added to f.
    minimization_vars, maximization_vars : list of Variable, optional
        Other names for `cvx_vars` and `ccv_vars`.

    Examples
    --------
    A matrix game, in which each player picks a probability for each of two moves.

    >>> x, y = cp.Variable(2), cp.Variable(2)
    >>> payment = dsp.inner(x, np.array([[1, 2], [3, 1]]) @ y)
    >>> mixed = dsp.sets.simplex(x) + dsp.sets.simplex(y)
    >>> game = dsp.SaddlePointProblem(dsp.MinimizeMaximize(payment), mixed)
    >>> print(f"{game.solve():.2f}", x.value.round(2), y.value.round(2))
    1.67 [0.67 0.33] [0.33 0.67]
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
        """The objective that the problem was made with."""
        return self._objective

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The constraints of both players, as a new list."""
        return list(self._constraints)

    @property
    def value(self) -> float | None:
        """The value of the game in the last solve; None before the first."""
        return self._outcome.value

    @property
    def status(self) -> str | None:
        """The status of the last solve, such as "optimal" or "infeasible"; None before any."""
        return self._outcome.status

    @property
    def gap(self) -> float | None:
        """How far apart the two estimates of the value were that the last solve compared.

        They are the minimizer's optimal value, and either the objective at the saddle point or,
        after two solves, the maximizer's optimal value. `solve` accepts a gap by its `eps`.
        """
        return self._outcome.gap

    @property
    def solver_stats(self) -> adapter.SolverStats | None:
        """CVXPY's statistics for the minimizer's problem."""
        return self._outcome.solver_stats

    @property
    def compilation_time(self) -> float | None:
        """Seconds that the last solve spent in rewriting and in CVXPY."""
        return self._outcome.compilation_time

    @property
    def x_prob(self) -> cp.Problem:
        """The minimizer's problem in plain CVXPY: minimize, over x, the largest f(x, y) over y."""
        return self.game().side(MINIMIZER).plain()

    @property
    def y_prob(self) -> cp.Problem:
        """The maximizer's problem in plain CVXPY: minimize, over y, the largest -f(x, y) over x.

        Its optimal value is the negative of the game's.
        """
        return self.game().side(MAXIMIZER).plain()

    def variables(self) -> list[cp.Variable]:
        """The variables of both players."""
        if "variables" not in self._cache:
            self._cache["variables"] = variables_of([self._objective, *self._constraints])
        return list(self._cache["variables"])

    def parameters(self) -> list[cp.Parameter]:
        """The Parameters in the objective and the constraints."""
        return parameters_of([self._objective.expr, *self._constraints])

    def convex_variables(self) -> list[cp.Variable]:
        """The variables that are minimized over."""
        return self.casting().of(MINIMIZER)

    def concave_variables(self) -> list[cp.Variable]:
        """The variables that are maximized over."""
        return self.casting().of(MAXIMIZER)

    def affine_variables(self) -> list[cp.Variable]:
        """The variables whose role is open. List each in `cvx_vars` or `ccv_vars` to solve."""
        return [
            variable for variable in self.variables() if variable.id not in self.casting().roles
        ]

    def is_dsp(self) -> bool:
        """Whether the problem keeps the rules, and each variable has a role."""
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
            roots = [self._objective.expr, *self._constraints]
            if any(isinstance(variable, LocalVariable) for variable in self.variables()):
                check_scope(roots)
            refuse_sharing(nodes(roots))
            refuse_finite_sets(self._constraints, "a saddle point problem")
            for variable in self.variables():
                refuse_nonconvex(variable, "in a saddle point problem, the variable")
            if fault := self.casting().fault:
                refuse_nan([self._objective.expr, *self._constraints])
                raise fault.error()
            self._cache["game"] = Game(self._objective.expr, self._constraints, self.casting())
        return self._cache["game"]

    def get_problem_data(self, solver: str, *args: Any, **options: Any) -> tuple[Any, Any, Any]:
        """What a solver is given for the minimizer's problem.

        Parameters
        ----------
        solver : str
            The name of the solver, such as `cp.CLARABEL`.
        *args, **options
            As for `cp.Problem.get_problem_data`.

        Returns
        -------
        tuple
            The data, the solving chain and the inverse data, as from a `cp.Problem`.
        """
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
        """Find a saddle point, check it, and give both players' variables their values.

        Parameters
        ----------
        solver : str, optional
            The name of a solver of CVXPY's. By default Clarabel.
        eps : float, default 1e-4
            The tolerance of the check, relative to the size of the objective.
        two_solves : bool, default False
            Solve each player's problem, and compare their values. By default the second is
            solved only if the point from the first fails the check.
        rules : rewrite.RuleSet, optional
            The rules to rewrite with. By default `rules.current()`.
        **options
            Passed to CVXPY's `solve`, such as ``verbose=True``.

        Returns
        -------
        float
            The value of the game. It is infinite if a player has no feasible point or wins
            without bound; `status` and a warning then say which.

        Raises
        ------
        DSPError
            If the problem breaks the rules, or the two players' values do not meet.

        Examples
        --------
        >>> x, y = cp.Variable(), cp.Variable()
        >>> objective = dsp.MinimizeMaximize(dsp.inner(x, y))
        >>> game = dsp.SaddlePointProblem(objective, [x >= 2, y >= 1, y <= 3])
        >>> print(f"{game.solve():.1f} {x.value:.1f} {y.value:.1f}", game.status)
        6.0 2.0 3.0 optimal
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
