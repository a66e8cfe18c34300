"""GeoDa's GWT files, with a pair and its weight on each line, and the `num` and `adj` vectors of GeoBUGS."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed, warn
from ..limits import require_within
from ..tables.layout import NUMBER_LIKE
from .edge_lists import from_positions
from .gal_inla import declared_areas, numbered_lines

_VECTOR = r"(?<![\w.]){}[\"`]?\s*(?:=|<-)\s*(?:c\s*\(([^()]*)\)|([0-9][\w.:+]*))"


def _is_pair(words: list[str]) -> bool:
    return len(words) == 3 and bool(NUMBER_LIKE.fullmatch(words[2][:100]))


def is_gwt(text: str) -> bool:
    """Return whether a count of areas is followed by pairs with weights. In GAL, half of the lines have two words."""
    (_, first), *lines = numbered_lines(text[:100_000]) or [(0, [""])]
    pairs = [words for _, words in lines if _is_pair(words)]
    if not pairs or declared_areas(first) is None or len(pairs) <= len(lines) / 2:
        return False
    if len(first) > 1:
        return True
    # An INLA graph has the same first line. It gives each area once, and a line of three words reads "id 1 id".
    weighs_alike = len({words[2] for words in pairs}) == 1
    fractions = not all(words[2].isdecimal() for words in pairs)
    mutual = {(area, other) for area, other, _ in pairs} == {(other, area) for area, other, _ in pairs}
    return fractions or (len(pairs) == len(lines) and (weighs_alike or mutual) and any(w[1] != "1" for w in pairs))


def read_gwt(text: str, name: str) -> pd.DataFrame:
    """Return a GWT file as an edge list. Islands have no line, so they are recovered only if ids run from 0 or 1."""
    (_, first), *lines = numbered_lines(text)
    size = declared_areas(first) or 0
    require_within("areas", size, name)
    for line, words in lines:
        if not _is_pair(words):
            raise InputError(f"Line {line} of {name} should give two areas and a weight, but has {listed(words)}.")
    edges = pd.DataFrame([words for _, words in lines], columns=["area", "neighbor", "weight"])
    edges["weight"] = pd.to_numeric(edges["weight"].str.replace(",", "."), errors="coerce")
    seen = {*edges["area"], *edges["neighbor"]}
    if len(seen) > size:
        raise InputError(f"{name} declares {counted(size, 'area')} but names {len(seen):,}. Correct its first line.")
    if len(seen) < size:
        numbers = list(map(str, range(size) if "0" in seen else range(1, size + 1)))
        lacking = f"{name} declares {counted(size, 'area')} but has pairs for only {len(seen):,}"
        if not seen <= set(numbers):
            warn(f"{lacking}. If the rest are islands, add them with areas=. Otherwise the file was cut short.")
            return edges
        islands = [number for number in numbers if number not in seen]
        warn(f"{lacking}. The rest are taken as islands: {listed(islands)}.")
        edges = pd.concat([edges, pd.DataFrame({"area": islands, "neighbor": islands, "weight": 0})], ignore_index=True)
    return edges


def is_bugs(text: str) -> bool:
    """Return whether a file sets `adj` as R or BUGS would."""
    return bool(re.search(r"(?<![\w.])adj[\"`]?\s*(?:=|<-)\s*c\s*\(", text))


def read_bugs(text: str, name: str) -> pd.DataFrame:
    """Return the areas, numbered from 1, as an edge list. `num` says how many entries of `adj` belong to each."""
    text = re.sub(r"#.*", "", text)
    counts, others = (_vector(text, vector, name) for vector in ("num", "adj"))
    require_within("areas", len(counts), name)
    if len(others) > counts.sum() and (others > 0).sum() == counts.sum():
        others = others[others > 0]  # some programs write 0 for an island
    if len(others) != counts.sum():
        raise InputError(
            f"In {name}, num adds up to {counts.sum():,} neighbors but adj lists {len(others):,}. Correct one of them."
        )
    if len(unknown := others[(others < 1) | (others > len(counts))]):
        raise InputError(f"In {name}, adj lists {listed(unknown)}, but num has only the areas 1 to {len(counts):,}.")
    return from_positions(pd.RangeIndex(1, len(counts) + 1), np.repeat(np.arange(len(counts)), counts), others - 1)


def _vector(text: str, vector: str, name: str) -> np.ndarray:
    """Read whole numbers as R writes them: 3, 3L, 3.00000E+00 or 3:5."""
    found = re.search(_VECTOR.format(vector), text)
    if found is None:
        raise InputError(f"{name} looks like GeoBUGS data, but has no complete {vector} = c(...). Export it again.")
    runs = []
    for word in (found[1] or found[2] or "").replace(",", " ").split():
        try:
            ends = [float(end.removesuffix("L")) for end in word.split(":", 1)]
        except ValueError:
            ends = [-1]
        if not all(0 <= end < len(text) and end.is_integer() for end in ends):
            raise InputError(f"In {name}, {vector} holds {word[:40]!r}, which is no area and no count of neighbors.")
        step = 1 if ends[-1] >= ends[0] else -1
        runs.append(range(int(ends[0]), int(ends[-1]) + step, step))
    require_within("rows", sum(map(len, runs)), name)
    return np.array([number for run in runs for number in run], int)
