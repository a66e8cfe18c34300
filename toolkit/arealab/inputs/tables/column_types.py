"""Deciding what one column of text holds: codes, words, numbers, or counts with some suppressed."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import listed, warn
from . import column_names, number_formats, suppression_marks
from .number_formats import matches

# As a number, such a text would be spelt differently: 101.10 as 101.1, and 1E1 as 10.
_LOST_SPELLING = r"^\d+(?:\.\d+0|(?:\.\d+)?[eE]\d+)$"
_FULL_WIDTH = "^[．，－＋＜]*[０-９][０-９．，－＋]*$"  # numbers as East Asian keyboards type them
# A leading zero, or more digits than a float can hold, marks a code.
_CODE = r"^(?:0\d|\d{16,}$)"


def _index(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return a column's distinct texts and each row's place among them, unless they seldom repeat."""
    cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    if len(cells) == 0 or len(cells[:20_000].unique()) > 10_000:
        return cells.combine_chunks(), np.arange(len(cells), dtype=np.int32)
    encoded = cells.dictionary_encode().combine_chunks()
    return encoded.dictionary, encoded.indices.to_numpy()


def _same_number(texts: pa.Array) -> list[str]:
    """Return two texts that spell one number, such as 101.1 and 101.10, if there are any."""
    texts = texts.filter(matches(texts, r"^\d+(?:\.\d+)?(?:[eE]\d+)?$"))
    values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    order = np.argsort(values)
    ties = np.flatnonzero(values[order[1:]] == values[order[:-1]])
    first, second = texts.take(order[ties]), texts.take(order[ties + 1])
    at = pc.index(pc.not_equal(first, second), True).as_py()
    return [] if at < 0 else sorted([first[at].as_py(), second[at].as_py()])


class TextColumn:
    """One column, worked on through its distinct texts, which are usually far fewer than its rows.

    Parameters
    ----------
    name, cells
        The column.
    stored : ndarray, optional
        The numbers that a workbook stored as numbers.
    missing : collection of str
        More texts that mean "empty".
    hidden : dict
        More texts that hide a count, with its bounds.
    as_text : bool
        Keep it as text, whatever it looks like.
    zero : collection of str
        Texts that mean 0.
    letters : str
        Letters that the file's notes define as flags, which may then follow a number with no space.
    """

    def __init__(
        self,
        name: str,
        cells: pa.Array,
        stored: np.ndarray | None,
        missing: Collection[str],
        hidden: Mapping[str, tuple[int, int]],
        as_text: bool,
        zero: Collection[str] = (),
        letters: str = "",
    ) -> None:
        self.name, self._hidden = name, hidden
        self.texts, self._rows = _index(cells)
        self._stored = np.full(len(self.texts), np.nan)
        if stored is not None:
            self._stored[self._rows[~np.isnan(stored)]] = stored[~np.isnan(stored)]

        # Only texts that are not plain digits can need any of the slower looks.
        self._odd = np.flatnonzero(~matches(self.texts, number_formats.PLAIN))
        self._words = pc.utf8_lower(self.texts.take(self._odd))
        if (wide := self._where(_FULL_WIDTH)).any():
            self.texts = pc.if_else(wide, pc.utf8_normalize(self.texts, "NFKC"), self.texts)
            self._words = pc.utf8_lower(self.texts.take(self._odd))
        self._words = pc.replace_substring(self._words, "\xa0", " ")
        self._empty = self._exactly(["", *missing])
        self._suppressed = (self._where("^suppressed$") | self._exactly(hidden)) & ~self._empty
        self._stored[zeros := self._exactly(zero) & ~self._empty & ~self._suppressed] = 0
        self._absent = self._empty | (self._where(suppression_marks.NO_NUMBER) & ~self._suppressed & ~zeros)
        self._ranges = self._where(suppression_marks.BOUNDS) & ~self._empty & ~self._suppressed & ~zeros
        self._rest = ~(self._absent | self._suppressed | self._ranges) & np.isnan(self._stored)
        self.is_code = as_text or bool(column_names.CODE.search(name)) or (self._where(_CODE) & ~self._empty).any()
        self._marks = np.zeros(len(self.texts), bool)
        self._flag = ""
        # In a column of flags, "c" or "Suppressed" speaks of the count beside it.
        self._remarks = bool(column_names.REMARK.search(name)) and not (
            self._absent.all() or column_names.is_count(name) or matches(self.texts, r"^\W*\d").any()
        )
        if self._rest[self._odd].any() and not self.is_code and not column_names.may_be_id(name):
            self._find_marks(letters)

    def _find_marks(self, letters: str) -> None:
        """Set apart the marks that stand for numbers. Where there are no numbers, most are labels."""
        sure = self._where(suppression_marks.SURE_MARK) | self._where(suppression_marks.DASH)
        likely = self._where(suppression_marks.MARK)
        if not column_names.is_band(self.name) and not column_names.UNIT.search(self.name):
            # Elsewhere a letter among numbers is as likely a label, as in wards 1, 2, C and D.
            measured = column_names.is_measure(self.name) or re.search(r"\d", self.name)
            likely |= self._where(suppression_marks.LETTER_MARK if measured else "^x$")
            flag = suppression_marks.FLAG + (f"|[{letters}]+$" if letters else "")
            self._flag = flag if (self._where(rf"^[-+−]?[\d., ]*\d(?:{flag})") & self._rest).any() else ""
        numbers = (self._rest & ~sure & ~likely).any() or not np.isnan(self._stored).all()
        self._marks = self._rest & (sure | (likely & bool(numbers or column_names.is_count(self.name))))
        self._rest &= ~self._marks

    @cached_property
    def marks(self) -> list[str]:
        """The marks, dashes included, that stand for numbers and that the user has not explained."""
        return self.texts.filter(self._marks).unique().to_pylist()

    @property
    def dashes(self) -> list[str]:
        """The marks that some agencies use for zero, and others for unknown."""
        return [mark for mark in self.marks if re.match(suppression_marks.DASH, mark)]

    @property
    def flags(self) -> list[str]:
        """The flags that follow its numbers, such as "p" for provisional."""
        if not self._flag:
            return []
        found = pc.extract_regex(self.texts.filter(self._rest), rf"(?i)\d(?P<flag>{self._flag})").drop_null()
        return [flag.strip() for flag in found.field("flag").unique().to_pylist()]

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is blank, suppressed or a mark."""
        return bool((self._empty | self._suppressed | self._marks).any())

    @property
    def has_decimals(self) -> bool:
        """Whether any number is written with decimals, even if they are zeros."""
        return bool(matches(self.candidates, r"[.,](?:\d\d?|\d{4,})$").any())

    def holds_counts(self, values: np.ndarray) -> bool:
        """Return whether the name and these numbers could be those of counts of events."""
        known = values[~np.isnan(values)]
        whole = np.all(known == np.floor(known))
        if column_names.is_count(self.name):
            return bool(whole)
        # Programs write whole numbers as 12.0 in a column that has blanks.
        decimals = self.has_decimals and not self._empty.any()
        return bool(whole and len(known) and column_names.may_be_count(self.name) and not decimals)

    def rows_with(self, text: str) -> np.ndarray:
        """Return which rows hold exactly this text."""
        return self._exactly([text])[self._rows]

    def cells_in(self, rows: np.ndarray) -> pa.Array:
        """Return the texts of the rows where `rows` is true."""
        return self.texts.take(self._rows[rows])

    @property
    def names_ids(self) -> bool:
        """Whether the column's name, or a leading zero, says that it tells places or people apart."""
        return bool(self.is_code or column_names.may_be_id(self.name) or column_names.UNIT.search(self.name))

    def keep_spelling_of_ids(self, before: list["TextColumn"]) -> None:
        """Make codes of ids that would change as numbers, given the columns `before`, and say where that is a guess."""
        if self.is_code or not self.may_be_numbers or (column_names.MEASURE.search(self.name) and not self.names_ids):
            return
        typed = self.texts.filter(self._rest)
        if not (lost := matches(typed, _LOST_SPELLING)).any():
            return
        example, twins = typed.filter(lost)[0].as_py(), _same_number(typed)
        if not twins and matches(typed, r"^\d+(?:\.0+)?$").all():
            return
        lettered = bool(matches(typed, r"^\d+[eE]\d+$").any())
        after_ids = any(column.names_ids for column in before)
        place = bool(column_names.PLACE.search(self.name))
        if column_names.ID.search(self.name) or (place and not after_ids):
            self.is_code = True
        elif (twins and column_names.ID_WORD.search(self.name)) or (
            self.names_ids and (lettered or (place and self.name.lower() != "area"))  # a second `area` is a size
        ):
            self.is_code = True
            warn(
                f"Column {self.name!r} was kept as text, since it seems to hold ids, such as "
                f"{listed(twins or [example])}. If they are measurements, convert it with pandas.to_numeric."
            )
        elif twins and (lettered or re.match(r"\d{3}", twins[0]) or self._is_key(before)):
            warn(
                f"In column {self.name!r}, {twins[0]!r} and {twins[1]!r} were read as one number. If they are "
                f"different ids, pass text=[{self.name!r}]."
            )

    def _is_key(self, before: list["TextColumn"]) -> bool:
        """Whether each text has equally many rows, as ids do, and no earlier column of labels has as many texts."""
        sizes = pc.value_counts(self.texts.take(self._rows)).field("counts").to_numpy()
        labels = (column for column in before if column.names_ids or not column.may_be_numbers)
        return bool(np.ptp(sizes) == 0) and all(len(column.texts) < len(sizes) for column in labels)

    def _exactly(self, texts: Collection[str]) -> np.ndarray:
        if not texts:
            return np.zeros(len(self.texts), bool)
        return pc.is_in(self.texts, pa.array(list(texts), pa.string())).to_numpy(zero_copy_only=False)

    def _where(self, pattern: str) -> np.ndarray:
        found = np.zeros(len(self.texts), bool)
        found[self._odd] = matches(self._words, pattern)
        return found

    @cached_property
    def candidates(self) -> pa.Array:
        """The texts that would have to be numbers, without a flag or a percent sign that the name implies."""
        texts = self.texts if self._rest.all() else self.texts.filter(self._rest)
        ending = r"(?i) ?\(unreliable\)$" + ("| ?%$" if re.search("(?i)%|percent", self.name) else "")
        ending += f"|{self._flag}" if self._flag else ""
        return pc.replace_substring_regex(texts, ending, "") if self._where(ending).any() else texts

    @cached_property
    def spelling(self) -> number_formats.Spelling:
        """How the candidates could be read."""
        return number_formats.examine(self.candidates, plain=not self._rest[self._odd].any())

    @property
    def may_be_numbers(self) -> bool:
        """Whether one decimal mark makes numbers of all the candidates."""
        return not (self.is_code or self._remarks) and bool(self.spelling.point.all() or self.spelling.comma.all())

    def numbers(self, decimal: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Return each row's number, and its bounds if any are written, or None if the column is not numbers.

        The bounds have a row for the lower and one for the upper. A bare "Suppressed" gets -1 in both.
        """
        if not self.spelling.under(decimal).all():
            return None
        values = self._stored.copy()
        values[self._rest] = number_formats.to_numbers(self.candidates, decimal, self.spelling.plain)
        values[self._empty | self._suppressed] = np.nan
        known = values[~np.isnan(values)]
        whole = bool(np.all((known == np.floor(known)) & (np.abs(known) < 2**53)))
        is_count = whole and not column_names.RATE.search(self.name)
        if self._ranges.any() and not (is_count and self._ranges_hide_counts(known)):
            return None
        if not is_count or not (self._ranges.any() or self._suppressed.any()):
            integers = whole and len(known) == len(values) and not number_formats.contains(self.candidates, decimal)
            return (values.astype(np.int64) if integers else values)[self._rows], None
        bounds = np.where(self._suppressed, -1, np.full((2, len(values)), np.nan))
        bounds[:, self._ranges] = self._written_bounds.T
        for text, ends in self._hidden.items():
            bounds[:, self._exactly([text]) & self._suppressed] = np.c_[list(ends)]
        return values[self._rows], bounds[:, self._rows]

    @cached_property
    def _written_bounds(self) -> np.ndarray:
        texts = self._words.filter(self._ranges[self._odd]).to_pylist()
        return np.array([suppression_marks.written_bounds(text) for text in texts], dtype=float).reshape(-1, 2)

    def _ranges_hide_counts(self, known: np.ndarray) -> bool:
        """Tell "1-9" for a hidden count from "1-9" for an age band: hidden counts are the low ones, in few ranges."""
        low, high = np.unique(self._written_bounds, axis=0).T
        if column_names.is_band(self.name) or (low > high).any() or high.max() < 1:
            return False
        if len(low) == 1:
            return bool(low[0] <= 1 or known.max(initial=0) > high[0])
        return len(low) == 2 and bool(known.max(initial=0) > high.max())

    def words(self) -> np.ndarray:
        """Return each row's text, with NaN where it is empty, or booleans if that is what the texts are."""
        if not self.is_code and len(self.texts) and self._where("^(?:true|false)$").all():
            return self._where("^true$")[self._rows]
        # Undo what keeps a spreadsheet from reading a code as a number, or a name as a formula.
        texts = pc.replace_substring_regex(self.texts, r"""(?s)^="([^"]*)"$|^'('*\s*[-+=@].*)$""", r"\1\2")
        values = texts.to_numpy(zero_copy_only=False)
        # R writes NA for nothing, but among two-letter codes it is Namibia or Naples.
        marks = self._where("^#?n/a$")
        if matches(texts, "^[A-Z]{2}$").sum() <= 1:
            marks = (marks | self._where("^na$")) & matches(texts, "^[^a-z]*$")
        values[self._empty | marks] = np.nan
        return values[self._rows]

    def explain_words(self, lines: np.ndarray, decimal: str | None) -> None:
        """Warn if the column is mostly numbers, and say what kept it as text."""
        if self.is_code or column_names.is_band(self.name):
            return
        readable = max((self.spelling.under(mark) for mark in decimal or number_formats.MARKS), key=np.sum)
        strays = self._ranges | self._marks
        strays[self._rest] = ~readable
        tally = np.bincount(self._rows, minlength=len(strays))
        numbers = tally[~strays & ~self._absent].sum()
        if strays.any() and numbers >= max(tally[strays & ~self._marks].sum(), 1):
            first = lines[np.argmax(strays[self._rows])]
            warn(
                f"Column {self.name!r} is mostly numbers, but was kept as text because of "
                f"{listed(self.texts.filter(strays).unique().to_pylist())} (first on line {first}). Correct those "
                "cells, or list them in missing=, zero= or suppressed=."
            )
