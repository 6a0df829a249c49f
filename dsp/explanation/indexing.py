"""Leaves that stand for one of many, so that what repeats is written once, with an index."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from rules.base.trees import Node, clone, parameters_of, variables_of


@dataclass(eq=False)
class Index:
    name: str
    count: int


def marked(node: Any, **marks: Any) -> Any:
    vars(node).update(marks)
    return node


def named(name: str, array: Any, remark: str) -> cp.Constant:
    """Numbers that are listed under a name of their own."""
    return marked(cp.Constant(array), title=(name, remark))


def entry(whole: cp.Expression, index: Index) -> cp.Expression:
    """A leaf for whole[index]."""
    leaf = (cp.Parameter if whole.is_constant() else cp.Variable)(whole.shape[1:])
    whole = cp.Constant(whole.value) if whole.args and not leaves_of([whole]) else whole
    return marked(leaf, whole=whole, indices=(index,))


def leaves_of(roots: list[Node]) -> list[Node]:
    """The variables and Parameters, also those inside an entry."""
    own = [*variables_of(roots), *parameters_of(roots)]
    inside = [leaf.whole for leaf in own if hasattr(leaf, "whole")]
    return own + leaves_of(inside) if inside else own


def indices_of(root: Node) -> tuple[Index, ...]:
    found = {index: None for leaf in leaves_of([root]) for index in getattr(leaf, "indices", ())}
    return tuple(sorted(found, key=lambda index: index.name))


def one_for_each(variable: cp.Variable, user: Node, **marks: Any) -> cp.Variable:
    """A copy of a variable for each value of the indices that the node `user` has."""
    prices = getattr(variable, "prices", ())
    return marked(clone(variable), indices=indices_of(user), prices=prices, **marks)
