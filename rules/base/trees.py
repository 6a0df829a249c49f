"""Walking, copying and evaluating CVXPY's expression trees."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.curvature import is_affine
from rules.base.generic import Generic

Node = Any  # an expression, a constraint or an objective

# At this depth a recursion does the rest of its subtree from the leaves up, to spare the stack.
DEEP = 24


class Classes(dict[type, bool]):
    """Whether a class is among some. In a walk this beats `isinstance`, as CVXPY's are abstract."""

    def __init__(self, classes: Any) -> None:
        self._classes = classes

    def __missing__(self, kind: type) -> bool:
        return self.setdefault(kind, issubclass(kind, self._classes))


IS_AFFINE, IS_PRODUCT = Classes(adapter.AffAtom), Classes(adapter.Bilinear)
IS_LEAF, IS_VARIABLE = Classes(adapter.Leaf), Classes(cp.Variable)


def nodes(
    roots: Iterable[Node], enter: Callable[[Node], Sequence[Node]] | None = None
) -> Iterator[Node]:
    """Every distinct node once, parents first. `enter` gives a node's children."""
    seen, stack = set(), list(roots)[::-1]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            if type(node) is list:  # a problem inside an expression lists its constraints
                stack += node[::-1]
            elif below := enter(node) if enter else node.args:
                stack += reversed(below)


def children_first(root: Node, opens: Callable[[Node], bool]) -> list[Node]:
    """Every distinct node once, after its arguments, which count only if `opens` says so."""
    found, seen, stack = [], set(), [(root, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            found.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack += [(arg, False) for arg in reversed(node.args)] if opens(node) else []
    return found


def affine_descendants(root: Node) -> list[Node]:
    """What lies below a node through affine atoms, leaves first."""
    return children_first(root, lambda node: IS_AFFINE[type(node)])[:-1]


def has_affine_arguments(node: Node) -> bool:
    """Whether every argument is real and affine."""
    return all(is_affine(arg) and not arg.is_complex() for arg in node.args)


def holds_dsp(root: Node, mark: str = "needs_rewriting") -> bool:
    """Whether a tree has a saddle atom or an extremum in it, or any node with another mark."""
    seen, level = set(), list(root) if type(root) is list else [root]
    while level:
        kinds = set(map(type, level))
        if any(hasattr(kind, mark) for kind in kinds):
            return True
        below: list[Node] = []
        for node in level:
            args = node if type(node) is list else node.args
            if args and id(node) not in seen:
                seen.add(id(node))
                below += args
        level = below
    return False


def is_known(node: Node) -> bool:
    """Whether a node's class is CVXPY's own, or ours, or a saddle atom that says what it is."""
    kind: Any = type(node)
    return _is_known(kind)


@cache
def _is_known(kind: type) -> bool:
    is_ours = kind.__module__.partition(".")[0] in ("cvxpy", "rules", "dsp", "builtins")
    return is_ours or issubclass(kind, adapter.ForeignAtom | adapter.Leaf)


def unique(leaves: Iterable[Any]) -> list[Any]:
    return list({leaf.id: leaf for leaf in leaves}.values())


def variables_of(roots: Iterable[Node]) -> list[cp.Variable]:
    """The variables in some trees, in CVXPY's order.

    CVXPY's own `variables` is slower, since it makes a list without repeats at every node.
    """
    found, seen, stack = {}, set(), list(roots)[::-1]
    while stack:
        node = stack.pop()
        kind = type(node)
        if kind is cp.Constant or id(node) in seen:
            continue
        seen.add(id(node))
        if kind.variables is adapter.VARIABLES_OF_ARGUMENTS:
            stack += node.args[::-1]
        else:
            found.update({variable.id: variable for variable in node.variables()})
    return list(found.values())


@Generic
def held(node: Node) -> list[Node]:
    """The trees that a node holds outside its arguments."""
    return []


@held.case
def _held_data(node: adapter.Atom | cp.Constraint) -> list[Node]:
    data = node.get_data()
    return [item for item in data if isinstance(item, cp.Expression)] if data else []


@held.case
def _held_bounds(node: cp.Variable) -> list[Node]:
    return [end for end in node.attributes["bounds"] or () if isinstance(end, cp.Expression)]


@held.case
def _held_function(node: cp.perspective) -> list[Node]:
    return [node.f] if node.f_recession is None else [node.f, node.f_recession]


def parameters_of(roots: Iterable[Node]) -> list[cp.Parameter]:
    """The Parameters in some trees.

    CVXPY's own `parameters` misses some, as in a perspective or a cone's exponent.
    """
    found, seen, stack = [], set(), list(roots)[::-1]
    while stack:
        node = stack.pop()
        kind: Any = type(node)
        if kind is cp.Constant or id(node) in seen:
            continue
        seen.add(id(node))
        if _answers_for_itself(kind):
            found += node.parameters()
        else:
            stack += (node if kind is list else [*node.args, *held(node)])[::-1]
    return unique(found)


@cache
def _answers_for_itself(kind: type) -> bool:
    return issubclass(kind, cp.Parameter) or hasattr(kind, "is_extremum")


def by_variable(variables: list[cp.Variable], vector: Any) -> dict[int, Any]:
    """The values, by id, in a vector that has some variables end to end."""
    parts = np.split(np.asarray(vector), np.cumsum([v.size for v in variables])[:-1])
    return {v.id: own.reshape(v.shape, order="F") for v, own in zip(variables, parts, strict=True)}


def optimized_inside(roots: Iterable[Node]) -> set[int]:
    """The ids of the variables that a `partial_optimize` in some trees ranges over."""
    inner = (node for node in nodes(roots) if isinstance(node, adapter.PartialProblem))
    return {variable.id for node in inner for variable in _optimized(node)}


def _optimized(node: adapter.PartialProblem) -> list[cp.Variable]:
    """The variables that a partial optimization decides.

    They are not the node's `opt_vars`, which the node was given and has replaced by copies.
    """
    return [v for v in node.variables() if not any(v is given for given in node.dont_opt_vars)]


class Substitution:
    """Copies trees with some nodes replaced. `replace` gives a node's stand-in, or None."""

    def __init__(self, replace: Callable[[Node], Node | None]) -> None:
        self._replace = replace
        self._done: dict[int, tuple[Node, Node]] = {}
        self._depth = 0

    @staticmethod
    def of(leaves: Mapping[int, Any]) -> "Substitution":
        """Replace variables and Parameters, given by id."""
        return Substitution(lambda n: leaves.get(n.id) if isinstance(n, _Named) else None)

    def __call__(self, node: Node) -> Node:
        if id(node) not in self._done:
            replacement = self._replace(node)
            if replacement is None:
                self._depth += 1
                if self._depth == DEEP:
                    for inside in affine_descendants(node):
                        self(inside)
                replacement = rebuild(node, self)
                self._depth -= 1
            self._done[id(node)] = node, replacement
        return self._done[id(node)][1]


_Named = cp.Variable | cp.Parameter


@Generic
def rebuild(node: Node, substitute: Substitution) -> Node:
    """A node with its parts substituted, or the node itself when none changes."""
    args = [substitute(arg) for arg in node.args]
    data = node.get_data() or []
    new_data = [substitute(item) if isinstance(item, cp.Expression) else item for item in data]
    if any(new is not old for new, old in zip(new_data, data, strict=True)):
        return type(node)(*args, *new_data)
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    copy = node.copy(args)
    if isinstance(node, cp.Expression) and copy.shape != node.shape:  # some atoms forget keepdims
        return cp.reshape(copy, node.shape, order="F")
    return copy


@rebuild.case
def _rebuild_indicator(node: cp.transforms.indicator, substitute: Substitution) -> Node:
    return type(node)([_apart(c, substitute) for c in node.args], node.err_tol)


@rebuild.case
def _rebuild_support(node: adapter.SuppFuncAtom, substitute: Substitution) -> Node:
    return adapter.support_at(node, substitute(node.args[0]))


@rebuild.case
def _rebuild_leaf(node: adapter.Leaf, substitute: Substitution) -> Node:
    return node


@rebuild.case
def _rebuild_perspective(node: cp.perspective, substitute: Substitution) -> Node:
    """CVXPY takes only a variable for s, and divides only variables by it.

    So where either is replaced by something else, the definition is written out.
    """
    s, recession = substitute(node.args[0]), node.f_recession
    own = {v.id: substitute(v) for v in node.f.variables()}
    weight: Any
    if not s.variables() and not s.parameters():
        weight = max(float(np.sum(s.value)), 0.0)
        if not weight and recession is not None:
            return substitute(recession)
        weight = weight or _NEXT_TO_ZERO
        inverse = 1 / weight
    elif isinstance(s, cp.Variable) and all(isinstance(v, cp.Variable) for v in own.values()):
        return cp.perspective(
            substitute(node.f), s, None if recession is None else substitute(recession)
        )
    else:
        weight = cp.sum(s) + _NEXT_TO_ZERO
        inverse = cp.inv_pos(weight)
    divided = {key: value * inverse for key, value in own.items()}
    divided.update((p.id, substitute(p)) for p in parameters_of([node.f]))
    return weight * Substitution.of(divided)(node.f)


# A perspective at zero is its limit.
_NEXT_TO_ZERO = 1e-30


@rebuild.case
def _rebuild_partial(node: adapter.PartialProblem, substitute: Substitution) -> Node:
    """Each copy of a partial optimization gets variables of its own to optimize over."""
    problem, parts = node.args[0], [node.args[0].objective, *node.args[0].constraints]
    if all(substitute(leaf) is leaf for leaf in (*node.dont_opt_vars, *parameters_of(parts))):
        return node
    leaves = {leaf.id: substitute(leaf) for leaf in (*problem.variables(), *parameters_of(parts))}
    own = {v.id: clone(v, substitute) for v in _optimized(node)}
    inside = Substitution.of(leaves | own)
    problem = cp.Problem(
        inside(problem.objective), [_apart(c, inside) for c in problem.constraints]
    )
    return adapter.with_problem(node, problem, [*own.values()])


def _apart(constraint: cp.Constraint, substitute: Substitution) -> cp.Constraint:
    """A copy with an id of its own, since several may reach one solver."""
    copy = substitute(constraint)
    if copy is not constraint:
        copy.constr_id = adapter.new_id()
    return copy


def clone(
    variable: cp.Variable, substitute: Substitution | None = None, var_id: int | None = None
) -> cp.Variable:
    """A plain variable with the same name, shape and attributes, and no value."""
    attributes = {k: v for k, v in variable.attributes.items() if v is not False and v is not None}
    if substitute is not None and "bounds" in attributes:
        ends = attributes["bounds"]
        attributes["bounds"] = [substitute(b) if isinstance(b, cp.Expression) else b for b in ends]
    return cp.Variable(variable.shape, name=variable.name(), var_id=var_id, **attributes)


def dense(value: Any) -> Any:
    """A value as a NumPy array, whatever it was stored as."""
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def evaluate(expression: cp.Expression, values: Mapping[int, Any]) -> Any:
    """The value of an expression when its variables, given by id, take `values`."""
    if isinstance(expression, adapter.Leaf):
        is_variable = isinstance(expression, cp.Variable)
        return values[expression.id] if is_variable else adapter.stored_value(expression)
    found: dict[int, Any] = {}
    for node in children_first(expression, has_formula):
        if isinstance(node, adapter.Leaf):
            value = evaluate(node, values)
        elif has_formula(node):
            value = node.numeric([found[id(arg)] for arg in node.args])
            if np.shape(value) != node.shape and np.size(value) == node.size:
                value = np.reshape(dense(value), node.shape, order="F")  # as for upper_tri
        else:
            inside = optimized_inside([node])
            leaves = {
                v.id: clone(v) if v.id in inside else cp.Constant(values[v.id])
                for v in node.variables()
            }
            value = Substitution.of(leaves)(node).value
        found[id(node)] = value
    return found[id(expression)]


def has_formula(node: Node) -> bool:
    """Whether a node's value follows from those of its arguments, with no side effect."""
    return isinstance(node, adapter.Atom) and not isinstance(node, _WITHOUT_FORMULA)


_WITHOUT_FORMULA: Any = cp.perspective | adapter.SuppFuncAtom


@Generic
def fingerprint(expression: cp.Expression) -> Hashable:
    """A key that two expressions share only if they are the same function, while they live."""
    if not type(expression).__module__.startswith("cvxpy.atoms."):
        return id(expression)
    state = map(_known, adapter.held_state(expression))
    return id(type(expression)), *state, *map(fingerprint, expression.args)


@fingerprint.case
def _constant_fingerprint(constant: cp.Constant) -> Hashable:
    if sp.issparse(constant.value):
        return id(constant)
    value = np.asarray(constant.value)
    return value.shape, value.dtype.str, value.tobytes()


@fingerprint.case
def _own_fingerprint(expression: cp.Variable | cp.Parameter) -> Hashable:
    return id(expression)


def _known(data: object) -> Hashable:
    """A key for what an atom holds: by value where that is safe, or else by identity."""
    if isinstance(data, list | tuple):
        return tuple(map(_known, data))
    if data is None or isinstance(data, Number | str | slice):
        return repr(data)
    return fingerprint(data) if isinstance(data, cp.Expression) else id(data)
