"""The counterpart: what it says, and that it is the whole problem."""

import shutil
import subprocess
import warnings
from html import escape

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import sets
from tests.dsp.explanation.expansion import value_as_listed
from tests.dsp.explanation.models import MODELS, SAMPLES, C
from tests.dsp.explanation.test_explain import HOSTILE, game

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(4, 3)), RANDOM.normal(size=(12, 3))
POINT = np.array([1.0, -2.0, 0.5])
labels = pytest.mark.skipif(not hasattr(cp.Problem, "format_labeled"), reason="they came with 1.8")


def variables(size=3):
    return cp.Variable(size, name="x"), dsp.LocalVariable(size, name="u")


def lines(subject):
    return [line.strip() for line in str(dsp.explain(subject).counterpart).splitlines()]


def readme():
    x, u = variables(2)
    robust = dsp.for_all(cp.multiply(1 + u, x) <= np.array([3, 6]), [cp.norm1(u) <= 0.5])
    return cp.Problem(cp.Maximize(cp.sum(x)), [robust])


def test_the_model_of_the_readme_reads_as_by_hand():
    assert lines(readme()) == [
        "maximize sum(x)",
        "subject to",
        "from constraint 1: for_all((1 + u) * x <= [3, 6], [norm1(u) <= 0.5])",
        "x + 0.5 * abs(x) <= [3, 6]",
        "where",
        "x (2): a decision",
    ]
    assert r"x + 0.5 \, \lvert x\rvert  \le (3,6)" in dsp.explain(readme()).to_latex()


def test_a_game_lists_the_minimizers_linear_program():
    found = lines(game())
    assert found[0] == "minimize lambda_sum_y" and "lambda_sum_y: prices sum(y) == 1" in found
    assert found[3:6] == ["[[1, 3], [2, 1]] @ x <= lambda_sum_y", "x >= 0", "sum(x) == 1"]


@labels
def test_labels_name_the_groups_and_the_multipliers():
    x, u = variables()
    the_set = [(cp.norm_inf(u) <= 1).set_label("box"), (cp.norm1(u) <= 2).set_label("budget")]
    found = lines(dsp.for_all((u @ x <= 1).set_label("capacity"), the_set))
    assert found[0].startswith("from capacity: for_all(")
    assert {"2 * lambda_budget + sum(lambda_box) <= 1", "lambda_budget >= 0"} <= {*found}
    assert "lambda_box (3): prices norm_inf(u) <= 1" in found
    assert "lambda_budget: prices norm1(u) <= 2" in found


@labels
@pytest.mark.parametrize("count", [2, 12])
def test_each_constraint_keeps_its_own_multipliers(count):
    x, rows = cp.Variable(3, name="x"), []
    for k in range(count):
        u = dsp.LocalVariable(3, nonneg=True)
        the_set = [(np.abs(A) @ u <= 1).set_label(f"a{k}"), (cp.sum(u) <= 2).set_label(f"s{k}")]
        rows.append(dsp.for_all(u @ (x - k * k * POINT - k) <= 1, the_set))
    groups = "\n".join(lines(cp.Problem(cp.Minimize(0), rows))).split("where")[0].split("from ")
    for k, group in enumerate(groups[1:]):
        assert group.startswith(f"constraint {k + 1}: ")
        assert f"sum(lambda_a{k}) + 2 * lambda_s{k} <= 1" in group
    assert len(groups) == count + 1


def test_each_row_is_listed_whole_and_a_domain_where_it_belongs():
    x, u = variables()
    ball = [cp.norm2(u) <= 1]
    rows = [dsp.for_all(u @ x + x[k] <= 1, ball) for k in range(2)]
    rows.append(dsp.for_all(u @ x <= 5, [u >= 0]))
    found = lines(cp.Problem(cp.Minimize(0), rows))
    assert [found[1], found[3]] == ["x[0] + norm2(x) <= 1", "x[1] + norm2(x) <= 1"]
    assert "x <= 0" in found[found.index("from constraint 3: for_all(u @ x <= 5, [u >= 0])") :][:3]


def test_large_data_is_named_and_nothing_is_left_out():
    x, u = variables()
    plain = [cp.sum_largest(x, 2) <= 100 + k for k in range(40)]
    robust = dsp.for_all(B @ x + u @ x <= np.arange(12.0), [cp.norm2(u) <= 1])
    explanation = dsp.explain(cp.Problem(cp.Minimize(0), [robust, *plain]))
    text, data = str(explanation.counterpart), explanation.counterpart.data
    assert "A_1 @ x + t <= b_1\n    norm2(x) <= t\n" in text and "A_1 (12x3): data" in text
    assert list(data) == ["A_1", "b_1"]
    assert np.array_equal(data["A_1"], B) and np.array_equal(data["b_1"], np.arange(12))
    assert "..." not in text and all(f"sum_largest(x, 2) <= {100 + k}" in text for k in range(40))
    assert "more lines, which .counterpart has" in str(explanation)


def test_parameters_stay_symbolic_and_a_safe_bound_says_so():
    x, u = variables()
    radius = cp.Parameter(nonneg=True, name="radius")
    assert "radius * norm2(x) <= 1" in lines(dsp.for_all(u @ x <= 1, [cp.norm2(u) <= radius]))
    x, u = variables(30)
    bound = dsp.for_all(
        cp.norm2(x + RANDOM.normal(size=(30, 30)) @ u) <= 9, [cp.abs(u) <= 1], exact=False
    )
    assert lines(bound)[0].startswith("from constraint 1 (a safe bound, not exact): ")


# Each set with its support function at POINT, in closed form.
SUPPORTS = {
    "box": (lambda u: [u >= -1, u <= 3], 3 + 2 + 1.5),
    "ball": (lambda u: [cp.norm2(u - 1) <= 2], POINT.sum() + 2 * np.linalg.norm(POINT)),
    "diamond": (lambda u: [cp.norm1(u) <= 2], 4),
    "budget": (lambda u: [cp.norm_inf(u) <= 1, cp.norm1(u) <= 1.5], 2.5),
    "simplex": (lambda u: sets.simplex(u), 1),
    "squares": (
        lambda u: [cp.sum_squares(u) <= cp.Parameter(value=4.0)],
        2 * np.linalg.norm(POINT),
    ),
    "3-norm": (lambda u: [cp.pnorm(u, 3) <= 1], np.linalg.norm(POINT, 1.5)),
    "exponentials": (lambda u: [cp.exp(cp.multiply(np.sign(POINT), u)) <= np.e], 3.5),
    "semidefinite": (lambda u: [cp.diag(u) << np.eye(3), cp.diag(u) >> -np.eye(3)], 3.5),
    "power cone": (lambda u: [cp.PowCone3D(u[0], u[2], u[1], 0.3), u[0] <= 1, u[2] <= 1], 3.5),
    "matrix Parameter": (
        lambda u: [cp.Parameter((3, 3), value=2 * np.eye(3)) @ u <= 2, u >= -1],
        3.5,
    ),
}


@pytest.mark.parametrize("name", SUPPORTS)
@pytest.mark.parametrize("rows", [1, 5])
def test_the_listed_problem_has_the_right_value(name, rows):
    (x, u), t, (the_set, right) = variables(), cp.Variable(rows), SUPPORTS[name]
    X = cp.Variable((rows, 3))
    scales = np.arange(1.0, rows + 1)
    problem = cp.Problem(
        cp.Minimize(cp.sum(t) + dsp.saddle_max(u @ x, the_set(u))),
        [dsp.for_all(X @ u <= t, the_set(u)), x == POINT, np.outer(scales, POINT) == X],
    )
    assert value_as_listed(problem) == approx(right * (1 + scales.sum()), abs=1e-4)


def test_reformulated_models_are_listed_whole():
    x, u = variables()
    farthest = dsp.saddle_max(cp.norm2(x + 2 * u), [cp.norm2(u) <= 1])
    problem = cp.Problem(cp.Minimize(farthest), [x == POINT])
    assert value_as_listed(problem) == approx(np.linalg.norm(POINT) + 2, abs=1e-5)
    x, u = variables()
    mean = dsp.saddle_max(dsp.expectation(u @ x), sets.wasserstein(u, B, 0.5))
    problem = cp.Problem(cp.Minimize(mean), [x == POINT])
    right = (B @ POINT).mean() + 0.5 * np.linalg.norm(POINT)
    assert value_as_listed(problem) == approx(right, abs=1e-5)


def test_what_has_no_counterpart_says_why():
    x, y = cp.Variable(2), cp.Variable(2)
    for subject, reason in [(dsp.inner(x, y), "Explain the problem"), (x @ x <= 1, "sum_squares")]:
        assert dsp.explain(subject).counterpart is None
        with pytest.raises(dsp.DSPError, match=reason):
            dsp.explain(subject).to_latex()


NAMES = [HOSTILE, r"\end{align*}\input{secret}$%#^~_", "x_\\bye", "λ_max", "a b", "x__"]


@pytest.mark.parametrize("name", NAMES)
def test_names_bring_no_commands_into_latex(name):
    latex = dsp.explain(game(name, name + "'")).to_latex()
    assert latex.count(r"\end{align*}") == 1 and "\\input" not in latex and "\\bye" not in latex
    unescaped = latex.replace(r"\{", "").replace(r"\}", "").replace(r"\%", "").replace(r"\#", "")
    assert unescaped.count("{") == unescaped.count("}") and not {*"%#"} & {*unescaped}


@pytest.mark.skipif(not shutil.which("pdftotext") or not shutil.which("pdflatex"), reason="no TeX")
def test_the_latex_compiles_and_shows_the_names(tmp_path):
    problems = [game(name) for name in NAMES]
    for the_set, _ in SUPPORTS.values():
        x, u = variables()
        problems.append(dsp.for_all(B @ cp.multiply(u, x) <= 1e-7, the_set(u)))
    problems += [make() for make in MODELS.values()]
    body = "\n".join(dsp.explain(problem).to_latex() for problem in problems)
    page = r"\documentclass{article}\usepackage{amsmath}\begin{document}" + body + r"\end{document}"
    (tmp_path / "page.tex").write_text(page)
    for command in ("pdflatex -halt-on-error -no-shell-escape page.tex", "pdftotext page.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    assert r"\end{align*}\input{secret}$%#" in (tmp_path / "page.txt").read_text()


def test_what_changes_an_atoms_meaning_is_shown():
    X, x, other = cp.Variable((2, 3), name="X"), cp.Variable(3, name="x"), cp.Variable(name="x_1")
    shown = {
        "vec(X, order=C)[1] <= 0": cp.vec(X, order="C")[1] <= 0,
        "reshape(X, (3, 2), order=C) <= 0": cp.reshape(X, (3, 2), order="C") <= 0,
        "max(X, axis=1, keepdims=True) <= 1": cp.max(X, axis=1, keepdims=True) <= 1,
        "huber(x, 2) <= 1": cp.huber(x, 2) <= 1,
        "x[::-1] <= x[[0, 2, 2]]": x[::-1] <= x[[0, 2, 2]],
        "x[1] <= x_1": x[1] <= other,
        "2 * `a+b` <= 1": 2 * cp.Variable(name="a+b") <= 1,
        "diag(x) >> 0": cp.diag(x) >> 0,
    }
    problem = cp.Problem(cp.Minimize(0), list(shown.values()))
    assert lines(problem)[: len(shown)] == list(shown)
    latex = dsp.explain(problem).to_latex()
    assert latex.count("order=C") == 2 and r"{x}[{1}] \le x_{1}" in latex


@labels
def test_a_multiplier_keeps_its_name_where_a_row_uses_a_part_of_the_set():
    x, u = variables()
    the_set = [(cp.norm_inf(u) <= 1).set_label("box"), (cp.norm1(u) <= 1.5).set_label("all told")]
    rows = [dsp.for_all(u @ x <= 1, the_set), dsp.for_all(u[1] * x[1] <= 2, the_set)]
    assert "1.5 * lambda_all_told + sum(lambda_box) <= 1" in lines(cp.Problem(cp.Minimize(0), rows))


def test_a_matrix_inequality_is_written_once_for_its_vertices():
    """diag(t - u, 4 + u) is PSD on [1, 3] from t = 3."""
    t, u = cp.Variable(name="t"), dsp.LocalVariable(name="u")
    robust = dsp.for_all(cp.diag(cp.hstack([t - u, 4 + u])) >> 0, [u >= 1, u <= 3])
    problem = cp.Problem(cp.Minimize(t), [robust])
    assert "bmat([[t - u_hat[k], 0], [0, u_hat[k] + 4]]) >> 0  for k in range(2)" in lines(problem)
    assert value_as_listed(problem) == approx(3, abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_listing_is_the_problem_that_is_solved(name):
    """It is derived apart from the compile, so each checks the other."""
    listed = value_as_listed(MODELS[name]())
    assert listed == approx(MODELS[name]().solve(solver=cp.CLARABEL), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    "name, line",
    [
        ("ellipsoid", "[1, 1.5, 2, 2.5] @ x + norm2(A_1.T @ x) <= 3"),
        ("wasserstein", "norm2(10 * x + A_1.T @ lambda_z_max[i]) <= lambda  for i in range(20)"),
        (
            "wasserstein free",
            "minimize 0.5 * sum(maximum(-z_hat @ x - tau, 0)) + 0.5 * norm2(x) + tau",
        ),
        ("moments", "bmat([[Q, 0.5 * q], [(0.5 * q).T, s]]) >> 0"),
        ("rule over a ball", "order_slopes == order_mask * order_slopes"),
        (
            "rule over a ball",
            "3 * norm2(order_slopes[j]) <= order_base[j] + 10 * sum(order_slopes[j])"
            "  for j in range(4)",
        ),
        ("vertices", "norm2(A_1 @ x - 1 + A_1 @ (u_hat[k] * x)) <= t  for k in range(16)"),
        ("two stages", "x + late[k] >= [1, 1.5, 2, 2.5] + d_hat[k]  for k in range(5)"),
    ],
)
def test_a_line_as_in_a_paper(name, line):
    assert line in lines(MODELS[name]())


def test_a_matrix_inequality_is_a_block_matrix_of_the_users_matrices():
    (line,) = [line for line in lines(MODELS["one block"]()) if line.startswith("bmat")]
    assert line.startswith("bmat([[-I - A_1.T @ P - P @ A_1 - lambda_sigma_max_D * A_4, 0.1 * (P @")


def test_the_samples_and_the_support_are_the_only_arrays():
    data = dsp.explain(MODELS["wasserstein"]()).counterpart.data
    assert list(data) == ["z_hat", "A_1"]
    assert np.array_equal(data["z_hat"], SAMPLES) and np.array_equal(data["A_1"], C)


def test_arrays_that_differ_in_a_late_digit_keep_their_own_names():
    x, first = cp.Variable(12, name="x"), 1e9 + np.arange(12.0)
    problem = cp.Problem(cp.Minimize(0), [x <= first, x >= first[::-1], x <= 2 * first])
    assert lines(problem)[:3] == ["x <= b_1", "x >= b_2", "x <= (2 * b_1)"]


def test_notes_can_be_left_out_and_a_notebook_typesets_the_rest():
    explanation = dsp.explain(MODELS["budget"]())
    bare = explanation.to_latex(notes=False)
    assert "from constraint" in explanation.to_latex() and "from constraint" not in bare
    assert explanation.counterpart._repr_latex_() == bare
    assert escape(bare) in explanation._repr_html_()


def test_a_lone_constraint_has_no_objective():
    x, u = variables()
    explanation = dsp.explain(dsp.for_all(u @ x <= 1, [cp.norm2(u) <= 1]))
    assert "minimize" not in str(explanation.counterpart) + explanation.to_latex()


def test_a_domain_and_an_infinite_bound_keep_their_meaning():
    """The root keeps u at 0 or above, for the other piece too."""
    t, u = cp.Variable(), dsp.LocalVariable()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kept = dsp.for_all(cp.maximum(cp.sqrt(u) - 1, -u) <= t, [cp.abs(u) <= 4])
        idle = dsp.saddle_max(t * u, [u >= 0]) <= np.inf
        assert value_as_listed(cp.Problem(cp.Minimize(t), [kept])) == approx(1, abs=1e-5)
        assert value_as_listed(cp.Problem(cp.Maximize(t), [idle, t <= 7])) == approx(7)


def test_generated_vertices_are_not_passed_off_as_the_whole():
    (x, d), y = variables(), cp.Variable(3, nonneg=True)
    later = dsp.recourse(cp.Minimize(cp.sum(y)), [x + y >= d], [y])
    explanation = dsp.explain(dsp.for_all(later <= 1, [cp.abs(d) <= 1], pieces=1))
    assert "at one vertex" in str(explanation.counterpart)
    assert "at one vertex" in explanation.to_latex(notes=False)
