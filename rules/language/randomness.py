"""The nodes that speak of distributions: expectations, probabilities and components."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.errors import DisciplineError
from rules.base.text import Speller, describe, listed, spell, text
from rules.base.trees import Node, Substitution, holds_dsp, nodes, rebuild
from rules.sparse.indices import Ints
from rules.sparse.reader import read


class _Random(adapter.ForeignAtom):
    """An expression that has a meaning only inside an extremum, and so has no value."""

    is_random = True

    def current_value(self) -> None:
        return None

    def numeric(self, values: list[Any]) -> Any:
        raise DisciplineError(
            f"{describe(self)} has a value only inside saddle_max, saddle_min or for_all."
        )

    def shape_from_args(self) -> tuple[int, ...]:
        return self._shape

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_constant(self) -> bool:
        return False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return True

    def is_decr(self, idx: int) -> bool:
        return False

    def name(self) -> str:
        return text(self)

    def copy(self, args: list[cp.Expression] | None = None, id_objects: Any = None) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(adapter.fresh_state(self))
        twin.set_arguments(list(self.args if args is None else args), self.shape)
        return twin


class Expectation(_Random):
    def __init__(self, function: cp.Expression) -> None:
        self.set_arguments([function], function.shape)

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.args[0].is_nonneg(), self.args[0].is_nonpos()

    def is_complex(self) -> bool:
        return self.args[0].is_complex()


class Probability(_Random):
    """The probability that no entry of `excess` is positive."""

    def __init__(self, excess: cp.Expression) -> None:
        self.set_arguments([excess], ())


class TailRisk(_Random):
    """An expression that is not positive where `excess <= 0` has a probability of `level`."""

    def __init__(self, excess: cp.Expression, level: cp.Expression) -> None:
        self.set_arguments([excess, level], ())


class Chosen(_Random):
    """The column of a variable that belongs to the component at hand, of the mixture `key`."""

    def __init__(self, columns: cp.Variable, key: int) -> None:
        self.key = key
        self.set_arguments([columns], columns.shape[:1])


class Components(cp.Constraint):
    """The distribution is a mixture of `number` others. `key` stays the same in every copy."""

    is_random = True

    def __init__(self, args: list[Any], weights: cp.Expression, key: int | None = None) -> None:
        self.args, self.weights = [*args, weights], weights
        self.dual_variables: list[cp.Variable] = []
        self.constr_id, self._label = adapter.new_id(), None
        self.key, self.number = self.constr_id if key is None else key, weights.size

    shape, size, residual = (), 1, None

    def is_dcp(self, dpp: bool = False) -> bool:
        return all(arg.is_dcp() for arg in self.args)

    def is_dgp(self, dpp: bool = False) -> bool:
        return False

    def name(self) -> str:
        return text(self)


class Mixture(Components):
    def __init__(
        self, parts: list[list[cp.Constraint]], weights: cp.Expression, key: int | None = None
    ) -> None:
        self.parts = parts
        super().__init__([c for part in parts for c in part], weights, key)


class Samples(Components):
    """In component s, |z - samples[s]|^p <= moved; or |z - samples[s]| <= radius for p = inf."""

    def __init__(
        self, args: list[cp.Expression], p: float, norm: float, key: int | None = None
    ) -> None:
        self.z, self.samples, self.moved, self.radius, weights = args
        self.p, self.norm = p, norm
        super().__init__(args[:-1], weights, key)

    @property
    def options(self) -> str:
        """The arguments of `sets.wasserstein` that are not the default, as they are written."""
        return f", p={self.p:g}" * (self.p != 1) + f", norm={self.norm:g}" * (self.norm != 2)

    @cached_property
    def columns(self) -> Ints | None:
        """The column of each entry of z, if those are distinct entries of variables."""
        z = read(self.z).collected()
        is_plain = z.factors is None and z.columns.all() and (z.values == 1).all()
        counts = {z.size, len(z.rows), len(np.unique(z.rows)), len(np.unique(z.columns))}
        return z.columns[z.rows.argsort()] if is_plain and len(counts) == 1 else None


@rebuild.case
def _rebuild_mixture(node: Mixture, substitute: Substitution) -> Node:
    return Mixture(
        [[*map(substitute, part)] for part in node.parts], substitute(node.weights), node.key
    )


@rebuild.case
def _rebuild_samples(node: Samples, substitute: Substitution) -> Node:
    return Samples([*map(substitute, node.args)], node.p, node.norm, node.key)


@spell.case
def _spell_probability(node: Probability, speller: Speller) -> str:
    return f"probability({speller(node.args[0])} <= 0)"


@spell.case
def _spell_mixture(node: Mixture, speller: Speller) -> str:
    return f"mixture({listed(node.parts, lambda part: f'[{speller.listed(part)}]')})"


@spell.case
def _spell_samples(node: Samples, speller: Speller) -> str:
    return f"wasserstein({speller.listed([node.z, node.samples, node.radius])}{node.options})"


def has_distributions(roots: Iterable[Node]) -> bool:
    """Whether some trees hold anything random, such as a mean, outside the extrema in them."""
    return holds_dsp(list(roots), "is_random")


def means(roots: Iterable[Node]) -> list[Expectation]:
    """The outermost expectations in some trees."""
    found = nodes(roots, lambda node: () if isinstance(node, Expectation) else node.args)
    return [node for node in found if isinstance(node, Expectation)]


def without_means(node: Node) -> Node:
    """The node with each expectation of f replaced by f, as for a distribution with one point."""
    substitute: Substitution = Substitution(
        lambda n: substitute(n.args[0]) if isinstance(n, Expectation) else None
    )
    return substitute(node)
