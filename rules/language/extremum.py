"""The expression for a supremum or an infimum over some variables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from rewrite import Term
from rules.base import adapter
from rules.base.cache import Cache
from rules.base.generic import Generic
from rules.base.text import Speller, spell, text
from rules.base.trees import (
    IS_AFFINE,
    Classes,
    Node,
    Substitution,
    evaluate,
    held,
    nodes,
    optimized_inside,
    parameters_of,
    rebuild,
    variables_of,
)
from rules.sparse.symbols import serial_of
from rules.terms.formula import Formula
from rules.terms.regions import EVERYWHERE, Clause, Conic, Region, region_of

# A local variable with this many entries may be worth reading only in part.
_LARGE = 256


class Extremum(adapter.ForeignAtom):
    """The largest or least value of each entry of a payoff. Its arguments are the free variables.

    This class takes the curvature on trust; those in `dsp` check it.
    """

    is_extremum = True
    is_enclosed = False  # whether it stands in another, which answers for its free local variables
    unclaimed: Sequence[cp.Variable] = ()  # local variables that are only added, and in no set
    tentative: Sequence[cp.Variable] = ()  # those that any enclosing extremum takes over
    freed: Sequence[cp.Variable] = ()  # those of either kind that this copy has given up
    is_reformulated = False  # whether it may break the discipline until rules have restated it
    is_exact = True  # whether it may not be replaced by a safe bound
    pieces: int | None = None  # its own limit on pieces and vertices
    title = ""  # what the modeller called it

    def __init__(
        self,
        payoff: cp.Expression,
        constraints: Iterable[cp.Constraint],
        local_variables: Iterable[cp.Variable],
        maximizes: bool,
        probed: bool = False,
    ) -> None:
        self.payoff, self.constraints = payoff, list(constraints)
        self.local_variables, self.maximizes, self.probed = list(local_variables), maximizes, probed
        self.counterparts = Cache()  # its last one, under the context that reached it
        # Bounds that are Parameters are kept as constraints, where a substitution reaches them.
        self.bounds = [c for v in self.local_variables for c in symbolic_bounds(v)]
        local = {variable.id for variable in self.local_variables}
        self.set_arguments([v for v in variables_of([payoff]) if v.id not in local], payoff.shape)

    @staticmethod
    def of_set(
        constraints: Iterable[cp.Constraint], variables: Iterable[cp.Variable]
    ) -> "Extremum":
        """An extremum of the constant zero, which serves only to carry a set."""
        return Extremum(cp.Constant(0), constraints, variables, True)

    def region(self) -> Region:
        return region_of([*self.constraints, *self.bounds], self.local_variables)

    def over(
        self, payoff: cp.Expression, maximizes: bool = True, probed: bool = False
    ) -> "Extremum":
        """An extremum of another function over the same set."""
        other = Extremum(payoff, self.constraints, self.local_variables, maximizes, probed)
        other.bounds = self.bounds
        return other

    def narrowed(self, constraints: Iterable[cp.Constraint]) -> "Extremum":
        """An extremum that only carries a set: this extremum's, with further constraints."""
        other = self.over(cp.Constant(0), probed=self.probed)
        other.constraints += constraints
        return other

    def split(self, variables: Iterable[cp.Variable]) -> tuple["Extremum", "Extremum"]:
        """The set as a product: the least part that has some variables, and the rest."""
        clauses = [(c, {v.id for v in c.variables()}) for c in self.constraints]
        reached, count = {variable.id for variable in variables}, -1
        while count < len(reached):
            count = len(reached)
            reached = reached.union(*[ids for _, ids in clauses if ids & reached])
        parts = []
        for side in (True, False):
            own = [c for c, ids in clauses if bool(ids & reached) == side]
            local = [v for v in self.local_variables if (v.id in reached) == side]
            parts.append(Extremum(cp.Constant(0), own, local, True, self.probed))
            parts[-1].bounds = [c for c in self.bounds if (c.variables()[0].id in reached) == side]
        return parts[0], parts[1]

    def supremum(self) -> Term:
        """This extremum as a term, negated if it is an infimum."""
        is_large = not self.probed and any(v.size >= _LARGE for v in self.local_variables)
        region = Seen(self) if is_large else Conic(self.region())
        return Stated(self.payoff if self.maximizes else -self.payoff, region, self)

    def fault(self) -> Any:
        """Why this extremum is not DSP, or None."""
        return None

    @property
    def parts(self) -> list[Node]:
        return [self.payoff, *self.constraints, *self.bounds]

    def variables(self) -> list[cp.Variable]:
        return list(self.args)

    def parameters(self) -> list[cp.Parameter]:
        return parameters_of(self.parts)

    @property
    def inputs(self) -> list[cp.Variable]:
        """The variables whose values the extremum's depends on."""
        inside = optimized_inside([self.payoff])
        return [variable for variable in self.args if variable.id not in inside]

    def constants(self) -> list[cp.Constant]:
        return list({id(c): c for part in self.parts for c in part.constants()}.values())

    def is_constant(self) -> bool:
        return False

    def is_atom_convex(self) -> bool:
        return self.maximizes

    def is_atom_concave(self) -> bool:
        return not self.maximizes

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.payoff.is_nonneg(), self.payoff.is_nonpos() and not self.payoff.is_nonneg()

    def shape_from_args(self) -> tuple[int, ...]:
        return self.payoff.shape

    def numeric(self, values: list[Any]) -> Any:
        return value_at(self, {v.id: x for v, x in zip(self.args, values, strict=True)})

    def name(self) -> str:
        return text(self)

    def copy(self, args: list[cp.Expression] | None = None, id_objects: Any = None) -> "Extremum":
        replaced = zip(self.args, self.args if args is None else args, strict=True)
        return Substitution.of({old.id: new for old, new in replaced})(self)


_IS_EXTREMUM = Classes(Extremum)


class Seen(Clause):
    """The set of an extremum, as far as its function can tell the points apart."""

    source: Extremum


class Stated(Formula):
    """The supremum of each entry of a DSP function that has not been read, over a region.

    `source` has the set as CVXPY constraints. The ties of `outer` define variables from decisions.
    """

    function: cp.Expression
    region: Any
    source: Extremum
    outer: Clause = EVERYWHERE

    @cached_property
    def nodes(self) -> list[Node]:
        """The nodes of the function, down to its nonlinear nodes."""
        return list(nodes([self.function], lambda n: n.args if IS_AFFINE[type(n)] else ()))

    @cached_property
    def local(self) -> frozenset[int]:
        return frozenset(map(serial_of, self.source.local_variables))


@Generic
def value_at(node: cp.Expression, values: Mapping[int, Any]) -> Any:
    """A node's value when its variables, given by id, take `values`.

    Evaluating an extremum compiles one, so its method is added above the back end.
    """
    return evaluate(node, values)


@rebuild.case
def _rebuild_extremum(node: Extremum, substitute: Substitution) -> Node:
    parts = [substitute(part) for part in node.parts]
    if all(new is old for new, old in zip(parts, node.parts, strict=True)):
        return node
    count = 1 + len(node.constraints)
    node.fault()  # which settles whether it is reformulated
    twin = Extremum(parts[0], parts[1:count], node.local_variables, node.maximizes, node.probed)
    twin.bounds, twin.is_reformulated = parts[count:], node.is_reformulated
    twin.is_exact, twin.pieces = node.is_exact, node.pieces
    return twin


@held.case
def _held_parts(node: Extremum) -> list[Node]:
    return node.parts


@spell.case
def _spell_extremum(node: Extremum, speller: Speller) -> str:
    title = "saddle_max" if node.maximizes else "saddle_min"
    return f"{title}({speller(node.payoff)}, [{speller.listed(node.constraints)}])"


def multiplier(shape: Any, constraints: Iterable[cp.Constraint], **attributes: Any) -> cp.Variable:
    """A new variable that `explain` names after the constraints that it prices."""
    variable = cp.Variable(shape, name="price", **attributes)
    variable.prices = tuple(constraints)
    return variable


def symbolic_bounds(variable: cp.Variable) -> list[cp.Constraint]:
    lower, upper = variable.attributes.get("bounds") or (None, None)
    below = [variable >= lower] if isinstance(lower, cp.Expression) else []
    return below + ([variable <= upper] if isinstance(upper, cp.Expression) else [])


def all_nodes(roots: Iterable[Node]) -> Iterator[Node]:
    """Every distinct node of some trees, those inside extrema too."""
    return nodes(roots, lambda node: node.parts if _IS_EXTREMUM[type(node)] else node.args)
