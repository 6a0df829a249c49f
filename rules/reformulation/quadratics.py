"""Quadratics of any signs in the uncertainty, and the surface of a ball."""

from functools import partial

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.counterparts import Values, active
from rules.analysis.dependence import dependence_of
from rules.analysis.finiteness import domain_of, zeroed_terms
from rules.analysis.polynomials import quadratic_form
from rules.analysis.squares import quadratic_of, top_of
from rules.analysis.worst_case import WorstCase
from rules.base.errors import DisciplineError, ValuesNeeded
from rules.base.text import describe
from rules.base.trees import dense, evaluate, variables_of
from rules.language.extremum import multiplier
from rules.language.surfaces import surfaces_in
from rules.shapes.balls import Ellipsoid
from rules.shapes.enclosures import Enclosure
from rules.shapes.kinds import Convex, Unsettled
from rules.shapes.polytopes import Box
from rules.shapes.system import Role
from rules.shapes.uncertainty import Projection
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, grid
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.sparse.writer import Writer


@rule
def s_lemma_for_quadratics(term: WorstCase) -> Term | None:
    """sup u'A u + b'u + c + |a + B u|^2  ->  inf t, where t - that - l q(u) is nowhere negative

    A, b, c, a and B are affine in the decisions, and A may have any signs. It needs one row, and a
    set that one quadratic q(u) >= 0 gives: an ellipsoid, an interval or a plane. Then l >= 0.
    """
    if quadratic_of(term) is None:
        return None
    if (around := _one_quadric(term)) is None:
        return term.decline(
            term.lift_fault
            or "A quadratic of any signs is exact over one ellipsoid, its surface, or an interval, "
            "and this set is not known to be one."
        )
    return _s_lemma(term, around, is_surface=False)


@rule
def fill_the_surface(term: WorstCase) -> Term | None:
    """sup f over |u| = r  ->  sup f over |u| <= r

    It needs f convex in u, or each row to leave out an entry of an ellipsoid's u.
    """
    if not (surfaces := surfaces_in(term.source.constraints)):
        return None
    zeroed = zeroed_terms(term.function, term.source.local_variables)
    # A single row keeps the domains of all the entries of its atoms.
    bounded = [s for s in term.uncertain if domain_of([s.expression], term.moving)]
    whole = [Affine.of(symbol).sum() for symbol in bounded if term.entries.size == 1]
    rows, used = dependence_of(Affine.total([term.entries, zeroed, *whole]), term.local)
    for surface in surfaces:
        (variable,) = variables_of([surface])
        columns = read(variable).columns
        is_partial = np.bincount(rows[np.isin(used, columns)]).max(initial=0) < variable.size
        cuts = [s for s in zeroed.functions if serial_of(variable) in s.variables]
        if (cuts or not term.is_convex_in([variable])) and not (
            is_partial and isinstance(term.uncertainty.known(columns).shape, Ellipsoid)
        ):
            if cuts:  # the other rules would lose that domain
                raise DisciplineError(
                    f"{describe(cuts[0].expression)} has a factor of zero, but its domain still "
                    f"cuts the surface {describe(surface)}, and no counterpart is known over a "
                    "part of a surface. Without that term the set is larger, which is safe."
                )
            return term.decline(
                f"Over {describe(surface)}, a function must be convex in {variable.name()}, or a "
                "quadratic of that variable alone where the surface is an ellipsoid's. With <= "
                "the set is larger, which is safe."
            )
    filled = term.source.over(cp.Constant(0))
    filled.constraints = [getattr(c, "ball", c) for c in filled.constraints]
    worst = term.worst(term.function, filled)
    return None if worst is None else term.to(worst, locate=partial(active, worst))


@rule
def s_lemma_on_the_surface(term: WorstCase) -> Term | None:
    """sup of a quadratic over the surface of an ellipsoid  ->  the S-lemma with a free multiplier

    It needs one row that uses all the entries of the ellipsoid's variable, and no others.
    """
    surfaces = surfaces_in(term.source.constraints)
    own = [v for v in variables_of(surfaces) if np.array_equal(read(v).columns, term.columns)]
    if not own or quadratic_of(term) is None or (around := _one_quadric(term)) is None:
        return None
    return _s_lemma(term, around, is_surface=True) if _is_round(around) else None


def _one_quadric(term: WorstCase) -> Enclosure | None:
    shape, projection = term.shape, Projection(term.uncertainty, term.columns)
    if isinstance(shape, Unsettled):
        raise ValuesNeeded(shape.parameters)
    if isinstance(shape, Ellipsoid):
        return Enclosure(
            shape.center, shape.factor, [np.diag([*[-1.0] * shape.factor.shape[1], 1])]
        )
    if isinstance(shape, Box) and shape.size == 1:
        return _on_a_line(np.zeros(1), np.ones((1, 1)), shape.lower, shape.upper)
    if (system := projection.system if isinstance(shape, Convex) else None) is None:
        return None
    is_image = system.having(Role.IMAGE)
    factor, center = system.part(is_image)
    if is_image.all():
        return Enclosure(center, factor.toarray(), [])
    is_segment = system.width == 1 and (is_image | system.is_bound).all()
    return _on_a_line(center, factor.toarray(), *system.bounds) if is_segment else None


def _on_a_line(center: Floats, factor: Floats, lower: Floats, upper: Floats) -> Enclosure:
    """center + factor z, for a number z between two bounds."""
    if np.isfinite(half := (upper - lower) / 2).all():
        return Enclosure(center + factor @ (lower + half), factor * half, [np.diag([-1.0, 1])])
    if np.isinf([lower, upper]).all():
        return Enclosure(center, factor, [])
    sign, end = (1, lower) if np.isfinite(lower).all() else (-1, upper)
    return Enclosure(center + factor @ end, sign * factor, [np.array([[0, 1.0], [1, 0]])])


def _is_round(around: Enclosure) -> bool:
    return len(around.forms) == 1 and around.forms[0][-1, -1] == 1


def _s_lemma(term: WorstCase, around: Enclosure, is_surface: bool) -> Term | None:
    """The worst case of a quadratic over an ellipsoid, as a matrix inequality.

    It is stated in the z of u = center + factor z, with the squares in a Schur complement.
    """
    vector, rest, certain = quadratic_of(term) or (None, None, None)
    order = around.factor.shape[1] + 1
    last = np.eye(1, order, order - 1)
    change = np.vstack([np.column_stack([around.factor, around.center]), last])
    Q, t = quadratic_form(term, rest, around.center, around.factor), cp.Variable(name="t")
    matrix, W = t * (last.T @ last) - Q, cp.Constant(np.zeros((1, order)))
    for form in around.forms:
        matrix -= multiplier((), term.source.constraints, nonneg=not is_surface) * form
    if vector is not None:
        a, B = term.affine(vector)
        W = cp.hstack([B, cp.reshape(a, (a.size, 1), order="F")]) @ change
        matrix = cp.bmat([[matrix, W.T], [W, np.eye(vector.size)]])

    def locate(values: Values) -> cp.Expression:
        form, root = (dense(evaluate(each, values)) for each in (Q, W))
        z = _best(form + root.T @ root, around, is_surface)
        return term.pinned((around.center + around.factor @ z)[None])

    return term.to(t + certain, _semidefinite(matrix), locate=locate)


def _semidefinite(matrix: cp.Expression) -> list[cp.Constraint]:
    """A symmetric matrix is PSD. A row whose diagonal entry is always zero must be zero itself.

    Left in the cone, such a row could fail by ever less, and a solver would not see that it fails.
    """
    entries, places = read(matrix).collected(), grid(matrix.shape)
    is_filled = entries.rows_with(entries.rows >= 0)
    if (is_kept := is_filled[places.diagonal()]).all():
        return [cp.PSD(matrix)]
    kept, zeros = places[np.ix_(is_kept, is_kept)], places[~is_kept].ravel()
    cone = cp.PSD(cp.reshape(Writer([])(entries.take(kept.ravel("F"))), kept.shape, order="F"))
    zeros = zeros[is_filled[zeros]]
    return [cone, Writer([])(entries.take(zeros)) == 0] if len(zeros) else [cone]


def _best(form: Floats, around: Enclosure, is_surface: bool) -> Floats:
    """The z with the largest (z, 1)' form (z, 1), where that is finite."""
    Q, slope = form[:-1, :-1], form[:-1, -1]
    if _is_round(around):
        return top_of(Q, slope, inside=not is_surface)
    z = np.linalg.lstsq(-Q, slope, rcond=None)[0]
    # On a half-line, a solver's noise in Q may make that stationary point a minimum.
    return np.where(slope > 0, z.clip(0), 0) if around.forms else z
