"""A rewritten program as CVXPY constraints that read well, grouped by where they came from."""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dsp.explanation.lines import Line, definitions, lines_of
from dsp.explanation.origins import Origins
from dsp.explanation.phrasing import by_pieces, norm_in, phrase, relation, stated
from dsp.explanation.prices import Priced, Prices, parts_of, sign_of
from rules.base.trees import Node
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Ints, groups
from rules.sparse.signatures import looked_up
from rules.sparse.symbols import Kind, Symbol, entry_of, owner_of


class Group(NamedTuple):
    """The constraints that stand for some parts of the user's problem."""

    sources: list[Node]
    constraints: list[cp.Constraint]


class _Block(NamedTuple):
    """Auxiliary entries that get one name."""

    symbol: Symbol
    columns: Ints
    priced: Priced


class Statement:
    """The problem `objective` under the constraints of all `groups`, which equals the program."""

    def __init__(self, origins: Origins) -> None:
        self._origins, program = origins, origins.program
        functions = [origins.rows, *[member.point for member in origins.members]]
        symbols = {n: symbol for function in functions for n, symbol in function.symbols.items()}
        columns = np.unique(np.concatenate([function.columns for function in functions]))
        self._blocks = list(self._divided(columns, symbols))
        self._table = _table([block.columns for block in self._blocks])
        lines = [
            line
            for member, owners in zip(origins.members, origins.owners, strict=True)
            for line in lines_of(member, owners, self._block_of)
        ]
        defined = definitions(lines, origins.rows, len(origins.sources))
        self._name(lines, defined)

        found: list[list[cp.Constraint]] = [[] for _ in origins.groups]
        for place, rows in groups(origins.row_owners).items():
            function = self._renamed(origins.rows.take(rows))
            if place:
                found[place] += by_pieces(relation(function))
            else:
                self.objective = type(program.objective)(
                    phrase(-function if program.maximizes else function)
                )
        for number, line in enumerate(lines):
            if number not in defined:
                found[line.group] += stated(line.set, self._renamed(line.point))
        present = set(owner_of(columns).tolist())
        domains = [
            bound
            for serial, symbol in symbols.items()
            if symbol.kind is Kind.FUNCTION and serial not in present
            for bound in symbol.expression.domain
        ]
        self.groups = [*self._in_order(found), *[Group([], [bound]) for bound in domains]]

    def _in_order(self, found: list[list[cp.Constraint]]) -> Iterator[Group]:
        origins, program = self._origins, self._origins.program
        own = {id(source): each for source, each in zip(origins.sources, found, strict=False)}
        passed = {id(constraint): plain for constraint, plain in program.passed}
        for source in (program.objective, *program.constraints):
            if (plain := passed.get(id(source))) is not None:
                yield Group([] if plain is source else [source], [plain])
            elif own[id(source)]:
                yield Group([source], own[id(source)])
        for places, constraints in list(zip(origins.groups, found, strict=True))[len(own) :]:
            yield Group([origins.sources[place] for place in places], constraints)

    def _divided(self, columns: Ints, symbols: dict[int, Symbol]) -> Iterator[_Block]:
        prices = Prices(self._origins)
        for serial, which in groups(owner_of(columns)).items():
            if serial and (symbol := symbols[serial]).kind is Kind.AUXILIARY:
                for group, own in groups(self._origins.group_of(columns[which])).items():
                    for priced, entries in prices.of(symbol, entry_of(columns[which[own]]), group):
                        for part in parts_of(symbol, entries):
                            yield _Block(symbol, symbol.columns[part], priced)

    def _block_of(self, columns: Ints) -> Ints:
        """A number that the entries of one block, or of one of the user's variables, share."""
        block = looked_up(columns, *self._table)
        return np.where(block < 0, -owner_of(columns), block)

    def _name(self, lines: list[Line], defined: dict[int, Affine]) -> None:
        """Give each auxiliary entry a place in a variable, or in the norm that defines it."""
        replaced = np.concatenate([NO_INTS, *[bound.columns for bound in defined.values()]])
        old, new = [], []
        for block in self._blocks:
            if len(columns := block.columns[~np.isin(block.columns, replaced)]):
                variable = cp.Variable(
                    len(columns) if len(columns) > 1 else (), name=block.symbol.name
                )
                variable.prices = block.priced
                old.append(columns)
                new.append(
                    Affine.of(Symbol(Kind.VARIABLE, variable.size, variable))
                    * sign_of(block.symbol)
                )
        norms = {number: Symbol(Kind.FUNCTION, bound.size) for number, bound in defined.items()}
        for number, bound in defined.items():
            old.append(bound.columns)
            new.append(Affine.of(norms[number]) * (1 / bound.values))
        self._old, self._new = np.concatenate([NO_INTS, *old]), Affine.concat(new)
        self._order = self._old.argsort()
        for number, symbol in norms.items():
            line: Line = lines[number]
            symbol.expression = norm_in(line.set, self._renamed(line.point))  # type: ignore[arg-type]

    def _renamed(self, function: Affine) -> Affine:
        auxiliary = [s for s in function.symbols.values() if s.kind is Kind.AUXILIARY]
        weights, _ = function.matrix(auxiliary)
        sources = self._order[self._old.searchsorted(weights.columns, sorter=self._order)]
        return function.without({s.serial for s in auxiliary}) + self._new.mix(weights, sources)


def _table(parts: list[Ints]) -> tuple[Ints, Ints]:
    """Some columns, each with the number of its part."""
    return np.concatenate([NO_INTS, *parts]), np.arange(len(parts)).repeat([*map(len, parts)])
