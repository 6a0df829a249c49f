"""The record of a run."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from time import perf_counter

from rewrite.rule import Rule
from rewrite.term import Term


@dataclass(frozen=True)
class Step:
    """One firing of a rule.

    Attributes
    ----------
    rule : str
        The rule's name.
    before, after : Term
        The node that the rule was given, and the term that it returned.
    """

    rule: str
    before: Term
    after: Term

    def __str__(self) -> str:
        return f"{self.rule}:  {self.before}  ->  {self.after}"


class Trace:
    """A record of the rules that fire. Pass it to `normalize`, once or several times.

    Attributes
    ----------
    steps : list of Step
        The firings, in order.

    Examples
    --------
    >>> class Number(Term):
    ...     value: int
    >>> @rule
    ... def halve(term: Number):
    ...     return None if term.value % 2 else Number(term.value // 2)
    >>> trace = Trace()
    >>> _ = normalize(Number(12), RuleSet([halve]), trace=trace)
    >>> trace
    1. halve:  Number(12)  ->  Number(6)
    2. halve:  Number(6)  ->  Number(3)
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._seconds: defaultdict[str, float] = defaultdict(float)

    def fire(self, rule: Rule, term: Term) -> Term | None:
        start = perf_counter()
        result = rule.fire(term)
        self._seconds[rule.name] += perf_counter() - start
        if result is not None:
            self.steps.append(Step(rule.name, term, result))
        return result

    def __repr__(self) -> str:
        lines = (f"{number}. {step}" for number, step in enumerate(self.steps, 1))
        return "\n".join(lines) or "Trace(no steps)"

    def profile(self) -> dict[str, tuple[int, float]]:
        """Firings and seconds for each rule, slowest first. Time spent declining counts."""
        firings = Counter(step.rule for step in self.steps)
        slowest = sorted(self._seconds.items(), key=lambda item: -item[1])
        return {name: (firings[name], seconds) for name, seconds in slowest}
