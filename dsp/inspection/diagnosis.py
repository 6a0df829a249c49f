"""Why a problem has no solution."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.convex.compilation import Contents
from dsp.convex.methods import compiler_of
from dsp.inspection.entries import Rows, conflicting_entries
from dsp.inspection.missing_bounds import witnesses_of
from dsp.inspection.trials import Trials, fewest
from dsp.inspection.witnesses import Witnesses
from dsp.model.variables import LocalVariable
from dsp.saddle.problem import SaddlePointProblem
from rules.analysis.finiteness import domain_of
from rules.analysis.worst_case import counterpart_of
from rules.backend.verdict import SOLVED
from rules.base.errors import DataError, LocalVariableError, warn
from rules.base.text import describe, listed, shorten, text
from rules.base.trees import holds_dsp, nodes, variables_of
from rules.language.extremum import Extremum
from rules.numeric.evaluation import with_parameters
from rules.shapes.lattices import is_whole
from rules.sparse.indices import Floats, Ints

_WIDTH, _MOST_POINTS = 160, 8
_ANY = "any number"
# Ways to ask for a finite objective. Its domain comes before a bound, which a large value upsets.
Finite = list[list[cp.Constraint]]


def diagnose(
    problem: cp.Problem | SaddlePointProblem, *, solver: str | None = None, **options: Any
) -> "Conflict | None":
    """Find out why a problem is infeasible. The problem and its variables stay as they are.

    Parameters
    ----------
    problem : cvxpy.Problem or SaddlePointProblem
        It need not have been solved, and may have integer decisions.
    solver : str, optional
        The solver for the trials. By default Clarabel, or CVXPY's choice for integer decisions.
        Whether a linear program is infeasible is decided by SciPy's HiGHS in any case.
    **options
        Options for that solver.

    Returns
    -------
    Conflict or None
        None if the problem is feasible. Otherwise print the result, or read its `constraints`
        and its `scenarios(u)`.

    Examples
    --------
    >>> stock, demand = cp.Variable(name="stock"), dsp.LocalVariable(name="demand")
    >>> enough = dsp.for_all(demand <= stock, dsp.sets.box(demand, 8, 12))
    >>> conflict = dsp.diagnose(cp.Problem(cp.Minimize(stock), [stock >= 0, enough, stock <= 11]))
    >>> len(conflict.constraints), conflict.scenarios(demand).round(3)
    (2, array([12.]))
    """
    contents, finite = _checked(problem)
    contents.check_values()
    contents.check_sets()
    constraints, trials = (
        list({id(c): c for c in problem.constraints}.values()),
        Trials(solver, options, contents.idle_slopes()),
    )
    # A variable's attributes hold in every trial that has the variable.
    stated = [*_attributes_alone(problem), *constraints]
    trials.task = f"looking for a conflict among {len(stated):,} constraints"
    if not (candidates := _conflicting(problem, stated, finite, trials)):
        return None
    needed = fewest(candidates, trials.conflict)
    if not trials.surely_conflict(needed):
        if trials.surely_conflict(candidates):
            needed = fewest(candidates, trials.surely_conflict)
        else:
            warn("The solver is not sure that these constraints conflict. Try another solver=.")
    trials.task = f"{len(needed)} constraints conflict; looking for their entries"
    rows = conflicting_entries(needed, trials)
    trials.task = f"{len(needed)} constraints conflict; looking for scenarios"
    return Conflict(problem, rows, witnesses_of(rows, trials))


def _conflicting(
    problem: Any, constraints: list[cp.Constraint], finite: Finite, trials: Trials
) -> list[cp.Constraint]:
    """The constraints that conflict, with a list of `finite` if it takes that; or none."""
    status = trials.solve(constraints)[1].status if constraints else cp.OPTIMAL
    is_integer = any(map(is_whole, problem.variables()))
    if status == cp.OPTIMAL and not any(finite) and is_integer:
        return []
    exact = trials.exact_status(constraints) if constraints else None
    if exact == cp.INFEASIBLE:
        return constraints
    status = cp.OPTIMAL if exact == cp.OPTIMAL else status
    is_plain = isinstance(problem, cp.Problem)
    # Without its objective, or with a bound on it, a problem with large values is badly scaled.
    own = trials.status(problem.objective, problem.constraints) if is_plain else None
    if own == cp.OPTIMAL or (status in SOLVED and own == cp.UNBOUNDED):
        if status not in SOLVED:
            warn(
                "diagnose found no conflict, since the problem solves. But without its objective "
                "the solver calls it infeasible, so check the solution. Large numbers, or an "
                "offset such as Unix time, are the usual cause."
            )
        return []
    if status not in SOLVED:
        return constraints
    for more in filter(None, finite):
        if (status := trials.solve([*constraints, *more])[1].status) not in SOLVED:
            return [*constraints, *more]
    if status != cp.OPTIMAL or own not in (None, *SOLVED, cp.UNBOUNDED_INACCURATE):
        warn(
            "diagnose found no conflict, but the solver is not sure that the problem is feasible. "
            "It may fail by very little, or only in the limit, as a logarithm does at zero or over "
            "a set without bounds. Try another solver=."
        )
    return []


def _checked(problem: Any) -> tuple[Contents, Finite]:
    """The contents of a problem that keeps the rules, and that its objective is finite."""
    if isinstance(problem, SaddlePointProblem):
        game = problem.game()
        domains = (domain_of([game.payoff], own) for own in game.variables.values())
        return game.contents, [[constraint for domain in domains for constraint in domain]]
    if not isinstance(problem, cp.Problem):
        raise DataError(f"diagnose takes a problem, not {describe(problem)}.")
    if not holds_dsp([problem.objective, *problem.constraints]) and not problem.is_dcp():
        _refuse_nonconvex(problem)
    objective, level = problem.objective.expr, cp.Variable(name="objective")
    finite = (
        objective <= level if isinstance(problem.objective, cp.Minimize) else level <= objective
    )
    may_be_infinite = holds_dsp(objective) or not objective.is_qpwa()
    contents = compiler_of(problem).contents
    return contents, [domain_of([objective], objective.variables()), [finite]] * may_be_infinite


def _refuse_nonconvex(problem: cp.Problem) -> None:
    """A geometric or quasiconvex program solves, so its fault is not that it breaks the rules."""
    if problem.is_dgp() or problem.is_dqcp():
        culprit = next((c for c in problem.constraints if not c.is_dcp()), None)
        raise DataError(
            "diagnose takes problems that solve without gp=True or qcp=True. "
            + (
                "Pass cp.Problem(cp.Minimize(0), problem.constraints)."
                if culprit is None
                else f"Write {describe(culprit)} in convex form, such as in logarithms."
            )
        )


def _attributes_alone(problem: cp.Problem | SaddlePointProblem) -> list[cp.Constraint]:
    """Constraints that only bring in variables whose bounds may leave them no value."""
    return [
        cp.sum(v) <= cp.Variable(name=_ANY)
        for v in variables_of([problem.objective.expr, *problem.constraints])
        if v.is_real() and v.attributes["bounds"]
    ]


def _is_safe_bound(extremum: Extremum) -> bool:
    """Whether a rule has made use of exact=False."""
    counterpart = None if extremum.is_exact else counterpart_of(with_parameters(extremum))
    return counterpart is not None and not counterpart.is_exact


class Conflict:
    """Some constraints of a problem that cannot hold together. Printing it explains them.

    Attributes
    ----------
    constraints : list of Constraint
        The problem's own, in its order. Without any one of them the others can hold. The
        attributes of the variables, such as `nonneg` and `integer`, are always in force, and so
        is the need for a finite objective.
    """

    def __init__(self, problem: Any, rows: list[Rows], witnesses: Witnesses) -> None:
        self._places = {id(c): k for k, c in reversed(list(enumerate(problem.constraints, 1)))}
        self._rows, self._objective = rows, problem.objective
        self._points, self._unbounded = _merged(witnesses.points), witnesses.unbounded
        self._ranges = witnesses.ranges
        self._extrema = [n for n in nodes(r.constraint for r in rows) if isinstance(n, Extremum)]
        self._may_be_safe = not self._points and any(map(_is_safe_bound, self._extrema))
        self.constraints = [each.constraint for each in rows if id(each.constraint) in self._places]

    def scenarios(self, variable: LocalVariable) -> Floats:
        """A few points of the sets at which the constraints already conflict.

        Parameters
        ----------
        variable : LocalVariable
            A variable that the constraints range over.

        Returns
        -------
        numpy.ndarray
            The variable's value in each scenario, along the first axis. It has no rows if the
            conflict does not hang on the variable, or if no few points show it.

        Examples
        --------
        No one order equals both the least demand and the largest.

        >>> order, demand = cp.Variable(), dsp.LocalVariable()
        >>> met = dsp.for_all(order == demand, dsp.sets.box(demand, 8, 12))
        >>> conflict = dsp.diagnose(cp.Problem(cp.Minimize(order), [met]))
        >>> print(np.sort(conflict.scenarios(demand)).round(2))
        [ 8. 12.]
        """
        if not isinstance(variable, LocalVariable):
            raise LocalVariableError(f"{describe(variable)} is not a local variable.")
        known = [point[variable.id] for point in self._points if variable.id in point]
        values = [point.get(variable.id, known[0]) for point in self._points] if known else []
        return np.reshape(values, (len(values), *variable.shape))

    def __str__(self) -> str:
        return "\n".join([*self._what(), *self._attributes(), *self._bounds(), *self._where()])

    __repr__ = __str__

    def _what(self) -> Iterator[str]:
        added = (row.constraint for row in self._rows if id(row.constraint) not in self._places)
        has_objective = any(all(v.name() != _ANY for v in c.variables()) for c in added)
        if len(self.constraints) + has_objective > 1:
            yield "These cannot hold together. Without any one of them, the others can."
        else:
            yield "This cannot hold."
        for constraint, entries in self._rows:
            if (place := self._places.get(id(constraint))) is None:
                continue
            label = getattr(constraint, "label", None)
            title = f"constraint {place}" + (f" ({label})" if label else "")
            yield f"  {title}{_entries(constraint, entries)}: {shorten(text(constraint), _WIDTH)}"
        if has_objective:
            yield f"  a finite objective: {shorten(text(self._objective), _WIDTH)}"

    def _attributes(self) -> Iterator[str]:
        found = []
        for variable in variables_of(each.constraint for each in self._rows):
            if names := [name for name, value in variable.attributes.items() if value]:
                found.append(f"{variable.name()} ({', '.join(names)})")
        if found:
            yield f"Attributes are in force too: {listed(found, str)}."

    def _bounds(self) -> Iterator[str]:
        for side, word in ((-1, "lower"), (1, "upper")):
            names = [
                variable.name() + _index(entry, variable.shape)
                for (_, entry, own), variable in self._unbounded.items()
                if own == side
            ]
            if names:
                lacking = listed(names, str)
                yield f"A worst case is infinite: the set has no {word} bound on {lacking}."

    def _where(self) -> Iterator[str]:
        if not self._points:
            if self._may_be_safe:
                yield "No scenarios show it, so the safe bound of exact=False may be the cause."
            return
        count, used = len(self._points), variables_of(each.payoff for each in self._extrema)
        yield (
            "One scenario is enough to show it:"
            if count == 1
            else f"{count} scenarios are enough to show it:"
        )
        for point in self._points[:_MOST_POINTS]:
            yield "  " + "; ".join(
                f"{v.name()} = {_numbers(point[v.id], self._ranges[v.id])}"
                for v in used
                if v.id in point
            )
        if count > _MOST_POINTS:
            yield f"  and {count - _MOST_POINTS} more, which .scenarios gives"


def _merged(points: list[dict[int, Floats]]) -> list[dict[int, Floats]]:
    """Values of different local variables make one scenario."""
    found: list[dict[int, Floats]] = []
    for point in points:
        if (free := next((each for each in found if not each.keys() & point), None)) is None:
            found.append(dict(point))
        else:
            free.update(point)
    return found


def _entries(constraint: cp.Constraint, entries: Ints | None) -> str:
    own = [] if entries is None else np.unique(entries % constraint.size).tolist()
    if len(own) in (0, constraint.size):
        return ""
    places = [_index(entry, constraint.shape) for entry in own]
    shown = ", ".join(places if len(own) <= 24 else [*places[:24], f"and {len(own) - 24} more"])
    return f", {'entry' if len(own) == 1 else 'entries'} {shown}"


def _index(entry: int, shape: tuple[int, ...]) -> str:
    return str([*map(int, np.unravel_index(entry, shape, order="F"))]) if shape else ""


def _numbers(value: Floats, ranges: Floats) -> str:
    """Each entry with the digits that place it within its range, and no noise about zero."""

    def shown(number: Any, span: float) -> str:
        span = span if span > 1e-12 * abs(number) else 1e-5 * abs(number)
        number = 0.0 if abs(number) <= 1e-7 * min(span, 1) else number
        forms = [f"{number + 0.0:.{digits}g}" for digits in range(6, 16)]
        return next((s for s in forms if abs(complex(s) - number) <= 1e-4 * span), forms[-1])

    entries = np.vectorize(shown, otypes=[object])(value, ranges)
    line = np.array2string(entries, 10**6, separator=", ", threshold=48, formatter={"all": str})
    return " ".join(line.split())
