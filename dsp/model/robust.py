"""Constraints that must hold for every value of some local variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, overload

import cvxpy as cp
import numpy as np

from dsp.model.inputs import as_constraints
from dsp.model.responses import CheckedExtremum
from dsp.model.scope import DEPENDENT_SET
from dsp.model.variables import LocalVariable
from rewrite import normalize
from rules.analysis.ambiguity import Ambiguity
from rules.base import adapter, registry
from rules.base.errors import DataError, DisciplineError, LocalVariableError, warn
from rules.base.text import Speller, describe, spell, text
from rules.base.trees import nodes, variables_of
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation, Probability, means
from rules.sparse.indices import Floats
from rules.terms.functions import Excess, Verbatim


class _WorstRows(CheckedExtremum):
    def _binds(self, variable: LocalVariable, constraints: list[cp.Constraint]) -> bool:
        """Whether to range over a variable that is in none of the constraints, and is only added.

        With no bound at all, such a variable would make the rows impossible, so it is left to an
        enclosing set.
        """
        return not constraints or any(variable.attributes.values())

    def _warn(self, real: Extremum) -> None:
        super()._warn(real)
        constrained = {variable.id for variable in variables_of(self.constraints)}
        for variable in self.local_variables:
            if variable.id not in constrained and not any(variable.attributes.values()):
                warn(
                    f"for_all ranges over every value of {variable.name()}, which is in none of "
                    f"its set's constraints. Put {variable.name()} in the set; if it is meant to "
                    f"be free, add `{variable.name()} <= np.inf`."
                )


class ForAll(adapter.Inequality):
    """The constraint that `for_all` returns: the worst case of each entry of lhs - rhs is <= 0.

    For an equality, the entries of the difference are followed by their negatives.
    """

    def __init__(self, worst: cp.Expression, source: cp.Constraint) -> None:
        self.source = source
        self.is_equality = isinstance(source, adapter.Equality | cp.Zero)
        super().__init__(worst, cp.Constant(np.zeros(worst.shape)))

    @property
    def expr(self) -> cp.Expression:
        return self.args[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.expr.shape if self.is_equality else self.args[0].shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def residual(self) -> Floats | None:
        """By how much each entry fails in its worst case."""
        worst = self.args[0].value
        return None if worst is None else np.maximum(self._sides(worst).max(axis=0), 0)

    def _sides(self, entries: Any) -> Floats:
        """The entries with a first axis that runs over the one or two directions."""
        sides = np.reshape(entries, (*self.shape, 1 + self.is_equality), order="F")
        return np.moveaxis(sides, -1, 0)

    def save_dual_value(self, value: Any) -> None:
        sides = self._sides(value)
        adapter.store(self.dual_variables[0], sides[0] - sides[1] if self.is_equality else sides[0])

    def worst_case(self, variable: LocalVariable) -> Floats | None:
        """For each entry, the value of a local variable that is worst at the current decisions.

        Parameters
        ----------
        variable : LocalVariable
            A variable that this constraint ranges over.

        Returns
        -------
        numpy.ndarray or None
            Of shape ``self.shape + variable.shape``, with NaN for an entry that has no finite
            worst case. None while a decision or a Parameter has no value.

        Examples
        --------
        >>> x, u = cp.Variable(2), dsp.LocalVariable()
        >>> rows = dsp.for_all(u * x <= 10, dsp.sets.box(u, 2, 5))
        >>> x.value = np.array([1.0, -1.0])
        >>> print(rows.worst_case(u).round(2))
        [5. 2.]
        """
        worst = self.args[0]
        if (points := worst.worst_points(variable)) is None:
            return None
        if self.is_equality:
            above, below = np.split(np.asarray(worst.response().value), 2)
            points = np.where((above >= below)[:, None], *np.split(points, 2))
        return points.reshape(self.shape + variable.shape, order="F")

    def distribution(self, variable: LocalVariable) -> tuple[Floats, Floats] | None:
        """A distribution that is worst at the current decisions, for a constraint with one entry.

        Parameters
        ----------
        variable : LocalVariable
            A variable that this constraint takes an expectation over.

        Returns
        -------
        points, weights : numpy.ndarray
            The variable's values along the first axis, and the probability of each. The result
            is None while a decision or a Parameter has no value.

        Examples
        --------
        >>> z = dsp.LocalVariable()
        >>> known = [z >= 0, z <= 4, dsp.expectation(z) == 1]
        >>> limit = dsp.for_all(dsp.expectation(cp.pos(z - 2)) <= 1, known)
        >>> points, weights = limit.distribution(z)
        >>> print(f"{points.max():.2f} {weights[points.argmax()]:.2f}")
        4.00 0.25
        """
        return self.args[0].distribution(variable)

    def name(self) -> str:
        return text(self)

    def format_labeled(self) -> str:
        return self.name() if self.label is None else f"{self.label}: {self.name()}"

    def copy(
        self, args: list[cp.Expression] | None = None, id_objects: Any = None
    ) -> cp.Constraint:
        worst = (args or self.args)[0]
        return ForAll(worst, self.source) if isinstance(worst, Extremum) else worst <= 0


@spell.case
def _spell_for_all(node: ForAll, speller: Speller) -> str:
    return f"for_all({speller(node.source)}, [{speller.listed(node.expr.constraints)}])"


@overload
def for_all(
    constraint: Sequence[cp.Constraint],
    set_constraints: Iterable[cp.Constraint] | None = None,
    *,
    exact: bool = True,
    pieces: int | None = None,
) -> list[ForAll]: ...
@overload
def for_all(
    constraint: cp.Constraint,
    set_constraints: Iterable[cp.Constraint] | None = None,
    *,
    exact: bool = True,
    pieces: int | None = None,
) -> ForAll: ...


def for_all(
    constraint: cp.Constraint | Sequence[cp.Constraint],
    set_constraints: Iterable[cp.Constraint] | None = None,
    *,
    exact: bool = True,
    pieces: int | None = None,
) -> ForAll | list[ForAll]:
    """A robust constraint: `constraint` must hold for every value of its local variables in a set.

    For ``f(x, u) <= 0`` it says that the largest value of each entry of f, over the u in the set,
    is at most zero. Each entry has its own worst case. The local variables and the set may be
    used again in other calls.

    Parameters
    ----------
    constraint : Constraint or list of Constraint
        Made with ``<=``, ``>=``, ``==``, ``>>``, ``<<`` or `cp.SOC`, from decisions and local
        variables. The two may be multiplied, as in ``u @ x <= 1``; docs/robust.md has the forms.
    set_constraints : list of Constraint, optional
        The set, in local variables only. `dsp.sets` has ready-made ones.
    exact : bool, default True
        If False, a constraint that has no exact convex form is replaced by a stricter one, where
        it would otherwise be refused.
    pieces : int, optional
        The most pieces or vertices that one entry may be split into, in place of `set_limits`.

    Returns
    -------
    Constraint or list of Constraint
        For a `cp.Problem`; a list gives a list. After a solve, each has `dual_value`,
        `violation()` and `worst_case(u)`.

    Examples
    --------
    Each unit weighs 1, give or take a half, and the load must never exceed 3.

    >>> units, error = cp.Variable(), dsp.LocalVariable()
    >>> safe = dsp.for_all((1 + error) * units <= 3, [cp.abs(error) <= 0.5])
    >>> print(f"{cp.Problem(cp.Maximize(units), [safe]).solve():.2f} {safe.worst_case(error):.2f}")
    2.00 0.50
    """
    if isinstance(constraint, ForAll):
        outer = as_constraints(set_constraints, "for_all")
        _refuse_as_random(constraint, outer)
        both = [*constraint.expr.constraints, *outer]
        pieces = constraint.expr.pieces if pieces is None else pieces
        return for_all(
            constraint.source, both, exact=exact and constraint.expr.is_exact, pieces=pieces
        )
    if _is_swapped(constraint, set_constraints):
        raise LocalVariableError(
            "the set of for_all holds a decision, and its constraint holds none. If the arguments "
            "are the wrong way round, write dsp.for_all(constraint, the_set). " + DEPENDENT_SET
        )
    if isinstance(constraint, list | tuple):
        the_set = as_constraints(set_constraints, "for_all")
        listed: Sequence[cp.Constraint] = constraint
        return [for_all(each, the_set, exact=exact, pieces=pieces) for each in listed]
    excess = normalize(Excess(constraint), registry.current())
    if not isinstance(excess, Verbatim):
        raise DataError(
            f"for_all takes constraints made with <=, >=, ==, >>, << or cp.SOC, not the "
            f"{type(constraint).__name__} {describe(constraint)}."
        )
    worst = _WorstRows(excess.expression, set_constraints, True, "for_all", exact, pieces)
    if not worst.borrowed and (fault := worst.fault()):
        raise DisciplineError(f"for_all cannot take {describe(constraint)}: {fault.message}")
    result = ForAll(worst, constraint)
    if (label := getattr(constraint, "label", None)) is not None:
        result.label = label
    return result


def _refuse_as_random(inner: ForAll, outer: list[cp.Constraint]) -> None:
    """Joining two sets would make a plain set's variable random, where it is under a mean."""
    events = [n for n in nodes([inner.source]) if isinstance(n, Expectation | Probability)]
    if not events:
        return
    own, local = inner.expr.constraints, variables_of([*outer, *inner.expr.constraints, *events])
    local = [variable for variable in local if isinstance(variable, LocalVariable)]

    def random(function: cp.Expression, constraints: list[cp.Constraint]) -> set[int]:
        found = Ambiguity(function, Extremum.of_set(constraints, local))
        return {variable.id for variable in found.random}

    under = Expectation(cp.hstack([cp.sum(event.args[0]) for event in events]))
    averaged = {v.id for v in variables_of([under, *means(own)])} & {
        v.id for v in variables_of(own)
    }
    taken = random(under, [*own, *outer]) - random(cp.Constant(0), outer) - averaged
    for variable in (v for v in variables_of(outer) if v.id in taken):
        raise LocalVariableError(
            f"{variable.name()} is averaged over in the inner for_all, so the outer one "
            "cannot hold it at one value. Where its set has few points or vertices, write the "
            "inner for_all for each. With both sets in one for_all it is random, which is safe but "
            "may be conservative."
        )


def _is_swapped(first: Any, second: Any) -> bool:
    """Whether the first holds local variables alone, and the second a decision."""
    kinds = []
    for argument in (first, second):
        items = argument if isinstance(argument, list | tuple) else [argument]
        if not all(isinstance(item, cp.Constraint) for item in items):
            return False
        kinds.append({isinstance(v, LocalVariable) for v in variables_of(items)})
        if kinds[0] != {True}:
            return False
    return False in kinds[1]
