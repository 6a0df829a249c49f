"""CVXPY's expressions and constraints in LaTeX's math mode."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsp.explanation.indexing import Index, indices_of
from dsp.explanation.plain_text import Data, blocks_of, number, scaled, simplest, unsigned
from dsp.model.robust import ForAll
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.text import Namer, keywords, name_of, places, settings, signed, summands
from rules.language.extremum import Extremum
from rules.language.randomness import Mixture, Samples

_GREEK = re.compile(
    "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi|[Gg]amma|[Dd]elta|[Tt]heta|[Ll]ambda|"
    "[Xx]i|[Pp]i|[Ss]igma|[Uu]psilon|[Pp]hi|[Pp]si|[Oo]mega"
)
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


def words(line: str) -> str:
    """Any text, as text."""
    return r"\text{" + "".join(map(_character, line)) + "}" if line else ""


def _character(character: str) -> str:
    if (letter := _greek(character)) != character:
        return f"$\\{letter}$"
    return _ESCAPES.get(character, character if character.isprintable() else " ")


def _greek(character: str) -> str:
    """The name of a Greek letter that LaTeX has; anything else as it is."""
    found = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, ""))
    name = found[2].lower().replace("lamda", "lambda") if found else ""
    name = name.title() if found and found[1] == "CAPITAL" else name
    return name if _GREEK.fullmatch(name) else character


def symbol(name: str, indices: Sequence[Index] = ()) -> str:
    """What follows a `_` goes below the name, but for `hat`. A Greek name is set as its letter."""
    head, *below = name.split("_") if all(name.split("_")) else [name]
    head = _greek(head) if len(head) == 1 else head
    head = "{\\" + head + "}" if _GREEK.fullmatch(head) else _letter(head)
    if below[:1] == ["hat"]:
        head, below = rf"\hat{{{head}}}", below[1:]
    below = [*map(_letter, below), *[index.name for index in indices]]
    return head + (f"_{{{','.join(below)}}}" if below else "")


def _letter(word: str) -> str:
    return word if re.fullmatch("[0-9]+|[A-Za-z]", word) else words(word)


def broken(line: str, width: int = 56) -> list[str]:
    """A formula in parts that fit a page, cut before an operator or after a comma."""
    parts, start, depth, place = [], 0, 0, 0
    for token in _TOKENS.finditer(line):
        if token["open"] or token["close"]:
            depth += 1 if token["open"] else -1
        elif token["gap"] and not depth:
            if _width(line[start : token.start()]) > width and place > start:
                parts.append(line[start:place])
                start = place
            place = token.end() if token[0][0] == "," else token.start()
    if _width(line[start:]) > width and place > start:
        return [*parts, line[start:place], line[place:]]
    return [*parts, line[start:]]


_TOKENS = re.compile(
    r"(?P<gap> (?:[-+=]|\\[lg]e|\\odot) |,\\? |\\text(?=\{ (?:for all|with|and) ))"
    r"|(?P<open>\{|\\left\b|\\begin\b)|(?P<close>\}|\\right\b|\\end\b)|\\."
)


def _width(line: str) -> int:
    return len(re.sub(r"\\text|\\math..|\\operatorname|[{}_^ ]|(?<=\\[a-z])[a-zA-Z]+|\\", "", line))


def _fenced(inside: str, left: str = "(", right: str = ")") -> str:
    tall = "matrix}" in inside
    return rf"\left{left} {inside} \right{right}" if tall else f"{left}{inside}{right}"


def _matrix(rows: list[list[str]], kind: str = "bmatrix") -> str:
    body = r" \\ ".join(" & ".join(f"{{{entry}}}" for entry in row) for row in rows)
    return rf"\begin{{{kind}}} {body} \end{{{kind}}}"


class Typesetter:
    def __init__(self, namer: Namer, data: Data) -> None:
        self.namer, self.data = namer, data

    def __call__(self, node: Any) -> str:
        if rows := blocks_of(node):
            return _matrix([[*map(self, row)] for row in rows])
        return typeset(node.args[0] if getattr(node, "is_column", False) else node, self)

    def numbers(self, value: Any) -> str:
        value = simplest(value)
        if named := self.data(value):
            name = r"\mathbf{1}" if named[1] == "ones" else symbol(named[1])
            return scaled(named[0], name + r"^{\top}" * named[2], r" \, ")
        value = value.toarray() if sp.issparse(value) else np.asarray(value)
        if value.ndim == 2:
            return _matrix([[*map(self.numbers, row)] for row in value])
        if value.ndim:
            return _fenced(",".join(map(self.numbers, value)))
        line = number(value).replace("inf", r"\infty")
        return re.sub(
            r"^(-?)1 \\cdot ", r"\1", re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", line)
        )

    def listed(self, nodes: list[Any]) -> str:
        return r",\ ".join(map(self, nodes))

    def declared(self, name: str, shape: tuple[int, ...]) -> str:
        size = r" \times ".join(map(str, shape))
        return rf"{name} \in \mathbf{{R}}" + f"^{{{size}}}" * bool(shape)

    def for_all(self, indices: Sequence[Index]) -> str:
        return "".join(rf", \quad {{{i.name} = 0, \dots, {i.count - 1}}}" for i in indices)

    symbol = staticmethod(symbol)

    def factor(self, node: Any) -> str:
        node = node.args[0] if getattr(node, "is_column", False) else node
        loose = isinstance(node, adapter.AddExpression | adapter.MulExpression)
        return _fenced(self(node)) if loose else self(node)

    def base(self, node: Any) -> str:
        """A node that gets a subscript or a superscript."""
        node = node.args[0] if getattr(node, "is_column", False) else node
        named = isinstance(node, adapter.Leaf) and not self(node).startswith("-")
        return f"{{{self(node)}}}" if named else _fenced(self(node))


@Generic
def typeset(node: Any, typesetter: Typesetter) -> str:
    """The LaTeX of one node."""
    if not isinstance(node, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize):
        return typesetter.numbers(node) if isinstance(node, np.ndarray) else words(str(node))
    parts = [*node.args, *settings(node)]
    inside = typesetter.listed(parts) + _axis(node, r",\ ")
    return rf"\operatorname{{{words(name_of(node))}}}{_fenced(inside)}"


def _axis(node: Any, before: str) -> str:
    return "".join(before + words(each) for each in keywords(node))


@typeset.case
def _named(node: cp.Variable | cp.Parameter, typesetter: Typesetter) -> str:
    whole, over = getattr(node, "whole", node), list(getattr(node, "indices", ()))
    if isinstance(whole, cp.Variable | cp.Parameter) and (whole is node or not indices_of(whole)):
        return symbol(typesetter.namer(whole), over)
    return f"{typesetter.base(whole)}_{{{over[0].name}}}"


@typeset.case
def _constant(node: cp.Constant, typesetter: Typesetter) -> str:
    return typesetter.numbers(node.value)


@typeset.case
def _invisible(node: adapter.Promote | adapter.Wrap, typesetter: Typesetter) -> str:
    is_rule = hasattr(node, "is_decision_rule")
    return symbol(node.name()) if is_rule else typesetter.factor(node.args[0])


@typeset.case
def _reshape(node: cp.reshape, typesetter: Typesetter) -> str:
    (arg,) = node.args
    if arg.size == 1 or arg.shape == node.shape:
        return typesetter.factor(arg)
    size = r" \times ".join(map(str, node.shape))
    name = r"\operatorname{vec}" if node.ndim == 1 else rf"\operatorname{{mat}}_{{{size}}}"
    return name + _fenced(typesetter(arg) + _axis(node, r",\ "))


@typeset.case
def _sum(node: adapter.AddExpression, typesetter: Typesetter) -> str:
    return signed(" + ".join(map(typesetter, summands(node))))


@typeset.case
def _negation(node: adapter.NegExpression, typesetter: Typesetter) -> str:
    line = typesetter(node.args[0])
    loose = isinstance(node.args[0], adapter.AddExpression) or line.startswith("-")
    return "-" + (_fenced(line) if loose else line)


@typeset.case
def _product(node: adapter.MulExpression, typesetter: Typesetter) -> str:
    first, second = node.args
    left, right = typesetter.factor(first), typesetter.factor(second)
    right = _fenced(right) if right.startswith("-") else right
    if not isinstance(node, cp.multiply):
        row = left if left.endswith(")") else f"{{{left}}}"
        return rf"{row}^{{\top}} {right}" if first.ndim == 1 else rf"{left} \, {right}"
    if all(arg.size > 1 and not isinstance(arg, adapter.Promote) for arg in node.args):
        return rf"{left} \odot {right}"
    is_number = right[0].isdigit() or right.startswith(r"\mathbf{1}")
    return rf"{left} \cdot {right}" if is_number else rf"{left} \, {right}"


@typeset.case
def _quotient(node: adapter.DivExpression, typesetter: Typesetter) -> str:
    return " / ".join(map(typesetter.factor, node.args))


@typeset.case
def _total(node: adapter.Sum, typesetter: Typesetter) -> str:
    if node.axis is not None or node.args[0].ndim > 1:
        return typeset.default(node, typesetter)
    return rf"\mathbf{{1}}^{{\top}} {typesetter.factor(node.args[0])}"


@typeset.case
def _index(node: adapter.index | adapter.special_index, typesetter: Typesetter) -> str:
    return f"{typesetter.base(node.args[0])}[{{{places(node, typesetter.numbers)}}}]"


@typeset.case
def _transpose(node: adapter.transpose, typesetter: Typesetter) -> str:
    return rf"{typesetter.base(node.args[0])}^{{\top}}"


@typeset.case
def _side_by_side(node: adapter.Hstack, typesetter: Typesetter) -> str:
    return (
        _fenced(typesetter.listed(node.args))
        if node.ndim < 2
        else _matrix([[*map(typesetter, node.args)]])
    )


@typeset.case
def _one_below_another(node: adapter.Vstack, typesetter: Typesetter) -> str:
    rows = (
        rf"{typesetter.base(a)}^{{\top}}" if a.ndim == 1 < a.size else typesetter(a)
        for a in node.args
    )
    return _matrix([[row] for row in rows])


@typeset.case
def _absolute(node: cp.abs, typesetter: Typesetter) -> str:
    return _fenced(unsigned(typesetter(node.args[0]), node.args[0]), r"\lvert ", r"\rvert ")


@typeset.case
def _norm(node: adapter.Pnorm | cp.norm1 | cp.norm_inf, typesetter: Typesetter) -> str:
    order = {cp.norm1: "1", cp.norm_inf: r"\infty"}.get(type(node)) or str(node.p)
    inside = typesetter(node.args[0])
    bars = _fenced(
        unsigned(inside, node.args[0]) if node.is_atom_convex() else inside, r"\lVert ", r"\rVert "
    )
    return f"{bars}_{{{order}{_axis(node, ', ')}}}"


@typeset.case
def _power(node: adapter.Power, typesetter: Typesetter) -> str:
    return f"{typesetter.base(node.args[0])}^{{{typesetter(node.p)}}}"


@typeset.case
def _squares(node: adapter.quad_over_lin, typesetter: Typesetter) -> str:
    bars = _fenced(typesetter(node.args[0]), r"\lVert ", r"\rVert ")
    above, below = f"{bars}_{{2{_axis(node, ', ')}}}^2", typesetter(node.args[1])
    return above if below == "1" else rf"\frac{{{above}}}{{{below}}}"


@typeset.case
def _relation(node: adapter.Inequality | adapter.Equality, typesetter: Typesetter) -> str:
    left, right = node.args
    if isinstance(node, adapter.Equality):
        return f"{typesetter(left)} = {typesetter(right)}"
    if left.is_constant() and not right.is_constant():
        return rf"{typesetter(right)} \ge {typesetter(left)}"
    return rf"{typesetter(left)} \le {typesetter(right)}"


@typeset.case
def _sign(node: cp.PSD | cp.NonNeg | cp.Zero, typesetter: Typesetter) -> str:
    sign = (
        r"\succeq" if isinstance(node, cp.PSD) else r"\ge" if isinstance(node, cp.NonNeg) else "="
    )
    return f"{typesetter(node.args[0])} {sign} 0"


@typeset.case
def _cone(node: cp.ExpCone | cp.PowCone3D, typesetter: Typesetter) -> str:
    kind = r"\exp" if isinstance(node, cp.ExpCone) else rf"\text{{pow}}, {typesetter(node.alpha)}"
    return rf"{_fenced(typesetter.listed(node.args))} \in K_{{{kind}}}"


@typeset.case
def _for_all(node: ForAll, typesetter: Typesetter) -> str:
    variables, within = (
        typesetter.listed(e) for e in (node.expr.local_variables, node.expr.constraints)
    )
    where = words(" with ") + within if within else ""
    return f"{typesetter(node.source)}{words(' for all ')}{variables}{where}"


@typeset.case
def _samples(node: Samples, typesetter: Typesetter) -> str:
    inside = typesetter.listed([node.z, node.samples, node.radius]) + words(node.options)
    return words("wasserstein") + _fenced(inside)


@typeset.case
def _mixture(node: Mixture, typesetter: Typesetter) -> str:
    parts = (_fenced(typesetter.listed(part), "[", "]") for part in node.parts)
    return words("mixture") + _fenced(", ".join(parts))


@typeset.case
def _extremum(node: Extremum, typesetter: Typesetter) -> str:
    below = r" \\ ".join(f"{{{typesetter(c)}}}" for c in node.constraints or node.local_variables)
    operator = r"\sup" if node.maximizes else r"\inf"
    return rf"{operator}_{{\substack{{{below}}}}} {typesetter.factor(node.payoff)}"
