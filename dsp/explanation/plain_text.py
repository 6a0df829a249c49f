"""Expressions as text with nothing left out, and the names of the large arrays in them."""

from hashlib import sha256
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.text import MOST_NUMBERS, Namer, Speller, keywords
from rules.tools.notation import Notation


class Data:
    """Names arrays as they are met. A multiple of one, or of its transpose, needs no new name."""

    def __init__(self, notation: Notation) -> None:
        self._notation, self.arrays = notation, dict[str, Any]()
        self._known: dict[bytes, tuple[str, Any]] = {}
        self.remarks: dict[str, str] = {}

    def add(self, value: Any, stem: str = "", remark: str = "data") -> None:
        key, scale = _digest(value)
        if key not in self._known or scale != self._known[key][1]:
            name = self._notation.unused(stem or ("A" if value.ndim > 1 else "b"), not stem)
            self.arrays[name], self.remarks[name] = value.copy(), remark
            self._known[key] = name, scale

    def __call__(self, value: Any) -> tuple[Any, str, bool] | None:
        """The factor, the name, and whether it is transposed; None for an array that is small."""
        if np.prod(np.shape(value)) <= 1:
            return None
        (key, scale), n = _digest(value), value.shape[0]
        for (own, factor), is_transposed in (((key, scale), False), (_digest(value.T), True)):
            if known := self._known.get(own):
                return factor / known[1], known[0], is_transposed
        for name, plain in (("I", sp.eye_array(n)), ("ones", np.ones(n))):
            if (
                value.shape == plain.shape
                and key == _digest(plain)[0]
                and name not in self._notation
            ):
                return scale, name, False
        if np.prod(value.shape) <= MOST_NUMBERS:
            return None
        self.add(value)
        return self(value)


def _digest(value: Any) -> tuple[bytes, Any]:
    """A key that the multiples of an array share, sparse or dense, and its first entry."""
    shape = value.shape[:1] if value.shape[1:] == (1,) else value.shape
    entries = sp.coo_array(value if len(shape) == 2 else value.reshape(1, -1)).tocsr()
    entries.eliminate_zeros()
    first = entries.data[0] * 1.0 if entries.nnz and np.isfinite(entries.data).all() else 1.0
    digits, powers = np.frexp((entries.data / first * 1.1 + 0j).view(float) + 0)
    parts = entries.indptr.astype(int), entries.indices.astype(int), digits.round(12), powers
    return sha256(b"".join([str(shape).encode(), *[p.tobytes() for p in parts]])).digest(), first


def scaled(factor: Any, name: str, sign: str) -> str:
    line = number(factor)
    return {"1": name, "-1": f"-{name}"}.get(line, f"({line}{sign}{name})")


def unsigned(line: str, node: Any) -> str:
    """The argument of a norm, without a minus sign that is on the whole of it."""
    return line if isinstance(node, adapter.AddExpression) else line.removeprefix("-")


def simplest(value: Any) -> Any:
    """An array of zeros is written as 0."""
    return (
        np.float64(0) if np.ndim(value) and np.prod(value.shape) and not abs(value).max() else value
    )


def blocks_of(node: Any) -> list[list[Any]]:
    """The rows of a block matrix; none for any other node."""
    is_blocks = isinstance(node, adapter.Vstack) and all(
        isinstance(row, adapter.Hstack) and all(a.ndim > 1 or a.size == 1 for a in row.args)
        for row in node.args
    )
    return [row.args for row in node.args] if is_blocks else []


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

    def __call__(self, node: Any) -> str:
        if getattr(node, "is_column", False):
            return self(node.args[0])
        if isinstance(node, cp.abs) or (isinstance(node, adapter.Pnorm) and node.p == 2):
            inside = ", ".join([unsigned(self(node.args[0]), node.args[0]), *keywords(node)])
            return f"{'abs' if isinstance(node, cp.abs) else 'norm2'}({inside})"
        if rows := blocks_of(node):
            return f"bmat([{', '.join(f'[{self.listed(row)}]' for row in rows)}])"
        line = self.factor(node.whole) if hasattr(node, "whole") else super().__call__(node)
        return line + "".join(f"[{index.name}]" for index in getattr(node, "indices", ()))

    def declared(self, name: str, shape: tuple[int, ...]) -> str:
        return f"{name} ({'x'.join(map(str, shape))})" if np.prod(shape) > 1 else name

    def for_all(self, indices: Any) -> str:
        return "".join(f"  for {index.name} in range({index.count})" for index in indices)

    symbol = staticmethod(str)

    def factor(self, node: Any) -> str:
        return super().factor(node.args[0] if getattr(node, "is_column", False) else node)

    def numbers(self, value: Any) -> str:
        value = simplest(value)
        if named := self.data(value):
            return scaled(named[0], named[1] + ".T" * named[2], " * ")
        value = value.toarray() if sp.issparse(value) else np.asarray(value)
        return f"[{', '.join(map(self.numbers, value))}]" if value.ndim else number(value)

    def listed(self, nodes: list[Any], separator: str = ", ") -> str:
        return separator.join(map(self, nodes))
