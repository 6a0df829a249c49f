"""Long running sums, kept as recursions."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import Term, rule
from rules.analysis.dependence import dependence
from rules.base import adapter, limits
from rules.base.trees import Substitution, nodes, parameters_of, variables_of
from rules.language.atom import flat
from rules.language.extremum import Stated
from rules.language.signs import function_signs
from rules.shapes.intervals import Bounds
from rules.shapes.uncertainty import Parts
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.sparse.reader import is_long_sum, read, sequences
from rules.sparse.running import RunningPairs
from rules.sparse.symbols import entry_of, owner_of, serial_of
from rules.sparse.writer import Writer
from rules.terms.cones import ZERO
from rules.terms.coupling import coupled
from rules.terms.forms import Accumulated, Recursion, Recursive
from rules.terms.functions import (
    Dual,
    Given,
    Lifted,
    Linear,
    Pairing,
    Payoff,
    Resolved,
    Structure,
    Use,
    add,
    parts_of,
)
from rules.terms.regions import EVERYWHERE, Member, Nonpositive, Region, intersect


@rule(shortcut=True)
def running_worst_cases(term: Stated, function: cp.Expression) -> Term | None:
    """sup cumsum(e)  ->  cumsum(sup e), where the terms use separate parts of the set"""
    sums = [n for n in filter(is_long_sum, term.nodes) if not _variables(n).isdisjoint(term.local)]
    if len(sums) != 1 or term.source.probed:
        return None
    (total,), s = sums, cp.Variable(sums[0].shape, name="s")
    rest = Substitution(lambda node: s if node is total else None)(function)
    if not _variables(rest).isdisjoint(term.local) or any(map(is_long_sum, nodes(total.args))):
        return None
    (sign, is_used), (rows, columns) = _weights_on(rest, s), dependence(total.args[0], term.local)
    if not sign or not Parts(term.region).are_separate(rows, columns):
        return None
    if _has_symbolic_weights(rest, s) and not np.isfinite(Bounds(term.region).of(columns)).all():
        return None  # a weight that turns out zero must leave its term free to be unbounded
    places = sequences(total)
    is_used[places] = np.logical_or.accumulate(is_used[places][::-1])[::-1]
    factors = sign * is_used.reshape(
        total.args[0].shape, order="F"
    )  # a later term may be unbounded
    terms = sign * total.args[0] if is_used.all() else cp.multiply(factors, total.args[0])
    terms = Stated(terms, term.region, term.source)
    excess = add([Dual(terms), Linear(_differences(read(s), sequences(total)) * -sign)])
    outer = intersect(Nonpositive(excess), term.outer)
    return Resolved(
        Lifted(Dual(term.replace(function=rest, outer=EVERYWHERE)), outer), function.size
    )


def _variables(expression: cp.Expression) -> set[int]:
    return set(map(serial_of, variables_of([expression])))


def _weights_on(function: cp.Expression, s: cp.Variable) -> tuple[int | None, Ints]:
    """The one sign of the weights on s, if it is only added, and which entries finite rows use."""
    others = Substitution(lambda n: cp.Variable(n.shape) if is_long_sum(n) else None)
    rows = read(others(function)).collected()
    inside = [
        *map(_variables, filter(is_long_sum, nodes([function]))),
        *[f.variables for f in rows.functions],
    ]
    own = (owner_of(rows.columns) == serial_of(s)) & np.isfinite(rows.offset)[rows.rows]
    is_used = np.bincount(entry_of(rows.columns[own]), minlength=s.size) > 0
    is_added = not any(serial_of(s) in variables for variables in inside)
    return function_signs(rows).get(serial_of(s)) if is_added else None, is_used


def _has_symbolic_weights(function: cp.Expression, s: cp.Variable) -> bool:
    products = (node for node in nodes([function]) if isinstance(node, adapter.Bilinear))
    return any(serial_of(s) in _variables(node) and parameters_of([node]) for node in products)


def _differences(sums: Affine, places: Ints) -> Affine:
    return sums - sums.take(places[:-1].ravel()).scatter(places[1:].ravel(), sums.size)


@rule(shortcut=True)
def find_running_sums(term: Stated, function: cp.Expression) -> Term | None:
    """sup f(cumsum(e))  ->  the same, with each long running sum set apart

    A sum that several constraints hold is one term, so that they share its variables.
    """
    sums = [node for node in term.nodes if is_long_sum(node) and not node.is_constant()]
    inside = {id(node) for total in sums for node in nodes(total.args)}
    sums = [total for total in sums if id(total) not in inside]
    if not sums:
        return None
    apart = [
        Recursion(Structure(id(total), total), term.local & _variables(total)) for total in sums
    ]
    return Recursive(function, term.region, term.source, term.outer, tuple(sums), tuple(apart))


@rule
def read_running_terms(term: Recursion) -> Term:
    """cumsum(e)  ->  the same, with e to be read"""
    total = term.structure.expression
    return Accumulated(Payoff(total.args[0], Use(term.local)), total, term.local)


@rule
def accumulate(term: Accumulated) -> Term:
    """cumsum(a + B u)  ->  s + S u, with s_t = s_(t-1) + a_t and S_t = S_(t-1) + B_t

    Terms that are not affine in each player are added up in full.
    """
    total, parts = term.total, parts_of(term.body)
    if not all(
        isinstance(p, Pairing) or (isinstance(p, Linear) and not p.function.functions)
        for p in parts
    ):
        return Given(written_out(total))
    fixed, slopes, rows, columns, symbols, ties = coupled(parts, term.local, total.size)
    places, s = sequences(total), cp.Variable(total.size, name="s")
    ties.append(Member(ZERO, _differences(read(s), places) - fixed))
    result = s
    if len(rows):
        running = RunningPairs(rows, columns, places)
        S = cp.Variable(len(running.rows), name="S")
        ties.append(
            Member(ZERO, running.differences(read(S)) - slopes.scatter(running.places, S.size))
        )
        u = Writer([])(Affine.entries(running.columns, symbols))
        pairs = np.ones(S.size), (running.rows, np.arange(S.size))
        result = s + sp.csr_array(pairs, (total.size, S.size)) @ cp.multiply(S, u)
    return Given(cp.reshape(result, total.shape, order="F"), Region(tuple(ties)))


def written_out(total: cp.cumsum) -> cp.Expression:
    places = sequences(total)
    limits.check(total.size * (len(places) + 1) // 2)
    later, earlier = np.tril_indices(len(places))
    entries = np.ones(places[later].size), (places[later].ravel(), places[earlier].ravel())
    return cp.reshape(sp.csr_array(entries) @ flat(total.args[0]), total.shape, order="F")


@rule
def use_running_sums(term: Recursive) -> Term | None:
    """sup f(cumsum(e)), with cumsum(e) = g over R  ->  inf sup f(g) over R"""
    if not all(isinstance(given, Given) for given in term.parts):
        return None
    found: dict[int, Any] = dict(zip(map(id, term.sums), term.parts, strict=True))
    function = Substitution(lambda n: found[id(n)].expression if id(n) in found else None)(
        term.function
    )
    outer = intersect(term.outer, *[given.region for given in found.values()])
    return Stated(function, term.region, term.source, outer)
