"""The cells of a table of text, as programs, spreadsheets and people in any country save it."""

import csv
import re
from typing import NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.datafiles.axes import role
from mpird.errors import InputError
from mpird.expressions.spelling import PLAIN_SIGNS, shown

_DELIMITERS = ";\t,| "
# Fortran writes D or Q for E, and no letter at all before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"^([-+]?[0-9.]+)[dDqQ]|^([-+]?[0-9]?\.[0-9]+)(?=[-+][0-9]{3}$)")
# In columns of fixed width, a minus sign takes the place of the space.
_RUN_TOGETHER = re.compile(r"(?<=[0-9][EeDd][-+][0-9]{2})(?=-[0-9]?\.)")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# A spreadsheet's #DIV/0! and #N/A are bad values, not comments.
_COMMENT = re.compile(r'[ "]*#(?![A-Z/0]+[!?]|N/?[AVD]\b)')
_TRUTH = {"true": 1.0, "false": 0.0}


class Table(NamedTuple):
    cells: Array
    """The text of [row, column], from the first row of numbers on."""
    lines: list[int]
    heading: list[str]
    """The line of words above the numbers."""
    names: list[str]
    """One for each column, from the heading or from a comment; or none."""
    delimiter: str

    def numbers(self, rows: range, columns: range | list[int]) -> Array:
        """Raises InputError, naming the place, for anything doubtful."""
        cells = self.cells[np.ix_(rows, columns)]
        if not cells.size:
            raise InputError("it holds labels, but no numbers")
        values = [number(cell) for cell in cells.flat]
        commas = [index for index, cell in enumerate(cells.flat) if "," in cell]
        if None in values:
            index = values.index(None)
            problem = (
                f"{shown(cells.flat[index])} is not a plain number, without units or thousands separators"
            )
            problem = problem if cells.flat[index] else "it is empty"
        elif commas and (
            any("." in cell for cell in cells.flat)
            or (self.delimiter != ";" and all(_THOUSANDS.fullmatch(cells.flat[each]) for each in commas))
        ):
            index = commas[0]
            problem = (
                f"the comma in {shown(cells.flat[index])} could mark decimals or thousands; "
                "save the file with decimal points and no thousands separators"
            )
        else:
            return np.reshape(np.array(values), cells.shape)
        row, column = divmod(index, len(columns))
        raise InputError(f"line {self.lines[rows[row]]}, value {columns[column] + 1}: {problem}")


def number(cell: str) -> float | None:
    try:
        return float(cell.replace("_", "?"))
    except ValueError:
        if (plain := _FORTRAN_EXPONENT.sub(r"\1\2e", cell.replace(",", "."))) != cell:
            return number(plain)
        # R writes NA for a missing value, and Na is sodium.
        return np.nan if cell == "NA" else _TRUTH.get(cell.lower())


def split_table(text: str) -> Table:
    """The table's cells, without titles, comments, empty rows and empty margins."""
    every = enumerate(text.translate(PLAIN_SIGNS).split("\n"), 1)
    filled = {line: each for line, each in every if re.search(r'[^\s,;|"\0\x1a]', each)}
    lines = [line for line, each in filled.items() if not _COMMENT.match(each)]
    if not lines:
        raise InputError("it holds no numbers")
    # Titles come first, so the last line shows the delimiter.
    delimiter = _delimiter(filled[lines[-1]])
    rows = [_split(filled[line], delimiter) for line in lines]
    first = next((index for index, row in enumerate(rows) if not _is_title(row, rows[-1])), None)
    if first is None or not rows[-1]:
        raise InputError(
            f"it holds no table of numbers: its last line reads {shown(filled[lines[-1]].strip())}"
        )
    width = max(map(len, rows[first:]))
    if width * (len(rows) - first) > 2 * len(text):
        raise InputError("its lines have very different numbers of values")
    # The names of coordinates may stand above a line of units.
    named = [row for row in rows[max(0, first - 2) : first] if _names_x(row, width)]
    heading = named[-1] if named else rows[first - 1] if first else []
    above = filled.get(max((line for line in filled if line < lines[first]), default=0), "").strip()
    # NumPy and gnuplot put the names of columns in a comment, and not always with the table's delimiter.
    remarks = [_split(above.lstrip("#% "), each) for each in delimiter + _DELIMITERS if above[:1] in "#%"]
    heading = [] if above.startswith("%") else heading
    names = next((row for row in (heading, *remarks) if len(row) == width or _names_x(row, width)), [])
    if len(heading) == width - 1 and {"x", "y"} <= {*map(role, heading)}:
        names = heading = ["", *heading]  # R has no name for the column of row numbers
    width = max(width, len(names))
    cells = np.array([row + [""] * (width - len(row)) for row in (names, *rows[first:])], object)
    is_used = (cells != "").any(axis=0)
    # With no heading to show otherwise, an inner gap could be a value that every row lacks.
    cells = cells[:, is_used if names else np.maximum.accumulate(is_used)]
    kept = [*cells[0]] if names else []
    return Table(cells[1:], lines[first:], kept if names is heading else heading, kept, delimiter)


def _names_x(row: list[str], width: int) -> bool:
    """Whether this is the heading of a long table, though its last columns may have no values."""
    return len(row) >= width and any(role(name) == "x" and name.count(" ") < 2 for name in row[:width])


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(_RUN_TOGETHER.sub(" ", line).split()) if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it holds no table of numbers: {error}") from None
    while row and not row[-1].strip():
        row.pop()
    return [cell.strip() for cell in row]


def count_numbers(cells: list[str] | Array) -> int:
    return sum(number(cell) is not None for cell in cells)


def _delimiter(line: str) -> str:
    """The first that is there and leaves numbers alone, labels aside; or else the one that finds most."""
    present = [delimiter for delimiter in _DELIMITERS if delimiter in re.sub('"[^"]*"', "", line.strip(" "))]
    for delimiter in present:
        if delimiter in ";\t" or count_numbers(cells := _split(line, delimiter)) == len(cells):
            return delimiter
    return max(present, key=lambda delimiter: count_numbers(_split(line, delimiter)), default=",")


def _is_title(row: list[str], last: list[str]) -> bool:
    # A row of the right width that is mostly numbers is data with a typing mistake, or has a label.
    count = count_numbers(row)
    has_words = count < len(row) - row.count("")
    if count == len(row) - 1 > 1 and role(row[0]) in ("x", "y"):
        return False  # coordinates, which stay even above a column that has no values
    return has_words and (len(row) != len(last) or 2 * count < len(last) - last.count(""))
