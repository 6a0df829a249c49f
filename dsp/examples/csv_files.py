"""Read tables of text, however an editor or a spreadsheet has saved them."""

import codecs
import csv
import io
import itertools
import math
import re
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rules.base.errors import DataError

MISSING = ("", "?", "na", "n/a", "#n/a", "nan", "null", "none")
# A decimal with a typo or a unit, a spreadsheet's error such as #DIV/0!, an infinity, or a dash.
_NOT_A_WORD = re.compile(r"\W*\w*[.,]\d\S*( \w{1,3})?|#[A-Z/0]+[!?]|\W?(?i:inf|infinity)|[-.]")
# What a header has above a first column that holds labels and not data.
_OVER_LABELS = ("", "date", "month", "year", "period", "bond", "index")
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
    """A table of numbers. A title and a header above it are skipped.

    So is a first column of labels, if its header is empty or is a word such as `date`.
    """
    return _read_numbers(path, columns)[0]


def read_vector(path: Path, length: int) -> np.ndarray:
    """A vector of `length` numbers, in one column or one line, under any title and header."""
    matrix, above = _read_numbers(path, None)
    if matrix.size != length or 1 not in matrix.shape:
        rows, columns = matrix.shape
        last = " ".join(cell.text for cell in above[-1])[:40] if above else ""
        skipped = f" below {last!r}, which was taken for text" if last else ""
        raise DataError(
            f"{path}: expected {length} numbers, one in each line and with a point for decimals, "
            f"found {rows} lines of {columns}{skipped}."
        )
    return matrix.ravel()


def _read_numbers(path: Path, columns: int | None) -> tuple[np.ndarray, list[list[Cell]]]:
    """The table of numbers, and the lines of text above it."""
    lines = [_without_empty_end(row) for row in _read_rows(path, of_numbers=True)]
    width = statistics.mode([len(row) for row in lines if not _is_text(row, len(row))] or [0])
    above = list(itertools.takewhile(lambda row: _is_text(row, width), lines))
    rows = lines[len(above) :]
    if not rows:
        raise DataError(f"{path}: expected lines of numbers, found only text.")
    for row in rows:
        if len(row) != width and _is_text(row, width):
            raise row[0].error("a line of numbers (text may only stand above the table)")
    header = above[-1] if above and len(above[-1]) >= width else None
    if header and width > 1 and header[0].text.lower() in _OVER_LABELS:
        rows, width = [*map(_without_label, rows)], width - 1
    first = "a number" if header else "a number (if this line is not data, start it with '# ')"
    numbers = [[cell.number(first) for cell in rows[0]]]
    numbers += [[cell.number() for cell in row] for row in rows[1:]]
    columns = columns or width
    for row in rows:
        if len(row) != columns:
            advice = " A first column of labels needs a header, such as `date`."
            raise DataError(
                f"{row[-1].place}: expected {columns} values in the line, found {len(row)}."
                + advice * (len(row) == width == columns + 1)
            )
    if len(rows) > 1 and _are_years(numbers[0]):
        raise DataError(
            f"{rows[0][0].place}: this line looks like a header of years. Start it with '# '."
        )
    if len(rows) > 1 and not header and _count_up(numbers[0]):
        raise DataError(
            f"{rows[0][0].place}: this line looks like a header of column numbers. If it is one, "
            "start it with '# '. If it is data, put a header of names above it."
        )
    return np.array(numbers), above


def _is_text(row: list[Cell], width: int) -> bool:
    """Whether a line is a title or a header, and not a line of `width` numbers with a fault."""
    filled = [cell.text for cell in row if cell.text]
    words = sum(map(_is_word, filled))
    others = len(filled) - words
    return words > others or (words == others == 1 and len(row) != width)  # such as "Table 1"


def _is_word(text: str) -> bool:
    """False for a number, also one with a typo or a unit, and for the mark of a missing number."""
    if text.lower() in MISSING or _NOT_A_WORD.fullmatch(text):
        return False
    has_digit = re.search(r"\d", text)
    return not has_digit or any(map(str.isalpha, re.sub(r"\d[eE]\W?\d", "", text)))


def _are_years(numbers: list[float]) -> bool:
    """Whether some numbers are distinct years, such as 2024, or months, such as 202412."""
    is_year = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])?\.0").fullmatch
    return 1 < len(numbers) == len(set(numbers)) and all(is_year(str(n)) for n in numbers)


def _count_up(numbers: list[float]) -> bool:
    """Whether some numbers rise in equal steps from zero or from one step, as 0 1 2 or 6 12 18."""
    if len(numbers) < 3 or (step := numbers[1] - numbers[0]) <= 0:
        return False
    return any(np.allclose(numbers, step * (start + np.arange(len(numbers)))) for start in (0, 1))


def _without_label(row: list[Cell]) -> list[Cell]:
    if re.search(r"^$|\b(totals?|sum|mean|average)\b", row[0].text.lower()):
        raise row[0].error("the label of a line of data (delete any line of totals)")
    return row[1:] or row


def _without_empty_end(row: list[Cell]) -> list[Cell]:
    return row[: max(k for k, cell in enumerate(row, start=1) if cell.text)]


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


def _read_rows(path: Path, of_numbers: bool = False) -> list[list[Cell]]:
    """The lines that hold something, split at the separator that most lines have.

    In a table `of_numbers`, lines with words have no say in the separator, and a quotation ends
    with its line, so that a stray quotation mark in a title cannot swallow data.
    """
    # A comment needs its space, so that a spreadsheet's #DIV/0! is not taken for one.
    lines = ["" if line[:2] == "# " else line for line in io.StringIO(_read_text(path), None)]
    if lines and re.fullmatch(r"sep=.\s*", lines[0]):  # a hint that Excel reads
        lines[0] = ""
    filled = [line.strip(" \n") for line in lines if line.strip()]
    if of_numbers:
        filled = [line for line in filled if not re.search(r"[^\W\d]{2}", line)] or filled
        lines = [line.replace('"', "") if line.count('"') % 2 else line for line in lines]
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
