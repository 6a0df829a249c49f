"""How large a counterpart may be before it is refused."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from rules.base.errors import DataError, SizeError


class Limits(NamedTuple):
    nonzeros: int = 50_000_000
    pieces: int = 4096


_of_process = Limits()
_scoped: ContextVar[Limits | None] = ContextVar("limits", default=None)


def current() -> Limits:
    return _scoped.get() or _of_process


@contextlib.contextmanager
def using(limits: Limits) -> Iterator[None]:
    token = _scoped.set(limits)
    try:
        yield
    finally:
        _scoped.reset(token)


def set_limits(*, nonzeros: int | None = None, pieces: int | None = None) -> dict[str, int]:
    """Set limits for the whole process, and return the old ones, which can be passed back.

    `nonzeros` bounds each matrix that rewriting builds, and `pieces` the number of pieces or
    vertices that one row may be split into.
    """
    global _of_process
    old, given = _of_process, {"nonzeros": nonzeros, "pieces": pieces}
    _of_process = old._replace(**{k: as_limit(k, v) for k, v in given.items() if v is not None})
    return old._asdict()


def as_limit(name: str, value: Any) -> int:
    if not isinstance(value, int | float | np.integer) or not 1 <= value < np.inf:
        raise DataError(f"the limit on {name} must be a positive number, not {value!r}.")
    return int(value)


def check(nonzeros: int) -> None:
    """Call this before allocating."""
    if nonzeros > current().nonzeros:
        raise SizeError(int(nonzeros), current().nonzeros)
