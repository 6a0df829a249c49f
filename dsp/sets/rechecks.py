"""The checks on a set's data that go on after it is made: of Parameters, and of labels."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import cvxpy as cp

from dsp.model.inputs import entry_axis, note_labels, series_in
from rules.base.errors import DataError
from rules.base.trees import dense, evaluate
from rules.language.requirements import Requirement

Signature = ParamSpec("Signature")


def labelled(
    make: Callable[Signature, list[cp.Constraint]],
) -> Callable[Signature, list[cp.Constraint]]:
    """The set keeps the labels of its pandas data, to be compared with those of other sets."""

    @functools.wraps(make)
    def noting(*args: Signature.args, **options: Signature.kwargs) -> list[cp.Constraint]:
        constraints = make(*args, **options)
        given: tuple[Any, ...] = (*args, *options.values())
        for each in given[1:] if constraints else ():
            argument = next(iter(series_in(each)), each)
            if hasattr(argument, "reindex") and len(entry_axis(argument)) == given[0].size:
                note_labels(constraints[0], given[0], entry_axis(argument), make.__name__)
            if hasattr(each, "reindex") and len(each) == getattr(constraints[0], "number", None):
                constraints[0].component_labels = list(each.index)
        return constraints

    return noting


def rechecked(
    make: Callable[Signature, list[cp.Constraint]],
) -> Callable[Signature, list[cp.Constraint]]:
    """Before each solve, the set is made once more with numbers for its Parameters."""

    @functools.wraps(make)
    def checked(*args: Signature.args, **options: Signature.kwargs) -> list[cp.Constraint]:
        constraints = make(*args, **options)
        if data := [each for each in (*args, *options.values()) if _is_symbolic(each)]:
            Requirement(data, functools.partial(_with_numbers, public, args, options)).put_on(
                constraints
            )
        return constraints

    public = labelled(checked)  # which pickles by its name
    return public


def _is_symbolic(argument: Any) -> bool:
    return (
        isinstance(argument, cp.Expression)
        and argument.is_constant()
        and bool(argument.parameters())
    )


def _with_numbers(make: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> None:
    def number(argument: Any) -> Any:
        return dense(evaluate(argument, {})) if _is_symbolic(argument) else argument

    try:
        make(*map(number, args), **{name: number(value) for name, value in options.items()})
    except DataError as error:
        names = {
            p.name(): None
            for a in (*args, *options.values())
            if _is_symbolic(a)
            for p in a.parameters()
        }
        raise DataError(f"{error} That is at the current value of {', '.join(names)}.") from None
