"""How large a counterpart may be before it is refused."""

from dataclasses import dataclass

import numpy as np

from rules.base.errors import DataError, SizeError


@dataclass
class _Limits:
    nonzeros: int = 50_000_000
    pieces: int = 4096


current = _Limits()


def set_limits(*, nonzeros: int | None = None, pieces: int | None = None) -> dict[str, int]:
    """Set limits for the whole process, and return the old ones, which can be passed back.

    `nonzeros` bounds each matrix that rewriting builds, and `pieces` the number of pieces or
    vertices that one row may be split into.
    """
    old = dict(vars(current))
    given = {k: v for k, v in {"nonzeros": nonzeros, "pieces": pieces}.items() if v is not None}
    for name, value in given.items():
        if not isinstance(value, int | float | np.integer) or not 1 <= value < np.inf:
            raise DataError(f"the limit on {name} must be a positive number, not {value!r}.")
    vars(current).update({name: int(value) for name, value in given.items()})
    return old


def check(nonzeros: int) -> None:
    """Call this before allocating."""
    if nonzeros > current.nonzeros:
        raise SizeError(int(nonzeros), current.nonzeros)
