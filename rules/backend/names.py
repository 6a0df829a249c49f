"""Names for the columns of a model file."""

import re
from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from rules.sparse.indices import Ints

# The LP format takes these for a number or a keyword.
_MISREAD = re.compile(
    r"[0-9e].*|(inf|nan).*|st|s\.t\.|subject|such|bounds?|(min|max)(imi[sz]e|imum)?|free|sos"
    r"|bin(ary|aries)?|gen(erals?)?|integers?|semis?",
    re.IGNORECASE,
)
_LONGEST = 200


def column_names(places: Iterable[tuple[cp.Variable, Ints]], width: int) -> list[str]:
    """`x(2)(0)` for an entry of a user's variable, and `auxiliary(k)` for the other columns."""
    names, taken = [f"auxiliary({k})" for k in range(width)], {"auxiliary"}
    for variable, columns in places:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", variable.name())[:_LONGEST]
        stem = f"_{stem}" if not stem or _MISREAD.fullmatch(stem) else stem
        stem += f"_{variable.id}" * (stem in taken)
        taken.add(stem)
        for reversed_index, column in zip(np.ndindex(variable.shape[::-1]), columns, strict=True):
            if column >= 0:
                names[column] = stem + "".join(f"({k})" for k in reversed_index[::-1])
    return names
