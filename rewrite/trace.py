"""The record of a run."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from time import perf_counter

from rewrite.rule import Rule
from rewrite.term import Term


@dataclass(frozen=True)
class Step:
    """One firing: the rule's name, and the subterm before and after."""

    rule: str
    before: Term
    after: Term

    def __str__(self) -> str:
        return f"{self.rule}:  {self.before}  ->  {self.after}"


class Trace:
    """Collects the steps of the runs that it is given to."""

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
