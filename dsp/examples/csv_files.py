"""Read tables of text, however an editor or a spreadsheet has saved them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rules.base.errors import DataError

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class Cell(NamedTuple):
    text: str
    place: str
    decimal_comma: bool

    def error(self, expected: str) -> DataError:
        found = repr(self.text[:40]) if self.text else "nothing"
        return DataError(f"{self.place}: expected {expected}, found {found}.")

    def number(self, expected: str = "a number") -> float:
        text = self.text.replace("\N{MINUS SIGN}", "-")
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            raise self.error(expected) from None
        if not math.isfinite(value):
            raise self.error(expected)
        return value


def read_matrix(path: Path, columns: int | None = None) -> np.ndarray:
    """A table of numbers with no header."""
    rows = _read_rows(path)
    expected = "a number (the file has no header or labels)"
    numbers = [[cell.number(expected) for cell in row] for row in rows]
    columns = columns or len(rows[0])
    for row in rows:
        if len(row) != columns:
            raise DataError(
                f"{row[-1].place}: expected {columns} values in the line, found {len(row)}."
            )
    if columns > 2 and numbers[0] == list(range(columns)):
        raise rows[0][0].error("data, not a header of column numbers")
    return np.array(numbers)


def read_vector(path: Path, length: int) -> np.ndarray:
    """So many numbers, in one column or one line."""
    matrix = read_matrix(path)
    if matrix.size != length or 1 not in matrix.shape:
        rows, columns = matrix.shape
        raise DataError(
            f"{path}: expected {length} numbers, one in each line and with a point for decimals, "
            f"found {rows} lines of {columns}."
        )
    return matrix.ravel()


def read_records(path: Path, names: Sequence[str]) -> list[dict[str, Cell]]:
    """The named columns of a table. Other columns, and lines above the header, are skipped."""
    rows = _read_rows(path)
    titles = [[cell.text.lower() for cell in row] for row in rows[:20]]
    header = max(titles, key=lambda row: len(set(names) & set(row)))
    for name in names:
        if header.count(name) != 1:
            raise DataError(
                f"{path}: expected one column named `{name}`, found {header.count(name)}. The "
                f"header must name {', '.join(names)}."
            )
    body = rows[titles.index(header) + 1 :]
    for row in body:
        if len(row) != len(header):
            raise DataError(
                f"{row[-1].place}: expected {len(header)} values in the line, as in the header, "
                f"found {len(row)}."
            )
    return [{name: row[header.index(name)] for name in names} for row in body]


def _read_rows(path: Path) -> list[list[Cell]]:
    """The lines that hold something, split at the separator that most lines have."""
    # A comment needs its space, so that a spreadsheet's #DIV/0! is not taken for one.
    lines = ["" if line[:2] == "# " else line for line in io.StringIO(_read_text(path), None)]
    if lines and re.fullmatch(r"sep=.\s*", lines[0]):  # a hint that Excel reads
        lines[0] = ""
    filled = [line.strip(" \n") for line in lines if line.strip()]
    separator = next(
        (s for s in ";\t|," if 2 * sum(s in line for line in filled) > len(filled)), ""
    )
    if not separator:
        separator, lines = " ", [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, [text.strip() for text in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}.") from error
    rows = {line: row for line, row in numbered if any(row)}
    if not rows:
        raise DataError(f"{path}: the file is empty.")
    # A comma is a decimal mark only where it cannot be a separator of columns or of thousands.
    texts = [text for row in rows.values() for text in row]
    comma = separator != "," and not any(re.fullmatch(r"[-+\d,]*\.\d\S*", text) for text in texts)
    width = max(len(row) - [*map(bool, reversed(row))].index(True) for row in rows.values())
    return [
        [
            Cell(text, f"{path}, line {line}, column {column}", comma)
            for column, text in enumerate(row[:width], start=1)
        ]
        for line, row in rows.items()
    ]


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}.") from error
    encoding = next(
        (name for name, mark in _MARKS.items() if content.startswith(mark)), "utf-8-sig"
    )
    # All that we use is ASCII, so a name in some other code page does no harm.
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        raise DataError(f"{path}: this is not plain text. Save it as CSV in UTF-8.")
    return text
