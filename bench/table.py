"""The side-by-side table, with what it adds up to and why any cell is empty."""

from collections.abc import Sequence
from statistics import geometric_mean

from bench.layout import duration, grid, significant
from bench.outcomes import Outcome, Row, Status, Timing, Unmeasured, ratio
from bench.sides import HAND, OURS, PEERS

COLUMNS = (HAND, OURS, *PEERS)
PHASES = {
    "compile": "Compile: from data arrays to the solver's matrices",
    "total": "Total: from data arrays to the optimal value",
}


def cell(outcomes: dict[str, Outcome], side: str) -> str:
    outcome = outcomes[side]
    if isinstance(outcome, Unmeasured):
        return outcome.status
    times = ratio(outcomes, side, HAND.name)
    if times is None or side == HAND.name:
        return duration(outcome.seconds)
    return f"{duration(outcome.seconds)} ({significant(times)}x)"


def phase_table(rows: Sequence[Row], phase: str, markdown: bool) -> str:
    lines = [["workload", "size", *(side.name for side in COLUMNS)]]
    for row in rows:
        name = f"`{row.workload}`" if markdown else row.workload
        lines.append([name, str(row.size), *(cell(getattr(row, phase), s.name) for s in COLUMNS)])
    return grid(lines, "<>" + ">" * len(COLUMNS), markdown)


def speedups(rows: Sequence[Row], phase: str) -> list[str]:
    """Against each other side: the geometric mean where both have a time, and every loss."""
    lines = []
    for side in (*PEERS, HAND):
        pairs = {row.workload: ratio(getattr(row, phase), side.name, OURS.name) for row in rows}
        gains = {name: gain for name, gain in pairs.items() if gain is not None}
        if not gains:
            continue
        losses = [f"{name} ({significant(1 / gain)}x)" for name, gain in gains.items() if gain < 1]
        lines.append(
            f"Speed-up over {side.name}: {significant(geometric_mean(gains.values()))}x "
            f"(geometric mean, {len(gains)} of {len(rows)} workloads). "
            f"Ours is slower on {', '.join(losses) or 'none of them'}."
        )
    return lines


def notes(rows: Sequence[Row]) -> list[str]:
    lines = []
    for side in COLUMNS:
        for row in rows:
            outcome = row.total[side.name]
            if isinstance(outcome, Timing):
                continue
            if outcome.status == Status.MISSING:
                lines.append(
                    f"{side.name} is {outcome}. Pass `--install-peers`, or "
                    f"`--{side.name.lower()} PYTHON`."
                )
                continue
            line = f"{side.name} on {row.workload}: {str(outcome).rstrip('.')}."
            if side is HAND:
                line += " No side's value is checked."
            elif isinstance(row.compile[side.name], Timing):
                line += " It compiles, but its value is unchecked."
            lines.append(line)
    return list(dict.fromkeys(lines))


def render(rows: Sequence[Row], markdown: bool = False) -> str:
    blocks = []
    for phase, title in PHASES.items():
        heading = f"**{title}**" if markdown else title
        blocks.append(f"{heading} (in brackets, the ratio to the hand-written side)")
        blocks.append(phase_table(rows, phase, markdown))
        blocks.append("\n".join(f"- {line}" for line in speedups(rows, phase)))
    if reasons := notes(rows):
        blocks += ["Cells without a time:", "\n".join(f"- {line}" for line in reasons)]
    return "\n\n".join(filter(None, blocks))
