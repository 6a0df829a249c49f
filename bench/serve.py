"""The worker process: answers one JSON request a line by calling a method of `Probes`.

It is run by path, as `python serve.py SIDE`, so that a peer's interpreter can import `bench`
without having the checkout, and with it our `dsp`, on its path.
"""

import importlib.util
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

BENCH = Path(__file__).resolve().parent


def import_bench() -> None:
    spec = importlib.util.spec_from_file_location("bench", BENCH / "__init__.py")
    assert spec and spec.loader
    sys.modules["bench"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["bench"])


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"[:200]


def main(name: str) -> None:
    # Libraries and solvers print, so the replies get the pipe to themselves.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def reply(**fields: Any) -> None:
        print(json.dumps(fields), file=replies, flush=True)

    import_bench()
    from bench.outcomes import Status, Unmeasured
    from bench.sides import SIDES

    side = SIDES[name]
    if not side.is_peer:
        sys.path.insert(0, str(BENCH.parent))
    try:
        from bench.probes import Probes

        probes = Probes(side)
    except Exception as error:
        absent = side.is_peer and isinstance(error, ModuleNotFoundError)
        reply(status=Status.MISSING if absent else Status.FAILED, detail=describe(error))
        return
    warnings.simplefilter("ignore")
    reply(result=probes.versions)
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply(result=getattr(probes, request["probe"])(*request["arguments"]))
        except Unmeasured as error:
            reply(status=error.status, detail=error.detail)
        except Exception as error:
            reply(status=Status.FAILED, detail=describe(error))


if __name__ == "__main__":
    main(sys.argv[1])
