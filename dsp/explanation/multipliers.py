"""Which constraints of a set each multiplier prices."""

import re
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.replay import Replay
from rewrite import Step, Term, walk
from rules.base import adapter
from rules.base.errors import StuckError
from rules.base.text import Namer, text
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, Ints, groups
from rules.sparse.signatures import looked_up, point_hashes
from rules.sparse.symbols import Copied, Symbol, entry_of, owner_of
from rules.sparse.systems import singletons
from rules.terms.cones import (
    Box,
    Budget,
    ClosedForm,
    Exponential,
    Nonnegative,
    OneNorm,
    Power,
    Rotated,
    Semidefinite,
    Zero,
)
from rules.terms.forms import Coupling, Multiplier, Piece, Separable, Support
from rules.terms.functions import Linear
from rules.terms.regions import Condition, Conic, Declared, Level, Member, members

# Constraints; variables, which stand for their attributes; and atoms, for the bounds on them.
Priced = tuple[Any, ...]


class Prices:
    """Finds a piece's points again among those that each constraint of a set was read as."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._replay, stated = Replay(steps), dict[Any, list[Member]]()
        self._pieces: dict[int, Piece] = {}
        self._of_bounds: dict[int, Piece | None] = {}  # the symbols that a box brought
        self._copies: dict[int, Copied] = {}
        for step in steps:
            self._note(step.before, step.after)
            clause = step.before.clause if isinstance(step.before, Conic) else step.before
            if isinstance(clause, Condition | Declared | Level):
                stated[clause] = self._conic(step.before)
        clauses = sorted(stated, key=lambda clause: isinstance(clause, Level))
        self._stated = [(clause.field_values[0], stated[clause]) for clause in clauses]
        keys, numbers = [NO_INTS.view(np.uint64)], [NO_INTS]
        for number, (_, found) in enumerate(self._stated):
            keys += [point_hashes(m.point.collected(), m.set.dimension) for m in found]
            numbers += [np.full(m.point.size // m.set.dimension, number) for m in found]
        self._table = np.concatenate(keys), np.concatenate(numbers)

    def _conic(self, clause: Term) -> list[Member]:
        replay = self._replay
        try:
            read = [
                replay(Conic(m)) if m.point.functions else m for m, _ in members(replay(clause))
            ]
            return [member for each in read for member, _ in members(each)]
        except StuckError:  # a constraint on decisions, which is never made conic
            return []

    def _note(self, before: Term, after: Term) -> None:
        for term in (before, *before.children):
            if isinstance(term, Coupling):
                held = [s for m, _ in members(term.region) for s in m.point.symbols.values()]
                self._copies.update((s.serial, s) for s in held if isinstance(s, Copied))
            if isinstance(term, Separable):
                self._pieces.update((id(piece.set), piece) for piece in term.pieces)
        if isinstance(before, Support) and isinstance(before.set, Box | Budget):
            values = [term.function for term in walk(after) if isinstance(term, Linear)]
            new = {n for value in values for n in value.symbols} - {*before.direction.symbols}
            self._of_bounds.update(dict.fromkeys(new, self._pieces.get(id(before.set))))

    def of(self, symbol: Symbol, entries: Ints) -> list[tuple[Priced, Ints]]:
        """Some entries of a symbol, divided by what they price, which is nothing for most."""
        if symbol.serial in self._of_bounds:
            box = self._of_bounds[symbol.serial]
            if box is None:
                return [(self._near(None, Box), entries)]
            held = _originals(box.point)
            kind = Box if isinstance(box.set, Budget) else self._kind(box, held)
            return [(self._near(held, kind), entries)]
        if not isinstance(symbol, Multiplier):
            return [((), entries)]
        piece, found = symbol.piece, []
        point, dimension = piece.point.collected(), piece.set.dimension
        points, columns = symbol.rows[entries] // dimension, _originals(point)
        keys = point_hashes(point, dimension, columns)[points]
        for number, which in groups(looked_up(keys, *self._table)).items():
            if number < 0:  # a rule has changed these points
                used = columns[np.isin(point.rows // dimension, points[which])]
                found.append((self._near(used, self._kind(piece, used)), entries[which]))
            else:
                found.append(((self._stated[number][0],), entries[which]))
        return found

    def _kind(self, piece: Piece, columns: Ints) -> type:
        """Of the sets that a piece was made from. The shadow of a ball may be an interval."""
        if isinstance(piece.set, Box | Nonnegative) and is_among(columns, self._copies).any():
            return object
        return OneNorm if isinstance(piece.set, Budget) else type(piece.set)

    def _near(self, columns: Ints | None, kind: type) -> Priced:
        """The constraints that hold some columns, in sets of one kind if there are such."""
        found = []
        for serial, copy in self._copies.items():
            if columns is not None and (own := owner_of(columns) == serial).any():
                columns = np.concatenate([columns[~own], copy.originals[entry_of(columns[own])]])
        for subject, stated in self._stated:
            if kind is Box:
                signs = [m.point.collected() for m in stated if isinstance(m.set, Nonnegative)]
                held = [singletons(point).columns for point in signs]
            else:
                held = [m.point.columns for m in stated if isinstance(m.set, kind)]
            own = np.concatenate([NO_INTS, *held])
            if (own if columns is None else own[np.isin(own, columns)]).any():
                found.append(subject)
        if not found and kind is not object:
            return self._near(columns, object)
        return tuple([c for c in found if isinstance(c, cp.Constraint)] or found)


def parts_of(symbol: Symbol, entries: Ints) -> list[Ints]:
    """Entries of a multiplier, divided by the part of a cone that they are of."""
    if not isinstance(symbol, Multiplier):
        return [entries]
    kind = symbol.piece.set
    last = 2 if isinstance(kind, Exponential | Power | Rotated) else 1
    last *= not isinstance(kind, Semidefinite | ClosedForm)
    places = np.minimum(symbol.rows[entries] % kind.dimension, last)
    return [entries[which] for which in groups(places).values()]


def sign_of(symbol: Symbol) -> float:
    """The rules' multipliers are in the polar cone, and a textbook's in the dual cone."""
    polar = isinstance(symbol, Multiplier) and not isinstance(
        symbol.piece.set, Box | ClosedForm | Zero
    )
    return -1.0 if polar else 1.0


def _originals(point: Affine) -> Ints:
    """The columns of a piece, as those of the variables that were copied."""
    z = next((symbol for symbol in point.symbols.values() if isinstance(symbol, Copied)), None)
    if z is None or not z.size:
        return point.columns
    return np.where(point.columns == 0, 0, z.originals[entry_of(point.columns)])


def name_after(priced: Sequence[Any], namer: Namer) -> str:
    """A multiplier's name: from labels where there are some, else from the first words."""
    if labels := [str(c.label) for c in priced if getattr(c, "label", None) is not None]:
        return "_".join(["lambda", *dict.fromkeys(label.replace(" ", "_") for label in labels)])
    if hasattr(priced[0], "title"):
        return f"lambda_{priced[0].title}"
    line = re.sub(
        r"\[\S* array\]|expectation|axis=|reshape|[hv]stack|vec\(", " ", text(priced[0], namer)
    )
    words = list(dict.fromkeys(re.findall(r"\b[^\W\d]\w*", line)))[:2]
    if len(words) == 1 and (len(priced) > 1 or isinstance(priced[0], cp.Variable)):
        words.append("bounds")
    elif len(words) == 1 and isinstance(priced[0], adapter.Inequality):
        words.append("min" if priced[0].args[0].is_constant() else "max")
    return "_".join(["lambda", *words])
