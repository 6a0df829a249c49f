"""A decision of known sign times a curved function of the uncertainty."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.biaffine import adding, weighted_pairs
from rules.analysis.counterparts import Values, active, points_at
from rules.analysis.dependence import spread
from rules.analysis.finiteness import domain_of
from rules.analysis.preference import Declined
from rules.analysis.worst_case import WorstCase
from rules.base import adapter
from rules.base.curvature import is_affine, is_concave, is_convex
from rules.base.text import describe
from rules.base.trees import variables_of
from rules.language.atom import flat
from rules.shapes.balls import parameters_in
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct_pairs
from rules.sparse.symbols import Kind, Symbol, serial_of
from rules.sparse.writer import Writer

# The atoms with g(k a) = k g(a) for k >= 0.
_ENTRYWISE = cp.abs | cp.maximum | cp.minimum
_WHOLE = cp.norm1 | cp.norm_inf | adapter.Pnorm | cp.max | cp.min


@rule
def factor_of_one_sign(term: WorstCase) -> Term | None:
    """sup k g(u)  ->  sup k h over h <= g(u), or sup g(k u), for a decision k >= 0; likewise k <= 0

    The first is for a concave g. The second is for a convex g that is a norm or a maximum. The
    sign of k must follow from the attributes of its variables.
    """
    products = [s for s in term.uncertain if _decided_side(s.expression, term) is not None]
    if not products:
        return None
    size, rest = term.entries.size, term.entries.without([s.serial for s in products])
    function, lifts, is_changed = Writer([])(rest), list[cp.Constraint](), False
    for product in products:
        k, g, rows = weighted_pairs(
            term.entries, product, _decided_side(product.expression, term) or 0
        )
        plain = g.without([symbol.serial for symbol in g.functions])
        function += adding(
            rows, np.arange(len(rows)), size, cp.multiply(*map(Writer([]), (k, plain)))
        )
        for symbol in g.functions:
            matrix, sources = g.matrix([symbol])
            own, entries, places = distinct_pairs(rows[matrix.rows], sources)
            weights = k.take(matrix.rows).mix(matrix.weights(), np.arange(len(sources)))
            weights = weights.scatter(places, len(own)).collected()
            found = _times(weights, symbol.expression, entries, lifts)
            is_changed |= found is not None
            kept = cp.multiply(Writer([])(weights), flat(symbol.expression)[entries])
            function += adding(own, np.arange(len(own)), size, kept if found is None else found)
    if not is_changed or (size > 1 and domain_of([c.expr for c in lifts], term.moving)):
        return None
    source = term.source.narrowed(lifts)
    source.local_variables += [v for v in variables_of(lifts) if serial_of(v) not in term.local]
    if (worst := term.worst(function, source)) is None:
        return None
    if not lifts:
        return term.to(worst, locate=lambda values: active(worst, values))
    return term.to(worst, locate=lambda values: term.pinned(_points(term, worst, values)))


def _points(term: WorstCase, worst: cp.Expression, values: Values) -> Floats:
    columns = np.concatenate([Symbol(Kind.VARIABLE, v.size, v).columns for v in term.moving])
    order = columns.argsort()
    return points_at(worst, values, term.moving)[
        :, order[columns[order].searchsorted(term.columns)]
    ]


def _times(k: Affine, atom: Any, entries: Ints, lifts: list[cp.Constraint]) -> cp.Expression | None:
    """k times some entries of an atom, without that product; or None where there is no way."""
    up, down = k.signs()
    if not (is_convex(atom) or is_concave(atom)):
        return None
    if not (up.all() or down.all()):
        if not atom.is_quadratic() or atom.is_pwl():
            raise _unsigned(k, atom)
        return None
    sign = 1 if up.all() else -1
    if is_concave(atom) == (sign > 0):
        h = cp.Variable(atom.size, name="h")
        h.stands_for = atom
        lifts.append(h <= flat(atom) if sign > 0 else flat(atom) <= h)
        return cp.multiply(Writer([])(k), h[entries])
    sizes = Writer([])(k * float(sign))
    if isinstance(atom, _ENTRYWISE):
        return sign * atom.copy(
            [cp.multiply(sizes, flat(a)[spread(a, atom)[entries]]) for a in atom.args]
        )
    if isinstance(atom, _WHOLE) and getattr(atom, "p", 1) >= 1:
        each = (flat(atom.copy([sizes[j] * atom.args[0]]))[e] for j, e in enumerate(entries))
        return sign * cp.hstack([*each])
    return None


def _unsigned(k: Affine, atom: cp.Expression) -> Declined:
    """Why the factor k has no sign. The price of a moment is not the modeller's to change."""
    for parameter in parameters_in(k) if k.is_parametric else ():
        if not (parameter.is_nonneg() or parameter.is_nonpos()):
            return Declined(
                f"The Parameter {parameter.name()} multiplies {describe(atom)}, and has no sign. "
                "Declare one, as with cp.Parameter(nonneg=True)."
            )
    if any(hasattr(variable, "prices") for variable in variables_of([Writer([])(k)])):
        return Declined()
    return Declined(
        f"The factor of {describe(atom)} has no known sign. Make it a variable with nonneg=True "
        "or nonpos=True."
    )


def _decided_side(node: cp.Expression, term: WorstCase) -> int | None:
    """For an affine function of decisions times a curved one of u, the place of the first."""
    for place in (0, 1) if isinstance(node, adapter.Bilinear) else ():
        mine, other = ({*map(serial_of, variables_of([node.args[k]]))} for k in (place, 1 - place))
        is_split = mine.isdisjoint(term.local) and other <= term.local
        if is_split and is_affine(node.args[place]) and not is_affine(node.args[1 - place]):
            return place
    return None
