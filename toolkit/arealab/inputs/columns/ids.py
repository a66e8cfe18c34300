"""Normalizing ids and joining by them. Every join of areas in arealab is done here, and never by position."""

import numbers
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, counted, listed
from .dtypes import plain

_WHOLE = re.compile(r"0*([0-9]+)(?:\.0*)?")


def spelling(value: Any) -> str:
    """Write an id as text: 6037.0 is '6037', and '06037' stays as it is.

    Accents are normalized (Unicode NFC), since macOS and some exports store "é" as two characters.
    """
    real = not isinstance(value, str) and isinstance(value, numbers.Real)  # the first test is far quicker
    if real and not isinstance(value, numbers.Integral) and float(value).is_integer():
        return str(int(float(value)))
    return unicodedata.normalize("NFC", str(value).strip())


def loose_spelling(text: str) -> str:
    """Drop leading zeros and '.0', which spreadsheets change: '06037' and '6037.0' both give '6037'."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def canonical_order(ids: pd.Index) -> np.ndarray:
    """Return an order of the ids that depends on neither their given order nor their type."""
    spelt = [*map(spelling, ids.tolist())]
    keys = [(not text.isdigit(), len(text) * text.isdigit(), text) for text in map(loose_spelling, spelt)]
    return np.array(sorted(range(len(ids)), key=lambda place: (keys[place], spelt[place])), dtype=int)


def distinct(values: Any, what: str) -> tuple[np.ndarray, pd.Index]:
    """Factorize ids: return each row's integer code and the distinct ids. An empty id is an error."""
    values = plain(values if isinstance(values, pd.Series) else pd.Series(list(values)))
    codes, found = pd.factorize(values)
    ids = pd.Index(np.asarray(found), tupleize_cols=False).infer_objects()
    spelt = pd.Index([spelling(value) for value in ids])
    empty = np.append(spelt == "", True)[codes]  # a missing value has the code -1
    if empty.any():
        raise InputError(f"{what} has no id in rows {listed(values.index[empty])}. Fill them in, or drop those rows.")
    return pd.factorize(spelt)[0][codes], ids[~spelt.duplicated()]


class Match(NamedTuple):
    """Each id's position among the known ids (-1 if absent), and a warning to give if leading zeros were ignored."""

    positions: np.ndarray
    note: str | None


def match(ids: pd.Index, known: pd.Index) -> Match:
    """Find `ids` among `known`, ignoring leading zeros where there is no exact match. Neither may have repeats."""
    ours, theirs = (pd.Index([spelling(value) for value in side], dtype=object) for side in (ids, known))
    if theirs.has_duplicates:
        raise InputError(f"The ids {listed(theirs[theirs.duplicated()].unique())} stand twice. Give each area one id.")
    positions = theirs.get_indexer(ours)
    if (positions >= 0).all():
        return Match(positions, None)
    ours, theirs = ours.map(loose_spelling), theirs.map(loose_spelling)
    # A loose match counts only if neither side has two ids that it could mean.
    single = np.flatnonzero(~theirs.duplicated(keep=False))
    loose = np.append(single, -1)[theirs[single].get_indexer(ours)]
    inexact = np.flatnonzero((positions < 0) & (loose >= 0) & ~ours.duplicated(keep=False))
    if not len(inexact):
        return Match(positions, None)
    positions[inexact] = loose[inexact]
    example = f"{listed(ids[inexact[:1]])} with {listed(known[loose[inexact[:1]]])}"
    return Match(positions, f"Matched {counted(len(inexact), 'id')} by ignoring leading zeros, such as {example}.")


def join(values: pd.Series, known: pd.Index, other: str = "the graph") -> Match:
    """Return each row's position among the `known` ids, or raise an error that lists both sides' unmatched ids."""
    codes, ids = distinct(values, f"Column {values.name!r}")
    positions, note = match(ids, known)
    if (positions < 0).any():
        unmatched, unused = ids[positions < 0], known.delete(positions[positions >= 0])
        raise InputError(
            f"Column {values.name!r} has {counted(len(unmatched), 'id')} that {other} lacks: {listed(unmatched)}. "
            + (f"Ids in {other} but not in the data: {listed(unused)}. " if len(unused) else "")
            + "If ids have changed, use al.prepare.recode. Or drop them, or keep them as islands with "
            f"al.neighbors(..., areas=data[{values.name!r}])."
        )
    return Match(positions[codes], note)
