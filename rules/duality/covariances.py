"""The worst case of x'Yx without a PSD cone."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.atoms.quad_norm import quad_norm
from rules.atoms.saddle_quad_form import saddle_quad_form
from rules.base.curvature import is_affine
from rules.base.trees import Node, Substitution, dense, fingerprint, parameters_of
from rules.language.atom import flat
from rules.language.extremum import Stated
from rules.shapes.worst_matrices import worst_matrix
from rules.sparse.affine import is_among
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.terms.regions import Condition, Conic, intersect


@rule(shortcut=True)
def known_worst_matrix(term: Stated, function: cp.Expression) -> Term | None:
    """sup x'Yx  ->  x'Cx + r x'x, or x'Cx + (s'|x|)^2, or x'Ux

    The first is for a Frobenius or spectral ball about a PSD C, and the second for |Y - C| <= s s'.
    The third is for Y <= U where U is in the set: in the PSD order, or entry by entry for x >= 0.
    The same holds under the root of `quad_norm`.
    """
    for atom in _atoms(term):
        Y = atom.args[1]
        part, rest = term.source.split(Y.variables())
        users = _lone_users(function, frozenset(map(serial_of, part.local_variables)), term.local)
        if not users or any(fingerprint(user.args[1]) != fingerprint(Y) for user in users):
            continue
        vectors = [flat(user.args[0]) for user in users]
        numeric = len(users) == 1 and vectors[0].is_constant() and not parameters_of(vectors)
        if term.source.probed and not numeric:
            continue
        worst = worst_matrix(
            Y, part, term.region, all(x.is_nonneg() or x.is_nonpos() for x in vectors)
        )
        if worst is None or (
            isinstance(worst.weight, cp.Expression) and _needs_numbers(term, users)
        ):
            continue
        values = {
            id(user): worst.norm(x) if isinstance(user, quad_norm) else worst.square(x)
            for user, x in zip(users, vectors, strict=True)
        }
        simpler, region = Substitution(lambda n: values.get(id(n)))(function), rest.region()  # noqa: B023
        if term.source.probed:  # the matrix stays, pinned, so that it can be read back
            gap = Y - worst.at(np.ravel(vectors[0].value))
            rest = rest.over(cp.Constant(0), probed=True)
            rest.local_variables = term.source.local_variables
            simpler, region = simpler + cp.sum(gap), intersect(region, Condition(gap == 0))
            rest.constraints = [*rest.constraints, gap == 0]
        return Stated(simpler, Conic(region), rest, term.outer)
    return None


def _needs_numbers(term: Stated, users: list[cp.Expression]) -> bool:
    return term.source.probed or any(isinstance(user, quad_norm) for user in users)


def _atoms(term: Stated) -> list[cp.Expression]:
    """The function's `saddle_quad_form` and `quad_norm` atoms whose matrix is the maximizer's."""
    found = [node for node in term.nodes if type(node) in (saddle_quad_form, quad_norm)]
    return [
        a for a in found if (own := {*map(serial_of, a.args[1].variables())}) and own <= term.local
    ]


def _lone_users(function: cp.Expression, part: frozenset[int], local: frozenset[int]) -> list[Any]:
    """The nodes that hold some variables, if each row has at most one such atom, and adds it."""
    entries = read(function).collected(keep_zeros=True)
    users = [s for s in entries.symbols.values() if not s.variables.isdisjoint(part)]
    weights = entries.pick(is_among(entries.columns, [s.serial for s in users]))
    if np.bincount(weights.rows).max(initial=0) > 1 or not weights.monomial_signs(False)[0].all():
        return []
    atoms = [symbol.expression for symbol in users]
    if any(type(atom) not in (saddle_quad_form, quad_norm) for atom in atoms):
        return []
    outer = all(local.isdisjoint(map(serial_of, atom.args[0].variables())) for atom in atoms)
    return atoms if outer and all(is_affine(atom.args[0]) for atom in atoms) else []


@rule(shortcut=True)
def linear_at_fixed_vector(term: Stated, function: cp.Expression) -> Term | None:
    """sup x'Yx  ->  sup <x x', Y> over PSD Y, for numbers x"""
    atoms = [a for a in _atoms(term) if type(a) is saddle_quad_form and a.args[0].is_constant()]
    atoms = [a for a in atoms if not parameters_of(a.args[:1]) and is_affine(a.args[1])]
    if not atoms or function.size > 1:
        return None
    vectors = {id(atom): np.ravel(dense(atom.args[0].value)) for atom in atoms}

    def linear(node: Node) -> Node | None:
        x = vectors.get(id(node))
        return None if x is None else cp.sum(cp.multiply(np.outer(x, x), node.args[1]))

    domains = [c for atom in atoms if not atom.args[1].is_psd() for c in atom.own_domain()]
    source = term.source.narrowed(domains)
    region = intersect(term.region, *map(Conic, map(Condition, domains)))
    return Stated(Substitution(linear)(function), region, source, term.outer)
