"""The command line. Progress goes to standard error, and the figures to standard output."""

import argparse
import importlib.util
import math
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from bench import machine, peers, table, targets
from bench.compare import Effort, compare, sweep
from bench.outcomes import Unmeasured
from bench.sides import HAND, OURS, PEERS
from bench.worker import Worker, command
from bench.workloads import WORKLOADS

START = time.monotonic()


def progress(message: str) -> None:
    minutes, seconds = divmod(round(time.monotonic() - START), 60)
    print(f"[{minutes}:{seconds:02}] {message}", file=sys.stderr, flush=True)


def positive(kind: type[int] | type[float]) -> Callable[[str], float]:
    def positive_number(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive_number


def common_parser(
    program: str, description: str, noun: str, names: Sequence[str], limit: float
) -> argparse.ArgumentParser:
    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"no {noun} {name!r}; there are {', '.join(names)}")
        return name

    parser = argparse.ArgumentParser(prog=program, description=description)
    add = parser.add_argument
    add("names", nargs="*", type=known, metavar=noun.upper(), help=f"of {', '.join(names)} (all)")
    add("--markdown", action="store_true", help="print Markdown")
    add("--rounds", type=positive(int), default=Effort.rounds, help="turns a side (%(default)s)")
    add(
        "--limit",
        type=positive(float),
        default=limit,
        metavar="SECONDS",
        help="when one turn has timed out (%(default)g)",
    )
    return parser


def table_options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = common_parser(
        "python -m bench",
        "Time this library, the hand-written dual, dsp-cvxpy and RSOME side by side. "
        "See also `python -m bench targets --help`.",
        "workload",
        list(WORKLOADS),
        Effort.limit,
    )
    add = parser.add_argument
    add("--quick", action="store_true", help="only each workload's two smallest sizes")
    default = Path(".benchmarks/scaling.svg")
    add("--plot", type=Path, default=default, metavar="PATH", help="the plot (%(default)s)")
    add("--no-plot", action="store_true", help="the table only")
    add(
        "--install-peers",
        action="store_true",
        help="first make the peers' environments in the user's cache, where later runs find them",
    )
    for peer in PEERS:
        needs = f"use this interpreter, which has {' '.join(peer.requirements)}"
        add(f"--{peer.name.lower()}", dest=peer.name, metavar="PYTHON", help=needs)
    options = parser.parse_intermixed_args(arguments)
    if not options.no_plot:
        if options.plot.suffix not in (".svg", ".png", ".pdf"):
            parser.error("--plot takes a file that ends in .svg, .png or .pdf")
        if importlib.util.find_spec("matplotlib") is None:
            parser.error("the plot needs matplotlib: install it, or pass --no-plot")
    return options


def run_table(arguments: Sequence[str]) -> int:
    """Fails if our side or the hand-written one lacks a time; the peers are only reported."""
    options = table_options(arguments)
    effort = Effort(rounds=options.rounds, limit=options.limit)
    workloads = [WORKLOADS[name] for name in options.names or WORKLOADS]
    if options.quick:
        workloads = [replace(w, size=w.sizes[0], sizes=w.sizes[:2]) for w in workloads]
    commands = {side.name: command(side) for side in (HAND, OURS)}
    for peer in PEERS:
        given = getattr(options, peer.name)
        if options.install_peers and not given:
            progress(f"installing {peer.name} in {peers.cache_directory()}")
            if not peers.install(peer):
                progress(f"could not install {peer.name}")
        commands[peer.name] = command(peer, given or peers.interpreter(peer))

    with ExitStack() as stack:
        workers = {side: stack.enter_context(Worker(line)) for side, line in commands.items()}
        rows = []
        for index, workload in enumerate(workloads, start=1):
            progress(f"table {index}/{len(workloads)}: {workload.name}")
            rows.append(compare(workers, workload.name, workload.size, effort))
        print(table.render(rows, options.markdown), end="\n\n")
        print(machine.describe({side: w.versions for side, w in workers.items()}), flush=True)
        if not options.no_plot:
            from bench.plot import draw

            brief = Effort(min(3, effort.rounds), effort.seconds / 3, effort.limit / 3)
            sweeps = []
            for index, (workload, row) in enumerate(zip(workloads, rows, strict=True), start=1):
                progress(f"plot {index}/{len(workloads)}: {workload.name}")
                sweeps.append(sweep(workers, workload, row, brief))
            draw(sweeps, options.plot)
            progress(f"wrote {options.plot}")
    return any(isinstance(row.total[s.name], Unmeasured) for row in rows for s in (OURS, HAND))


def run_targets(arguments: Sequence[str]) -> int:
    """Fails if a target is missed."""
    parser = common_parser(
        "python -m bench targets",
        "Measure the performance targets, and say which are met.",
        "group",
        list(targets.GROUPS),
        120,
    )
    parser.add_argument(
        "--scale",
        type=positive(float),
        default=1,
        help="multiply the sizes, for a trial run; the targets are set for 1",
    )
    options = parser.parse_intermixed_args(arguments)
    effort = Effort(rounds=options.rounds, limit=options.limit)
    verdicts = []
    for group in options.names or targets.GROUPS:
        for check in targets.GROUPS[group](options.scale, effort):
            progress(next(iter(check.limits)))
            verdicts += check.run()
    print(targets.render(verdicts, options.markdown), end="\n\n")
    if options.scale != 1:
        print(f"A trial run, at {options.scale:g} times the sizes that the targets are set for.")
    print(machine.describe({OURS.name: {name: version(name) for name in OURS.distributions}}))
    return not all(verdict.met for verdict in verdicts)


def main(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] == "targets":
        return run_targets(arguments[1:])
    return run_table(arguments)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
