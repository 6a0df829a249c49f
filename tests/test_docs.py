"""Every Python block of the README and the docs runs, and prints what its comments say."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import dsp
import rewrite
import rules

ROOT = Path(__file__).parents[1]
PATH = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_code_blocks(page, tmp_path):
    """As a script in a process of its own, because a page may register a rule or start workers."""
    code = code_of(page)
    (tmp_path / "page.py").write_text(code)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join(PATH)}}
    run = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    printed = iter(re.sub(r"-(0\.0*)(?![\d])", r"\1", run.stdout).splitlines())
    for expected in re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M):
        assert any(line.split() == expected.split() for line in printed), (expected, run.stdout)
    for shown in re.findall(r"^```(?:text|math)\n(.*?)^```", page.read_text(), re.S | re.M):
        assert shown in run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("module", [dsp, dsp.sets, rules, rewrite], ids=lambda m: m.__name__)
def test_every_public_name_is_documented(module):
    manual = "".join(page.read_text() for page in PAGES if page.name != "rules.md")
    assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", manual)] == []


def test_the_version_is_that_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert project["tool"]["setuptools"]["dynamic"]["version"] == {"attr": "dsp.__version__"}
    assert re.fullmatch(r"\d+\.\d+\.\d+", dsp.__version__)
