"""Expressions as text with nothing left out, and the names of the large arrays in them."""

from hashlib import sha256
from typing import Any

import numpy as np
import scipy.sparse as sp

from rules.base.text import MOST_NUMBERS, Namer, Speller
from rules.tools.notation import Notation


class Data:
    """Names arrays as they are met. The transpose of one needs no new name."""

    def __init__(self, notation: Notation) -> None:
        self._notation, self.arrays = notation, dict[str, Any]()
        self._known: dict[bytes, str] = {}

    def __call__(self, value: Any) -> tuple[str, bool] | None:
        """The name, and whether it is transposed; None for an array that is small."""
        if np.prod(np.shape(value)) <= MOST_NUMBERS:
            return None
        key = _digest(value)
        if name := self._known.get(key):
            return name, False
        if name := self._known.get(_digest(value.T)):
            return name, True
        name = self._notation.unused("A" if value.ndim > 1 else "b", numbered=True)
        self.arrays[name], self._known[key] = value.copy(), name
        return name, False


def _digest(value: Any) -> bytes:
    """The same for equal arrays, sparse or dense."""
    entries = sp.coo_array(value if value.ndim == 2 else value.reshape(1, -1)).tocsr()
    entries.eliminate_zeros()
    parts = entries.indptr.astype(np.int64), entries.indices.astype(np.int64), entries.data + 0j
    return sha256(b"".join([str(value.shape).encode(), *[p.tobytes() for p in parts]])).digest()


def number(value: Any) -> str:
    return f"{value + 0:.6g}" if np.asarray(value).dtype.kind in "fc" else str(value)


def quoted(name: str) -> str:
    """A name such as a+b must not read as a formula."""
    return name if name.isidentifier() else f"`{name}`"


class WholeSpeller(Speller):
    deepest = 100

    def __init__(self, namer: Namer, data: Data) -> None:
        super().__init__(lambda leaf: quoted(namer(leaf)))
        self.data = data

    def numbers(self, value: Any) -> str:
        if named := self.data(value):
            name, transposed = named
            return name + ".T" * transposed
        value = value.toarray() if sp.issparse(value) else np.asarray(value)
        return f"[{', '.join(map(self.numbers, value))}]" if value.ndim else number(value)

    def listed(self, nodes: list[Any], separator: str = ", ") -> str:
        return separator.join(map(self, nodes))
