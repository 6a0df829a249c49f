"""Which rule is tried first on a worst case, and how a rule gives up."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, get_args

from rewrite import Rule, RuleSet, Term, Trace
from rules.base import registry
from rules.base.errors import DSPError, ValuesNeeded
from rules.base.text import describe
from rules.shapes.kinds import Unsettled

# The built-in rules in the order in which they are tried, which is that of the size of their
# results. The safe bounds are tried only once every exact rule has failed on the whole extremum.
PREFERENCE = """
    complex_to_real fill_the_surface s_lemma_on_the_surface
    within_discipline drop_infinite_rows slice_atoms weights_of_one_sign integral_polytope
    lone_function unstructured_matrix separate_terms separate_parts pieces build_in_values
    at_the_point vertices_of_a_part generate_vertices vertices
    each_whole_point s_lemma s_lemma_for_squares one_block
    factor_of_one_sign s_lemma_for_quadratics rows_apart
    multiplier_for_each_ellipsoid affine_recourse affine_epigraphs matrix_cube

    inner_means variance_about_a_decision lipschitz_loss mean_square on_the_support
    means_together each_mean_apart chance_by_cone chance_by_cvar
    boolean_entries expectation_to_rows mean_of_quadratics
""".split()  # noqa: SIM905

# These treat an atom as a whole, and so may meet one that we do not know.
WITHOUT_LOOKING = {"within_discipline", "drop_infinite_rows", "lone_function", "rows_apart"}


class Declined(DSPError):
    """Raised below a rule, this means what `return term.decline(reason)` does in it."""


class Declining(Trace):
    """A trace under which a rule that raises `Declined` is passed over."""

    def fire(self, rule: Rule, term: Any) -> Term | None:
        try:
            return super().fire(rule, term)
        except Declined as reason:
            return term.decline(str(reason)) if reason.args else None


class _Preferring(RuleSet):
    """Tries its rules in order, since a class of function and a class of shape do not compare."""

    def candidates(self, term: Any) -> Iterator[Rule]:
        """A shape is looked for only when the function of some rule that asks for one matches."""
        for rule in self:
            if not all(map(isinstance, (term, term.field_values[0]), rule.pattern)):
                continue
            if not _may_try(rule, term):
                continue
            if rule.matches(term):
                yield rule
            elif _is_users(rule) and isinstance(shape := term.pattern_values(2)[1], Unsettled):
                raise ValuesNeeded(shape.parameters)


def _may_try(rule: Rule, term: Any) -> bool:
    """Whether a rule was meant for a term. Some terms must first be rewritten by special rules."""
    if term.is_complex:
        return rule.name == "complex_to_real"
    if term.has_inner_means:
        return rule.name in ("inner_means", "variance_about_a_decision")
    if term.has_surfaces:
        return rule.name in ("fill_the_surface", "s_lemma_on_the_surface", "rows_apart")
    if term.strangers and not _is_users(rule) and rule.name not in WITHOUT_LOOKING:
        term.decline(
            f"{describe(term.strangers[0])} is an atom that CVXPY does not have, and no rule looks "
            "inside one. Write it with CVXPY's atoms, or add a rule for it (docs/extending.md)."
        )
        return False
    return True


@lru_cache(maxsize=16)
def preferring(rules: RuleSet, stage: type) -> RuleSet:
    """The rules on the terms of a stage. Among a user's, the more specific come first."""
    found = [r for r in rules if all(issubclass(h, stage) for h in _members(r.pattern[0]))]
    users = [rule for rule in found if _is_users(rule)]
    ranked = iter(sorted(users, key=lambda r: -sum(r.signature(3) < o.signature(3) for o in users)))
    return _Preferring(next(ranked) if _is_users(rule) else rule for rule in found)


def _members(annotation: Any) -> tuple[type, ...]:
    return get_args(annotation) or (annotation,)


def _is_users(rule: Rule) -> bool:
    return rule not in registry.builtin()
