import gzip

import pytest

from bench import netlib

pytest.importorskip("highspy")

# The least -x with 1.234 x <= 5. Off by 0.1%, that is -5 / (1.234 * 1.001).
PROGRAM = """NAME TINY
ROWS
 N COST
 L ROOM
COLUMNS
 X COST -1 ROOM 1.234
RHS
 RHS ROOM 5
ENDATA
"""


@pytest.mark.parametrize("kind", ["box", "budget"])
def test_a_folder_of_programs(tmp_path, capsys, kind):
    (tmp_path / "a.b.MPS").write_text(PROGRAM.replace("\n", "\r\n"))
    (tmp_path / "packed.mps.gz").write_bytes(gzip.compress(PROGRAM.encode()))
    (tmp_path / "cut.mps.gz").write_bytes(gzip.compress(PROGRAM.encode())[:30])
    (tmp_path / "empty.mps").touch()
    (tmp_path / "notes.txt").touch()
    netlib.main([str(tmp_path), kind])
    lines = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()}
    for name in ("a.b", "packed"):
        assert float(lines[name][0]) == pytest.approx(-5 / (1.234 * 1.001), 1e-6)
    assert lines["cut"][0] == lines["empty"][0] == "skipped:"
    assert lines["right"][:3] == ["2", "of", "2,"]


def test_a_folder_without_programs(tmp_path, capsys):
    with pytest.raises(SystemExit):
        netlib.main([str(tmp_path / "missing"), "box"])
    assert "not a folder with .mps" in capsys.readouterr().err
