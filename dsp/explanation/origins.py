"""Which part of the user's problem each row and each new variable of a program came from."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from dsp.explanation.replay import Replay
from rewrite import RuleSet, Step, Trace
from rules.backend.program import Program
from rules.base.trees import Node, holds_dsp
from rules.duality.vectorizing import vectorize_extrema
from rules.sparse.affine import Affine, is_among
from rules.sparse.copies import components
from rules.sparse.indices import NO_INTS, Ints, distinct, distinct_pairs, groups
from rules.sparse.signatures import hashed, point_hashes, summed
from rules.sparse.symbols import Kind, owner_of, serial_of
from rules.terms.functions import Lifted
from rules.terms.regions import Member, members


class Origins:
    """A rewritten program, as `rows` that are bounded and `members` that tie new variables.

    `sources` are the objective and the rewritten constraints, whose rows `rows` has in turn. A
    group is a tuple of places among them: its own place for each source, and then the tuples of
    those that share something. Point k of member i is in the group `groups[owners[i][k]]`.
    """

    def __init__(self, program: Program, steps: Sequence[Step]) -> None:
        self.program, self.steps, self.replay = program, steps, Replay(steps)
        final: Any = self.replay(program.term)
        lifted: Any = final if isinstance(final, Lifted) else Lifted(final)
        self.sources: list[Node] = [program.objective, *program.rewritten]
        self.rows = _plain(lifted.body.function)
        self.row_owners = np.arange(len(self.sources)).repeat([s.expr.size for s in self.sources])
        found = [member for member, _ in members(lifted.minimizer) if member.point.size]
        self.members = [Member(member.set, _plain(member.point)) for member in found]
        self.groups: list[tuple[int, ...]] = [(place,) for place in range(len(self.sources))]
        self._users = frozenset(map(serial_of, program.variables))
        self._assign()

    @staticmethod
    def apart(program: Program, steps: Sequence[Step]) -> "Origins":
        """With look-alike extrema read one by one, so that each keeps its own constraints."""
        if all(step.rule != vectorize_extrema.name for step in steps):
            return Origins(program, steps)
        rules = program.rules.drop(vectorize_extrema.name)
        return Origins._traced(program.objective, program.constraints, rules, program.fixed)

    @staticmethod
    def _traced(objective: Node, constraints: Any, rules: RuleSet, fixed: Any) -> "Origins":
        trace = Trace()
        return Origins(Program(objective, constraints, rules, trace, fixed), trace.steps)

    def group_of(self, columns: Ints) -> Ints:
        """The group of some entries of auxiliary variables."""
        return self._of_names[self._names.searchsorted(columns)]

    def _links(self, function: Affine) -> tuple[Ints, Ints]:
        """Rows, each with an auxiliary entry or, negated, the serial of a new CVXPY variable."""
        rows, names = [NO_INTS], [NO_INTS]
        for serial, which in groups(owner_of(function.columns)).items():
            symbol = function.symbols[serial] if serial else None
            for new in symbol.variables - self._users if symbol else ():
                rows.append(function.rows[which])
                auxiliary = symbol is not None and symbol.kind is Kind.AUXILIARY
                names.append(function.columns[which] if auxiliary else np.full(len(which), -new))
        return np.concatenate(rows), np.concatenate(names)

    def _assign(self) -> None:
        """Points that share new variables belong together, to the rows that use any of those."""
        starts = np.cumsum([0, *[m.point.size // m.set.dimension for m in self.members]])
        rows, used = self._links(self.rows)
        points, names = [NO_INTS], [used]
        for member, start in zip(self.members, starts, strict=False):
            own, linked = self._links(member.point)
            points.append(own // member.set.dimension + start)
            names.append(linked)
        self._names, codes = distinct(np.concatenate(names))
        count = len(self._names) + starts[-1]
        labels = components(np.concatenate(points) + len(self._names), codes[len(used) :], count)

        parts, users, _ = distinct_pairs(labels[codes[: len(used)]], self.row_owners[rows])
        keys, group = summed(hashed(users), parts, count), np.full(count, -1)
        alike = groups(keys[parts].view(np.int64))
        for which in sorted(alike.values(), key=lambda each: users[each].min()):
            group[parts[which]] = self._number(tuple(np.unique(users[which]).tolist()))
        of_points = labels[len(self._names) :]
        self.unused = (group[of_points] < 0).nonzero()[0]
        if len(self.unused):
            group[of_points[self.unused]] = self._adopted()
        self._of_names = group[labels[: len(self._names)]]
        self.owners = np.split(group[of_points], starts[1:-1]) if self.members else []

    def _number(self, group: tuple[int, ...]) -> int:
        if len(group) == 1:
            return group[0]
        if group not in self.groups:
            self.groups.append(group)
        return self.groups.index(group)

    def _adopted(self) -> Ints:
        """Points that no row uses, such as a domain, go to a source that gives them by itself."""
        places = [k for k, source in enumerate(self.sources) if holds_dsp(source)] or [0]
        found = np.full(len(self.unused), places[0] if len(places) == 1 else -1)
        for place in places if len(places) > 1 else ():
            source = self.sources[place]
            part = (cp.Minimize(0), [source]) if place else (source, [])
            if (found < 0).any():
                alone = Origins._traced(*part, self.program.rules, self.program.fixed)
                found[(found < 0) & np.isin(self._unused_hashes(), alone._unused_hashes())] = place
        return np.where(found < 0, self._number(tuple(places)), found) if -1 in found else found

    def _unused_hashes(self) -> Ints:
        known = [
            point_hashes(
                m.point.pick(is_among(m.point.columns, {0, *self._users})), m.set.dimension
            )
            for m in self.members
        ]
        return np.concatenate([NO_INTS.view(np.uint64), *known])[self.unused]


def _plain(function: Affine) -> Affine:
    probes = [n for n, symbol in function.symbols.items() if symbol.kind is Kind.PROBE]
    return function.without(probes).collected()
