"""Linear programs in MPS files, made robust, beside the same models dualized by hand.

    python -m bench.netlib FOLDER {box,budget} [NAME ...] [--solver HIGHS]

As in Ben-Tal and Nemirovski (2000), a coefficient of an inequality may be off by 0.1%, unless it
is a fraction with a denominator of at most 100. A row's budget is the root of the number of its
uncertain entries. The right value is that of the hand-written model on HiGHS.
"""

import argparse
import contextlib
import gzip
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import geometric_mean

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import dsp

Side = Callable[[cp.Variable, str], list[cp.Constraint]]


def files_in(folder: Path) -> dict[str, Path]:
    """The programs of a folder by name. They are called NAME.mps or NAME.mps.gz, in any case."""
    found = {}
    for path in sorted(folder.iterdir()):
        stem = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
        if stem.lower().endswith(".mps") and not stem.startswith(".") and path.is_file():
            found[stem[:-4]] = path
    return found


class Program:
    """Minimize c'x over E x = e, G x <= g and bounds, where G may be off by D."""

    def __init__(self, path: Path) -> None:
        import highspy  # CVXPY brings it from 1.8 on

        highs, content = highspy.Highs(), path.read_bytes()
        highs.setOptionValue("output_flag", False)
        with tempfile.TemporaryDirectory() as scratch:
            plain = Path(scratch) / "program.mps"
            plain.write_bytes(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
            status = highs.readModel(str(plain))
        lp = highs.getLp()
        if status == highspy.HighsStatus.kError or not lp.num_col_:
            raise ValueError("it is not a linear program in the MPS format")
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        A = sp.csc_array(entries, (lp.num_row_, lp.num_col_)).tocsr()
        low, high = np.array(lp.row_lower_), np.array(lp.row_upper_)
        above, below = (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
        self.c = np.array(lp.col_cost_) * (-1 if lp.sense_ == highspy.ObjSense.kMaximize else 1)
        self.bounds = [np.array(lp.col_lower_), np.array(lp.col_upper_)]
        self.E, self.e = A[low == high], high[low == high]
        self.G, self.g = sp.vstack([A[above], -A[below]]).tocsr(), np.r_[high[above], -low[below]]
        multiples = self.G.data[:, None] * np.arange(1, 101)
        self.D = abs(self.G) / 1000
        self.D.data[(np.abs(multiples - multiples.round()) < 1e-9).any(axis=1)] = 0
        self.D.eliminate_zeros()
        if not self.D.nnz:
            raise ValueError("none of its inequalities has an uncertain coefficient")
        self.gamma = np.sqrt(np.maximum(np.diff(self.D.indptr), 1))

    def saddle(self, x: cp.Variable, kind: str) -> list[cp.Constraint]:
        Z = dsp.LocalVariable(self.G.shape)
        budgets = [cp.sum(cp.abs(Z), axis=1) <= self.gamma] if kind == "budget" else []
        rows = (self.G + cp.multiply(self.D, Z)) @ x <= self.g
        return [dsp.for_all(rows, [cp.abs(Z) <= 1, *budgets])]

    def hand(self, x: cp.Variable, kind: str) -> list[cp.Constraint]:
        if kind == "box":
            return [self.G @ x + self.D @ cp.abs(x) <= self.g]
        D = self.D.tocoo()
        p, q = cp.Variable(D.nnz, nonneg=True), cp.Variable(len(self.g), nonneg=True)
        add = sp.csr_array((np.ones(D.nnz), (D.row, np.arange(D.nnz))), (len(self.g), D.nnz))
        covered = p + q[D.row] >= cp.multiply(D.data, cp.abs(x)[D.col])
        return [self.G @ x + add @ p + cp.multiply(self.gamma, q) <= self.g, covered]

    def solve(self, side: Side, kind: str, solver: str) -> tuple[float, float]:
        """The value, or NaN where the solver is unsure, and the seconds from the data to it."""
        start, x = time.process_time(), cp.Variable(len(self.c), bounds=self.bounds)
        rows = side(x, kind) + ([self.E @ x == self.e] if len(self.e) else [])
        problem = cp.Problem(cp.Minimize(self.c @ x), rows)
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver)
        is_sure = problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
        return problem.value if is_sure else np.nan, time.process_time() - start


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m bench.netlib", description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="with files NAME.mps or NAME.mps.gz")
    parser.add_argument("kind", choices=["box", "budget"])
    parser.add_argument("names", nargs="*", help="of the programs to run; by default, all")
    parser.add_argument("--solver", default=cp.CLARABEL, type=str.upper)
    args = parser.parse_intermixed_args(arguments)
    files = files_in(args.folder) if args.folder.is_dir() else {}
    if not files:
        parser.error(f"{args.folder} is not a folder with .mps or .mps.gz files")
    if missing := [name for name in args.names if name not in files]:
        parser.error(f"{args.folder} has no program {missing[0]}")
    if missing := sorted({args.solver, cp.HIGHS} - set(cp.installed_solvers())):
        parser.error(f"the solver {missing[0]} is not installed")
    ratios, rights = [], np.zeros(2, dtype=int)
    print(f"{'program':12}{'ours':>16}{'right':>16}{'time':>7}")
    for name in args.names or files:
        try:
            lp = Program(files[name])
        except (ValueError, OSError, EOFError) as error:
            print(f"{name:12}skipped: {error}")
            continue
        right, sides = lp.solve(lp.hand, args.kind, cp.HIGHS)[0], (lp.saddle, lp.hand)
        runs = [[lp.solve(side, args.kind, args.solver) for side in sides] for _ in range(2)]
        values, seconds = np.array(runs).min(axis=0).T
        rights += np.isclose(values, right, rtol=1e-4, atol=0)
        ratios.append(seconds[0] / seconds[1])
        print(f"{name:12}{values[0]:16.8g}{right:16.8g}{ratios[-1]:7.2f}", flush=True)
    if ratios:
        print(
            f"right {rights[0]} of {len(ratios)}, by hand {rights[1]}; total time "
            f"{geometric_mean(ratios):.2f} in the mean, {max(ratios):.2f} at most"
        )


if __name__ == "__main__":
    main()
