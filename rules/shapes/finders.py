"""The rules that find shapes. Each accounts for every constraint, or shows that it is implied."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from rewrite import Term, rule
from rules.shapes.balls import Ball, FrobeniusBall, SpectralBall
from rules.shapes.cores import ball_of, budget_of, polytope_of
from rules.shapes.ends import polished
from rules.shapes.intervals import tightened
from rules.shapes.kinds import Convex, Point, Shape, Unsettled
from rules.shapes.matrices import ball_about
from rules.shapes.polytopes import Box, Hull, Listing, Polytope, box, product_listing
from rules.shapes.system import Role, System
from rules.shapes.uncertainty import Projection, Spectral
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, groups
from rules.sparse.symbols import entry_of, owner_of
from rules.terms.cones import Nonnegative, OneNorm, Zero
from rules.terms.regions import Member

# The shapes of more parts than this are looked for only when their vertices are.
_MANY_PARTS = 64


def _found(term: Projection, shape: Convex) -> Term:
    """Say more of a shape where its entries allow it."""
    ends = shape.extent(sp.csr_array([[1.0]]), np.zeros(1)) if term.size == 1 else None
    owners = np.unique(owner_of(term.columns))
    variable = term.uncertainty.symbols[owners[0]].expression if len(owners) == 1 else None
    if ends is not None:
        shape = box(*ends)
    elif type(shape) is Ball and variable is not None and variable.ndim == 2:
        columns, rows = np.divmod(entry_of(term.columns), variable.shape[0])
        shape = FrobeniusBall(shape.symbolic_center, shape.symbolic_radius, rows, columns)
    return term.to(shape)


def _image(term: Projection, system: System, core: Convex, rest: Ints) -> Term | None:
    """The shape of u, if the variables of the system are in `core` and the `rest` is implied."""
    is_image = system.having(Role.IMAGE)
    if not system.is_implied(rest & ~is_image, core):
        return None
    return _found(term, core.mapped(*system.part(is_image)))


@rule
def as_round_ball(term: Projection) -> Term | None:
    """|u - c| <= r in the 2-norm or the spectral norm  ->  that ball, with c and r kept symbolic

    The entries of u must be distinct entries of what the norm bounds, all with one factor.
    """
    for member in term.members if term.size > 1 else ():
        is_spectral = isinstance(member.set, Spectral)
        if (is_spectral or term.parameters) and (found := ball_about(member, term.columns)):
            center, radius, places = found
            if not _is_alone(term, member):
                continue
            if not radius.is_parametric and not center.is_parametric and radius.offset[0] <= 0:
                return term.to(Point(center.offset))
            columns, rows = np.divmod(places, getattr(member.set, "height", 1))
            if np.ptp(rows) and np.ptp(columns):  # one row or column of a spectral ball is round
                return term.to(SpectralBall(center, radius, rows, columns))
            return _found(term, Ball(center, radius))
    return None


def _is_alone(term: Projection, ball: Member) -> bool:
    """Whether the other members repeat a ball, or hold on the least box about it."""
    own = ball.set, ball.point.key()
    others = [member for member in term.members if (member.set, member.point.key()) != own]
    if not others or term.parameters:
        return not others
    columns = np.unique(ball.point.columns[ball.point.columns != 0])
    found, system = ball_about(ball, columns), System.of(others, columns)
    if found is None or system.width > len(columns):
        return False
    center, radius = found[0].offset, found[1].offset
    return system.is_implied(~system.having(Role.IMAGE), Box(center - radius, center + radius))


@rule
def as_unsettled(term: Projection) -> Term | None:
    """Any other set with Parameters  ->  a convex set, until a rule needs their values"""
    if not term.parameters:
        return None
    is_polyhedral = all(isinstance(m.set, Zero | Nonnegative | OneNorm) for m in term.members)
    return term.to(Unsettled(term.size, term.parameters, is_polyhedral))


@rule
def as_box(term: Projection) -> Term | None:
    """u = c + F z with bounds on z  ->  a point, a box, or the image of a box"""
    if (system := term.system) is None:
        return None
    if not system.width:
        return term.to(Point(system.offset[system.having(Role.IMAGE)]))
    return _image(term, system, box(*system.bounds), ~system.is_bound)


@rule
def as_budget(term: Projection) -> Term | None:
    """u = c + F z with bounds on z and one on a weighted 1-norm  ->  a budget set, or a hull

    A bound on a sum is one on the distance from a corner of the box, so a simplex is such a set.
    """
    for system, first in _wide_cones(term):
        if core := budget_of(system, first):
            rest = ~system.is_bound & (system.cones != system.cones[first])
            if found := _image(term, system, core, rest):
                return found
    return None


@rule
def as_norm_ball(term: Projection) -> Term | None:
    """u = c + F z with |M z + m|_p <= r  ->  an ellipsoid, or the image of another ball

    M must have no null space, and be square unless p = 2. Squares may have an affine bound.
    """
    for system, first in _wide_cones(term):
        core = ball_of(system, first) if system.roles[first] == Role.HEAD else None
        if core and (found := _image(term, system, core, system.cones != system.cones[first])):
            return found
    return None


def _wide_cones(term: Projection, most: int = 16) -> list[tuple[System, int]]:
    """The system with the first row of each cone or inequality that holds all its variables."""
    if (system := term.system) is None:
        return []
    lengths = np.bincount(system.cones, system.lengths)[system.cones]
    is_first = system.having(Role.HEAD, Role.SIGNED) & ~system.is_bound
    (rows,) = (is_first & (lengths >= system.width)).nonzero()
    rows = rows[np.argsort(system.roles[rows] != Role.HEAD, kind="stable")]
    return [(system, int(row)) for row in rows[:most]]


@rule
def as_product(term: Projection) -> Term | None:
    """Independent parts that are all boxes, or all polytopes  ->  a box, or a polytope"""
    system, parts = term.system, _independent_parts(term)
    if system is None or len(parts) < 2:
        return None

    def shape(places: Ints) -> Shape:
        return term.uncertainty.known(term.columns[places]).shape

    if len(parts) > _MANY_PARTS:
        is_polytope = _is_polyhedral(system)
    elif all(isinstance(shape(places), Box | Point) for places in parts):
        ends = np.empty((2, term.size))
        for places in parts:
            ends[:, places] = shape(places).extent(
                sp.eye_array(len(places)).tocsr(), np.zeros(len(places))
            )
        return term.to(box(*ends))
    else:
        is_polytope = all(isinstance(shape(places), Polytope | Point) for places in parts)

    def find(most: int) -> Listing:
        each: Any = ((own, term.uncertainty.vertices(term.columns[own], most)) for own in parts)
        return product_listing(each, term.size, most)

    return term.to(Polytope(term.size, find)) if is_polytope else None


def _independent_parts(term: Projection) -> list[Ints]:
    """The places in u of each part of the set. The entries that have only bounds count as one."""
    if term.system is None:
        return []
    written, labels = term.written, term.uncertainty.parts(term.columns)
    is_image = written.having(Role.IMAGE)
    is_plain = written.count(~written.is_bound & ~is_image)[written.part(is_image)[0].indices] == 0
    return list(groups(np.where(is_plain, -1, labels)).values())


def _is_polyhedral(system: System) -> bool:
    is_curved = system.having(Role.HEAD) & (system.powers != 1)
    return not (is_curved | system.having(Role.ZERO, Role.OTHER)).any()


@rule
def as_interval(term: Projection) -> Term | None:
    """Any convex set of one entry  ->  the interval between its least and its largest value"""
    if term.size != 1 or term.parameters:
        return None
    if term.system is not None and _is_polyhedral(term.system) and term.system.width <= 8:
        matrix, offset = term.system.part(term.system.having(Role.IMAGE))
        if (points := polytope_of(term.system).vertices(256)) is not None:  # exact, unlike a solve
            return _found(term, Hull(points @ matrix.T + offset))
    entry = Affine.entries(term.columns, term.uncertainty.symbols)
    ends = polished(np.ravel(term.uncertainty.solved_extent(entry)), term.constraints)[:, None]
    return term.to(box(*np.clip(ends, *term.uncertainty.bounds.of(term.columns))))


@rule
def as_polytope(term: Projection) -> Term | None:
    """Inequalities and 1-norms  ->  a polytope, whose vertices are found when they are needed"""
    if (system := term.system) is None:
        return None
    is_curved = system.having(Role.HEAD, Role.TAIL) & (system.powers != 1)
    is_curved |= system.having(Role.ZERO, Role.OTHER)
    hull = Box(*tightened(*system.part(system.having(Role.SIGNED)), *system.bounds))
    if not system.is_implied(is_curved, hull):
        return None
    return term.to(
        polytope_of(system.take(~is_curved)).mapped(*system.part(system.having(Role.IMAGE)))
    )
