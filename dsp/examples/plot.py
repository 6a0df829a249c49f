"""An example's table as a picture: its figures above, and its decisions below."""

from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsp.examples.table import Table

COLOURS = "#e69f00", "#0072b2", "#009e73"
_MOST_BARS = 20


def save(table: Table, path: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    figure.suptitle(table.title)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[2, 3])[:, 0]
    columns, labels = list(table.figures), list([*table.figures.values()][-1])
    colours, width = dict(zip(columns, COLOURS, strict=False)), 0.8 / len(columns)
    for label, axes in zip(labels, above.subplots(1, len(labels), squeeze=False)[0], strict=True):
        values = [round(table.figures[column][label], table.decimals) for column in columns]
        bars = axes.bar(columns, values, color=[colours[column] for column in columns])
        axes.bar_label(bars, [f"{value:z.{table.decimals}f}" for value in values])
        axes.set_title(fill(label, 90 // len(labels)), fontsize="medium")
        axes.margins(y=0.2)
        axes.set_yticks([])
    panels = below.subplots(1, len(table.series), squeeze=False)[0]
    for (label, series), axes in zip(table.series.items(), panels, strict=True):
        for k, (column, entries) in enumerate(series.items()):
            shift = (k + 0.5) * width - 0.4
            places = np.arange(len(entries))
            if len(entries) <= _MOST_BARS:
                axes.bar(places + shift, entries, width, color=colours[column], label=column)
            else:
                axes.plot(places, entries, color=colours[column], label=column)
        axes.set_title(label, fontsize="medium")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    figure.savefig(path, dpi=120)
