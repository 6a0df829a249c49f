"""Strategies. Like a rule or a rule set, each takes a term and gives a new one, or None."""

from collections.abc import Callable
from contextvars import ContextVar

from rewrite.driver import DEFAULT_LIMIT, cycle_error, limit_error
from rewrite.errors import StepLimitError
from rewrite.rule import Rule
from rewrite.ruleset import RuleSet
from rewrite.term import Term, walk

Strategy = Callable[[Term], Term | None]

# What has fired under the innermost `fixed_point`, so that it can name the rules that cycle.
_fired: ContextVar[list[str] | None] = ContextVar("fired", default=None)


def _run(strategy: Strategy, term: Term) -> Term:
    fired = _fired.get()
    attempts = strategy.candidates(term) if isinstance(strategy, RuleSet) else [strategy]
    for attempt in attempts:
        count = len(fired or ())
        result = attempt(term)
        if result is not None and result is not term:
            if fired is not None and isinstance(attempt, Rule):
                fired[count:] = [attempt.name]  # what a rule runs inside is its own business
            elif fired is not None and len(fired) == count:
                fired.append(str(getattr(attempt, "__name__", attempt)))
            return result
    return term


def chain(*strategies: Strategy) -> Strategy:
    """Apply each strategy in turn to the result of the one before."""

    def run(term: Term) -> Term | None:
        result = term
        for strategy in strategies:
            result = _run(strategy, result)
        return None if result is term else result

    return run


def bottom_up(strategy: Strategy) -> Strategy:
    """Apply `strategy` once to every distinct node, children first."""

    def run(term: Term) -> Term | None:
        done: dict[Term, Term] = {}
        for node in walk(term):
            done[node] = _run(strategy, node.rebuild(done))
        return None if done[term] is term else done[term]

    return run


def top_down(strategy: Strategy, limit: int = DEFAULT_LIMIT) -> Strategy:
    """Apply `strategy` once to every distinct node, then go on to the result's children."""

    def run(term: Term) -> Term | None:
        done: dict[Term, Term] = {}
        stack: list[tuple[Term, Term | None]] = [(term, None)]
        steps = 0
        while stack:
            node, result = stack.pop()
            if result is not None:
                done[node] = result.rebuild(done)
            elif node not in done:
                result = _run(strategy, node)
                steps += result is not node
                if steps > limit:
                    raise StepLimitError(f"{strategy} keeps growing the term {node}")
                stack += [(node, result), *[(child, None) for child in reversed(result.children)]]
        return None if done[term] is term else done[term]

    return run


def fixed_point(strategy: Strategy, limit: int = DEFAULT_LIMIT) -> Strategy:
    """Apply `strategy` until it declines, for at most `limit` firings."""

    def run(term: Term) -> Term | None:
        fired: list[str] = []
        token = _fired.set(fired)
        try:
            seen, current = {term: 0}, term
            while (result := _run(strategy, current)) is not current:
                if result in seen:
                    raise cycle_error(result, fired[seen[result] :])
                if len(fired) > limit:
                    raise limit_error(limit, fired)
                seen[result], current = len(fired), result
        finally:
            _fired.reset(token)
        if (outer := _fired.get()) is not None:
            outer += fired
        return None if current is term else current

    return run
