"""Numbers and grids as text, for a terminal or for Markdown."""

from collections.abc import Sequence


def significant(number: float) -> str:
    """About three digits, never with an exponent."""
    decimals = 0 if number >= 99.95 else 1 if number >= 9.995 else 2
    return f"{number:.{decimals}f}"


def duration(seconds: float) -> str:
    return f"{significant(seconds)} s" if seconds >= 1 else f"{significant(seconds * 1e3)} ms"


def grid(rows: Sequence[Sequence[str]], align: str, markdown: bool) -> str:
    """The first row is the heading. `align` has a `<` or a `>` for each column."""
    if markdown:
        rows = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    columns = list(zip(align, widths, strict=True))
    lines = [[f"{c:{a}{w}}" for c, (a, w) in zip(row, columns, strict=True)] for row in rows]
    lines.insert(1, ["-" * (w - 1) + (":" if markdown and a == ">" else "-") for a, w in columns])
    if markdown:
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n".join("  ".join(line).rstrip() for line in lines)
