"""The three packages import downwards only, and one module knows CVXPY's insides."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {"cvxpy", "cvxpy.error"}


def imports(package):
    """Each file of a package with each module that it imports, anywhere in it."""
    files = sorted((ROOT / package).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            place = file.relative_to(ROOT).as_posix()
            if isinstance(node, ast.Import):
                yield from ((place, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield place, node.module


def run(code, directory):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    environment.pop("PYTHONSAFEPATH", None)
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=directory, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    "package, forbidden", [("rewrite", {"cvxpy", "rules", "dsp"}), ("rules", {"dsp"})]
)
def test_imports_go_downwards(package, forbidden):
    assert [item for item in imports(package) if item[1].split(".")[0] in forbidden] == []


def test_importing_the_engine_loads_nothing_above_it(tmp_path):
    code = "import sys, rewrite; print({'cvxpy', 'rules', 'dsp'} & set(sys.modules))"
    assert run(code, tmp_path).stdout.strip() == "set()"


@pytest.mark.parametrize("package", ["rules", "dsp"])
def test_only_the_adapter_imports_the_insides_of_cvxpy(package):
    inside = {
        file
        for file, module in imports(package)
        if module.split(".")[0] == "cvxpy" and module not in PUBLIC
    }
    assert inside <= {"rules/base/adapter.py"}


@pytest.mark.parametrize("file", ["rules.py", "rewrite.py", "rules/__init__.py"])
def test_a_module_that_shadows_ours_is_named(file, tmp_path):
    shadow = tmp_path / file
    shadow.parent.mkdir(exist_ok=True)
    shadow.write_text("LIMIT = 3\n")
    message = run("import dsp", tmp_path).stderr.splitlines()[-1]
    assert message.startswith("ImportError") and str(Path(tmp_path.name, file)) in message
