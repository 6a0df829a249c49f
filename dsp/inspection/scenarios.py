"""Taking in scenarios, and refusing those that would be misread."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.model.inputs import (
    is_reordered,
    labelled_variables,
    labels_of,
    refuse_reordered,
    series_in,
)
from dsp.model.variables import LocalVariable
from dsp.sets.arguments import as_array, squeezed
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.tolerances import INCIDENT
from rules.language.extremum import all_nodes
from rules.sparse.indices import Floats, Ints, groups
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import entry_of


def read_scenarios(scenarios: Any) -> tuple[dict[int, Floats], int]:
    """For each variable's id, a line for each scenario, and their number."""
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise DataError("simulate takes the scenarios as a dict, such as {demand: past_demands}.")
    values = {}
    for variable, given in scenarios.items():
        if not isinstance(variable, LocalVariable):
            raise DataError(
                f"scenarios are values of a LocalVariable, and {describe(variable)} is not one."
            )
        array = _array(given, variable)
        shaped = array.reshape(len(array), *variable.shape)
        values[variable.id] = shaped.transpose(0, *range(variable.ndim, 0, -1)).reshape(
            len(array), -1
        )
        if is_structured(variable):
            _check_structure(variable, values[variable.id])
    counts = [len(lines) for lines in values.values()]
    if len(set(counts)) > 1:
        each = ", ".join(f"{n} of {v.name()}" for v, n in zip(scenarios, counts, strict=True))
        raise DataError(f"each variable needs the same number of scenarios, but there are {each}.")
    return values, counts[0]


def _check_structure(variable: cp.Variable, lines: Floats) -> None:
    """The entries that an attribute makes equal, or zero, are not read one by one."""
    entries, kept = read(variable), np.zeros_like(lines)
    kept[:, entries.rows] = lines[:, entry_of(entries.columns)]
    if (is_off := np.abs(kept - lines).max(axis=1) > INCIDENT * np.abs(lines).max(axis=1)).any():
        raise DataError(
            f"scenario {is_off.argmax()} of {variable.name()} is not symmetric, or not zero, where "
            "the variable is declared to be. Write the expression with a LocalVariable that has "
            "no such attribute, and simulate that."
        )


def _array(given: Any, variable: cp.Variable) -> Floats:
    name = variable.name()
    try:
        array = as_array(given)
        if array.dtype.kind not in "biufO" + "c" * variable.is_complex():
            raise TypeError
        array = array.astype(complex if variable.is_complex() else float, copy=False)
    except (TypeError, ValueError):
        raise DataError(f"the scenarios of {name} must be an array of numbers.") from None
    if not array.ndim or not len(array) or squeezed(array.shape[1:]) != squeezed(variable.shape):
        raise DataError(
            f"the scenarios of {name} must have one of shape {variable.shape} in each row, but "
            f"have the shape {array.shape}. Put a single scenario in a list."
        )
    if not np.isfinite(array).all():
        first = np.argwhere(~np.isfinite(array))[0][0]
        raise DataError(
            f"scenario {first} of {name} holds NaN, inf or a masked entry. Fill it in, or drop it."
        )
    return array


def compare_labels(subject: Any, scenarios: Mapping[Any, Any], component: Any) -> None:
    """Scenarios are read by position, as the data of the set was."""
    rows = [list(each.index) for each in (*scenarios.values(), component) if hasattr(each, "iloc")]
    if any(is_reordered(each, rows[0]) for each in rows):
        raise DataError(
            "the scenarios have the same row labels in different orders. Give them one order with "
            ".loc or .reindex."
        )
    tables = [(v, given) for v, given in scenarios.items() if hasattr(given, "columns")]
    tables += [(v, row) for v, given in scenarios.items() for row in series_in(given)]
    is_tree = isinstance(subject, cp.Expression | cp.Constraint)
    found = all_nodes([subject]) if tables and is_tree else ()
    noted = [node.entry_labels for node in found if hasattr(node, "entry_labels")]
    for variable, table in tables:
        own: list[Any] = [
            each[1:] for each in noted if any(v is variable for v in labelled_variables(each[0]))
        ]
        for labels in own or [None]:
            refuse_reordered(variable, labels_of(table), "the table of scenarios", labels)


def by_component(component: Any, count: int) -> dict[int | None, Ints]:
    """The scenarios of each component."""
    if component is None:
        return {None: np.arange(count)}
    numbers = as_array(component)
    if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (count,)):
        raise DataError(f"component must be a whole number, or one for each of {count} scenarios.")
    if numbers.ndim and (numbers < 0).any():
        raise DataError(
            f"scenario {(numbers < 0).argmax()} has a negative component, which pandas uses for a "
            "missing category. Number the components from 0."
        )
    return dict(groups(np.broadcast_to(numbers, count)).items())
