"""Holding the values of Parameters to the checks that numbers meet."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import cvxpy as cp

from rules.base.errors import DataError
from rules.base.trees import dense, evaluate
from rules.language.requirements import Requirement

Signature = ParamSpec("Signature")


def rechecked(
    make: Callable[Signature, list[cp.Constraint]],
) -> Callable[Signature, list[cp.Constraint]]:
    """Before each solve, the set is made once more with numbers for its Parameters."""

    @functools.wraps(make)
    def checked(*args: Signature.args, **options: Signature.kwargs) -> list[cp.Constraint]:
        constraints = make(*args, **options)
        if data := [each for each in (*args, *options.values()) if _is_symbolic(each)]:
            Requirement(data, functools.partial(_with_numbers, checked, args, options)).put_on(
                constraints
            )
        return constraints

    return checked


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
