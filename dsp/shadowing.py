"""`rules` and `rewrite` are common names, so another module may be found in place of ours."""

import importlib.util
import sys
from pathlib import Path


def check() -> None:
    for name in ("rewrite", "rules"):
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None) or repr(sys.modules[name])
        else:
            spec = importlib.util.find_spec(name)
            found = (
                "nothing" if spec is None else spec.origin or str(spec.submodule_search_locations)
            )
        ours = Path(__file__).parents[1] / name / "__init__.py"
        if not (ours.exists() and Path(found).exists() and ours.samefile(found)):
            raise ImportError(
                f"dsp needs its own package `{name}`, but `import {name}` finds {found}. Rename "
                "that file, or uninstall the package that it belongs to."
            )


check()
