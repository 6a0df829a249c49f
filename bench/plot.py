"""The scaling plot: compile time against size, one panel a workload."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from bench.outcomes import Row, Timing, Unmeasured
from bench.sides import DSP_CVXPY, HAND, OURS, RSOME

# Colours that stay apart for colour-blind readers, and markers for print.
STYLES = {
    HAND.name: ("#555555", "s"),
    DSP_CVXPY.name: ("#d55e00", "^"),
    RSOME.name: ("#009e73", "D"),
    OURS.name: ("#0072b2", "o"),
}


def gap(rows: Sequence[Row], side: str) -> str | None:
    """Why a side's line lacks points."""
    gaps = [(r.size, o) for r in rows if isinstance(o := r.compile[side], Unmeasured)]
    if not gaps:
        return None
    size, outcome = gaps[0]
    return f"{side}: {outcome.status}" + (f" at {size}" if len(gaps) < len(rows) else "")


def panel(axes: Axes, rows: Sequence[Row]) -> None:
    axes.set(xscale="log", yscale="log", title=rows[0].workload)
    for side, (color, marker) in STYLES.items():
        points = {r.size: 1e3 * o.seconds for r in rows if isinstance(o := r.compile[side], Timing)}
        axes.plot(list(points), list(points.values()), color=color, marker=marker, markersize=4)
    sizes = [row.size for row in rows]
    axes.set_xticks(sizes, map(str, sizes))
    axes.xaxis.set_minor_locator(NullLocator())
    low, high = axes.get_ylim()
    axes.set_ylim(low, max(high, 10 * low))  # a decade at least, so that flat looks flat
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    gaps = filter(None, (gap(rows, side) for side in STYLES))
    axes.set_xlabel("\n".join(gaps), fontsize="small", color="#555555")


def draw(sweeps: Sequence[Sequence[Row]], path: Path) -> None:
    """The format follows the suffix of `path`."""
    width = min(3, len(sweeps))
    height = math.ceil(len(sweeps) / width)
    figure = Figure(figsize=(max(5.0, 3.4 * width), 2.8 * height + 0.8), layout="constrained")
    for index, rows in enumerate(sweeps, start=1):
        panel(figure.add_subplot(height, width, index), rows)
    handles = [Line2D([], [], color=c, marker=m, label=side) for side, (c, m) in STYLES.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
    figure.supxlabel("size")
    figure.supylabel("compile time (ms)")
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bench"}):
        figure.savefig(path)
