"""The three packages import downwards only, and one module knows CVXPY's insides."""

import ast
import graphlib
import os
import re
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


# Each layer imports only from those before it.
LAYERS = [
    "rewrite",
    "rules.base",
    "rules.sparse",
    "rules.terms",
    "rules.language",
    "rules.shapes",
    "rules.analysis",
    "rules.atoms",
    "rules.calculus",
    "rules.duality",
    "rules.reformulation",
    "rules.distributions",
    "rules.backend",
    "rules.numeric",
    "rules.tools",
    "rules",
    "dsp.shadowing",
    "dsp.model",
    "dsp.sets",
    "dsp.convex",
    "dsp.saddle",
    "dsp.inspection",
    "dsp.explanation",
    "dsp",
    "dsp.examples",
]


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def layer_of(module):
    return LAYERS.index(max((n for n in LAYERS if f"{module}.".startswith(f"{n}.")), key=len))


def import_graph():
    """The modules of ours that each imports, at the top or inside a function."""
    files = {module_of(f): f for p in ("rewrite", "rules", "dsp") for f in (ROOT / p).rglob("*.py")}
    graph = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                inside = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module].update(name if name in files else node.module for name in inside)
    return {module: imported & files.keys() for module, imported in graph.items()}


def test_folders_import_in_their_order():
    graph = import_graph()
    assert [(m, n) for m in graph for n in graph[m] if layer_of(n) > layer_of(m)] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("package", ["rules", "dsp"])
def test_few_modules_lie_loose_and_each_folder_says_what_it_holds(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 4
    for file in (ROOT / package).glob("*/__init__.py"):
        assert module_of(file) in LAYERS
        assert ast.get_docstring(ast.parse(file.read_text(encoding="utf-8")))


def test_only_the_sparse_code_unpacks_a_column():
    files = [f for package in ("rules", "dsp") for f in (ROOT / package).rglob("*.py")]
    unpacking = {f.parent.name for f in files if re.search(r"\b(SHIFT|ENTRY)\b", f.read_text())}
    assert unpacking == {"sparse"}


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
