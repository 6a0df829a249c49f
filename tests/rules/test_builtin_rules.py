import re
from pathlib import Path

import cvxpy as cp
import pytest

import dsp
import rules
from rules.catalogue import catalogue
from tests.rules.samples import NO_RESULT, ON_GRIDS, SAMPLES, SHORTCUTS


@rules.rule
def dual_norm(term: rules.Sublevel, atom: cp.Pnorm) -> rules.Term | None:
    """No built-in rule makes a closed form, so `closed_form_support` needs this one to fire."""
    p = float(atom.p)
    return term.with_support(lambda d: term.level * cp.pnorm(d, p / (p - 1)))


@pytest.mark.parametrize(
    "rule", rules.builtin().drop(*ON_GRIDS, *NO_RESULT), ids=lambda rule: rule.name
)
def test_rule_keeps_the_value_of_its_samples(rule):
    assert rule.name in SAMPLES, "every built-in rule needs samples"
    chosen = rules.builtin()
    if rule.name == "closed_form_support":
        chosen = chosen.extend(dual_norm)
    rules.check_rule(rule, SAMPLES[rule.name](), rules=chosen, trials=2)


def test_samples_and_shortcuts_name_real_rules():
    assert {*SAMPLES, *SHORTCUTS, *ON_GRIDS, *NO_RESULT} == {rule.name for rule in rules.builtin()}


def test_every_docstring_is_an_identity():
    assert [rule.name for rule in rules.builtin() if not rule.__doc__] == []


@pytest.mark.skipif(cp.__version__.startswith("1.7."), reason="its classes have other names")
def test_the_catalogue_is_current():
    page = Path(__file__).parents[2] / "docs" / "rules.md"
    message = "run: python -m rules.catalogue > docs/rules.md"
    assert page.read_text() == catalogue(rules.builtin()), message


def test_the_catalogues_classes_can_be_copied_and_are_described():
    cells = [re.split(r"(?<!\\)\|", line)[1:-1] for line in catalogue(rules.builtin()).splitlines()]
    rows = {row[0].split("`")[1]: row for row in cells if row and "`" in row[0]}
    for rule in rules.builtin():
        pattern = re.findall("`(.*?)`", rows[rule.name][1].replace("\\|", "|"))
        found = [eval(each, {"cp": cp, "dsp": dsp, "rules": rules}) for each in pattern]
        assert tuple(found) == rule.pattern
        for name in " | ".join(pattern).split(" | "):
            assert len(rows[name][2].split()) > 1, name
