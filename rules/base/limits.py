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
    scenarios: int = 1000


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


def set_limits(
    *, nonzeros: int | None = None, pieces: int | None = None, scenarios: int | None = None
) -> dict[str, int]:
    """Set limits on the size of counterparts, for the whole process.

    Parameters
    ----------
    nonzeros : int, optional
        The most entries of any matrix that rewriting builds. At first 50 million.
    pieces : int, optional
        The most pieces or vertices that one row may be split into. At first 4,096.
    scenarios : int, optional
        The most vertices that a solve generates for one second stage. At first 1,000.

    Returns
    -------
    dict
        The old limits, which can be passed back.

    Examples
    --------
    >>> old = dsp.set_limits(pieces=10_000)
    >>> dsp.set_limits(**old)["pieces"]
    10000
    """
    global _of_process
    old, given = _of_process, {"nonzeros": nonzeros, "pieces": pieces, "scenarios": scenarios}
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
