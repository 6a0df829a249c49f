"""Finding the built-in rules: those that are defined in the folders of rules."""

import importlib
import pkgutil

from rewrite import Rule, RuleSet
from rules.analysis.preference import PREFERENCE

FOLDERS = ("calculus", "atoms", "duality", "shapes", "reformulation", "distributions")


def discover() -> RuleSet:
    found: dict[Rule, None] = {}
    for name in FOLDERS:
        package = importlib.import_module(f"rules.{name}")
        for entry in pkgutil.iter_modules(package.__path__):
            module = importlib.import_module(f"{package.__name__}.{entry.name}")
            rules = (item for item in vars(module).values() if isinstance(item, Rule))
            found.update((rule, None) for rule in rules if not rule.name.startswith("_"))
    places = {name: place for place, name in enumerate(PREFERENCE)}
    return RuleSet(sorted(found, key=lambda rule: places.get(rule.name, -1)))
