"""The driver: rewrite a term, innermost first, until no rule applies."""

from collections import Counter
from collections.abc import Sequence

from rewrite.errors import CycleError, StepLimitError
from rewrite.rule import Rule
from rewrite.ruleset import RuleSet
from rewrite.term import Term
from rewrite.trace import Trace

DEFAULT_LIMIT = 1_000_000


def normalize(
    term: Term, rules: RuleSet, limit: int = DEFAULT_LIMIT, trace: Trace | None = None
) -> Term:
    """Rewrite a term until no rule applies anywhere in it.

    A rule sees a node only once no rule applies to its children, and each distinct node is
    rewritten once.

    Parameters
    ----------
    term : Term
    rules : RuleSet
    limit : int, default 1,000,000
        The most times that rules may fire.
    trace : Trace, optional
        It is given a `Step` for each firing.

    Returns
    -------
    Term
        The normal form, which is `term` itself if no rule applies.

    Raises
    ------
    CycleError, StepLimitError
        If the rules do not stop.

    Examples
    --------
    >>> class Minus(Term):
    ...     part: Term
    >>> class Name(Term):
    ...     text: str
    >>> @rule
    ... def double_minus(term: Minus, inner: Minus):
    ...     return inner.part
    >>> normalize(Minus(Minus(Minus(Name("a")))), RuleSet([double_minus]))
    Minus(Name('a'))
    """
    fire = Rule.fire if trace is None else trace.fire
    normal: dict[Term, Term] = {}
    opened: dict[Term, int] = {}  # how many rules had fired when work on the term began
    fired: list[str] = []
    # Each entry is a node, whether its children are done, and the terms that led to it.
    stack: list[tuple[Term, bool, list[Term]]] = [(term, False, [])]
    while stack:
        node, ready, sources = stack.pop()
        if node not in normal:
            if not ready:
                if node in opened:
                    raise cycle_error(node, fired[opened[node] :])
                opened[node] = len(fired)
                waiting = [child for child in node.children if child not in normal]
                if waiting:
                    stack.append((node, True, sources))
                    stack += [(child, False, []) for child in reversed(waiting)]
                    continue
            result: Term | None = node.rebuild(normal) if node.children else node
            if result is node:
                result = None
                for rule in rules.candidates(node):
                    result = fire(rule, node)
                    if result is not None:
                        fired.append(rule.name)
                        break
                if len(fired) > limit:
                    raise limit_error(limit, fired)
            if result is not None:
                sources.append(node)
                stack.append((result, False, sources))
                continue
            normal[node] = node
        for source in sources:
            normal[source] = normal[node]
    return normal[term]


def cycle_error(term: Term, names: Sequence[str]) -> CycleError:
    return CycleError(
        f"the rules {' -> '.join(dict.fromkeys(names))} cycle: they lead back to {term}"
    )


def limit_error(limit: int, names: Sequence[str]) -> StepLimitError:
    busiest = ", ".join(f"{name} ({count}x)" for name, count in Counter(names[-100:]).most_common())
    return StepLimitError(f"no fixed point after {limit} steps. The last rules to fire: {busiest}")
