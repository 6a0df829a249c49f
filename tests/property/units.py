"""A problem restated with a random unit for each variable, each inequality and the objective."""

import cvxpy as cp

from rules.base import adapter
from rules.base.trees import Substitution
from rules.language.extremum import Extremum


def in_other_units(problem, rng):
    """The new problem, and the factor on its value. Entries of a plain vector differ in units."""
    twins = {}

    def unit(shape=()):
        return 10.0 ** (rng.integers(-4, 5) + rng.integers(-2, 3, shape))

    def twin(variable):
        if variable.id not in twins:
            attributes = {k: v for k, v in variable.attributes.items() if v}
            units = unit(variable.shape if variable.ndim == 1 else ())
            if "bounds" in attributes:
                attributes["bounds"] = [end / units for end in attributes["bounds"]]
            twins[variable.id] = cp.Variable(variable.shape, **attributes), units
        return twins[variable.id]

    def replace(node):
        if isinstance(node, cp.Variable):
            return cp.multiply(*twin(node))
        if isinstance(node, Extremum):
            local = [twin(variable)[0] for variable in node.local_variables]
            constraints = [*map(substitute, node.constraints)]
            return Extremum(substitute(node.payoff), constraints, local, node.maximizes)
        if isinstance(node, adapter.Inequality):
            return unit() * substitute(node.expr) <= 0
        return None

    substitute, factor = Substitution(replace), unit()
    objective = type(problem.objective)(factor * substitute(problem.objective.expr))
    return cp.Problem(objective, [*map(substitute, problem.constraints)]), factor
