import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import cvxpy as cp
import numpy as np
import pytest

import dsp
import rewrite
import rules

HOSTILE = '<img src=x onerror="a()"> &amp; \\N {0} "]; n9 [label="'


def game(first="x", second="y", C=((1, 2), (3, 1))):
    C = np.array(C)
    x, y = cp.Variable(len(C), name=first), cp.Variable(len(C), name=second)
    simplices = [x >= 0, cp.sum(x) == 1, y >= 0, cp.sum(y) == 1]
    return dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, C @ y)), simplices)


def many_extrema(count):
    x, rows = cp.Variable(3, name="x"), []
    for k in range(count):
        u = dsp.LocalVariable(3, nonneg=True)
        rows.append(dsp.saddle_max(dsp.weighted_norm2(x - k, u), [cp.sum(u) <= 1]) <= 99)
    return cp.Problem(cp.Minimize(cp.sum(x)), rows)


def test_the_matrix_game_fits_on_a_screen():
    lines = str(dsp.explain(game())).splitlines()
    assert len(lines) <= 30 and max(map(len, lines)) <= 100
    text = "\n".join(lines)
    assert "x is minimized: it is in the first argument of `inner(x, [[1, 2], [3, 1]] @ y)`" in text
    assert re.search(r"lift_inner: +inner\(x, .*->  <x, \[\[1, 2\], \[3, 1\]\] y>", text)
    assert "3 scalar variables; cones: 4 nonnegative, 1 zero" in text


@pytest.mark.parametrize("make", [game, lambda: game(None, None), lambda: many_extrema(3)])
def test_two_builds_give_the_same_output(make):
    one, other = dsp.explain(make()), dsp.explain(make())
    assert str(one) == str(other)
    assert one.to_dot(3) == other.to_dot(3)


def test_long_derivations_are_summarised_and_large_constants_shown_by_shape():
    explanation = dsp.explain(many_extrema(40))
    assert len(explanation.steps) > 400 and len(str(explanation).splitlines()) < 100
    assert "[30x30 array]" in str(dsp.explain(game(C=np.arange(900).reshape(30, 30))))


def test_steps_and_profile_agree():
    explanation = dsp.explain(game())
    names = [step.rule for step in explanation.steps]
    assert names.index("lift_inner") < names.index("nonnegative_dual")
    assert all(isinstance(step.before, rewrite.Term) for step in explanation.steps)
    profile = explanation.profile()
    assert {name: n for name, (n, _) in profile.items() if n} == {n: names.count(n) for n in names}
    assert all(seconds > 0 for _, seconds in profile.values())


def test_explain_takes_rules_and_leaves_the_problem_unsolved():
    problem = game()
    assert "conic_dual" in str(dsp.explain(problem, rules=rules.builtin().drop("eliminate_slack")))
    assert problem.status is None


def test_every_step_can_be_drawn_with_shared_nodes_once():
    explanation = dsp.explain(game())
    drawings = [explanation.to_dot(k) for k in range(len(explanation.steps) + 1)]
    assert len(set(drawings)) == len(drawings) and drawings[-1] == explanation.to_dot()
    assert drawings[1].count('label="y", fillcolor="#fbd0a6"') == 1
    assert drawings[1].count('label="x", fillcolor="#bcd7f5"') == 1
    with pytest.raises(IndexError, match="between 0 and"):
        explanation.to_dot(999)


def test_expressions_and_constraints_are_explained():
    x, y, u = cp.Variable(2, name="x"), cp.Variable(2, name="y"), dsp.LocalVariable(2, name="u")
    assert "<f, y>" in str(dsp.explain(dsp.weighted_log_sum_exp(x, y))).split("Lifted form")[1]
    robust = dsp.for_all(np.array([[1, 2], [3, 1]]) @ cp.multiply(u, x) <= 1, [cp.norm2(u) <= 1])
    assert "2 second-order of size 3" in str(dsp.explain(robust))
    with pytest.raises(dsp.DSPError, match="explain takes"):
        dsp.explain("x")


def test_what_is_not_dsp_has_its_first_failing_node_marked():
    x, y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
    problem = cp.Problem(
        cp.Minimize(cp.norm2(x) + cp.exp(cp.sqrt(cp.sum_squares(y)))), [x @ y <= 1]
    )
    explanation = dsp.explain(problem)
    (marked,) = [line for line in str(explanation).splitlines() if "fails here" in line]
    assert "sum_squares(y)" in marked and "exp" not in marked and "[unknown]" in marked
    assert "norm2(x)  [convex]" in str(explanation)
    assert explanation.steps == [] and explanation.to_dot().count('color="red"') == 1


def test_names_stay_text_in_html():
    tags, texts = set(), []

    class Collector(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    Collector().feed(dsp.explain(game(HOSTILE))._repr_html_())
    assert tags == {"div", "b", "pre", "p", "details", "summary", "table", "tr", "td"}
    assert any(text.startswith(HOSTILE) for text in texts)


@pytest.mark.skipif(shutil.which("dot") is None, reason="needs Graphviz")
def test_names_stay_text_in_a_drawing():
    source = dsp.explain(game(HOSTILE)).to_dot(1)
    svg = subprocess.run(["dot", "-Tsvg"], input=source, capture_output=True, text=True, check=True)
    assert HOSTILE in [node.text for node in ElementTree.fromstring(svg.stdout).iter()]


def test_names_are_quoted_in_dot():
    quoted = re.compile(r'"(?:[^"\\]|\\.)*"')
    shapes = [quoted.sub("", dsp.explain(game(name)).to_dot(1)) for name in ("x", HOSTILE)]
    assert shapes[0] == shapes[1]


def test_a_solve_makes_no_trace(monkeypatch):
    monkeypatch.setattr(rewrite.Trace, "fire", None)
    assert game().solve() == pytest.approx(5 / 3)


def robust(sense=cp.Maximize):
    x, u = cp.Variable(2, name="x"), dsp.LocalVariable(2, name="u")
    floor = dsp.saddle_min(u @ x, [u >= 1, u <= 2]) >= 1
    cap = dsp.for_all(cp.multiply(1 + u, x) <= np.array([3, 6]), [cp.norm1(u) <= 0.5])
    return cp.Problem(sense(cp.sum(x)), [cap, floor])


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_outside_a_game_there_are_decisions_and_adversaries(sense):
    explanation = dsp.explain(robust(sense))
    assert "x is a decision" in str(explanation) and "u is an adversary" in str(explanation)
    assert "maximized" not in str(explanation) and "minimized" not in str(explanation)
    drawing = explanation.to_dot(2)
    assert (
        'label="x", fillcolor="#bcd7f5"' in drawing and 'label="u", fillcolor="#fbd0a6"' in drawing
    )
    assert "blue: decision    orange: adversary" in drawing


def test_the_html_has_the_counterpart_first_and_folds_the_steps():
    html = dsp.explain(robust())._repr_html_()
    assert html.index("0.5 * abs(x)") < html.index("Roles") < html.index("Derivation")
    assert "<details><summary><b>Derivation" in html


@pytest.mark.parametrize("make", [game, robust, lambda: many_extrema(3), lambda: game("x" * 150)])
def test_no_step_is_shown_with_two_equal_sides(make):
    text = str(dsp.explain(make())).replace("\n      ->", "  ->")
    steps = re.findall(r"^  \d+\. \w+:  (.*)  ->  (.*)$", text, re.M)
    assert steps and [before for before, after in steps if before == after] == []
