"""Print the seconds for `import cvxpy`, then those for `import dsp` and the first compile.

It means something only in a fresh interpreter: `python -m bench.startup`.
"""

import importlib
import time


def main() -> None:
    start = time.perf_counter()
    cp = importlib.import_module("cvxpy")
    baseline = time.perf_counter() - start

    from bench.workloads import WORKLOADS

    game = WORKLOADS["small_game"]
    models = game.make(game.size)
    start = time.perf_counter()
    models.saddle(importlib.import_module("dsp")).get_problem_data(cp.CLARABEL)
    print(baseline, time.perf_counter() - start)


if __name__ == "__main__":
    main()
