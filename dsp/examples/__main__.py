"""Solve the examples, and print nominal beside robust results."""

import argparse
import importlib.util
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cvxpy.error import SolverError

from dsp.examples import (
    beamformer,
    bonds,
    budget_portfolio,
    classifier,
    controller,
    depots,
    generated_data,
    inventory,
    least_squares,
    markowitz,
    matrix_game,
    newsvendor,
    paper_data,
    production,
    wasserstein_portfolio,
)
from dsp.examples.table import NoSolution, Table
from rules.base.errors import DataError, DSPError

EXAMPLES: dict[str, Callable[..., Table]] = {
    "matrix_game": matrix_game.run,
    "bonds": bonds.run,
    "classifier": classifier.run,
    "production": production.run,
    "markowitz": markowitz.run,
    "budget_portfolio": budget_portfolio.run,
    "inventory": inventory.run,
    "depots": depots.run,
    "least_squares": least_squares.run,
    "beamformer": beamformer.run,
    "controller": controller.run,
    "newsvendor": newsvendor.run,
    "wasserstein_portfolio": wasserstein_portfolio.run,
}
# The examples that take data: how to generate it, and how to read the paper's.
INPUTS = {
    "bonds": (generated_data.bonds, paper_data.bonds),
    "classifier": (generated_data.classifier, paper_data.classifier),
    "markowitz": (generated_data.markowitz, paper_data.markowitz),
}


def parse(arguments: Sequence[str] | None) -> tuple[list[str], Path | None, Path | None]:
    parser = argparse.ArgumentParser(prog="python -m dsp.examples", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXAMPLES)} (default: all)"
    )
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        help="the paper's data, laid out as tests/example_data in github.com/cvxgrp/dsp "
        "(default: small generated data)",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="DIR", help="also draw each example, as DIR/NAME.png"
    )
    options = parser.parse_intermixed_args(arguments)
    for name in options.names:
        if name not in EXAMPLES:
            parser.error(f"no example is named {name}; choose from {', '.join(EXAMPLES)}")
    return options.names or list(EXAMPLES), options.data, options.plot


def load(name: str, directory: Path | None) -> dict[str, Any]:
    generate, read = INPUTS[name]
    return generate() if directory is None else read(directory)


def painter(folder: Path | None) -> Callable[[Table, str], None]:
    if folder is None:
        return lambda table, name: None
    if importlib.util.find_spec("matplotlib") is None:
        raise DataError('--plot needs matplotlib. In a clone, run: pip install ".[plot]"')
    from dsp.examples.plot import save  # late, because matplotlib is optional

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"cannot make the folder {folder}: {error.strerror}") from None
    return lambda table, name: save(table, folder / f"{name}.png")


def main(arguments: Sequence[str] | None = None) -> int:
    names, directory, folder = parse(arguments)
    try:
        inputs = {name: load(name, directory) for name in names if name in INPUTS}
        paint = painter(folder)
    except DataError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    if inputs and directory is None:
        print(f"Using small generated data for {', '.join(inputs)}.")
        print("For the paper's figures, pass its data with --data DIR (see --help).\n")
    elif inputs:
        print(f"Using the data in {directory} for {', '.join(inputs)}.\n")

    status = 0
    for name in names:
        try:
            table = EXAMPLES[name](**inputs.get(name, {}))
            print(table, end="\n\n", flush=True)
            paint(table, name)
        except (NoSolution, DSPError, SolverError, OSError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
