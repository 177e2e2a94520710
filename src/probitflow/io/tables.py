"""The one reader of tables: finds the header, and hands over cells with their row numbers."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from probitflow.io.numbers import plain_numbers
from probitflow.io.spreadsheet_text import unguarded
from probitflow.io.text import read_text
from probitflow.model.arrays import Array
from probitflow.model.columns import Schema
from probitflow.model.errors import InputError, listed
from probitflow.model.sections import FileSection
from probitflow.model.table import Table

Row = tuple[int, Sequence[str]]

_DELIMITERS = ",;\t| "
_HEADER_SEARCH_ROWS = 30
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def read_table(path: Path, schema: Schema, options: FileSection) -> Table:
    text, notes = read_text(path, options.encoding)
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Add a header and rows.")
    delimiter, header_row = _find_header(text, schema)
    rows = (row for row in _rows(text, delimiter, path.name) if row[0] >= header_row)
    _, header = next(rows)
    found, column_notes = schema.match([name.strip() for name in header], path.name)
    cells, row_numbers = _columns(rows, header, found, path.name)
    first = cells[min(found, key=found.__getitem__)]
    if len(first) and _TOTAL.fullmatch(first[-1]) and first[-1] not in first[:-1]:
        notes += (f"{path.name}, row {row_numbers[-1]}: ignored the row of totals.",)
        cells, row_numbers = {name: each[:-1] for name, each in cells.items()}, row_numbers[:-1]
    numeric = {name: values for name, values in cells.items() if name in schema.numeric}
    ids = {name: unguarded(values) for name, values in cells.items() if name not in numeric}
    numeric = plain_numbers(numeric, row_numbers, path.name, options.decimal, delimiter in ", ")
    return Table(path.name, ids | numeric, row_numbers, notes + column_notes)


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """Each row that is not empty, with the line that it starts on."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Check its quotation marks.") from None


def _find_header(text: str, schema: Schema) -> tuple[str, int]:
    """The delimiter and line that show the most known column names, or else the most cells."""
    lines = list(islice(io.StringIO(text), 1000))
    filled = [(at, line[:20_000]) for at, line in enumerate(lines, 1) if re.search(r"\w", line)]
    best, choice = (-1, 0), (",", 1)
    for delimiter in _DELIMITERS:
        for at, line in filled[:_HEADER_SEARCH_ROWS]:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            known = schema.recognised(cells)
            if delimiter == " " and known < 2:
                continue
            score = (known, len(cells) if delimiter != " " else 0)
            if score > best:
                best, choice = score, (delimiter, at)
    return choice


def _columns(
    rows: Iterator[Row], header: Sequence[str], found: dict[str, int], source: str
) -> tuple[dict[str, Array], Array]:
    width = max(at for at, name in enumerate(header) if name.strip()) + 1
    columns: list[tuple[int, list[str]]] = [(at, []) for at in found.values()]
    numbers, too_long = [], []
    shared: dict[str, str] = {}  # most cells repeat, and one copy of each saves memory
    for number, cells in rows:
        if len(cells) > width and "".join(cells[width:]).strip():
            too_long.append(number)
        numbers.append(number)
        for at, column in columns:
            cell = cells[at].strip() if at < len(cells) else ""
            column.append(shared.setdefault(cell, cell))
    if too_long:
        raise InputError(
            f"{source}, row {listed(too_long)}: there are more cells than the header has names. "
            "Put quotation marks round any cell that holds the separator, such as a decimal comma."
        )
    arrays = [np.array(column, dtype=object) for _, column in columns]
    return dict(zip(found, arrays, strict=True)), np.array(numbers, dtype=np.int64)
