"""Many suprema as one, so that they are dualized together."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.terms.functions import (
    Dual,
    Linear,
    Pairing,
    Resolved,
    Scale,
    Stack,
    Sup,
    Weights,
    add,
    parts_of,
)
from rules.terms.regions import Attached, Clause, Member, Region, intersect


@rule(shortcut=True)
def stack_extrema(term: Stack) -> Term | None:
    """(sup_y f, sup_z g)  ->  sup_(y, z) (f, g), where y and z are apart or range over one set"""
    runs: list[list[Sup]] = [[]]
    sets: dict[int, tuple[Clause, ...]] = {}
    for supremum in term.parts:
        if not isinstance(supremum, Sup) or supremum.probed:  # a probe counts its own rows
            runs += [[supremum], []]
            sets = {}
            continue
        if not all(isinstance(part, Linear | Pairing) for part in parts_of(supremum.body)):
            return None
        shared = tuple(c for c in supremum.region.clauses if not isinstance(c, Attached))
        known = next((sets[v] for v in supremum.region.bound if v in sets), shared)
        if known != shared and _content(known) == _content(shared):  # one set, written twice
            attached = [c for c in supremum.region.clauses if isinstance(c, Attached)]
            region, shared = supremum.region.replace(clauses=(*known, *attached)), known
            supremum = supremum.replace(region=region)
        variables = supremum.region.bound
        if any(sets.get(variable, shared) != shared for variable in variables):
            runs.append([])
            sets = {}
        sets.update(dict.fromkeys(variables, shared))
        runs[-1].append(supremum)
    runs = [run for run in runs if run]
    if len(runs) == len(term.parts):
        return None
    stacked = [run[0] if len(run) == 1 else _stack(run) for run in runs]
    return stacked[0] if len(stacked) == 1 else Stack(tuple(stacked))


def _content(clauses: tuple[Clause, ...]) -> list[object]:
    return [(c.set, c.point.key()) if isinstance(c, Member) else c for c in clauses]


def _stack(suprema: list[Sup]) -> Sup:
    linear, clauses = [], []
    pairings: dict[bool, list[tuple[Affine, Affine, np.ndarray]]] = {False: [], True: []}
    size = 0
    for supremum in suprema:
        own = Affine.zeros(supremum.size)
        for part in parts_of(supremum.body):
            if isinstance(part, Linear):
                own = part.function
            elif isinstance(part, Pairing):
                ours, theirs = part.oriented(supremum.region.bound)
                parametric = ours.factors is not None
                pairings[parametric].append((ours, theirs, part.rows + size))
        linear.append(own)
        for clause in supremum.region.clauses:
            moved = isinstance(clause, Attached) and clause.rows is not None
            clauses.append(clause.replace(rows=clause.rows + size) if moved else clause)
        size += supremum.size
    parts: list[Term] = [Linear(Affine.concat(linear))]
    for group in filter(None, pairings.values()):
        lefts, rights, rows = zip(*group, strict=True)
        parts.append(
            Pairing(Affine.concat(lefts), Affine.concat(rights), np.concatenate(rows), size)
        )
    variables = frozenset().union(*[supremum.region.bound for supremum in suprema])
    region = Region(tuple(dict.fromkeys(clauses)), variables)
    return Sup(add(parts), region, size, intersect(*[s.outer for s in suprema]))


@rule
def dualize_each(term: Dual, stack: Stack) -> Term:
    """dual (f, g)  ->  (dual f, dual g)"""
    ends = np.cumsum([supremum.size for supremum in stack.parts]).tolist()
    return add(
        [
            Scale(Weights.placing(np.arange(end - supremum.size, end), ends[-1]), Dual(supremum))
            for supremum, end in zip(stack.parts, ends, strict=True)
        ]
    )


@rule
def already_dual(term: Dual, supremum: Resolved) -> Term:
    """dual f  ->  f, for a supremum that another rule has made a convex function"""
    return supremum.function
