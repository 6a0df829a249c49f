"""What `help()` shows: each public name is described, and every example runs and is right."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import dsp
import rewrite
import rules
from dsp.inspection.diagnosis import Conflict
from dsp.model.robust import ForAll
from rules.base import registry

ROOT = Path(__file__).resolve().parents[1]


def public(*modules):
    """The functions and classes in `__all__`, by their full names."""
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    return {k: v for k, v in found.items() if inspect.isfunction(v) or inspect.isclass(v)}


def examples():
    for file in sorted(f for p in ("dsp", "rules", "rewrite") for f in (ROOT / p).rglob("*.py")):
        if ">>> " in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            tests = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
            yield from (pytest.param(test, id=test.name) for test in tests if test.examples)


FOR_MODELLERS = public(dsp, dsp.sets) | {
    method.__qualname__: method
    for method in (
        dsp.SaddlePointProblem.solve,
        dsp.adaptive.at,
        dsp.saddle_max.worst_case,
        dsp.saddle_max.distribution,
        ForAll.worst_case,
        ForAll.distribution,
        Conflict.scenarios,
    )
}
FOR_AUTHORS = public(rules, rules.shapes, rewrite)
FULLY_DESCRIBED = FOR_MODELLERS | {k: v for k, v in FOR_AUTHORS.items() if inspect.isfunction(v)}


def parameters_of(subject):
    if inspect.isclass(subject) and issubclass(subject, Exception):
        return set()
    # An atom inherits `*constants`, and refuses any that its formula does not take.
    return set(inspect.signature(subject).parameters) - {"self", "constants"}


def described(docstring):
    """The names that head the entries of the section Parameters."""
    section = re.search(r"^Parameters\n-+\n(.*?)(\n\n|\Z)", docstring, re.M | re.S)
    heads = re.findall(r"^\S[^:\n]*", section[1], re.M) if section else []
    return {name for head in heads for name in re.findall(r"\w+", head)}


@pytest.mark.parametrize("test", list(examples()))
def test_an_example_prints_what_it_says(test, monkeypatch):
    monkeypatch.setattr(registry, "_registered", None)  # an example may register a rule
    if test.name.startswith("rewrite."):
        test.globs = {name: getattr(rewrite, name) for name in rewrite.__all__}
    else:
        test.globs = {"cp": cp, "np": np, "dsp": dsp, "rules": rules}
    test.globs["__name__"], report = "example", []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("name", FULLY_DESCRIBED)
def test_a_public_name_has_its_parameters_and_an_example(name):
    subject = FULLY_DESCRIBED[name]
    docstring = inspect.cleandoc(subject.__doc__ or "")
    assert described(docstring) == parameters_of(subject)
    assert ">>> " in docstring.partition("\nExamples\n--------\n")[2]
    if inspect.isfunction(subject) and subject.__annotations__["return"] not in (None, "None"):
        assert "\nReturns\n-------\n" in docstring


@pytest.mark.parametrize("name", FOR_AUTHORS)
def test_what_an_author_uses_has_a_docstring_of_its_own(name):
    assert FOR_AUTHORS[name].__doc__


@pytest.mark.parametrize("name", FOR_MODELLERS)
def test_a_public_signature_has_real_types(name):
    subject = FOR_MODELLERS[name]
    function = subject.__init__ if inspect.isclass(subject) else subject
    if not getattr(function, "__module__", "").startswith(("dsp.", "rules.")):
        return
    # `**options` are passed on to a solver, and may be anything.
    types = {key: str(kind) for key, kind in function.__annotations__.items() if key != "options"}
    assert [key for key, kind in types.items() if kind in ("Any", "typing.Any")] == []
