import cvxpy as cp
import pytest

from bench import two_stage


@pytest.mark.skipif(cp.HIGHS not in cp.installed_solvers(), reason="both sides use HiGHS")
def test_both_sides_find_one_value(capsys):
    two_stage.main(["--sizes", "4", "--seeds", "1"])
    assert float(capsys.readouterr().out.splitlines()[1].split()[-2]) == pytest.approx(1, abs=1e-4)
