"""Finding the built-in rules: those that are defined in the folders of rules."""

import importlib
import pkgutil

from rewrite import Rule, RuleSet

FOLDERS = ("calculus", "atoms", "duality", "reformulation")


def discover() -> RuleSet:
    found: dict[Rule, None] = {}
    for name in FOLDERS:
        package = importlib.import_module(f"rules.{name}")
        files = [entry.name for entry in pkgutil.iter_modules(package.__path__)]
        for file in [*getattr(package, "ORDER", ()), *files]:
            module = importlib.import_module(f"{package.__name__}.{file}")
            found.update((item, None) for item in vars(module).values() if isinstance(item, Rule))
    return RuleSet(found)
