"""The table and the plot, drawn from made-up outcomes."""

import pytest

from bench.layout import duration, grid
from bench.outcomes import Row, Status, Timing, Unmeasured
from bench.table import notes, render, speedups

MISSING = Unmeasured(Status.MISSING, "no interpreter")
FAILED = Unmeasured(Status.FAILED, "SolverError")


def row(name, hand, ours, dsp_cvxpy, rsome=MISSING, size=10):
    sides = {"hand": hand, "ours": ours, "dsp-cvxpy": dsp_cvxpy, "RSOME": rsome}
    outcomes = {side: Timing(o) if isinstance(o, float) else o for side, o in sides.items()}
    return Row(name, size, outcomes, dict(outcomes))


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.00123, "1.23 ms"), (0.0123, "12.3 ms"), (0.123, "123 ms"), (12.3, "12.3 s")],
)
def test_durations_have_three_digits(seconds, text):
    assert duration(seconds) == text


def test_grid_aligns_and_escapes():
    rows = [["name", "time"], ["a|b", "1"]]
    assert grid(rows, "<>", markdown=False) == "name  time\n----  ----\na|b      1"
    assert grid(rows, "<>", markdown=True) == "| name | time |\n| ---- | ---: |\n| a\\|b |    1 |"


def test_cells_hold_times_and_ratios_to_the_hand_side():
    text = render([row("game", 0.004, 0.002, 0.04)], markdown=True)
    line = next(line for line in text.splitlines() if "`game`" in line)
    cells = [cell.strip() for cell in line.strip("|").split("|")]
    assert cells == ["`game`", "10", "4.00 ms", "2.00 ms (0.50x)", "40.0 ms (10.0x)", "missing"]


def test_the_geometric_mean_counts_only_measured_pairs_and_names_losses():
    rows = [row("won", 1.0, 1.0, 32.0), row("lost", 1.0, 2.0, 1.0), row("void", 1.0, 1.0, FAILED)]
    assert speedups(rows, "compile")[0] == (
        "Speed-up over dsp-cvxpy: 4.00x (geometric mean, 2 of 3 workloads). "
        "Ours is slower on lost (2.00x)."
    )


@pytest.mark.parametrize("status", Status)
def test_a_peer_without_a_time_is_shown_as_such(status):
    text = render([row("game", 1.0, 1.0, Unmeasured(status, "the reason"), 1.0)])
    assert status in next(line for line in text.splitlines() if line.startswith("game"))
    assert "the reason" in text
    assert "Speed-up over dsp-cvxpy" not in text


def test_a_missing_peer_gets_one_note_with_the_remedy():
    (note,) = notes([row("a", 1.0, 1.0, 1.0), row("b", 1.0, 1.0, 1.0)])
    assert "--install-peers" in note and "--rsome" in note


def test_unchecked_values_are_flagged():
    unsolved = row("game", 1.0, 1.0, 1.0, 1.0)
    unsolved.total["dsp-cvxpy"] = FAILED
    assert "its value is unchecked" in render([unsolved])
    assert "No side's value is checked" in render([row("game", FAILED, 1.0, 1.0)])


def test_the_plot_says_why_a_line_stops(tmp_path):
    pytest.importorskip("matplotlib")
    from bench.plot import draw

    slow = Unmeasured(Status.TIMED_OUT, "")
    path = tmp_path / "new" / "scaling.svg"
    draw([[row("game", 1.0, 1.0, 2.0), row("game", 2.0, 2.0, slow, size=100)]], path)
    assert "dsp-cvxpy: timed out at 100" in path.read_text()
    assert "RSOME: missing" in path.read_text()
