"""The catalogue of the rules: `python -m rules.catalogue > docs/rules.md`."""

from itertools import groupby
from typing import get_args

from rewrite import Rule, RuleSet
from rules.base.registry import builtin

_HEAD = """# The rules

Generated from the rules' docstrings by `python -m rules.catalogue > docs/rules.md`.

A *shortcut* changes the time or the formulation and never the answer, so it can be switched off:
`problem.solve(rules=rules.builtin().drop("find_box"))`. The classes in the patterns are described
in the [architecture](architecture.md).
"""


def catalogue(rules: RuleSet) -> str:
    sections = [_HEAD]
    for directory, group in groupby(rules, lambda rule: rule.function.__module__.split(".")[1]):
        rows = "".join(map(_row, group))
        sections.append(
            f"## {directory.title()}\n\n| rule | pattern | rewrites |\n|---|---|---|\n{rows}"
        )
    return "\n".join(sections)


def _row(rule: Rule) -> str:
    identity, _, remark = (rule.__doc__ or "").partition("\n\n")
    pattern = ", ".join(
        " or ".join(
            c.__name__.removesuffix("Approx").lower()
            if c.__module__.startswith("cvxpy")
            else c.__name__
            for c in get_args(p) or [p]
        )
        for p in rule.pattern
    )
    name = f"`{rule.name}`" + " (shortcut)" * rule.shortcut
    rewrites = " ".join(f"`{identity}` {remark}".split()).replace("|", "\\|")
    return f"| {name} | {pattern} | {rewrites} |\n"


if __name__ == "__main__":
    print(catalogue(builtin()), end="")
