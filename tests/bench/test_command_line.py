"""The two commands, with stand-ins for the measurements."""

import pytest

from bench import __main__ as cli
from bench import targets
from bench.outcomes import Status, Unmeasured
from bench.targets import Check
from bench.worker import Worker


def crash():
    raise Unmeasured(Status.FAILED, "MemoryError")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["no_such"], "there are small_game"),
        (["--rounds", "0"], "--rounds"),
        (["--plot", "scaling.txt"], ".svg"),
        (["targets", "no_such"], "no group"),
        (["targets", "--scale", "nan"], "--scale"),
    ],
)
def test_bad_arguments_are_refused_before_any_timing(arguments, message, capsys):
    with pytest.raises(SystemExit):
        cli.main(arguments)
    assert message in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(("wrong", "code"), [("dsp-cvxpy", 0), ("ours", 1)])
def test_only_our_wrong_value_fails_the_table(wrong, code, monkeypatch, capsys):
    def ask(worker, *request, limit):
        return 0.001, 2.0 if worker.arguments[-1] == wrong else 1.0

    monkeypatch.setattr(Worker, "ask", ask)
    assert cli.main(["small_game", "--no-plot"]) == code
    printed = capsys.readouterr()
    assert f"{wrong} on small_game: other value" in printed.out
    assert "table 1/1" in printed.err


@pytest.mark.parametrize(
    ("measure", "verdict", "code"),
    [(lambda: [(1.1, "")], "met", 0), (lambda: [(1.3, "")], "missed", 1), (crash, "missed", 1)],
)
def test_a_target_is_met_only_by_a_measurement(measure, verdict, code, monkeypatch, capsys):
    groups = {"speed": lambda scale, effort: [Check({"speed": 1.2}, measure)]}
    monkeypatch.setattr(targets, "GROUPS", groups)
    assert cli.main(["targets"]) == code
    assert capsys.readouterr().out.splitlines()[2].split()[3] == verdict
