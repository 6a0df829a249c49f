"""CVXPY's expressions as a modeller would write them, on one line."""

import re
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.generic import Generic

Namer = Callable[[Any], str]

MOST_NUMBERS, _MOST_TERMS = 9, 6


def describe(node: Any, width: int = 100) -> str:
    """A node in the user's names, quoted and shortened for an error message."""
    return f"`{shorten(text(node), width)}`"


def shorten(line: str, width: int) -> str:
    if len(line) <= width:
        return line
    head, tail = line[: width * 2 // 3], line[5 - width // 3 :]
    return f"{head.rsplit(' ', 1)[0]} ... {tail.split(' ', 1)[-1]}"


def text(node: Any, namer: Namer = lambda leaf: leaf.name()) -> str:
    return Speller(namer)(node)


def numbers(value: Any) -> str:
    """An array in full if it is small, and otherwise by its shape."""
    if np.prod(np.shape(value)) > MOST_NUMBERS:
        return f"[{'x'.join(map(str, np.shape(value)))} array]"
    value = value.toarray() if sp.issparse(value) else np.asarray(value)
    return f"[{', '.join(map(numbers, value))}]" if value.ndim else number(value + 0)


def number(value: Any) -> str:
    """Four digits, or up to ten where those say it exactly, as for 49.999."""
    if np.iscomplexobj(value) or not np.isfinite(value):
        return f"{value:.4g}"
    forms = (f"{value:.{digits}g}" for digits in (4, 10))
    return next((each for each in forms if float(each) == value), f"{value:.4g}")


def listed(items: list[Any], spell: Callable[[Any], str], separator: str = ", ") -> str:
    if len(items) <= _MOST_TERMS:
        return separator.join(map(spell, items))
    return separator.join([*map(spell, items[:3]), f"... ({len(items) - 3} more)"])


def signed(line: str) -> str:
    return line.replace(" + -", " - ")


class Speller:
    """Writes nodes, and cuts what is long. A subclass may leave nothing out."""

    deepest = 12

    def __init__(self, namer: Namer) -> None:
        self.namer, self._depth = namer, 0

    def __call__(self, node: Any) -> str:
        self._depth += 1
        try:
            return spell(node, self) if self._depth < self.deepest else "..."
        finally:
            self._depth -= 1

    def numbers(self, value: Any) -> str:
        return numbers(value)

    def listed(self, nodes: list[Any], separator: str = ", ") -> str:
        return listed(nodes, self, separator)

    def factor(self, node: Any) -> str:
        """A node that is an operand of a product."""
        loose = isinstance(node, adapter.AddExpression | adapter.MulExpression)
        return f"({self(node)})" if loose else self(node)

    def call(self, name: str, node: Any, *more: str) -> str:
        return f"{name}({', '.join([self.listed(node.args), *more, *keywords(node)])})"


def keywords(node: Any) -> list[str]:
    """The axis and the like, where they are not the default."""
    found = [] if getattr(node, "axis", None) is None else [f"axis={node.axis}"]
    found += ["keepdims=True"] * bool(found and getattr(node, "keepdims", False))
    return found + ["order=C"] * (isinstance(node, cp.reshape) and node.order == "C")


def summands(node: adapter.AddExpression) -> list[Any]:
    """The terms of a sum, without the zeros that CVXPY adds, as in `A >> 0`."""

    def is_zero(part: Any) -> bool:
        while isinstance(part, adapter.NegExpression | adapter.Promote):
            (part,) = part.args
        return isinstance(part, cp.Constant) and part.shape == () and part.value == 0

    return [part for part in node.args if not is_zero(part)] or node.args[:1]


def name_of(node: cp.Expression | cp.Constraint) -> str:
    """The function or class that makes a node."""
    name = type(node).__name__.removesuffix("Approx")
    if isinstance(node, cp.Constraint):
        return name
    name = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return {"diag_mat": "diag", "diag_vec": "diag", "supp_func_atom": "suppfunc"}.get(name, name)


def settings(node: Any) -> list[Any]:
    """What an atom or a cone takes after its arguments, as the k of sum_largest."""
    if isinstance(node, adapter.SuppFuncAtom):
        variable, constraints = adapter.set_of(node)
        return [variable, *constraints]
    found = [vars(node).get(key) for key in ("k", "M", "p", "alpha", "f")]
    found = [np.array(v, dtype=float) if isinstance(v, tuple | list) else v for v in found]
    return [v for v in found if v is not None and not (type(v) is int and v == 0)]


@Generic
def spell(node: Any, speller: Speller) -> str:
    """The text of one node."""
    if isinstance(node, np.ndarray) and node.dtype.kind in "fiu":
        return speller.numbers(node)
    if not isinstance(node, cp.Expression | cp.Constraint):
        return " ".join(str(node).split())
    return speller.call(name_of(node), node, *map(speller, settings(node)))


@spell.case
def _named(node: cp.Variable | cp.Parameter, speller: Speller) -> str:
    return speller.namer(node)


@spell.case
def _constant(node: cp.Constant, speller: Speller) -> str:
    return speller.numbers(node.value)


@spell.case
def _invisible(node: adapter.Promote | adapter.Wrap, speller: Speller) -> str:
    return speller.factor(node.args[0])


@spell.case
def _reshape(node: cp.reshape, speller: Speller) -> str:
    (arg,) = node.args
    if arg.size == 1 or arg.shape == node.shape:
        return speller.factor(arg)
    if node.ndim == 1:
        return speller.call("vec", node)
    return speller.call("reshape", node, str(node.shape))


@spell.case
def _sum(node: adapter.AddExpression, speller: Speller) -> str:
    return signed(speller.listed(summands(node), " + "))


@spell.case
def _negation(node: adapter.NegExpression, speller: Speller) -> str:
    (arg,) = node.args
    loose = isinstance(arg, adapter.AddExpression) or speller(arg).startswith("-")
    return f"-({speller(arg)})" if loose else f"-{speller(arg)}"


@spell.case
def _product(node: adapter.MulExpression | adapter.DivExpression, speller: Speller) -> str:
    sign = (
        "*"
        if isinstance(node, cp.multiply)
        else "@"
        if isinstance(node, adapter.MulExpression)
        else "/"
    )
    return f" {sign} ".join(map(speller.factor, node.args))


@spell.case
def _index(node: adapter.index | adapter.special_index, speller: Speller) -> str:
    return f"{speller.factor(node.args[0])}[{places(node, speller.numbers)}]"


def places(node: adapter.index | adapter.special_index, write: Callable[[Any], str]) -> str:
    """An index as it was written. `write` gives the text of an array."""

    def part(key: Any) -> str:
        if isinstance(key, slice):
            ends = ("" if end is None else str(end) for end in (key.start, key.stop, key.step))
            return ":".join(ends).removesuffix(":")
        return write(np.asarray(key)) if np.ndim(key) else str(key).replace("Ellipsis", "...")

    key = node.get_data()[-1]
    return ", ".join(map(part, key if isinstance(key, tuple) else [key]))


@spell.case
def _transpose(node: adapter.transpose, speller: Speller) -> str:
    return f"{speller.factor(node.args[0])}.T"


@spell.case
def _norm(node: adapter.Pnorm, speller: Speller) -> str:
    return speller.call("norm2", node) if node.p == 2 else speller.call("pnorm", node, str(node.p))


@spell.case
def _power(node: adapter.Power, speller: Speller) -> str:
    if adapter.exponent(node) == 2:
        return speller.call("square", node)
    return speller.call("power", node, speller(node.p))


@spell.case
def _squares(node: adapter.quad_over_lin, speller: Speller) -> str:
    plain = speller(node.args[1]) == "1"
    inside = ", ".join([speller(node.args[0]), *keywords(node)])
    return f"sum_squares({inside})" if plain else speller.call("quad_over_lin", node)


@spell.case
def _relation(node: adapter.Inequality | adapter.Equality, speller: Speller) -> str:
    left, right = node.args
    if isinstance(node, adapter.Equality):
        return f"{speller(left)} == {speller(right)}"
    if left.is_constant() and not right.is_constant():
        return f"{speller(right)} >= {speller(left)}"
    return f"{speller(left)} <= {speller(right)}"


@spell.case
def _cone(node: cp.PSD | cp.NonNeg | cp.Zero, speller: Speller) -> str:
    sign = ">>" if isinstance(node, cp.PSD) else ">=" if isinstance(node, cp.NonNeg) else "=="
    return f"{speller(node.args[0])} {sign} 0"


@spell.case
def _objective(node: cp.Minimize | cp.Maximize, speller: Speller) -> str:
    return f"{node.NAME} {speller(node.expr)}"
