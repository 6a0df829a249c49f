"""The examples against published figures, closed forms, and duals written in plain CVXPY."""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from pytest import approx

import dsp
from dsp.examples import (
    beamformer,
    bonds,
    budget_portfolio,
    classifier,
    controller,
    depots,
    generated_data,
    inventory,
    least_squares,
    markowitz,
    matrix_game,
    newsvendor,
    production,
    wasserstein_portfolio,
)
from dsp.examples.__main__ import EXAMPLES, main
from dsp.examples.plot import COLOURS


def row(table, label):
    return [table.figures[column][label] for column in ("nominal", "robust")]


def printed(output, label):
    """The nominal and the robust figure of the first row with this label."""
    return re.search(rf"^  {re.escape(label)} +(\S+) +(\S+)$", output, re.MULTILINE).groups()


def test_matrix_game():
    table = matrix_game.run()
    assert row(table, "payment to a random opponent") == approx([3 / 2, 5 / 3], abs=1e-6)
    assert row(table, "payment to the best opponent") == approx([2, 5 / 3], abs=1e-6)


def test_bonds():
    """Value falls as any yield rises, and the set holds the largest shock, a flat 0.02."""
    data = generated_data.bonds()
    periods = np.arange(1, len(data["yields"]) + 1)
    kept = data["flows"] @ np.exp(-periods * (data["yields"] + 0.02)) / data["prices"]
    market, money = 100 * data["market"], cp.Variable(len(kept), nonneg=True)
    limits = [cp.sum(money) == 100, kept @ money >= 90]
    turnover = cp.Problem(cp.Minimize(cp.norm1(money - market) / 2), limits).solve()

    table = bonds.run(**data)
    assert row(table, "turnover") == approx([0, turnover], abs=1e-3)
    assert row(table, "worst-case value") == approx([kept @ market, 90], abs=1e-3)


def test_classifier():
    """The worst mix of two labels is at one end of its range."""
    data = generated_data.classifier()
    features, labels, train = data["features"], data["labels"], data["train"]
    theta, bias = cp.Variable(3), cp.Variable()
    positive, negative = (
        cp.mean(cp.pos(1 - sign * (features[train & (labels == sign)] @ theta + bias)))
        for sign in (1, -1)
    )
    worst = cp.maximum(0.45 * positive + 0.55 * negative, 0.55 * positive + 0.45 * negative)
    cp.Problem(cp.Minimize(worst + 0.05 * cp.sum_squares(theta))).solve(solver=cp.CLARABEL)
    correct = np.sign(features @ theta.value + bias.value) == labels

    nominal, robust = row(classifier.run(**data), "test accuracy (%), both with bias")
    assert robust == approx(100 * correct[~train].mean())
    assert robust > nominal


def test_production():
    """Margins are (6, 7.5) at the forecast and (3.6, 1.4) at worst; the best output equals them."""
    forecast, worst = np.array([6, 7.5]), np.array([3.6, 1.4])
    table = production.run()
    for label, margin in [("profit at forecast prices", forecast), ("worst-case profit", worst)]:
        expected = [margin @ made - made @ made / 2 for made in (forecast, worst)]
        assert row(table, label) == approx(expected, abs=1e-3)


def test_markowitz():
    """For long-only weights the worst case is the lowest mean and the largest covariance."""
    returns = generated_data.markowitz()["returns"]
    mean, covariance = returns.mean(axis=0), np.cov(returns.T)
    w = cp.Variable(4, nonneg=True)
    utility = mean @ w - cp.quad_form(w, covariance)
    worst = utility - 0.2 - 0.2 * cp.square(returns.std(axis=0, ddof=1) @ w)

    table = markowitz.run(returns)
    for column, objective in [("nominal", utility), ("robust", worst)]:
        cp.Problem(cp.Maximize(objective), [cp.sum(w) == 1]).solve(solver=cp.CLARABEL)
        expected = {"nominal objective": utility.value, "worst-case objective": worst.value}
        assert table.figures[column] == approx(expected, abs=1e-4)


def test_budget_portfolio():
    """The nominal investor holds only the last stock. 1.17089 is the published optimum."""
    table = budget_portfolio.run()
    last_spread = 0.05 / 450 * np.sqrt(2 * 150 * 150 * 151)
    assert table.figures["nominal"]["mean return"] == approx(1.2, abs=1e-5)
    assert row(table, "worst-case return") == approx([1.2 - last_spread, 1.17089], abs=1e-5)


@pytest.mark.parametrize("solver", sorted({inventory.SOLVER, cp.CLARABEL}))
def test_inventory(solver, monkeypatch):
    """The nominal plan ends at the minimum stock, so it can fall short by 20% of all demand."""
    monkeypatch.setattr(inventory, "SOLVER", solver)
    table = inventory.run()
    assert table.figures["robust"]["worst-case cost"] == approx(44272.82749, rel=1e-6)
    assert row(table, "worst shortfall from the minimum stock") == approx([4800, 0], abs=5e-3)


def test_newsvendor():
    """The nominal order is the 7/8 quantile. The robust one comes from the dual of transport."""
    days, grid = newsvendor.OBSERVED, newsvendor.POSSIBLE
    order, price = cp.Variable(), cp.Variable(nonneg=True)
    costs = cp.maximum(order - grid, 7 * (grid - order))
    worst = 6 * price + sum(cp.max(costs - price * np.abs(grid - day)) for day in days) / 10
    value = cp.Problem(cp.Minimize(worst)).solve(solver=cp.CLARABEL)

    table = newsvendor.run()
    assert row(table, "order") == approx([62, float(order.value)], abs=1e-3)
    assert table.figures["robust"]["worst-case expected cost"] == approx(value, abs=1e-4)


def test_wasserstein_portfolio():
    """The floor is too far to matter, so the ball adds radius * the steepest slope * |w|_inf."""
    table, train = wasserstein_portfolio.run(), wasserstein_portfolio.returns(50, 0)
    w = cp.Variable(10, nonneg=True)
    mean_risk = cp.mean(-train @ w) + 10 * cp.sum_largest(-train @ w, 10) / 10
    right = [
        cp.Problem(cp.Minimize(mean_risk + radius * 51 * cp.max(w)), [cp.sum(w) == 1]).solve()
        for radius in row(table, "radius")
    ]
    assert row(table, "promised mean loss + 10 CVaR") == approx(right, abs=1e-4)
    nominal, robust = row(table, "the same in the future")
    assert robust < nominal


def test_the_command_runs_everything_on_generated_data_without_pandas():
    program = (
        "import runpy, sys; sys.modules['pandas'] = None; "
        "runpy.run_module('dsp.examples', run_name='__main__')"
    )
    root = Path(dsp.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=root)
    assert (done.returncode, done.stderr) == (0, "")
    assert "generated data" in done.stdout.splitlines()[0]
    for label in ("compile", "solve"):
        times = re.findall(rf"{label} time \(ms\)(?: +[\d.]+){{2,3}}\n", done.stdout)
        assert len(times) == len(EXAMPLES)
    assert printed(done.stdout, "worst-case return")[1] == "1.17089"
    assert printed(done.stdout, "worst-case cost")[1] == "44272.83"


def test_the_command_draws_every_example(tmp_path, capsys):
    assert main(["--plot", str(tmp_path / "new" / "plots")]) == 0
    for name in EXAMPLES:
        picture = imread(tmp_path / "new" / "plots" / f"{name}.png")
        for colour in COLOURS[:2]:
            assert np.isclose(picture[..., :3], to_rgb(colour), atol=0.01).all(axis=-1).sum() > 100


def test_a_plot_that_cannot_be_made_stops_before_any_solve(tmp_path, capsys, monkeypatch):
    (tmp_path / "file").touch()
    assert main(["matrix_game", "--plot", str(tmp_path / "file")]) == 1
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["matrix_game", "--plot", str(tmp_path)]) == 1
    output = capsys.readouterr()
    assert "cannot make the folder" in output.err and "[plot]" in output.err and not output.out


def test_the_command_takes_names(capsys):
    assert main(["matrix_game"]) == 0
    assert capsys.readouterr().out.count("nominal") == 1
    with pytest.raises(SystemExit):
        main(["chess"])
    assert re.search("chess.*matrix_game", capsys.readouterr().err)


def test_an_infeasible_example_is_reported_and_the_rest_run(capsys, monkeypatch):
    monkeypatch.setattr(bonds, "FLOOR", 101)
    assert main(["bonds", "matrix_game"]) == 1
    output = capsys.readouterr()
    assert "bonds: the robust problem is infeasible" in output.err
    assert "Matrix game" in output.out


@pytest.mark.skipif(not os.environ.get("DSP_PAPER_DATA"), reason="DSP_PAPER_DATA is not set")
def test_the_tables_of_the_paper(capsys):
    assert main(["bonds", "classifier", "markowitz", "--data", os.environ["DSP_PAPER_DATA"]]) == 0
    output = capsys.readouterr().out
    assert "generated" not in output
    expected = {
        "turnover": ("0.00", "15.32"),
        "worst-case value": ("86.99", "90.00"),
        "train accuracy (%), robust without bias": ("82.0", "80.0"),
        "test accuracy (%), robust without bias": ("76.0", "78.6"),
        "train accuracy (%), both with bias": ("82.0", "70.0"),
        "test accuracy (%), both with bias": ("76.0", "78.3"),
        "nominal objective": ("0.295", "0.291"),
        "worst-case objective": ("0.065", "0.076"),
    }
    assert {label: printed(output, label) for label in expected} == expected


def test_beamformer():
    channel, jammers = (
        beamformer.steering(np.array([10.0]))[0],
        beamformer.steering(np.array([20.0, -40])),
    )
    w = cp.Variable(beamformer.ANTENNAS, complex=True)
    sure = cp.real(channel @ w) >= 1 + beamformer.DOUBT * cp.norm2(w)
    right = cp.Problem(cp.Minimize(cp.norm2(cp.hstack([3 * jammers @ w, w]))), [sure]).solve()
    assert f"{right:.3f}" in str(beamformer.run())


def test_depots():
    stock, bound, rows = cp.Variable(4), cp.Variable(), []
    for pair in itertools.combinations(np.eye(6), 2):
        ship = cp.Variable((4, 6))
        rows += [*depots.limits(ship, stock, sum(pair)), depots.freight(ship) <= bound]
    right = cp.Problem(cp.Minimize(depots.PRICE * cp.sum(stock) + bound), rows).solve()
    fixed, rule, exact = (each["worst-case cost"] for each in depots.run().figures.values())
    assert fixed > rule > 1.001 * exact and exact == pytest.approx(right, 1e-5)


def test_least_squares():
    table = least_squares.run()
    (fit, robust_fit), (worst, robust_worst) = (row(table, k) for k in table.figures["robust"])
    assert fit < robust_fit < robust_worst < worst


def test_controller():
    nominal, robust = row(controller.run(), "slowest decay rate")
    assert nominal < controller.RATE <= robust + 1e-6
