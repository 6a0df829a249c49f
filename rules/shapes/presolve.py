"""Taking the spelling out of a system: its helper variables, its equalities and its idle parts.

Each step keeps the set of u, provided that it is not empty. That is checked before each solve.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rules.base.tolerances import CANCELLED
from rules.shapes.balls import LARGEST_DENSE
from rules.shapes.enumeration import balanced
from rules.shapes.kinds import Matrix, diagonal, entry_rows, used_columns
from rules.shapes.system import SQUARE, Role, System
from rules.sparse.copies import components
from rules.sparse.indices import Floats, Ints, first_of_each


def reduced(system: System, keeps_equalities: bool = False) -> System:
    steps: list[Callable[[System], System | None]] = [_plain_cones, _fixed, _merged_sum]
    steps += [] if keeps_equalities else [_defined, _on_the_plane]
    while True:
        system = _without_idle_parts(system)
        simpler = next(filter(None, (step(system) for step in steps)), None)
        if simpler is None:
            return system
        system = simpler


def _without_idle_parts(system: System) -> System:
    """The system without the rows and the variables that nothing ties to u."""
    is_image, width, rows = system.having(Role.IMAGE), system.width, entry_rows(system.matrix)
    nodes = width + system.cones
    labels = components(nodes[rows], system.matrix.indices, int(nodes.max(initial=width)) + 1)
    is_tied = np.isin(labels, labels[nodes[is_image]])
    if is_tied[nodes].all() and is_tied[:width].all():
        return system
    kept = system.take(is_tied[nodes])
    return replace(kept, matrix=kept.matrix[:, is_tied[:width].nonzero()[0]])


def _plain_cones(system: System) -> System | None:
    """Under a number, squares become a 2-norm, one entry two bounds, and zero equalities."""
    is_fixed = system.having(Role.HEAD) & (system.lengths == 0)
    if (is_square := is_fixed & (system.powers == SQUARE)).any():
        offset = np.where(is_square, np.sqrt(np.maximum(system.offset, 0)), system.offset)
        powers = np.where(np.isin(system.cones, system.cones[is_square]), 2, system.powers)
        return replace(system, offset=offset, powers=powers)
    radii = np.full(system.cones.max(initial=0) + 1, np.nan)
    radii[system.cones[is_fixed]] = system.offset[is_fixed]
    radii, is_tail = radii[system.cones], system.having(Role.TAIL)
    is_flat, is_single = radii <= 0, (radii > 0) & (np.bincount(system.cones)[system.cones] == 2)
    if not (is_flat | is_single).any():
        return None
    single = system.take(is_single & is_tail)
    sides = [single.scaled(np.full(len(single.offset), sign)) for sign in (1.0, -1.0)]
    sides = [replace(side, offset=side.offset + radii[is_single & is_tail]) for side in sides]
    system = _with_rows(
        system.take(~is_flat & ~is_single), system.take(is_flat & is_tail), Role.ZERO
    )
    return _with_rows(system, sides[0].then(sides[1]), Role.SIGNED)


def _with_rows(system: System, rows: System, role: Role) -> System:
    numbers = system.cones.max(initial=0) + 1 + np.arange(len(rows.offset))
    return system.then(replace(rows, roles=np.full(len(numbers), role), cones=numbers))


def _helpers(system: System) -> Ints:
    """Which variables stand only in inequalities and in the heads of cones."""
    return system.count(~system.having(Role.SIGNED, Role.HEAD)) == 0


def _fixed(system: System) -> System | None:
    """A variable whose bounds meet is a number. So is a helper that does best at one bound."""
    lower, upper = system.bounds
    rises, falls = (_helpers(system) & (system.count(~system.is_bound, s) == 0) for s in (-1, 1))
    is_fixed = (lower >= upper) | rises | falls
    if not is_fixed.any():
        return None
    values = np.where(is_fixed, np.where(rises, upper, lower), 0)
    is_met = system.cones[abs(system.matrix) @ np.isinf(values) > 0]
    basis = diagonal(np.ones(system.width))[:, (~is_fixed).nonzero()[0]]
    start = np.nan_to_num(values, posinf=0, neginf=0)
    return system.take(~np.isin(system.cones, is_met)).substituted(basis, start)


def _defined(system: System) -> System | None:
    """Solve equalities for variables that are in no other, and best in no cone or inequality."""
    is_zero = system.having(Role.ZERO)
    matrix, offset = system.part(is_zero)
    (free,) = (system.count(is_zero)[matrix.indices] == 1).nonzero()
    if not len(free):
        return None
    in_cones = system.count(system.having(Role.HEAD, Role.TAIL, Role.OTHER))
    keys = (
        -system.count(system.having(Role.IMAGE)),
        system.count(system.having(Role.SIGNED)),
        in_cones,
    )
    free = free[np.lexsort([key[matrix.indices[free]] for key in keys])]
    free = free[first_of_each(entry_rows(matrix)[free])]
    rows, pivots = entry_rows(matrix)[free], matrix.indices[free]
    solve = sp.csr_array((-1 / matrix.data[free], (pivots, rows)), matrix.shape[::-1])
    others = np.setdiff1d(np.arange(system.width), pivots)
    basis = sp.csr_array(diagonal(np.ones(system.width)) + solve @ matrix)[:, others]
    is_kept = np.ones(len(is_zero), dtype=bool)
    is_kept[is_zero.nonzero()[0][rows]] = False
    return system.take(is_kept).substituted(basis, solve @ offset)


def _on_the_plane(system: System) -> System | None:
    """New variables for the plane of the equalities, by dense linear algebra."""
    matrix, offset = system.part(system.having(Role.ZERO))
    used = used_columns(matrix)
    if not len(used) or len(used) * max(len(used), len(offset)) > LARGEST_DENSE:
        return None
    start, (own_basis, own_start) = np.zeros(system.width), plane(matrix[:, used].toarray(), offset)
    unit, start[used] = diagonal(np.ones(system.width)), own_start
    others = unit[:, np.setdiff1d(np.arange(system.width), used)]
    basis = sp.csr_array(sp.hstack([others, unit[:, used] @ sp.csr_array(own_basis)]))
    return system.take(~system.having(Role.ZERO)).substituted(basis, start)


def plane(matrix: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """The basis and the start with which `basis @ w + start` solves `matrix @ z + offset = 0`."""
    scaled, units = balanced(matrix)
    sizes = np.maximum(np.abs(matrix * units).max(axis=1), 1e-300)
    basis = scipy.linalg.null_space(scaled)
    basis[np.abs(basis) < CANCELLED] = 0
    return units[:, None] * basis, units * np.linalg.lstsq(scaled, -offset / sizes, rcond=None)[0]


def _merged_sum(system: System) -> System | None:
    """c - sum w_k t_k >= 0, for helpers t_k >= |e_k|^2 or t_k >= |e_k|_1, becomes one cone."""
    is_sum = system.having(Role.SIGNED) & ~system.is_bound
    candidates = _helpers(system) & (system.count(~system.is_bound, -1) == 1)
    candidates &= (system.count(is_sum, -1) == 1) & (system.bounds[0] <= 0)
    rows, columns, values = entry_rows(system.matrix), system.matrix.indices, system.matrix.data
    is_summed = candidates[columns] & (values < 0) & is_sum[rows]
    by_column = sp.csc_array(diagonal(1.0 * ~system.is_bound) @ system.matrix)
    for row in np.unique(rows[is_summed]):
        (own,) = (is_summed & (rows == row)).nonzero()
        found = {k: below for k in own if (below := _epigraph(system, by_column, columns[k]))}
        kinds = {p for p, _, _ in found.values()}
        if len(kinds) == 1:
            return _as_cone(system, row, kinds.pop(), found)
    return None


def _epigraph(system: System, by_column: Matrix, helper: int) -> tuple[float, Matrix, float] | None:
    """p, e as combinations of rows, and a, if the one bound below a helper t is a t >= |e|_p."""
    span = slice(*by_column.indptr[helper : helper + 2])
    is_above = by_column.data[span] > 0
    rows, slopes, height = (
        by_column.indices[span][is_above],
        by_column.data[span][is_above],
        len(system.offset),
    )
    if len(rows) == 1 and system.roles[rows[0]] == Role.HEAD:
        tail, p = system.tails[rows[0]], system.powers[rows[0]]
        p = 1.0 if len(tail) == 1 and p != SQUARE else p
        if system.lengths[rows[0]] == 1 and not system.offset[rows[0]] and p in (1, SQUARE):
            picks = np.ones(len(tail)), (np.arange(len(tail)), tail)
            return p, sp.csr_array(picks, (len(tail), height)), slopes[0]
    elif len(rows) == 2 and (system.roles[rows] == Role.SIGNED).all():
        total, half = (
            sp.csr_array(([0.5, s] / slopes, ([0, 0], rows)), (1, height)) for s in (0.5, -0.5)
        )
        if (total @ system.matrix).count_nonzero() == 1 and not total @ system.offset:
            return 1.0, half, 1.0
    return None


def _as_cone(
    system: System, row: int, p: float, found: dict[int, tuple[float, Matrix, float]]
) -> System:
    """The system with a row as a cone, whose head is the row without its helper variables.

    The helpers are then free to rise to their bounds.
    """
    weights = [-system.matrix.data[k] / slope for k, (_, _, slope) in found.items()]
    factors = np.sqrt(weights) if p == SQUARE else weights
    mixing = sp.vstack([w * e for w, (_, e, _) in zip(factors, found.values(), strict=True)])
    matrix, roles, powers = system.matrix.copy(), system.roles.copy(), system.powers.copy()
    matrix.data[list(found)], roles[row], powers[row] = 0, Role.HEAD, p
    matrix.eliminate_zeros()
    labels = (np.full(mixing.shape[0], each) for each in (Role.TAIL, system.cones[row], p))
    tail = System(sp.csr_array(mixing @ matrix), mixing @ system.offset, *labels)
    tail.matrix.eliminate_zeros()
    return replace(system, matrix=matrix, roles=roles, powers=powers).then(tail)
