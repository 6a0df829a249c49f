"""Rule sets, and the order in which their rules meet a term."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from rewrite.errors import AmbiguityError, RegistrationError
from rewrite.rule import Rule
from rewrite.term import Term


class _Plan(NamedTuple):
    ordered: tuple[Rule, ...]
    ambiguous: tuple[Rule, ...] = ()


class RuleSet:
    """An immutable collection of rules with distinct names.

    The rules that match a term are tried from the most specific to the least, as plum orders
    their signatures. Rules with one pattern are tried in the order of the set. Calling the set on
    a term rewrites the root of the term once, and gives None if no rule applies.

    Parameters
    ----------
    rules : iterable of Rule, optional

    Examples
    --------
    >>> class Number(Term):
    ...     value: int
    >>> @rule
    ... def halve(term: Number):
    ...     return None if term.value % 2 else Number(term.value // 2)
    >>> mine = RuleSet().extend(halve)
    >>> print(mine, mine(Number(12)), mine.drop("halve"))
    RuleSet(halve) Number(6) RuleSet()
    """

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self._rules: dict[str, Rule] = {}
        self._plans: dict[tuple[type, ...], _Plan] = {}
        for rule in rules:
            if not isinstance(rule, Rule):
                raise RegistrationError(f"{rule!r} is not a rule; decorate it with @rule.")
            if rule.name in self._rules:
                raise RegistrationError(
                    f"{self._rules[rule.name]} and {rule} have the same name. Rename one, or use "
                    "replace()."
                )
            self._rules[rule.name] = rule

    def extend(self, *rules: Rule) -> "RuleSet":
        """A new set with `rules` too. They are tried before older rules with the same pattern."""
        return RuleSet([*rules, *self])

    def drop(self, *rules: Rule | str) -> "RuleSet":
        """A new set without `rules`, each of which is a rule or a rule's name."""
        dropped = {self[rule] for rule in rules}
        return RuleSet(rule for rule in self if rule not in dropped)

    def replace(self, old: Rule | str, new: Rule) -> "RuleSet":
        """A new set with the rule `new` in the place of `old`, which is a rule or a rule's name."""
        replaced = self[old]
        return RuleSet(new if rule is replaced else rule for rule in self)

    def __getitem__(self, rule: Rule | str) -> Rule:
        name = rule if isinstance(rule, str) else rule.name
        if name not in self._rules:
            raise RegistrationError(
                f"no rule is named `{name}`. The set has: {', '.join(self._rules)}"
            )
        return self._rules[name]

    def __contains__(self, rule: Rule | str) -> bool:
        return rule in self._rules or rule in self._rules.values()

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._rules.values())

    def __len__(self) -> int:
        return len(self._rules)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)

    def __repr__(self) -> str:
        return f"RuleSet({', '.join(self._rules)})"

    def __call__(self, term: Term) -> Term | None:
        """Rewrite the root of `term` once."""
        for rule in self.candidates(term):
            result = rule.fire(term)
            if result is not None:
                return result
        return None

    def candidates(self, term: Term) -> Iterable[Rule]:
        """The rules to try on `term`. An ambiguity is raised only if the trying gets that far."""
        values = term.field_values
        if term.pattern_names is not term.field_names:
            values = term.pattern_values(len(term.pattern_names))
        classes = (type(term), *map(type, values))
        plan = self._plans.get(classes)
        if plan is None:
            plan = self._plans[classes] = self._plan(term)
        return _until_ambiguous(plan, term) if plan.ambiguous else plan.ordered

    def _plan(self, term: Term) -> _Plan:
        matching = [rule for rule in self if rule.matches(term)]
        if len({rule.pattern for rule in matching}) < 2:
            return _Plan(tuple(matching))
        arity = max(len(rule.pattern) for rule in matching)
        left = {rule: rule.signature(arity) for rule in matching}
        ordered: list[Rule] = []
        while left:
            best = [r for r, mine in left.items() if not any(s < mine for s in left.values())]
            if any(left[rule] != left[best[0]] for rule in best):
                return _Plan(tuple(ordered), tuple(best))
            ordered += best
            left = {rule: signature for rule, signature in left.items() if rule not in best}
        return _Plan(tuple(ordered))


def _until_ambiguous(plan: _Plan, term: Term) -> Iterator[Rule]:
    yield from plan.ordered
    listed = "".join(f"\n  {rule}" for rule in plan.ambiguous)
    raise AmbiguityError(
        f"these rules match {term}, and none is more specific than the others:{listed}\n"
        "Narrow one pattern, or add a rule for the case that they share."
    )
