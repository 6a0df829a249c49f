"""Terms in the notation of a textbook."""

import re
from collections import Counter
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.analysis.counterparts import Counterpart
from rules.analysis.worst_case import Undisciplined
from rules.base.generic import Generic
from rules.base.text import listed, numbers, shorten, signed, text
from rules.language.extremum import Seen, Stated
from rules.language.lift import Lift
from rules.language.species import is_infimum
from rules.shapes.uncertainty import Projection, Shaped
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, groups, present
from rules.sparse.symbols import Kind, Symbol, entry_of, owner_of, serial_of
from rules.terms import functions as terms
from rules.terms import regions
from rules.terms.cones import (
    Box,
    Budget,
    ConvexSet,
    Exponential,
    Nonnegative,
    OneNorm,
    Power,
    SecondOrder,
    Zero,
)
from rules.terms.forms import Coupling, Separable, Support
from rules.terms.formula import Formula, show


class Notation:
    """Writes terms. Whatever has no name of the user's is numbered as it first appears."""

    def __init__(self, reserved: list[Any] | None = None) -> None:
        self._names: dict[int, str] = {}
        self._uses: Counter[str] = Counter()
        self._depth = 0
        for leaf in reserved or ():
            self.name(leaf)

    def name(self, leaf: Any) -> str:
        serial = leaf.serial if isinstance(leaf, Symbol) else serial_of(leaf)
        if serial not in self._names:
            given = leaf.name if isinstance(leaf, Symbol) else leaf.name()
            unnamed = not isinstance(leaf, Symbol) and re.fullmatch(r"(var|param)\d+", given)
            self._names[serial] = self.unused(unnamed[1] if unnamed else given, bool(unnamed))
        return self._names[serial]

    def __contains__(self, name: str) -> bool:
        return bool(self._uses[name])

    def unused(self, stem: str, numbered: bool = False) -> str:
        """A name that nothing has yet: the stem, with a number if asked for or needed."""
        name = stem
        while self._uses[name] or (numbered and name == stem):
            self._uses[stem + "#"] += 1
            name = f"{stem}_{self._uses[stem + '#']}"
        self._uses[name] += 1
        return name

    def alias(self, symbol: Symbol, original: Symbol) -> None:
        self._names[symbol.serial] = self.symbol(original)

    def __call__(self, subject: Any) -> str:
        self._depth += 1
        try:
            return signed(write(subject, self)) if self._depth < 16 else "..."
        finally:
            self._depth -= 1

    def symbol(self, symbol: Symbol) -> str:
        return self.name(symbol) if symbol.expression is None else self(symbol.expression)

    def clauses(self, *clauses: Term) -> str:
        """Some clauses as one list. The regions among them are opened."""
        found: dict[Term, None] = {}
        stack = list(clauses)[::-1]
        while stack:
            clause = stack.pop()
            if isinstance(clause, regions.Region | regions.Conic):
                stack += clause.children[::-1]
            else:
                found[clause] = None
        return listed(list(found), self)

    def over(self, operator: str, clauses: str, body: str) -> str:
        return f"{operator}{{{clauses}}} {body}" if clauses else body


@show.case
def _show_formula(term: Formula) -> str:
    return f"{type(term).__name__}: {shorten(Notation()(term), 300)}"


@Generic
def write(subject: Any, notation: Notation) -> str:
    """The text of a term or of one of its fields. A new term is shown with its class's name."""
    if isinstance(subject, Term):
        shown = [v for v in subject.field_values if isinstance(v, Term | Affine | cp.Expression)]
        return f"{type(subject).__name__}({listed(shown, notation)})"
    return text(subject, notation.name)


def _coefficient(size: int, width: int, rows: Ints, columns: Ints, values: Any) -> str:
    """What stands before a vector with `width` entries; "sum" for a row of ones."""
    if not 0 < size * width <= 250_000:
        return f"[{size}x{width} array] "
    matrix = np.bincount(rows * width + columns, values, size * width).reshape(size, width)
    lead = matrix.flat[0]
    for pattern, after in (
        (np.eye(size, width) if size == width else np.nan, ""),
        (1, "" if width == 1 else "sum"),
    ):
        if (
            (size == 1 or not after)
            and lead
            and np.array_equal(matrix, lead * np.broadcast_to(pattern, matrix.shape))
        ):
            return {1.0: "", -1.0: "-"}.get(float(lead), numbers(lead) + " ") + after
    return numbers(matrix[0] if size == 1 else matrix[:, 0] if width == 1 else matrix) + " "


@write.case
def _affine(function: Affine, notation: Notation) -> str:
    """A short stack of unlike blocks is written block by block."""
    function = function.collected()
    if 1 < function.size <= 1000:
        serials: list[set[int]] = [set() for _ in range(function.size)]
        for row, serial in zip(
            function.rows.tolist(), (owner_of(function.columns)).tolist(), strict=True
        ):
            if serial and function.symbols[serial].kind is not Kind.PROBE:
                serials[row].add(serial)
        blocks = [list(rows) for _, rows in groupby(range(function.size), serials.__getitem__)]
        if 1 < len(blocks) <= 4:
            return f"({'; '.join(_block(function.take(np.array(b)), notation) for b in blocks)})"
    return _block(function, notation)


def _block(function: Affine, notation: Notation) -> str:
    factors = function.all_factors

    def summand(item: tuple[int, int, Ints]) -> str:
        serial, parameter, which = item
        names = [notation.symbol(function.symbols[n]) for n in (parameter, serial) if n]
        if not names:
            offset = function.offset
            return numbers(offset[0] if (offset == offset[0]).all() else offset)
        if len(names) == 2:
            return f"[linear in {names[0]}] {names[1]}"
        entries = entry_of((function.columns if serial else factors)[which])
        width = function.symbols[serial or parameter].size
        before = _coefficient(
            function.size, width, function.rows[which], entries, function.values[which]
        )
        return f"{before}({names[0]})" if before.endswith("sum") else before + names[0]

    places = groups(owner_of(function.columns))
    serials = [n for n, s in function.symbols.items() if n in places and s.kind is not Kind.PROBE]
    items = [
        (serial, parameter, places[serial][which])
        for serial in [*serials, 0]
        for parameter, which in groups(owner_of(factors[places[serial]])).items()
    ]
    return listed(items, summand, " + ") or "0"


@write.case
def _wrapper(
    term: terms.Payoff
    | terms.Verbatim
    | terms.Resolved
    | terms.Combination
    | terms.Linear
    | terms.Product
    | terms.Nested
    | regions.Condition
    | regions.Implied,
    notation: Notation,
) -> str:
    return notation(term.field_values[0])


@write.case
def _argument(term: terms.Argument, notation: Notation) -> str:
    return notation(term.structure.expression)


@write.case
def _given(term: terms.Given, notation: Notation) -> str:
    clauses = notation.clauses(term.region)
    return notation(term.expression) + (f" with {clauses}" if clauses else "")


@write.case
def _atom(term: terms.Saddle | Lift, notation: Notation) -> str:
    arguments = [term.x, term.y, *term.atom.args[2:]]
    return f"{type(term.atom).__name__}({', '.join(map(notation, arguments))})"


@write.case
def _pairing(term: terms.Pairing, notation: Notation) -> str:
    return f"<{notation(term.left)}, {notation(term.right)}>" + _by_row(term.size)


def _by_row(size: int) -> str:
    return f" in {size} rows" if size > 1 else ""


@write.case
def _sum(term: terms.Sum, notation: Notation) -> str:
    def summand(part: Term) -> str:
        line = notation(part)
        return f"({line})" if re.match(r"(inf|sup){", line) else line

    parts = [part for part in term.parts if len(term.parts) > 6 or notation(part) != "0"]
    return (notation(parts[0]) if len(parts) == 1 else listed(parts, summand, " + ")) or "0"


@write.case
def _scale(term: terms.Scale, notation: Notation) -> str:
    matrix, sources = term.weights.matrix, term.weights.sources
    if used := [matrix.parameters[n] for n in present(owner_of(matrix.all_factors)) if n]:
        before = f"[linear in {listed(used, notation.symbol)}] "
    elif (
        matrix.size > len(sources) > 0
        and (matrix.values == 1).all()
        and np.array_equal(matrix.rows - matrix.rows[0], sources)
    ):
        before = f"rows[{matrix.rows[0]}:{matrix.rows[-1] + 1}] "
    else:
        width = int(sources.max(initial=0)) + 1
        before = _coefficient(matrix.size, width, matrix.rows, sources, matrix.values)
    return f"{before}({notation(term.part)})" if before else notation(term.part)


@write.case
def _lifted(term: terms.Lifted, notation: Notation) -> str:
    lifts, body = [term], term.body
    while isinstance(body, terms.Lifted):
        lifts.append(body)
        body = body.body
    inner = notation.over("sup", notation.clauses(*[t.maximizer for t in lifts]), notation(body))
    return notation.over("inf", notation.clauses(*[t.minimizer for t in lifts]), inner)


@write.case
def _supremum(term: terms.Sup, notation: Notation) -> str:
    inner = f"sup{{{notation.clauses(term.region)}}} {notation(term.body)}"
    return notation.over("inf", notation.clauses(term.outer), inner)


@write.case
def _worst_case(term: Undisciplined, notation: Notation) -> str:
    return f"sup{{{listed(term.source.constraints, notation)}}} {notation(term.function)}"


@write.case
def _projection(term: Projection, notation: Notation) -> str:
    return f"{{{notation(term.entries)} : {listed(term.constraints, notation)}}}"


@write.case
def _shape(term: Shaped, notation: Notation) -> str:
    return str(term.shape)


@write.case
def _counterpart(term: Counterpart, notation: Notation) -> str:
    line = notation.over("inf", listed(list(term.constraints), notation), notation(term.expression))
    return line if term.is_exact else f"[a safe bound, not exact] {line}"


@write.case
def _stated(term: Stated, notation: Notation) -> str:
    inner = f"sup{{{notation.clauses(term.region)}}} {notation(term.function)}"
    return notation.over("inf", notation.clauses(term.outer), inner)


@write.case
def _seen(term: Seen, notation: Notation) -> str:
    return notation.clauses(term.source.region())


@write.case
def _dual(term: terms.Dual, notation: Notation) -> str:
    return notation(term.supremum)


@write.case
def _stack(term: terms.Stack | terms.Extrema, notation: Notation) -> str:
    def entry(part: Any) -> str:
        return "-" * (not isinstance(part, Term) and is_infimum(part)) + notation(part)

    parts = list(term.field_values[0])
    return entry(parts[0]) if len(parts) == 1 else f"({listed(parts, entry, '; ')})"


@write.case
def _coupling(term: Coupling, notation: Notation) -> str:
    symbols = {n: s for m, _ in regions.members(term.region) for n, s in m.point.symbols.items()}
    count = len(term.columns)
    owners = list(groups(owner_of(term.columns)))
    paired = f"{count} free entries"
    if all(serial in symbols for serial in owners):
        paired = notation(
            Affine(count, np.arange(count), term.columns, np.ones(count), None, symbols)
        )
    pairing = f"<{notation(term.coefficients)}, {paired}>{_by_row(term.size)}"
    return f"sup{{{notation.clauses(term.region)}}} {pairing}"


@write.case
def _separable(term: Separable, notation: Notation) -> str:
    if term.original is not None:
        notation.alias(term.z, term.original)
    pieces = listed(list(term.pieces), lambda piece: _membership(piece.set, piece.point, notation))
    pairing = f"<{notation(term.direction)}, {notation.symbol(term.z)}>"
    return f"sup{{{pieces}}} {pairing}{_by_row(term.size)}"


@write.case
def _support(term: Support, notation: Notation) -> str:
    return f"support({_set(term.set)}, {notation(term.direction)})"


@write.case
def _region(term: regions.Region | regions.Conic, notation: Notation) -> str:
    return notation.clauses(term)


@write.case
def _declared(term: regions.Declared, notation: Notation) -> str:
    attributes = [
        k for k, v in term.variable.attributes.items() if v is not False and v is not None
    ]
    return f"{notation(term.variable)} {' '.join(attributes)}"


@write.case
def _member(term: regions.Member, notation: Notation) -> str:
    return _membership(term.set, term.point, notation)


@Generic
def _membership(kind: ConvexSet, point: Affine, notation: Notation) -> str:
    return _within(notation(point), kind, point)


@_membership.case
def _sign(kind: Zero | Nonnegative, point: Affine, notation: Notation) -> str:
    return f"{notation(point)} {'==' if isinstance(kind, Zero) else '>='} 0"


@_membership.case
def _entries(kind: Exponential | Power, point: Affine, notation: Notation) -> str:
    places = np.arange(point.size).reshape(-1, kind.dimension)
    return _within(f"({listed([point.take(entry) for entry in places.T], notation)})", kind, point)


@_membership.case
def _head_and_tail(kind: SecondOrder | OneNorm | Budget, point: Affine, notation: Notation) -> str:
    return _within(f"({listed([*point.heads_and_tails(kind.dimension)], notation)})", kind, point)


def _within(shown: str, kind: ConvexSet, point: Affine) -> str:
    count = 1 if isinstance(kind, Box) else point.size // kind.dimension
    return f"{shown} in {_set(kind)}" + f"^{count}" * (count > 1)


def _set(kind: ConvexSet) -> str:
    if isinstance(kind, Box):
        ends = (end[0] if len(np.unique(end)) == 1 else end for end in (kind.lower, kind.upper))
        return f"Box({', '.join(map(numbers, ends))})"
    return type(kind).__name__ if isinstance(kind, Zero | Nonnegative) else str(kind)


@write.case
def _nonpositive(term: regions.Nonpositive, notation: Notation) -> str:
    return f"{notation(term.function)} <= 0"


@write.case
def _level(term: regions.Sublevel | regions.Superlevel, notation: Notation) -> str:
    sign = "<=" if isinstance(term, regions.Sublevel) else ">="
    return f"{notation(term.atom)} {sign} {notation(term.bound)}"


@write.case
def _attached(term: regions.Attached, notation: Notation) -> str:
    rows = "where used" if term.rows is None else f"in rows {numbers(term.rows)}"
    return f"({notation(term.clause)}) {rows}"
