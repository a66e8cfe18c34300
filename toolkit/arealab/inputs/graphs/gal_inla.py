"""GAL and INLA graph files. Both give a count of areas, and then each area's id, count and neighbors.

GAL puts the neighbors on a line of their own and allows any id. INLA numbers the areas, from 0 or 1.
"""

import re
from typing import NamedTuple

import pandas as pd

from ...errors import InputError, counted, listed
from ..limits import require_within
from ..tables.layout import NUMBER_LIKE

_COUNT = re.compile(r"[0-9]{1,18}")
Lines = list[tuple[int, list[str]]]


class Entry(NamedTuple):
    """One area's record: its line, its id, its declared number of neighbors, and the neighbors listed."""

    line: int
    area: str
    declared: int
    neighbors: list[str]


def numbered_lines(text: str) -> Lines:
    """Return the words of each line that has any, with the line's number."""
    return [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def declared_areas(words: list[str]) -> int | None:
    """Return the number of areas from a first line: `n`, or GeoDa's `0 n layer id_column` (some write 1 for 0)."""
    if len(words) == 1 and _COUNT.fullmatch(words[0]):
        return int(words[0])
    named = not all(NUMBER_LIKE.fullmatch(word[:100]) for word in words[2:])
    flagged = (words[0] == "0" and (named or len(words) == 2)) or (words[0] == "1" and named and len(words) > 3)
    return int(words[1]) if flagged and _COUNT.fullmatch(words[1]) else None


def is_neighbor_list(text: str) -> bool:
    """Return whether a file begins like a GAL or INLA file."""
    lines = [line.split() for line in text[:100_000].split("\n") if line.strip()]
    if len(lines) > 1 and len(lines[0]) == 2 and all(len(words) == 2 for words in lines):
        return False  # an edge list whose first area is 0
    return bool(lines) and declared_areas(lines[0]) is not None


def read(text: str, name: str) -> pd.DataFrame:
    """Return the file as an edge list, in which every area is also paired with itself."""
    (_, first), *lines = numbered_lines(text)
    size = declared_areas(first) or 0
    require_within("areas", size, name)
    numbered = len(first) == 1 and _is_inla(lines, size)
    entries = _inla_entries(lines, name) if numbered else _gal_entries(lines, name)
    if len(first) == 1 and any(entry.declared != len(entry.neighbors) for entry in entries):
        # INLA itself ignores line ends, so some programs wrap long lines.
        unwrapped = _unwrapped(lines)
        if len(unwrapped) == size and _is_consecutive({entry.area for entry in unwrapped}, size):
            entries, numbered = unwrapped, True
    _check(entries, size, numbered, name)
    pairs = [(entry.area, other) for entry in entries for other in (entry.area, *entry.neighbors)]
    edges = pd.DataFrame(pairs, columns=["area", "neighbor"])
    return edges.astype(int).sort_values("area", kind="stable") if numbered else edges


def _is_inla(lines: Lines, size: int) -> bool:
    whole = [words for _, words in lines if len(words) > 2 and words[1] == str(len(words) - 2)]
    opening = [words for _, words in lines if len(words) == 2 and words[1] != "0"]
    digits = all(_COUNT.fullmatch(words[0]) for _, words in lines[:1])
    return digits and (len(whole) > len(opening) or (len(lines) == size and not opening))


def _entry(line: int, words: list[str], neighbors: list[str], name: str) -> Entry:
    if len(words) != 2 or not _COUNT.fullmatch(words[1]):
        raise InputError(
            f"Line {line} of {name} should give an area and its number of neighbors, but has {listed(words)}."
        )
    return Entry(line, words[0], int(words[1]), neighbors)


def _inla_entries(lines: Lines, name: str) -> list[Entry]:
    return [
        _entry(line, words[:2], words[2:], name) if words[1:] else Entry(line, words[0], -1, [])
        for line, words in lines
    ]


def _gal_entries(lines: Lines, name: str) -> list[Entry]:
    entries, remaining = [], iter(lines)
    for line, words in remaining:
        entry = _entry(line, words, [], name)
        entries.append(entry._replace(neighbors=next(remaining, (0, []))[1]) if entry.declared else entry)
    return entries


def _unwrapped(lines: Lines) -> list[Entry]:
    """Read INLA entries that may wrap over several lines. Return an empty list if the file does not fit that."""
    entries: list[Entry] = []
    for line, words in lines:
        if entries and len(entries[-1].neighbors) < entries[-1].declared:
            entries[-1].neighbors.extend(words)
        elif len(words) > 1 and _COUNT.fullmatch(words[1]):
            entries.append(Entry(line, words[0], int(words[1]), words[2:]))
        else:
            return []
    return entries if all(entry.declared == len(entry.neighbors) for entry in entries) else []


def _is_consecutive(areas: set[str], size: int) -> bool:
    return any(areas == set(map(str, range(first, first + size))) for first in (0, 1))


def _check(entries: list[Entry], size: int, numbered: bool, name: str) -> None:
    for entry in entries:
        if entry.declared < 0:
            raise InputError(f"Line {entry.line} of {name} gives area {entry.area} but not its number of neighbors.")
        if entry.declared != len(entry.neighbors):
            absent = [
                other.area for other in entries if entry.area in other.neighbors and other.area not in entry.neighbors
            ]
            hint = f" It does not list {', '.join(absent[:5])}, which lists it." if absent else ""
            raise InputError(
                f"In {name}, area {entry.area} (line {entry.line}) declares {counted(entry.declared, 'neighbor')} but "
                f"lists {len(entry.neighbors)}.{hint} Correct the list or the count."
            )
    areas = pd.Index([entry.area for entry in entries], dtype=object)
    if areas.has_duplicates:
        raise InputError(f"{name} has more than one entry for the areas {listed(areas[areas.duplicated()].unique())}.")
    if len(areas) != size or size == 0:
        raise InputError(f"{name} declares {counted(size, 'area')} but has {len(areas):,}. It may have been cut short.")
    known = set(areas)
    if numbered and not _is_consecutive(known, size):
        raise InputError(
            f"{name} looks like an INLA graph, but its areas are not numbered 1 to {size} or 0 to {size - 1}."
        )
    for entry in entries:
        if unknown := [other for other in entry.neighbors if other not in known]:
            raise InputError(
                f"In {name}, area {entry.area} (line {entry.line}) lists {listed(unknown)}, with no entry."
            )
