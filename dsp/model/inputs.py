"""Taking in constraints and variables, and refusing those that have no dual."""

from collections.abc import Hashable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.variables import LocalVariable
from rules.base import adapter
from rules.base.errors import DataError, DSPError, warn
from rules.base.text import describe
from rules.base.trees import fingerprint, holds_dsp, nodes, parameters_of, variables_of
from rules.language.randomness import Probability, has_distributions
from rules.language.recourse import stages_in

MASK = "the mask of adaptive"
_NOT_CONVEX = ("boolean", "integer", "complex", "imag", "hermitian")


def as_constraints(constraints: Any, owner: str) -> list[cp.Constraint]:
    """A list of constraints, from one constraint or from any iterable of them."""
    if constraints is None or isinstance(constraints, cp.Constraint):
        return [] if constraints is None else [constraints]
    if isinstance(constraints, cp.Expression) or not isinstance(constraints, Iterable):
        raise DataError(f"{owner} takes a list of constraints, not {describe(constraints)}.")
    listed = []
    for item in constraints:
        if isinstance(item, bool | np.bool_):
            item = cp.Constant(0) <= cp.Constant(0 if item else -1)
        if not isinstance(item, cp.Constraint):
            raise DataError(
                f"{owner} takes a list of constraints, but one item is the {type(item).__name__} "
                f"{describe(item)}. Join lists of constraints with +."
            )
        listed.append(item)
    return listed


def refuse_nonconvex(variable: cp.Variable, kind: str) -> None:
    for attribute in _NOT_CONVEX:
        if variable.attributes[attribute] is not False and variable.attributes[attribute]:
            remedy = (
                "Relax it to an interval"
                if attribute in _NOT_CONVEX[:2]
                else "Use two real variables"
            )
            if not isinstance(variable, LocalVariable):
                remedy += ", or keep it in a cp.Problem with saddle_max or saddle_min"
            raise DSPError(
                f"{kind} {variable.name()} is {attribute}, and duality needs real, continuous "
                f"variables. {remedy}."
            ).at(variable)


def refuse_finite_sets(constraints: list[cp.Constraint], owner: str) -> None:
    for stage in stages_in(constraints) if holds_dsp(constraints, "is_stage") else ():
        if stage.is_whole:
            raise DSPError(f"the set of {owner} cannot hold the integers of {describe(stage)}.")
    for constraint in constraints:
        if isinstance(constraint, cp.FiniteSet):
            raise DSPError(
                f"{owner} cannot take {describe(constraint)}: a FiniteSet is not convex, and has "
                "no dual. Relax it to an interval, or to dsp.sets.convex_hull of the points."
            ).at(constraint)


def refuse_probabilities(constraints: list[cp.Constraint], owner: str) -> None:
    for constraint in (c for c in constraints if has_distributions([c])):
        if any(isinstance(node, Probability) for node in nodes([constraint])):
            raise DSPError(
                f"the set of {owner} cannot hold the probability in {describe(constraint)}. State "
                "it as a sets.mixture with one component where the event holds and one where it "
                "need not, with those probabilities as the weights."
            ).at(constraint)


def warn_of_nominal_parameters(
    function: cp.Expression, constraints: list[cp.Constraint], owner: str
) -> None:
    """A set that bounds a Parameter of the function was probably meant to range over it."""
    bounded = parameters_of([c for c in constraints if not variables_of([c])])
    used = {parameter.id for parameter in parameters_of([function])} if bounded else set()
    for parameter in (p for p in bounded if p.id in used):
        warn(
            f"{owner} does not range over the Parameter {parameter.name()}, which keeps its one "
            "value. To guard against all that the set allows, make it a dsp.LocalVariable."
        )


def note_labels(constraint: cp.Constraint, subject: Any, labels: Any, function: str) -> None:
    """Keep the labels that pandas data gave the entries of a variable, for `compare_labels`."""
    if subject.size in subject.shape and not hasattr(labels, "start"):
        constraint.entry_labels = subject, list(labels), function
        start = 0
        for part in subject.args if isinstance(subject, adapter.Hstack) else [subject]:
            own, start = (list(labels)[start : start + part.size], function), start + part.size
            for variable in labelled_variables(part):
                refuse_reordered(variable, variable.last_mask, MASK, own)
                variable.last_labels = own


def is_reordered(labels: Iterable[Any], known: Iterable[Any]) -> bool:
    """Whether two lists have the same labels in different orders."""
    labels, known = list(labels), list(known)
    return labels != known and set(labels) == set(known)


def series_in(data: Any) -> list[Any]:
    """The items of a list that are pandas Series."""
    items = data if isinstance(data, list | tuple) else ()
    return [item for item in items if hasattr(item, "reindex") and item.ndim == 1]


def labelled_variables(subject: cp.Expression) -> list[LocalVariable]:
    """The variables whose entries are those of a set's subject, such as u for (u - mean) / 2."""
    found = variables_of([subject])
    return [v for v in found if isinstance(v, LocalVariable) and v.size == subject.size]


def entry_axis(data: Any) -> Any:
    """The labels of the entries in pandas data: its columns, unless it has only one."""
    return data.axes[0 if data.shape[-1] == 1 else -1]


def labels_of(data: Any, start: int = 0) -> tuple[list[Any], int] | None:
    """The labels of pandas data, with the place at which a variable's own begin."""
    return (list(entry_axis(data)), start) if hasattr(data, "reindex") else None


def refuse_reordered(
    variable: LocalVariable,
    given: tuple[list[Any], int] | None,
    what: str,
    noted: tuple[list[Any], str] | None = None,
) -> None:
    """Raise if some `labels_of` data have those of a variable's set in other places."""
    known, function = noted or variable.last_labels or ([], "")
    labels, start = given or (known, 0)
    if labels[start : start + len(known)] != known and set(known) <= set(labels):
        raise DataError(
            f"{what} has the labels of {variable.name()} in another order than sets.{function} "
            "had, and data is read by position. Give them one order with .loc or .reindex."
        )


def compare_labels(constraints: list[cp.Constraint]) -> None:
    """Data is read by position, which goes wrong where two parts of a set order it differently."""
    parts = [c for each in constraints for part in getattr(each, "parts", ()) for c in part]
    first: dict[Hashable, tuple[list[Any], str]] = {}
    for constraint in (c for c in (*constraints, *parts) if hasattr(c, "entry_labels")):
        variable, labels, function = constraint.entry_labels
        known, other = first.setdefault(fingerprint(variable), (labels, function))
        if is_reordered(labels, known):
            raise DataError(
                f"sets.{other} and sets.{function} have the labels of {variable.name()} in two "
                "orders, and data is read by position. Give them one order with .loc or .reindex."
            )
