"""The rows of a CSV file, many times as fast as pandas writes them.

orjson finds the shortest digits that give a float back, which is most of the work. Its digits are
Python's, but it spells 1e-05 as 0.00001, and 1e-07 as 1e-7.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import orjson
import pandas as pd

from probitflow.common.arrays import Array

_ROWS_AT_ONCE = 2048  # their text stays in the processor's cache


def can_write(columns: Sequence[Array]) -> bool:
    """A lone column is left to pandas too, since its empty cells need quotes."""
    return len(columns) > 1 and all(
        each.dtype in (np.float64, np.int64) or pd.api.types.infer_dtype(each, False) == "string"
        for each in columns
    )


def csv_rows(columns: Sequence[Array], separator: str) -> Iterator[bytes]:
    """In pieces of many rows, as UTF-8."""
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        pieces: list[list[str]] = []
        some = (each[start : start + _ROWS_AT_ONCE] for each in columns)
        for kind, neighbours in groupby(some, key=lambda each: each.dtype.kind):
            if kind in "if":
                pieces.append(_numbers(np.column_stack(list(neighbours)), separator))
            else:
                pieces += [_texts(each, separator) for each in neighbours]
        yield _side_by_side(pieces, separator).encode()


def _side_by_side(pieces: Sequence[list[str]], separator: str) -> str:
    """Each piece has a part of every row. One join of them all is faster than one for each row."""
    row = ["", separator] * (len(pieces) - 1) + ["", "\n"]
    parts = row * len(pieces[0])
    for at, piece in enumerate(pieces):
        parts[2 * at :: len(row)] = piece
    return "".join(parts)


def _numbers(rows: Array, separator: str) -> list[str]:
    text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    nulls = rows[~np.isfinite(rows)]  # JSON has one word for them all
    if len(nulls):
        words = np.select([nulls > 0, nulls < 0], ["inf", "-inf"], default="")
        text = text.replace("null", "%s") % tuple(words.tolist())
    return text[2:-2].replace(",", separator).split(f"]{separator}[")


def _texts(cells: Array, separator: str) -> list[str]:
    def needs_quotes(text: str) -> bool:
        return separator in text or '"' in text or "\n" in text or "\r" in text

    texts: list[str] = cells.tolist()
    if not needs_quotes("".join(texts)):
        return texts
    return ['"' + each.replace('"', '""') + '"' if needs_quotes(each) else each for each in texts]
