"""Solve the examples, and print nominal beside robust results."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cvxpy.error import SolverError

from dsp.examples import (
    bonds,
    budget_portfolio,
    classifier,
    controller,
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
    "least_squares": least_squares.run,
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


def parse(arguments: Sequence[str] | None) -> tuple[list[str], Path | None]:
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
    options = parser.parse_intermixed_args(arguments)
    for name in options.names:
        if name not in EXAMPLES:
            parser.error(f"no example is named {name}; choose from {', '.join(EXAMPLES)}")
    return options.names or list(EXAMPLES), options.data


def load(name: str, directory: Path | None) -> dict[str, Any]:
    generate, read = INPUTS[name]
    return generate() if directory is None else read(directory)


def main(arguments: Sequence[str] | None = None) -> int:
    names, directory = parse(arguments)
    try:
        inputs = {name: load(name, directory) for name in names if name in INPUTS}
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
            print(EXAMPLES[name](**inputs.get(name, {})), end="\n\n", flush=True)
        except (NoSolution, DSPError, SolverError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
