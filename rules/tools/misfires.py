"""Why a rule did not fire in a derivation."""

from collections.abc import Sequence
from typing import get_args

from rewrite import Rule, Step, Term, walk
from rules.analysis.preference import Declining
from rules.base.text import shorten
from rules.terms.regions import Level
from rules.tools.annotations import annotation


def why_not_fired(rule: Rule, steps: Sequence[Step]) -> str:
    takers = {step.before: step.rule for step in steps}
    terms = [*takers, *[term for step in steps for term in walk(step.after)]]
    if matching := [term for term in terms if rule.matches(term)]:
        return _passed_over(rule, matching[0], takers.get(matching[0]))
    heads = get_args(rule.pattern[0]) or rule.pattern[:1]
    kinds = tuple(Level if issubclass(head, Level) else head for head in heads)
    length = len(rule.pattern) - 1
    met = dict.fromkeys(
        ", ".join(annotation(type(each)) for each in (term, *term.pattern_values(length)))
        for term in terms
        if isinstance(term, kinds)
    )
    wanted = f"No term matched its pattern ({', '.join(map(annotation, rule.pattern))})."
    if met:
        return f"{wanted} The nearest were: {'; '.join(f'({each})' for each in met)}."
    fired = ", ".join(dict.fromkeys(step.rule for step in steps))
    return f"{wanted} None of that class came up; the rules that fired were {fired}."


def _passed_over(rule: Rule, term: Term, taker: str | None) -> str:
    shown = f"It matched `{shorten(str(term), 120)}`"
    if Declining().fire(rule, term) is None:
        obstacle = term.obstacle if isinstance(term, Level) else None
        if isinstance(term, Level) and term.total and not obstacle:
            return f"{shown}, and returned None. The support function of a sum must be a scalar."
        because = f" with_support declines here, because {obstacle}." if obstacle else ""
        return f"{shown}, and returned None.{because}"
    if taker is None:
        return f"{shown}, but rules see a term only after its parts, and those changed first."
    return (
        f"{shown}, but `{taker}` was tried first and took it. Give yours a narrower pattern, or "
        f'pass rules=rules.current().drop("{taker}").'
    )
