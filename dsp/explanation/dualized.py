"""One convex expression taken through the rules, and read back as a value and constraints."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dsp.explanation.cone_lines import Line, definitions, lines_of, without_copies
from dsp.explanation.indexing import indices_of, marked, one_for_each
from dsp.explanation.multipliers import Priced, Prices, parts_of, sign_of
from dsp.explanation.phrasing import norm_in, phrase, stated
from dsp.explanation.replay import Replay
from rewrite import Trace
from rules.backend.program import Program
from rules.base.trees import Substitution, variables_of
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Ints, groups
from rules.sparse.signatures import looked_up
from rules.sparse.symbols import Kind, Symbol, entry_of, owner_of
from rules.terms.functions import Lifted
from rules.terms.regions import members


class _Block(NamedTuple):
    """Auxiliary entries that get one name."""

    symbol: Symbol
    columns: Ints
    priced: Priced


class Dualized:
    """A node is the least `value` under `constraints`, with the Parameters `fixed` built in."""

    def __init__(self, node: cp.Expression) -> None:
        program = Program(cp.Minimize(0), [node <= 0], trace=(trace := Trace()))
        final: Any = Replay(trace.steps)(program.term)
        lifted: Any = final if isinstance(final, Lifted) else Lifted(final)
        rows = _plain(lifted.body.function).take(np.arange(1, node.size + 1))
        points = [(m.set, _plain(m.point)) for m, _ in members(lifted.minimizer) if m.point.size]
        functions = [rows, *[point for _, point in points]]
        symbols = {n: symbol for function in functions for n, symbol in function.symbols.items()}
        columns = np.unique(np.concatenate([function.columns for function in functions]))
        self._blocks = list(_divided(columns, symbols, Prices(trace.steps)))
        lines = [line for point in points for line in lines_of(*point, self._block_of)]
        lines, rows = without_copies(lines, rows, self._block_of)
        defined = definitions(lines, rows)
        self._name(lines, rows, defined, indices_of(node))
        found = [phrase(self._renamed(rows))]
        for line in (line for number, line in enumerate(lines) if number not in defined):
            found += stated(line.set, self._renamed(line.point))
        for serial in set(symbols) - set(owner_of(columns).tolist()):
            found += (
                symbols[serial].expression.domain if symbols[serial].kind is Kind.FUNCTION else []
            )
        old = {variable.id for variable in variables_of([node])}
        new = [v for v in variables_of(found) if v.id not in old and not hasattr(v, "indices")]
        own = Substitution.of({v.id: one_for_each(v, node) for v in new})
        (self.value, *self.constraints), self.fixed = map(own, found), program.fixed

    def _block_of(self, columns: Ints) -> Ints:
        """A number that the entries of one block, or of one of the user's variables, share."""
        parts = [block.columns for block in self._blocks]
        numbers = np.arange(len(parts)).repeat([*map(len, parts)])
        block = looked_up(columns, np.concatenate([NO_INTS, *parts]), numbers)
        return np.where(block < 0, -1 - owner_of(columns), block)

    def _name(self, lines: list[Line], rows: Affine, defined: dict[int, Affine], over: Any) -> None:
        """Give each auxiliary entry a place in a variable, or in the norm that defines it."""
        replaced = np.concatenate([NO_INTS, *[bound.columns for bound in defined.values()]])
        left = np.setdiff1d(
            np.concatenate([rows.columns, *[e.point.columns for e in lines]]), replaced
        )
        old, new = [], []
        for block in self._blocks:
            if len(columns := block.columns[np.isin(block.columns, left)]):
                variable = cp.Variable(len(columns) if len(columns) > 1 else (), block.symbol.name)
                symbol = Symbol(
                    Kind.VARIABLE, len(columns), marked(variable, prices=block.priced, indices=over)
                )
                old.append(columns)
                new.append(Affine.of(symbol) * sign_of(block.symbol))
        norms = {number: Symbol(Kind.FUNCTION, bound.size) for number, bound in defined.items()}
        for number, bound in defined.items():
            old.append(bound.columns)
            new.append(Affine.of(norms[number]) * (1 / bound.values))
        self._old, self._new = np.concatenate([NO_INTS, *old]), Affine.concat(new)
        for number, symbol in norms.items():
            symbol.expression = norm_in(lines[number].set, self._renamed(lines[number].point))

    def _renamed(self, function: Affine) -> Affine:
        auxiliary = [s for s in function.symbols.values() if s.kind is Kind.AUXILIARY]
        weights, order = function.matrix(auxiliary)[0], self._old.argsort()
        sources = order[self._old.searchsorted(weights.columns, sorter=order)]
        return function.without({s.serial for s in auxiliary}) + self._new.mix(weights, sources)


def _divided(columns: Ints, symbols: dict[int, Symbol], prices: Prices) -> Iterator[_Block]:
    for serial, which in groups(owner_of(columns)).items():
        if serial and (symbol := symbols[serial]).kind is Kind.AUXILIARY:
            for priced, entries in prices.of(symbol, entry_of(columns[which])):
                for part in parts_of(symbol, entries):
                    yield _Block(symbol, symbol.columns[part], priced)


def _plain(function: Affine) -> Affine:
    probes = [n for n, symbol in function.symbols.items() if symbol.kind is Kind.PROBE]
    return function.without(probes).collected()
