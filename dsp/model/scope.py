"""Which extremum a local variable belongs to."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp

from dsp.model.variables import LocalVariable
from rules.base.errors import EscapeError, LocalVariableError
from rules.base.text import describe
from rules.base.trees import Node, Substitution, holds_dsp, nodes, optimized_inside, variables_of
from rules.language.extremum import Extremum, all_nodes
from rules.language.randomness import Chosen, has_distributions
from rules.language.recourse import Recourse

DEPENDENT_SET = (
    "A set cannot depend on the decisions. Where they only shift or scale it, write the uncertain "
    "value as center + radius * v, for a LocalVariable v in a fixed set."
)


def set_variables(constraints: list[cp.Constraint], title: str) -> list[cp.Variable]:
    """The variables of a set, all of which must be local."""
    variables = variables_of(constraints)
    for variable in variables:
        if not isinstance(variable, LocalVariable):
            if variable.id in optimized_inside(constraints):
                raise LocalVariableError(
                    f"the set of {title} cannot hold partial_optimize. Make {variable.name()} a "
                    "dsp.LocalVariable, and state the inner problem's constraints in the set."
                )
            culprit = next(c for c in constraints if any(v is variable for v in c.variables()))
            is_mixed = any(isinstance(v, LocalVariable) for v in culprit.variables())
            remedy = (
                DEPENDENT_SET
                if is_mixed
                else "If it is a decision, move the constraint to the problem."
            )
            raise LocalVariableError(
                f"the constraint {describe(culprit)} of {title} holds the ordinary variable "
                f"{variable.name()}. If it is uncertain, make it a dsp.LocalVariable. {remedy}"
            )
    return variables


def yielded(parts: list[Node], claimed: list[cp.Variable]) -> list[Node]:
    """The parts of an extremum that is being built, whose set has the variables `claimed`.

    An extremum inside them may range over a variable only for want of another taker. It is replaced
    by a copy that leaves the variable free, so that by itself it keeps its meaning.
    """
    ids = {variable.id for variable in claimed}

    def replace(node: Any) -> Node | None:
        if not hasattr(node, "inner_extrema"):
            return None
        freed = {v.id for v in [*node.unclaimed, *node.tentative] if v.id in ids}
        if len(node.tentative) < len(node.local_variables):  # it keeps something to range over
            freed.update(variable.id for variable in node.tentative)
        own = [*map(substitute, [node.payoff, *node.constraints])]
        is_same = all(new is old for new, old in zip(own, node.parts, strict=False))
        return node if is_same and not freed else node.leaving(freed, own[0], own[1:])

    substitute = Substitution(replace)
    is_open = any(node.unclaimed or node.tentative for node in extrema_in(parts))
    return [*map(substitute, parts)] if is_open else parts


def extrema_in(parts: list[Node]) -> list[Any]:
    found = all_nodes(parts) if holds_dsp(parts, "is_extremum") else ()
    return [node for node in found if isinstance(node, Extremum)]


@contextlib.contextmanager
def enclosing(inside: list[Extremum]) -> Iterator[None]:
    """Mark some extrema as standing in another, unless the block raises."""
    marked = [node for node in inside if not node.is_enclosed]
    for node in marked:
        node.is_enclosed = True
    try:
        yield
    except Exception:
        for node in marked:
            node.is_enclosed = False
        raise


def refuse_shadowing(outer: Extremum, inside: list[Extremum]) -> None:
    local = {variable.id for variable in outer.local_variables}
    for node, variable in ((n, v) for n in inside for v in n.local_variables if v.id in local):
        if any(variable is own for own in variables_of(node.constraints)):
            raise LocalVariableError(
                f"{variable.name()} is a local variable of this {outer.title} and of an "
                "extremum inside it. Give each its own LocalVariable."
            )
        remedy = (
            f"Write one {outer.title} of the inner function, and join the two sets with +."
            if node.maximizes == outer.maximizes
            else f"Constrain {variable.name()} in the set of the outer one, and keep the inner "
            f"function {'concave' if outer.maximizes else 'convex'} in it; or state the inner one "
            "at each vertex of that set."
        )
        raise LocalVariableError(
            f"{variable.name()} is a local variable of this {outer.title}, but {describe(node)} "
            f"uses it as it does its own, for example times a decision. {remedy}"
        )


def refuse_sharing(found: Iterable[Node]) -> None:
    """Raise if two extrema among some nodes, or inside those, have a local variable in common."""
    outer = [node for node in found if hasattr(node, "inner_extrema")]
    owners: dict[int, Node] = {}
    for node in (each for top in outer for each in (top, *top.inner_extrema)):
        for variable in node.local_variables if hasattr(node, "owns_its_variables") else ():
            other: Any = owners.setdefault(variable.id, node)
            if other.origin_id != node.origin_id:
                raise LocalVariableError(
                    f"the local variable {variable.name()} belongs to {describe(other)} and to "
                    f"{describe(node)}, which would each give it a value. Make a new LocalVariable "
                    "for each extremum of a problem, or use dsp.for_all, which can share one."
                ).at(node)


def _refuse_escaped_stages(roots: Sequence[Node], stages: list[Recourse]) -> None:
    outside = {variable.id for variable in variables_of(roots)} if stages else set()
    for variable in (v for stage in stages for v in stage.own if v.id in outside):
        raise EscapeError(
            f"{variable.name()} is decided in a second stage, and also stands outside it. Move "
            "those terms and constraints into dsp.recourse."
        ).at(variable)


def check_scope(roots: Sequence[Node]) -> None:
    """Raise if a local variable is used outside the extrema, or belongs to two."""
    refuse_sharing(found := list(nodes(roots)))
    _refuse_escaped_stages(roots, [n for top in found for n in getattr(top, "stages", ())])
    for root in roots if has_distributions(roots) else ():
        for node in (n for n in nodes([root]) if hasattr(n, "is_random")):
            what = "a decision rule made with per=" if isinstance(node, Chosen) else describe(node)
            raise EscapeError(
                f"{what} is random, and has a meaning only inside for_all, saddle_max or "
                f"saddle_min. Wrap {describe(root)} in dsp.for_all with its set."
            ).at(node)
    for root in roots:
        for variable in root.variables():
            if isinstance(variable, LocalVariable):
                loose = (
                    n
                    for n in all_nodes([root])
                    if isinstance(n, Extremum) and any(v is variable for v in n.args)
                )
                if (extremum := next(loose, None)) is not None and (fault := extremum.fault()):
                    raise EscapeError(fault.message).at(fault.node)
                raise EscapeError(
                    f"the local variable {variable.name()} is used outside its extremum, in "
                    f"{describe(root)}. Move that into the extremum's constraints, wrap it in "
                    "dsp.for_all, or use a cp.Variable."
                ).at(variable)
