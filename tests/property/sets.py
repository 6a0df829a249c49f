"""Sets over every cone, with the shapes that have fast paths and their near misses.

Each is a function of a `Draw`, a variable, an anchor and a maker of further variables. The anchor
lies in its relative interior in both solves, so that any intersection meets Slater's condition.
"""

import cvxpy as cp
import numpy as np

from tests.property.draws import Numbers

BOUNDED, UNBOUNDED, MATRIX = {}, {}, {}


def listed(catalogue):
    return lambda build: catalogue.setdefault(build.__name__, build)


def _radius(draw, reach):
    radius = np.round(reach + draw.uniform(0.2, 1.0, np.shape(reach)), 2)
    return draw.datum(radius, 1.4 * radius, nonneg=True)


def _centred(draw, v, anchor):
    """v less a centre, and the anchor's distance from that centre in each entry."""
    if draw.chance(0.4):
        return v, np.abs(anchor)
    centre = np.round(anchor + draw.uniform(-0.4, 0.4, anchor.shape), 2)
    return v - draw.datum(centre, (centre + anchor) / 2), np.abs(anchor - centre)


def _ends(draw, anchor):
    return (np.round(anchor + sign * draw.uniform(0.2, 1.2, anchor.shape), 2) for sign in (-1, 1))


def _at_most(draw, e, bounds):
    """The reference leaves out the infinite bounds; the library must cope with them."""
    finite = np.flatnonzero(np.isfinite(bounds))
    return e[finite] <= bounds[finite] if isinstance(draw.data, Numbers) else e <= bounds


@listed(BOUNDED)
def box(draw, v, anchor, new):
    lower, upper = _ends(draw, anchor)
    lower, upper = draw.datum(lower, lower - 0.3), draw.datum(upper, upper + 0.2)
    slopes = draw.uniform(0.5, 2, v.size)
    return draw.pick(
        [
            lambda: [v >= lower, v <= upper],
            lambda: [-v <= -lower, cp.NonNeg(upper - v)],
            lambda: [cp.multiply(slopes, v - upper) <= 0, 2 * v >= 2 * lower],
            lambda: [c for i in range(v.size) for c in (v[i] >= lower[i], v[i] <= upper[i])],
            lambda: [cp.maximum(v - upper, lower - v) <= 0],
        ]
    )()


@listed(BOUNDED)
def duplicate_bounds(draw, v, anchor, new):
    (lower, upper), (low, high) = _ends(draw, anchor), _ends(draw, anchor)
    twice = v <= upper
    return [v >= lower, twice, v >= draw.datum(low, low + 0.1), v[:2] <= high[:2], twice]


@listed(BOUNDED)
def infinite_bounds(draw, v, anchor, new):
    lower, upper = _ends(draw, anchor)
    lower[0], upper[1] = -np.inf, np.inf
    closing = [v[1] - v[0] <= _radius(draw, 0.5)]
    return [_at_most(draw, v, upper), _at_most(draw, -v, -lower), *closing]


@listed(BOUNDED)
def box_on_part(draw, v, anchor, new):
    lower, upper = _ends(draw, anchor)
    ball = cp.norm(v[draw.pick([1, 2]) :], draw.pick([1, 2])) <= _radius(draw, 0.7)
    return [v[:2] >= lower[:2], v[:2] <= upper[:2], ball]


@listed(BOUNDED)
def flat_box(draw, v, anchor, new):
    lower, upper = _ends(draw, anchor)
    lower[0] = upper[0] = anchor[0]
    return [v >= lower, v <= upper]


@listed(BOUNDED)
def abs_box(draw, v, anchor, new):
    e, reach = _centred(draw, v, anchor)
    return [cp.abs(e) <= _radius(draw, draw.pick([reach, reach.max()]))]


@listed(BOUNDED)
def square_box(draw, v, anchor, new):
    e, reach = _centred(draw, v, anchor)
    return [cp.square(e) <= _radius(draw, reach**2)]


def _ball(p):
    def ball(draw, v, anchor, new):
        e, reach = _centred(draw, v, anchor)
        scales = draw.signed(v.size) if draw.chance(0.4) else None
        if scales is not None:
            e, reach = cp.multiply(scales, e), scales * reach
        return [cp.norm(e, p) <= _radius(draw, np.linalg.norm(reach, p))]

    return ball


BOUNDED.update({f"ball_{p}": _ball(p) for p in (1, 2, 3, np.inf)})


@listed(BOUNDED)
def sum_of_squares(draw, v, anchor, new):
    e, reach = _centred(draw, v, anchor)
    radius = _radius(draw, reach @ reach)
    return draw.pick(
        [
            [cp.sum_squares(e) <= radius],
            [cp.quad_over_lin(e, 2) <= radius / 2],
            [3 * cp.sum_squares(e) - 1 <= 3 * radius - 1],
            [cp.sum(cp.square(e)) <= radius],
            [cp.sum_squares(e) <= radius + (v[0] - anchor[0])],
        ]
    )


@listed(BOUNDED)
def ellipsoid(draw, v, anchor, new):
    shape = np.eye(v.size) + np.triu(draw.uniform(-0.5, 0.5, (v.size, v.size)), 1)
    if draw.chance(0.4):
        return [cp.quad_form(v - anchor, shape.T @ shape) <= _radius(draw, 0)]
    return [cp.SOC(cp.Constant(0) + _radius(draw, 0), draw.datum(shape, shape.T) @ (v - anchor))]


def _one_norm(draw, e, weights):
    return draw.pick(
        [
            cp.norm1(cp.multiply(weights, e)),
            cp.norm1(cp.multiply(-weights, e)),
            weights @ cp.abs(e),
            cp.sum(cp.abs(cp.multiply(weights, e))),
        ]
    )


@listed(BOUNDED)
def weighted_abs_sum(draw, v, anchor, new):
    (e, reach), weights = _centred(draw, v, anchor), draw.uniform(0.5, 2, v.size)
    return [weights @ cp.abs(e) <= _radius(draw, weights @ reach)]


@listed(BOUNDED)
def budget(draw, v, anchor, new):
    e = draw.pick([v, v - 0.125])
    weights, radii = draw.uniform(0.5, 1.5, v.size), draw.uniform(0.4, 0.8, v.size)
    ball = cp.norm1(e) if draw.chance(0.5) else _one_norm(draw, e, weights)
    reach = 1.5 * np.abs(anchor if e is v else anchor - 0.125).sum()
    return [draw.pick([cp.abs(e) <= radii, cp.norm_inf(e) <= 0.5]), ball <= _radius(draw, reach)]


@listed(BOUNDED)
def off_centre_budget(draw, v, anchor, new):
    (e, reach), weights = _centred(draw, v, anchor), draw.uniform(0.5, 1.5, v.size)
    ball = _one_norm(draw, e, weights) <= _radius(draw, weights @ reach)
    return [*box(draw, v, anchor, new), ball]


@listed(BOUNDED)
def odd_budget(draw, v, anchor, new):
    """The ball has some of the box's entries, one twice, a constant, a mixture or a slack."""
    e, radius = v - anchor, _radius(draw, 0.2)
    balls = [
        [cp.norm1(e[1:]) <= radius],
        [cp.norm1(e[[0, 0, 1, 2]]) <= radius],
        [cp.norm1(cp.hstack([e, 0.1])) <= radius],
        [cp.norm1(cp.cumsum(e)) <= radius],
        [cp.norm1(e) <= radius + 0.5 * e[0]],
        [cp.norm1(e[:2]) <= radius, cp.norm1(e[1:]) <= 0.7],
        [cp.norm1(cp.vstack([e[:2], e[-2:]]), axis=draw.pick([0, 1])) <= radius],
        [cp.norm1(cp.multiply(np.arange(v.size), e)) <= radius],
    ]
    return [cp.abs(e) <= draw.uniform(0.2, 0.6, v.size), *draw.pick(balls)]


@listed(BOUNDED)
def simplex(draw, v, anchor, new):
    w, total = np.sign(anchor[0]) * v, np.abs(anchor).sum()
    return [w >= 0, cp.sum(w) == total if draw.chance(0.6) else cp.sum(w) <= _radius(draw, total)]


@listed(BOUNDED)
def hull(draw, v, anchor, new):
    spokes = draw.signed((v.size, 2))
    weights = new(4, nonneg=True)
    return [v == anchor + np.hstack([spokes, -spokes]) @ weights, cp.sum(weights) == 1]


@listed(BOUNDED)
def lifted_ball(draw, v, anchor, new):
    radius = new(())
    return [cp.norm(v - anchor, draw.pick([1, 2, np.inf])) <= radius, radius <= _radius(draw, 0)]


@listed(BOUNDED)
def entropy_ball(draw, v, anchor, new):
    w, prior, radius = np.sign(anchor[0]) * v, np.abs(anchor), _radius(draw, 0)
    return draw.pick(
        [
            [cp.sum(cp.rel_entr(w, prior)) <= radius / 4, cp.sum(w) == prior.sum()],
            [cp.rel_entr(w, prior) <= radius],
            [cp.sum(cp.kl_div(w, prior)) <= radius / 4],
        ]
    )


@listed(BOUNDED)
def exponential_box(draw, v, anchor, new):
    e = v - anchor
    return [cp.exp(e) <= _radius(draw, 1), cp.sum(cp.exp(-e)) <= _radius(draw, v.size)]


@listed(BOUNDED)
def spectrahedron(draw, v, anchor, new):
    column = cp.reshape(v - anchor, (v.size, 1), order="F")
    corner = np.diag(draw.uniform(0.3, 1.5, v.size))
    return [cp.bmat([[corner, column], [column.T, _radius(draw, 0) * np.ones((1, 1))]]) >> 0]


@listed(UNBOUNDED)
def hyperplane(draw, v, anchor, new):
    normal = draw.signed(v.size)
    return [draw.datum(normal, normal[::-1]) @ (v - anchor) == 0]


@listed(UNBOUNDED)
def halfspaces(draw, v, anchor, new):
    normals = draw.signed((2, v.size))
    return [draw.datum(normals, -normals) @ (v - anchor) <= _radius(draw, np.zeros(2))]


@listed(UNBOUNDED)
def one_sided(draw, v, anchor, new):
    _, upper = _ends(draw, anchor)
    upper[draw.pick(range(v.size))] = np.inf
    return [_at_most(draw, v, upper)]


@listed(UNBOUNDED)
def second_order_cone(draw, v, anchor, new):
    e = v - anchor
    return [draw.pick([cp.norm2(e[1:]), cp.square(e[1]), cp.abs(e[1:])]) <= e[0] + _radius(draw, 0)]


@listed(UNBOUNDED)
def exponential_cone(draw, v, anchor, new):
    e, top = v - anchor, _radius(draw, 1)
    return draw.pick(
        [
            [cp.ExpCone(e[0], e[1] + 1, e[2] + top)],
            [cp.exp(e[0]) <= e[1] + top],
            [cp.log_sum_exp(e[:2]) <= top - 0.4],
            [cp.log(e[0] + top) >= e[1]],
        ]
    )


@listed(UNBOUNDED)
def power_cone(draw, v, anchor, new):
    e, shift, a = v - anchor, _radius(draw, 0), draw.uniform(0.2, 0.8)
    if draw.chance(0.6):
        return [cp.PowCone3D(e[0] + shift, e[1] + 0.4, e[2], a)]
    bases = cp.hstack([e[0] + shift, e[1] + 0.4, 0.5 - e[0]])
    return [cp.PowConeND(bases, e[2], np.array([a / 2, 1 - a, a / 2]))]


@listed(UNBOUNDED)
def semidefinite_cone(draw, v, anchor, new):
    e = v - anchor
    return [cp.bmat([[e[0] + _radius(draw, 0), e[1]], [e[1], e[2] + 0.5]]) >> 0]


@listed(MATRIX)
def entrywise(draw, M, anchor, new):
    return [cp.abs(M - anchor) <= _radius(draw, np.zeros(M.shape))]


@listed(MATRIX)
def frobenius(draw, M, anchor, new):
    return [cp.norm(M - anchor, "fro") <= _radius(draw, 0)]


@listed(MATRIX)
def spectral(draw, M, anchor, new):
    return [draw.pick([cp.sigma_max, cp.normNuc])(M - anchor) <= _radius(draw, 0)]


@listed(MATRIX)
def by_axis(draw, M, anchor, new):
    norms = cp.norm(M - anchor, draw.pick([1, 2, np.inf]), axis=draw.pick([0, 1]))
    return [norms <= _radius(draw, np.zeros(2))]


@listed(MATRIX)
def loewner(draw, M, anchor, new):
    E = M - anchor
    return [E << _radius(draw, 0) * np.eye(2), cp.trace(E) >= -0.5, cp.abs(E[0, 1] - E[1, 0]) <= 1]
