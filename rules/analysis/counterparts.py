"""What a worst case becomes, and the ways back from that to its worst points."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rewrite import Step
from rules.analysis.ambiguity import Known, Plan
from rules.analysis.real_parts import RealForm
from rules.base.generic import Generic
from rules.language.extremum import Extremum, value_at
from rules.sparse.indices import Floats
from rules.terms.formula import Formula

Values = Mapping[int, Any]  # those of the decisions, by id
# At given decisions, a DSP function with the same worst points, row by row.
Locate = Callable[[Values], cp.Expression]


class WorstPoints(NamedTuple):
    """The worst values of a random variable in rows without an expectation, one on each line."""

    at: Callable[[Values, cp.Variable], Floats]


class InRealParts(NamedTuple):
    """The supremum that stands for one with complex numbers."""

    worst: Extremum
    form: RealForm


# How a worst case is read where no function can locate it.
Reading = Plan | Known | WorstPoints | InRealParts


class Counterpart(Formula):
    """The least of a convex `expression` over new `variables` that meet some `constraints`."""

    expression: cp.Expression
    constraints: tuple[cp.Constraint, ...] = ()
    variables: tuple[cp.Variable, ...] = ()
    locate: Locate | None = None  # without it, worst points are searched for
    is_exact: bool = True
    plan: Reading | None = None
    steps: tuple[Step, ...] = ()  # the firings that led to it
    # Where it is the largest function at some points: a variable's value at each, for `explain`.
    points: Callable[[cp.Variable], Floats] | None = None


def with_reformulations(steps: list[Step]) -> list[Step]:
    """A derivation with the steps that led to each counterpart put before its first use."""
    seen, found = {id(step) for step in steps}, []
    for step in steps:
        earlier = step.before.steps if isinstance(step.before, Counterpart) else ()
        found += [*[each for each in earlier if id(each) not in seen], step]
        seen.update(map(id, earlier))
    return found


def values_of(extremum: Extremum, values: Values) -> Floats:
    return np.ravel(value_at(extremum, values), order="F")


# These take solves, so their methods are added above the back end.


@Generic
def active(extremum: cp.Expression, values: Values) -> cp.Expression:
    """A DSP function that has the worst points of an extremum at given decisions, row by row."""
    raise NotImplementedError


@Generic
def points_at(extremum: cp.Expression, values: Values, variables: list[cp.Variable]) -> Floats:
    """A line for each entry of an extremum, with the worst values of some variables in turn."""
    raise NotImplementedError


@Generic
def into_domain_at(expression: cp.Expression, values: Values) -> cp.Expression:
    """An expression with numbers for its variables, nudged into its domain."""
    raise NotImplementedError
