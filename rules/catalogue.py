"""The catalogue of the rules: `python -m rules.catalogue > docs/rules.md`."""

import inspect
from itertools import groupby
from typing import get_args

import cvxpy as cp

from rewrite import Rule, RuleSet
from rules.base import adapter
from rules.base.registry import builtin
from rules.tools.annotations import annotation

_HEAD = """# The rules

Generated from the rules' docstrings by `python -m rules.catalogue > docs/rules.md`.

A *shortcut* changes the time or the formulation and never the answer, so it can be switched off:
`problem.solve(rules=rules.builtin().drop("find_box"))`.

A pattern lists the annotations of a rule: its term, and then that term's leading fields. Each can
be copied after `import cvxpy as cp`, `import dsp` and `import rules`, and is described under
[Classes](#classes). A name such as `rules.Lift` is public. One with a folder in it, such as
`rules.terms.forms.Coupling`, may change between releases. CVXPY's names are those of
its newest release; on an older one, `python -m rules.catalogue` prints those that it has.
"""

# CVXPY's classes that are not called as their names suggest.
_WRITTEN_AS = {
    cp.Expression: "of any class",
    adapter.AddExpression: "`a + b`",
    adapter.NegExpression: "`-a`",
    adapter.MulExpression: "`a @ b`",
    cp.multiply: "`cp.multiply(a, b)`, or a product with a scalar",
    adapter.Inequality: "`a <= b` or `a >= b`",
    adapter.Equality: "`a == b`",
    cp.PSD: "`A >> B` or `A << B`",
    adapter.Pnorm: "`cp.norm2(e)` or `cp.pnorm(e, p)`",
    adapter.Power: "`cp.power(e, p)`, `cp.square(e)`, `cp.sqrt(e)` or `cp.inv_pos(e)`",
    adapter.QuadForm: "`cp.quad_form(e, P)`",
    adapter.quad_over_lin: "`cp.quad_over_lin(e, y)` or `cp.sum_squares(e)`",
}


def catalogue(rules: RuleSet) -> str:
    sections = [_HEAD]
    for directory, group in groupby(rules, lambda rule: rule.function.__module__.split(".")[1]):
        rows = "".join(map(_row, group))
        sections.append(
            f"## {directory.title()}\n\n| rule | pattern | rewrites |\n|---|---|---|\n{rows}"
        )
    classes = {kind for rule in rules for each in rule.pattern for kind in get_args(each) or [each]}
    rows = "".join(map(_class_row, sorted(classes, key=lambda kind: annotation(kind).lower())))
    return "\n".join([*sections, f"## Classes\n\n| class | fields | is |\n|---|---|---|\n{rows}"])


def _row(rule: Rule) -> str:
    identity, _, remark = (rule.__doc__ or "").partition("\n\n")
    pattern = ", ".join(f"`{annotation(each)}`" for each in rule.pattern)
    return _cells(
        f"`{rule.name}`" + " (shortcut)" * rule.shortcut, pattern, f"`{identity}` {remark}"
    )


def _class_row(kind: type) -> str:
    if kind.__module__.startswith("cvxpy"):
        written = _WRITTEN_AS.get(kind, f"`{annotation(kind)}(...)`")
        noun = "constraint" if issubclass(kind, cp.Constraint) else "expression"
        meaning = f"The CVXPY {noun} {written}."
    else:
        meaning = inspect.cleandoc(vars(kind)["__doc__"] or "").partition("\n\n")[0]
    return _cells(f"`{annotation(kind)}`", ", ".join(getattr(kind, "pattern_names", ())), meaning)


def _cells(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |\n"


if __name__ == "__main__":
    print(catalogue(builtin()), end="")
