"""A listed counterpart with its indices written out, for plain CVXPY."""

import itertools

import cvxpy as cp

import dsp
from dsp.explanation.indexing import indices_of
from rules.base.trees import Substitution, clone, holds_dsp


def value_as_listed(problem):
    """Plain CVXPY solves the very expressions that are printed."""
    statement, copies = dsp.explain(problem).counterpart.statement, {}

    def written_out(root, at):
        def leaf(node):
            if hasattr(node, "whole"):
                return written_out(node.whole, at)[at[node.indices[0]]]
            if getattr(node, "indices", ()):
                return copies.setdefault((node.id, *[at[i] for i in node.indices]), clone(node))
            return None

        return Substitution(leaf)(root)

    constraints = []
    for line in (c for group in statement.groups for c in group.constraints):
        indices = indices_of(line)
        for values in itertools.product(*[range(index.count) for index in indices]):
            own = written_out(line, dict(zip(indices, values, strict=True)))
            constraints.append(type(own)(*own.args, *own.get_data()[:-1]) if indices else own)
    objective = written_out(statement.objective, {})
    assert not holds_dsp([objective, *constraints])
    return cp.Problem(objective, constraints).solve(solver=cp.CLARABEL)
