"""Uncertain weights on convex and concave terms."""

from collections.abc import Hashable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.biaffine import adding, weighted_pairs
from rules.analysis.counterparts import Values, active, into_domain_at
from rules.analysis.preference import Declined
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.curvature import is_affine, is_concave, is_convex
from rules.base.text import describe
from rules.base.trees import Substitution, evaluate, fingerprint, variables_of
from rules.language.atom import flat
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct_pairs
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, serial_of
from rules.sparse.writer import Writer


@rule
def weights_of_one_sign(term: WorstCase) -> Term | None:
    """sup w(u) F(x)  ->  inf sup w(u) z over z >= F(x), for convex F and w >= 0 on the whole set

    Like terms are added first. A concave F takes w <= 0 and z <= F(x).
    """
    weighted = [s for s in term.uncertain if _sides(s.expression, term) is not None]
    if not weighted:
        return None
    rest, atoms = _gathered(term, weighted)
    function, bounds, stand_ins = Writer([])(rest), [], {}
    for atom, weights, all_rows, all_sources in atoms:
        rows, sources, places = distinct_pairs(
            np.concatenate(all_rows), np.concatenate(all_sources)
        )
        weight = Writer([])(Affine.concat(weights).scatter(places, len(rows)).collected())
        z = cp.Variable(atom.size, name="z")
        function += adding(rows, np.arange(len(rows)), rest.size, cp.multiply(weight, z[sources]))
        bounds.append(flat(atom) <= z if _sign(term, weight, atom) > 0 else z <= flat(atom))
        stand_ins[z.id] = flat(atom)
    if (worst := term.worst(function)) is None:
        return None

    def locate(values: Values) -> cp.Expression:
        known = {key: evaluate(into_domain_at(atom, values), {}) for key, atom in stand_ins.items()}
        return Substitution.of({k: cp.Constant(v) for k, v in known.items()})(
            active(worst, {**values, **known})
        )

    return term.to(worst, bounds, locate=locate)


def _sign(term: WorstCase, weight: cp.Expression, atom: cp.Expression) -> int:
    """The sign that a weight must keep, and does."""
    if not (is_convex(atom) or is_concave(atom)):
        raise Declined
    sign = 1 if is_convex(atom) else -1
    if not term.uncertainty.keeps_sign(sign * weight):
        names = ", ".join(variable.name() for variable in weight.variables()) or "the weight"
        raise Declined(
            f"The weight on {describe(atom)} must stay {'at least' if sign > 0 else 'at most'} "
            f"zero on the whole set, or the model is not convex. Bound {names} so that it does. "
            "Under abs or a square no bound helps, since those take the term with both signs."
        )
    return sign


def _gathered(term: WorstCase, weighted: list[Symbol]) -> tuple[Affine, list["_Weighted"]]:
    """The function without the atoms that have uncertain weights, and each with all its weights."""
    entries, size, atoms = term.entries, term.entries.size, dict[Hashable, _Weighted]()
    rest = entries.without([symbol.serial for symbol in weighted])
    for symbol in weighted:
        w, F, rows = weighted_pairs(entries, symbol, _sides(symbol.expression, term) or 0)
        for own in F.functions:
            _add(atoms, own, F, w, rows)
        plain = F.without([own.serial for own in F.functions])
        if len(plain.rows):
            rest += read(cp.multiply(*map(Writer([]), (w, plain)))).scatter(rows, size)
    for own in [s for s in rest.functions if fingerprint(s.expression) in atoms]:
        _add(atoms, own, rest, Affine.constant(np.ones(size)), np.arange(size))
        rest = rest.without([own.serial])
    return rest, list(atoms.values())


class _Weighted(NamedTuple):
    """Weight k is on the entry `sources[k]` of the atom, in the row `rows[k]`."""

    atom: cp.Expression
    weights: list[Affine]
    rows: list[Ints]
    sources: list[Ints]


def _add(
    atoms: dict[Hashable, _Weighted], symbol: Symbol, F: Affine, w: Affine, rows: Ints
) -> None:
    own = atoms.setdefault(fingerprint(symbol.expression), _Weighted(symbol.expression, [], [], []))
    matrix, sources = F.matrix([symbol])
    own.weights.append(w.take(matrix.rows).mix(matrix.weights(), np.arange(len(sources))))
    own.rows.append(rows[matrix.rows])
    own.sources.append(sources)


def _sides(node: cp.Expression, term: WorstCase) -> int | None:
    """For a product of an affine weight and a curved function of decisions, the weight's place."""
    for place in (0, 1) if isinstance(node, adapter.Bilinear) else ():
        mine, other = ({*map(serial_of, variables_of([node.args[k]]))} for k in (place, 1 - place))
        curved = not is_affine(node.args[1 - place])
        if (
            mine <= term.local
            and other.isdisjoint(term.local)
            and is_affine(node.args[place])
            and curved
        ):
            return place
    return None
