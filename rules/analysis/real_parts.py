"""An extremum with complex numbers in it as one with real numbers alone."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.data import fixed_value
from rules.base.errors import DisciplineError
from rules.base.generic import Generic
from rules.base.text import describe, name_of
from rules.base.trees import IS_LEAF, Node, Substitution, is_known, nodes, variables_of
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.language.randomness import Expectation
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of


def holds_complex(roots: Iterable[Node]) -> bool:
    found = nodes(roots, _beside_real_data)
    return any(IS_LEAF[type(node)] and node.is_complex() for node in found)


def _beside_real_data(node: Node) -> list[Node]:
    """The arguments of a node, unless it is a part of a complex Parameter."""
    is_part = type(node) in (cp.real, cp.imag) and isinstance(node.args[0], cp.Parameter)
    return [] if is_part else node.args


class Halves(NamedTuple):
    """A real and an imaginary part, each of which is None where it is plainly zero."""

    real: cp.Expression | None
    imaginary: cp.Expression | None

    def filled(self, shape: tuple[int, ...]) -> list[cp.Expression]:
        return [cp.Constant(np.zeros(shape)) if half is None else half for half in self]

    def map(self, linear: Callable[[cp.Expression], cp.Expression]) -> "Halves":
        return Halves(*[None if half is None else linear(half) for half in self])


class RealForm:
    """`extremum` is the real one. It has a new variable for each part of a complex one."""

    def __init__(self, source: Extremum, function: cp.Expression) -> None:
        self._local = {variable.id for variable in source.local_variables}
        self._halves: dict[int, tuple[Node, Halves]] = {}
        self.real = Substitution(self._replace)
        # Each new decision, with the complex one and the function that takes its part.
        self._decisions: list[tuple[cp.Variable, cp.Variable, bool]] = []
        parts = [h for v in source.local_variables for h in self.halves(v) if h is not None]
        constraints = [*map(self.real, source.constraints)]
        local = variables_of(parts)
        self.extremum = Extremum(self.real(function), constraints, local, source.maximizes)

    @property
    def definitions(self) -> list[cp.Constraint]:
        return [
            new == (cp.real if is_real else cp.imag)(old) for new, old, is_real in self._decisions
        ]

    def extended(self, values: Mapping[int, Any]) -> dict[int, Any]:
        """The values of the decisions, and also of their real and imaginary parts."""
        parts = {
            new.id: (np.real if is_real else np.imag)(values[old.id])
            for new, old, is_real in self._decisions
        }
        return {**values, **parts}

    def joined(self, variable: cp.Variable, points: Callable[[cp.Variable], Any]) -> Any:
        """Points of a local variable, one on each line, from the points of its two real halves."""
        if not variable.is_complex():
            return points(variable)
        total = 0j
        for unit, half in zip((1, 1j), self.halves(variable), strict=True):
            for own in () if half is None else half.variables():
                entries = read(half)
                matrix = entries.values, (entries.rows, entry_of(entries.columns))
                total += unit * (points(own) @ sp.csr_array(matrix, (variable.size, own.size)).T)
        return total

    def halves(self, node: cp.Expression) -> Halves:
        if not node.is_complex():
            return Halves(self.real(node), None)
        if id(node) not in self._halves:
            self._halves[id(node)] = node, _split(node, self) if is_known(node) else _refuse(node)
        return self._halves[id(node)][1]

    def _replace(self, node: Node) -> Node | None:
        """What stands for a real node or a constraint that has a complex argument."""
        if isinstance(node, Extremum):
            whole = {v.id: self.halves(v).filled(v.shape) for v in node.args if v.is_complex()}
            return Substitution.of({key: a + 1j * b for key, (a, b) in whole.items()})(node)
        if isinstance(node, adapter.PartialProblem) and holds_complex([node]):
            return _refuse(node)
        if _is_squared_modulus(node):
            real, imaginary = self.halves(node.args[0].args[0]).filled(node.shape)
            return cp.square(real) + cp.square(imaginary)
        if not any(isinstance(arg, cp.Expression) and arg.is_complex() for arg in node.args):
            return None
        return _as_real(node, self) if is_known(node) else _refuse(node)

    def new_parts(self, variable: cp.Variable) -> Halves:
        shape, name, attributes = variable.shape, variable.name(), variable.attributes
        is_local = variable.id in self._local
        if is_local and any(value for key, value in attributes.items() if key not in _COMPLEX):
            raise DisciplineError(
                f"the complex local variable {name} has further attributes. State them as "
                "constraints."
            )
        is_tied = is_local and attributes["hermitian"]
        real = (
            None
            if attributes["imag"]
            else cp.Variable(shape, name=f"{name}_real", symmetric=is_tied)
        )
        imaginary = cp.Variable(shape, name=f"{name}_imag", symmetric=is_tied)
        if not is_local:
            self._decisions += [
                (new, variable, new is real) for new in (real, imaginary) if new is not None
            ]
        if is_tied:  # the diagonal of the new variable is left unused
            imaginary = cp.multiply(np.tri(shape[0]).T - np.tri(shape[0]), imaginary)
        return Halves(real, imaginary)


_COMPLEX = ("complex", "imag", "hermitian")


def _is_squared_modulus(node: Node) -> bool:
    is_square = isinstance(node, adapter.Power) and adapter.exponent(node) == 2
    return is_square and isinstance(node.args[0], cp.abs) and node.args[0].args[0].is_complex()


def _refuse(node: Node) -> Any:
    raise DisciplineError(
        f"{name_of(node)} is not taken with complex arguments, as in {describe(node)}. Write it "
        "with the real and the imaginary parts, cp.real and cp.imag."
    ).at(node)


@Generic
def _split(node: cp.Expression, form: RealForm) -> Halves:
    """The parts of a complex node."""
    return _refuse(node)


@_split.case
def _constant(node: cp.Constant, form: RealForm) -> Halves:
    """CVXPY's `is_imag` would overlook a real part below 1e-5."""
    real = node.value.real
    return Halves(cp.Constant(real) if abs(real).sum() else None, cp.Constant(node.value.imag))


@_split.case
def _parameter(node: cp.Parameter, form: RealForm) -> Halves:
    return Halves(None if node.is_imag() else cp.real(node), cp.imag(node))


@_split.case
def _variable(node: cp.Variable, form: RealForm) -> Halves:
    return form.new_parts(node)


_Linear = (
    adapter.AddExpression | adapter.NegExpression | adapter.Sum | adapter.Trace | cp.cumsum
) | (adapter.Selection | Expectation)


@_split.case
def _linear(node: _Linear, form: RealForm) -> Halves:  # type: ignore[valid-type]
    args = [form.halves(arg).filled(arg.shape) for arg in node.args]  # type: ignore[attr-defined]
    real, imaginary = (_copy(node, list(half)) for half in zip(*args, strict=True))
    return Halves(real, imaginary)


def _copy(node: Any, args: list[cp.Expression]) -> cp.Expression:
    found = node.copy(args)
    return found if found.shape == node.shape else cp.reshape(found, node.shape, order="F")


@_split.case
def _wrapped(node: adapter.Wrap, form: RealForm) -> Halves:
    return form.halves(node.args[0])


@_split.case
def _conjugate(node: cp.conj, form: RealForm) -> Halves:
    real, imaginary = form.halves(node.args[0])
    return Halves(real, None if imaginary is None else -imaginary)


@_split.case
def _product(node: adapter.Bilinear, form: RealForm) -> Halves:
    (a, b), (c, d) = map(form.halves, node.args)

    def total(*pairs: tuple[Any, Any]) -> cp.Expression | None:
        terms = [type(node)(x, y) for x, y in pairs if x is not None and y is not None]
        return sum(terms[1:], terms[0]) if terms else None

    return Halves(total((a, c), (None if b is None else -b, d)), total((a, d), (b, c)))


@_split.case
def _quotient(node: adapter.DivExpression, form: RealForm) -> Halves:
    top, bottom = node.args
    if not bottom.is_complex():
        return form.halves(top).map(lambda half: half / form.real(bottom))
    return (
        form.halves(cp.multiply(top, 1 / fixed_value(bottom)))
        if bottom.is_constant()
        else _refuse(node)
    )


@Generic
def _as_real(node: Node, form: RealForm) -> Node:
    """A real node, or a constraint, in the parts of its complex arguments."""
    return _refuse(node)


@_as_real.case
def _part(node: cp.real | cp.imag, form: RealForm) -> Node:
    return form.halves(node.args[0]).filled(node.shape)[isinstance(node, cp.imag)]


@_as_real.case
def _real_product(node: adapter.Bilinear | adapter.DivExpression, form: RealForm) -> Node:
    """CVXPY knows that two imaginary factors give a real one."""
    return _split(node, form).filled(node.shape)[0]


def _stacked(vector: cp.Expression, form: RealForm) -> cp.Expression:
    return cp.hstack([flat(half) for half in form.halves(vector) if half is not None])


@_as_real.case
def _modulus(node: cp.abs, form: RealForm) -> Node:
    halves = [half for half in form.halves(node.args[0]) if half is not None]
    if len(halves) == 1:
        return cp.abs(halves[0])
    sizes = (
        cp.norm2(cp.vstack([*map(flat, halves)]), axis=0)
        if node.size > 1
        else cp.norm2(_stacked(node.args[0], form))
    )
    return cp.reshape(sizes, node.shape, order="F")


@_as_real.case
def _norm(node: adapter.Pnorm | cp.norm1 | cp.norm_inf, form: RealForm) -> Node:
    (arg,), p = node.args, getattr(node, "p", 1)
    if p == 2 and node.size == 1:
        return cp.reshape(cp.norm2(_stacked(arg, form)), node.shape, order="F")
    if p == 2 and arg.ndim == 2:
        join = cp.hstack if node.axis % 2 else cp.vstack
        return _copy(node, [join(form.halves(arg).filled(arg.shape))])
    return _copy(node, [form.real(cp.abs(arg))]) if p >= 1 else _refuse(node)


@_as_real.case
def _squares(node: adapter.quad_over_lin, form: RealForm) -> Node:
    if node.size > 1 or node.args[1].is_complex():
        return _refuse(node)
    squares = cp.quad_over_lin(_stacked(node.args[0], form), form.real(node.args[1]))
    return cp.reshape(squares, node.shape, order="F") if node.shape else squares


def _embedded(matrix: cp.Expression, form: RealForm) -> cp.Expression:
    """The real matrix with the same eigenvalues and singular values, each twice."""
    real, imaginary = form.halves(matrix).filled(matrix.shape)
    return cp.bmat([[real, -imaginary], [imaginary, real]])


@_as_real.case
def _quadratic_form(node: adapter.QuadForm, form: RealForm) -> Node:
    vector, matrix = node.args
    if not matrix.is_constant() or not (node.is_atom_convex() or node.is_atom_concave()):
        return _refuse(node)
    sign, value = 1 if node.is_atom_convex() else -1, np.atleast_2d(fixed_value(matrix))
    entries = cp.hstack([*map(flat, form.halves(vector).filled(vector.shape))])
    return sign * adapter.quadratic(
        entries, sign * np.block([[value.real, -value.imag], [value.imag, value.real]])
    )


@_as_real.case
def _spectral(node: cp.sigma_max | cp.lambda_max | cp.normNuc, form: RealForm) -> Node:
    if node.args[0].ndim != 2:
        return _refuse(node)
    matrix = _embedded(node.args[0], form)
    if isinstance(node, cp.lambda_sum_largest):
        return cp.lambda_sum_largest(matrix, 2 * node.k) / 2
    return cp.normNuc(matrix) / 2 if isinstance(node, cp.normNuc) else node.copy([matrix])


@_as_real.case
def _equality(node: adapter.Equality | cp.Zero, form: RealForm) -> Node:
    return _stacked(node.expr, form) == 0


@_as_real.case
def _semidefinite(node: cp.PSD, form: RealForm) -> Node:
    return cp.PSD(_embedded(node.expr, form)) if node.expr.ndim == 2 else _refuse(node)


@_as_real.case
def _second_order(node: cp.SOC, form: RealForm) -> Node:
    t, vectors = node.args
    sizes = cp.norm2(vectors, axis=node.axis) if vectors.ndim > 1 else cp.norm2(flat(vectors))
    return flat(form.real(sizes)) <= flat(form.real(t))
