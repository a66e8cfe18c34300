"""Finding the column names, in a header that may span several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import listed, warn
from .layout import NUMBER_LIKE, filled, find_header, is_value, numeric_columns

Rows = Sequence[Sequence[str]]
_MAX_ROWS = 4  # how far a header may extend above, and below, its fullest row
_LETTER = re.compile("[A-Za-z]")  # a mark, or the name of a column
_YEAR = re.compile(r"(?:19|20)\d\d")


class Header(NamedTuple):
    """A header's first and last row (from 0), its column names, and any labels or units below the names."""

    first: int
    last: int
    names: list[str]
    labels: dict[str, str]


def read_header(opening: Rows, lines: Sequence[int]) -> Header:
    """Find the header among a file's first rows. `lines` has the line number of each row.

    Rows are joined only if one row does not give each numeric column a unique name. For example, "Males" above "Deaths"
    and "Population" gives "Males Deaths" and "Males Population". Other rows of words become labels.
    """
    place = find_header(opening)
    width = max(map(len, opening[place : place + _MAX_ROWS + 1]))
    rows = [[*(cell.strip() for cell in row[:width]), *[""] * (width - len(row))] for row in opening]
    plain = Header(place, place, list(opening[place]), {})
    measures = numeric_columns(rows[place + 1 :]) or numeric_columns(rows[place:])
    if not measures:
        return plain

    # If every row of the header has blanks, `find_header` returned the first row of data. Then look above it.
    over_numbers = [rows[place][at] for at in measures if rows[place][at]]
    moved_up = all(map(is_value, over_numbers)) and not all(map(_LETTER.fullmatch, over_numbers))
    moved_up = moved_up and not _is_heading(rows[place], measures)
    if moved_up:
        place = next((at for at in (place - 1, place - 2) if at >= 0 and filled(rows[at])), -1)
        if place < 0 or not _is_heading(rows[place], measures):
            return plain
    incomplete = _count_bad_names(rows[place], measures) > 0
    first = last = place
    while last - place < _MAX_ROWS and _continues_header(rows[last + 1 :], measures, incomplete):
        last += 1
    while (moved_up or incomplete) and first > max(place - _MAX_ROWS, 0) and _is_heading(rows[first - 1], measures):
        first -= 1

    wanted = range(width) if moved_up else measures
    spans = [(top, end) for top in range(first, place + 1) for end in range(place, last + 1)]
    bad_names = {(top, end): _count_bad_names(_join(rows[top : end + 1], measures), wanted) for top, end in spans}
    first, end = min(spans, key=lambda span: (bad_names[span], span[1] - span[0]))
    names = _join(rows[first : end + 1], measures)
    if moved_up and not all(names[at] for at in measures[len(measures) // 2 :]):
        return plain
    if end > first:
        warn(
            f"Joined lines {lines[first]} to {lines[end]} into column names, such as "
            f"{listed([names[at] for at in measures[-2:]])}. To use one line, pass header=."
        )
    elif len(opening[place]) < width and not any(names[len(opening[place]) :]):
        names = names[: len(opening[place])]
    labels = _join(rows[end + 1 : last + 1], []) if last > end else []
    if labels:
        warn(
            f"Dropped line {listed(lines[end + 1 : last + 1])}, which looks like units or labels: "
            f"{listed(filter(None, labels), 3)}. If it is data, pass header={lines[place]}."
        )
    described = {name: label for name, label in zip(names, labels, strict=False) if name and label}
    return Header(first, last, names, described)


def _count_bad_names(names: Sequence[str], wanted: Sequence[int]) -> int:
    """Count the repeated names, and the `wanted` columns with no name. The first column needs none."""
    given = [name for name in names if name]
    return len(given) - len(set(given)) + sum(not names[at] for at in wanted if at)


def _is_heading(row: Sequence[str], measures: Sequence[int]) -> bool:
    """Return whether a row has only words or years in the numeric columns."""
    cells = [row[at] for at in measures if row[at]]
    values = [cell for cell in cells if is_value(cell) and not re.match(r"(?i)[nf]$|<|under|less", cell)]
    years = all(map(_YEAR.fullmatch, values))
    return years and any(row[at] for at in measures if at) and (bool(values) or not all(map(is_value, cells)))


def _continues_header(rows: Rows, measures: Sequence[int], incomplete: bool) -> bool:
    """Return whether the first of these rows is another header row, and not a row of data that has words."""
    if len(rows) < 2 or not _is_heading(row := rows[0], measures):
        return False
    cells = [row[at] for at in measures if row[at]]
    if any(map(NUMBER_LIKE.fullmatch, cells)):
        return incomplete and sum(map(bool, map(_YEAR.fullmatch, cells))) > 1
    below = [other for other in rows[1:] if any(NUMBER_LIKE.fullmatch(other[at]) for at in measures)]
    if not below:
        return False
    if not row[0] and below[0][0]:
        return True

    def shape(cell: str) -> str:
        return re.sub(r"\d", "0", cell)

    others = [at for at, cell in enumerate(row) if cell and at not in measures]
    if len(cells) < 0.8 * len(measures) or not all(re.search(r"[^\W\d]{2}|^[^\W\d]|%", cell) for cell in cells):
        return False
    # A cell with no digits above ids with digits is a heading. Otherwise, a cell like those below it is data.
    if any(all(re.search(r"\d", other[at]) for other in below) and not re.search(r"\d", row[at]) for at in others):
        return True
    alike = any(shape(row[at]) == shape(other[at]) for at in others for other in below)
    return len(set(cells)) > 2 or (not alike and (len(set(cells)) > 1 or incomplete))


def _join(rows: Rows, measures: Sequence[int]) -> list[str]:
    """Join the header rows into one name a column. A heading that spans columns is repeated to its right."""
    parts = [[cell] if cell else [] for cell in rows[-1]]
    for level in range(len(rows) - 2, -1, -1):
        row, carried = rows[level], ""
        start = next((at for at in measures if row[at]), 0)
        repeats = Counter(map(tuple, parts))
        # A heading that is centered over its columns does not show where they begin.
        if any(at < start and parts[at] and repeats[tuple(parts[at])] > 1 for at in measures):
            continue
        for at, cell in enumerate(row):
            if cell or any(above[at] for above in rows[:level]):
                carried = cell if at >= start else ""
            heading = cell or (carried if parts[at] else "")
            labels_rows = bool(measures) and (at == 0 or at < measures[0]) and bool(parts[at])
            if heading and heading not in parts[at] and not labels_rows:
                parts[at].insert(0, heading)
    return [" ".join(part) for part in parts]
