"""All that a compile depends on beside the model. What is remembered is kept under it."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from rewrite import RuleSet
from rules.base import limits, registry


class Context(NamedTuple):
    """`rules=`, `using` and `set_limits` only choose one."""

    rules: RuleSet
    limits: limits.Limits


def current() -> Context:
    return Context(registry.current(), limits.current())


@contextlib.contextmanager
def within(context: Context | None) -> Iterator[None]:
    """Go on in the context of an earlier compile, or in the current one for None."""
    context = context or current()
    with registry.using(context.rules), limits.using(context.limits):
        yield
