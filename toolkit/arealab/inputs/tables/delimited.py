"""Splitting delimited text, such as CSV, into cells.

Arrow quickly reads a regular file, in which every line is one complete row. Other files go to the slower `csv` module,
which can report the line at fault.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import InputError, counted, warn
from ..limits import require_within
from .headers import Header, read_header
from .layout import (
    NUMBER_LIKE,
    SAMPLE_ROWS,
    Cells,
    as_notes,
    filled,
    find_header,
    is_note,
    is_total,
    is_value,
    numeric_columns,
)

SEPARATORS = "\t;|,"  # on a tie the first wins, since a comma is the likeliest to be part of a value
_FOOTER_BYTES = 100_000
SPACES = " \t\n\xa0\u202f\u2009\u3000\u200b\ufeff"


def _records(content: bytes, separator: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line that it starts on."""
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="replace", newline="\n")
    reader = csv.reader((line.strip(" \n") + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {line} cannot be read ({error}). Look there for a quote that is never closed."
        ) from error


def _first_rows(content: bytes, separator: str, more: int = 0) -> list[tuple[int, list[str]]]:
    return list(itertools.islice(_records(content, separator), SAMPLE_ROWS + more))


def find_separator(content: bytes) -> str:
    """Try each separator on the opening lines, and take the one that gives the most regular, cleanest cells.

    `csv.Sniffer` is misled by titles and by decimal commas.
    """

    def score(separator: str) -> float:
        try:
            rows = [row for _, row in _first_rows(content, separator) if len(row) > 1 and filled(row)]
        except InputError:
            return 0
        if not rows:
            return 0
        width = int(np.bincount([len(row) for row in rows]).argmax())
        cells = [cell.strip()[:100] for row in rows if len(row) == width for cell in row[:50]]
        clean = sum(
            (bool(NUMBER_LIKE.fullmatch(cell)) and cell.count(",") < 3) or not re.search(r'[\t;|"]|,\S', cell)
            for cell in cells
        )
        return (clean + 0.1 * len(cells)) / min(width, 50)

    best = max(SEPARATORS, key=score)
    lines = [line for line in content[:100_000].decode(errors="replace").split("\n")[:SAMPLE_ROWS] if line.strip()]
    if 2 * sum(best in line for line in lines) < len(lines):
        widths = [len(row) for _, row in _first_rows(content, " ") if row]
        if widths and np.mean(np.array(widths) == widths[-1]) > 0.8 and widths[-1] > 1 and len(widths) > 1:
            return " "
    return best if score(best) else ","


def split(content: bytes, separator: str | None = None, header: int | None = None, ragged: bool = False) -> Cells:
    """Split UTF-8 text into cells.

    Parameters
    ----------
    content, separator
        The text, and its separator if known.
    header : int, optional
        The header's line, from 1; 0 for none; -1 for none, but skipping any titles. By default it is found.
    ragged : bool
        Whether a row may leave off its last cells.
    """
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    require_within("rows", lines - 1, "The file")
    if declared := re.match(rb'"?sep=([\t -~])"?[\t;,]*\n', content):  # Excel's hint
        separator, content = separator or declared[1].decode(), content[declared.end() - 1 :]
    separator = separator or find_separator(content)
    opening = _first_rows(content, separator, max(header or 0, 0))
    found = _header(opening, header)
    names = found.names
    if header is not None and header <= 0:
        line, names, below = opening[found.first][0], [""] * len(names), opening[found.first :]
    else:
        below = opening[found.last + 1 :]
        line = below[0][0] if below else lines + 1
    require_within("columns", len(names), "The file")
    require_within("values", len(names) * (lines - line + 1), "The file")

    start = 0
    for _ in range(line - 1):
        start = content.find(b"\n", start) + 1 or len(content)
    columns = _read_regular(content, start, separator, len(names), lines - line + 1)
    numbers = np.arange(line, lines + 1, dtype=np.int32)
    if columns is None:
        widths = _widths(names, [row for _, row in below], ragged)
        columns, numbers = _read_with_footer(content, start, separator, widths, line)
    if not content.isascii() or any(space in content for space in (b" ", b"\t", b'"')):
        columns = [pc.utf8_trim(columns.pop(0), SPACES) for _ in names]
    titles = as_notes([separator.join(row).strip(separator + SPACES)] for _, row in opening[: found.first])
    names = [name.strip(SPACES) for name in names]
    return Cells(names, columns, numbers, separator, {}, opening[found.first][0], titles, labels=found.labels)


def _header(opening: list[tuple[int, list[str]]], header: int | None) -> Header:
    rows = [row for _, row in opening]
    if header is None:
        require_within("columns", max(map(len, rows), default=0), "The file")
        return read_header(rows, [line for line, _ in opening])
    if header < 0:
        place = find_header(rows)
    else:
        place = next((at for at, (line, row) in enumerate(opening) if line >= header and filled(row)), -1)
        if place < 0:
            raise InputError(f"The file has nothing on or after line {header}, which header= names.")
    return Header(place, place, rows[place], {})


class _Widths(NamedTuple):
    """Numbers of cells: in the header, in most rows, and the fewest that a row may have."""

    header: int
    usual: int
    least: int
    named: int  # the cells up to the last named column; a shorter row gives a warning


def _widths(names: list[str], rows: list[list[str]], ragged: bool) -> _Widths:
    """Decide how short a row may be. It may omit its last cells if all rows do, or if those are not numeric.

    A row that lacks a numeric cell was probably truncated.
    """
    width = len(names)
    if ragged:
        return _Widths(width, width, 1, 0)
    named = max((at + 1 for at, name in enumerate(names) if name.strip()), default=width)
    sizes = [len(row) for row in rows if any(map(is_value, row[1:]))] or [len(row) for row in rows if len(row) > 1]
    usual = min(int(np.bincount(sizes).argmax()), width) if sizes else width
    measures = numeric_columns(rows)
    if measures and measures[-1] >= usual:
        usual = width
    return _Widths(width, usual, min(max(measures[-1] + 1, 2) if measures else usual, named), named)


def _read_with_footer(
    content: bytes, start: int, separator: str, widths: _Widths, line: int
) -> tuple[list[pa.Array], np.ndarray]:
    """Read irregular text. If only the end is irregular, as with footnotes, Arrow still reads the rest."""
    cut = content.rfind(b"\n", start, max(len(content) - _FOOTER_BYTES, 0)) + 1
    rows = content.count(b"\n", start, cut)
    head = _read_regular(content[:cut], start, separator, widths.header, rows) if rows else None
    if head is None:
        return _read_irregular(content[start:], separator, widths, line)
    tail, numbers = _read_irregular(content[cut:], separator, widths, line + rows)
    columns = [pa.chunked_array(a.chunks + b.chunks, pa.string()) for a, b in zip(head, tail, strict=True)]
    return columns, np.r_[np.arange(line, line + rows, dtype=np.int32), numbers]


def _read_regular(content: bytes, start: int, separator: str, width: int, rows: int) -> list[pa.Array] | None:
    """Read text in which every line is one whole row, or return None."""
    if separator == " " or (content.find(b'"', start) >= 0 and content.count(b'"', start) % 2):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content)[start:],
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow would keep the quotes of a cell that has a space before them.
    padded = b' "' in content and any(pc.any(pc.starts_with(column, " ")).as_py() for column in table.columns)
    return table.columns if table.num_rows == rows and not padded else None


def _read_irregular(
    content: bytes, separator: str, widths: _Widths, first_line: int
) -> tuple[list[pa.Array], np.ndarray]:
    chunks: list[list[pa.Array]] = [[] for _ in range(widths.header)]
    lines: list[int] = []
    rows = _checked_rows(_records(content, separator, first_line), separator, widths, lines)
    while batch := list(itertools.islice(rows, 50_000)):
        for chunk, column in zip(chunks, zip(*batch, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.array(lines, dtype=np.int32)


def _checked_rows(
    records: Iterator[tuple[int, list[str]]], separator: str, widths: _Widths, lines: list[int]
) -> Iterator[list[str]]:
    """Yield each row padded to the header's width, and append its line number to `lines`."""
    width, in_notes, short, previous = widths.header, False, [], [""]
    for line, row in records:
        whole = "".join(row)
        if not whole.strip():
            continue
        if "\n" in whole and any("\n" in cell and cell.count(separator) >= width - 1 > 0 for cell in row):
            raise InputError(f"A quote that opens on line {line} runs on over other rows. Close it, or remove it.")
        if len(row) != width or in_notes:
            if len(row) in (width, widths.usual):
                in_notes = in_notes and not any(map(is_value, row[1:]))
            elif not in_notes and width > 1 and not (len(row) > width and not filled(row[width:]) and filled(row) > 1):
                after_gap = bool(lines) and line > lines[-1] + 1
                words = row[0] if any(map(is_value, row[1:])) else separator.join(row)
                in_notes = is_note(words.strip(), after_gap) or (len(row) == 1 and is_total(previous))
            if in_notes and len(row) != width:
                row = [separator.join(row)]
            elif filled(row[width:]) or len(row) < widths.least:
                fix = f"Put quotes around any value that holds {separator!r}, or set separator= or header=."
                if len(row) == 1:
                    fix = "If it starts another table, give that a file of its own. Otherwise complete or delete it."
                raise InputError(
                    f"Line {line} has {len(row)} cells, but the table has {width} columns: "
                    f"{separator.join(row)[:80]!r}. {fix}"
                )
            elif len(row) < widths.named:
                short.append(line)
            row = (row + [""] * width)[:width]
        lines.append(line)
        yield (previous := row)
    if short:
        warn(
            f"The header has more cells than {counted(len(short), 'row')}, from line {short[0]}. Their last cells "
            "were taken to be empty. Check that the columns hold what their names say."
        )
