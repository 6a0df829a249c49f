"""A term as it stood after some steps of a trace."""

from collections.abc import Iterable

from rewrite import Step, Term


class Replay:
    def __init__(self, steps: Iterable[Step]) -> None:
        self._fired = {step.before: step.after for step in steps}
        self._done: dict[Term, Term] = {}

    def __call__(self, term: Term) -> Term:
        if term not in self._done:
            for child in term.children:
                self(child)
            rebuilt = term.rebuild(self._done)
            self._done[term] = self(self._fired[rebuilt]) if rebuilt in self._fired else rebuilt
        return self._done[term]
