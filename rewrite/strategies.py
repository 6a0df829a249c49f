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
    """Apply each strategy in turn, to the result of the one before.

    Parameters
    ----------
    *strategies : Strategy
        Rules, rule sets, or other functions from a term to a term or None. A strategy that gives
        None leaves the term as it is for the next.

    Returns
    -------
    Strategy
        It gives None if the term ends up unchanged.

    Examples
    --------
    >>> class Number(Term):
    ...     value: int
    >>> chain(lambda n: Number(n.value + 1), lambda n: Number(n.value * 10))(Number(2))
    Number(30)
    """

    def run(term: Term) -> Term | None:
        result = term
        for strategy in strategies:
            result = _run(strategy, result)
        return None if result is term else result

    return run


def bottom_up(strategy: Strategy) -> Strategy:
    """Apply a strategy once to every distinct node of a term, children first.

    Parameters
    ----------
    strategy : Strategy
        A rule, a rule set, or another function from a term to a term or None.

    Returns
    -------
    Strategy
        It gives None if the term ends up unchanged.

    Examples
    --------
    >>> class Sum(Term):
    ...     parts: tuple
    >>> @rule
    ... def drop_empty(term: Sum):
    ...     return Sum([part for part in term.parts if part is not Sum([])])
    >>> bottom_up(drop_empty)(Sum([1, 2, Sum([Sum([])])]))
    Sum((1, 2))
    """

    def run(term: Term) -> Term | None:
        done: dict[Term, Term] = {}
        for node in walk(term):
            done[node] = _run(strategy, node.rebuild(done))
        return None if done[term] is term else done[term]

    return run


def top_down(strategy: Strategy, limit: int = DEFAULT_LIMIT) -> Strategy:
    """Apply a strategy once to every distinct node of a term, and then to the result's children.

    Parameters
    ----------
    strategy : Strategy
        A rule, a rule set, or another function from a term to a term or None.
    limit : int, default 1,000,000
        The most nodes that may be rewritten. Beyond it, `StepLimitError` is raised.

    Returns
    -------
    Strategy
        It gives None if the term ends up unchanged.

    Examples
    --------
    >>> class Power(Term):
    ...     exponent: int
    >>> class Square(Term):
    ...     base: Term
    >>> @rule
    ... def by_squaring(term: Power):
    ...     return None if term.exponent % 2 else Square(Power(term.exponent // 2))
    >>> top_down(by_squaring)(Power(12))
    Square(Square(Power(3)))
    """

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
    """Apply a strategy again and again, until it no longer changes the term.

    Parameters
    ----------
    strategy : Strategy
        A rule, a rule set, or another function from a term to a term or None.
    limit : int, default 1,000,000
        The most times that rules may fire. Beyond it, `StepLimitError` is raised.

    Returns
    -------
    Strategy
        It gives None if the term is unchanged, and raises `CycleError` if a term comes back.

    Examples
    --------
    >>> class Number(Term):
    ...     value: int
    >>> @rule
    ... def halve(term: Number):
    ...     return None if term.value % 2 else Number(term.value // 2)
    >>> fixed_point(halve)(Number(40))
    Number(5)
    """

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
