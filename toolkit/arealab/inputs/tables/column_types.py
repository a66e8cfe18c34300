"""Inferring the type of a column of text: ids, labels, numbers, or counts of which some are suppressed."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import listed, warn
from . import column_names, number_formats, suppression_marks
from .number_formats import matches

# Texts that change when read as numbers: 101.10 becomes 101.1, and 1E1 becomes 10.
_CHANGED_AS_NUMBER = r"^\d+(?:\.\d+0|(?:\.\d+)?[eE]\d+)$"
_FULL_WIDTH = "^[．，－＋＜]*[０-９][０-９．，－＋]*$"  # numbers as East Asian keyboards type them
# A leading zero, or more digits than a float can hold, marks a code.
_CODE = r"^(?:0\d|\d{16,}$)"


def _factorize(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return a column's distinct texts and each row's index into them. If few repeat, return every row's text."""
    cells = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    if len(cells) == 0 or len(cells[:20_000].unique()) > 10_000:
        return cells.combine_chunks(), np.arange(len(cells), dtype=np.int32)
    encoded = cells.dictionary_encode().combine_chunks()
    return encoded.dictionary, encoded.indices.to_numpy()


def _same_number(texts: pa.Array) -> list[str]:
    """Return two different texts that are the same number, such as 101.1 and 101.10, or an empty list."""
    texts = texts.filter(matches(texts, r"^\d+(?:\.\d+)?(?:[eE]\d+)?$"))
    values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    order = np.argsort(values)
    ties = np.flatnonzero(values[order[1:]] == values[order[:-1]])
    first, second = texts.take(order[ties]), texts.take(order[ties + 1])
    at = pc.index(pc.not_equal(first, second), True).as_py()
    return [] if at < 0 else sorted([first[at].as_py(), second[at].as_py()])


class TextColumn:
    """One column of text. For speed, each distinct text is classified once, however many rows have it.

    Parameters
    ----------
    name, cells
        The column.
    stored : ndarray, optional
        The numbers that a workbook stored as numbers.
    missing : collection of str
        More texts that mean "empty".
    hidden : dict
        More marks for suppressed counts, with their bounds, such as `{"*": (1, 4)}`.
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
        self.texts, self._rows = _factorize(cells)
        self._stored = np.full(len(self.texts), np.nan)
        if stored is not None:
            self._stored[self._rows[~np.isnan(stored)]] = stored[~np.isnan(stored)]

        # Only texts that are not plain numbers need the slower pattern matching.
        self._unusual = np.flatnonzero(~matches(self.texts, number_formats.PLAIN))
        self._lowercase = pc.utf8_lower(self.texts.take(self._unusual))
        if (wide := self._where(_FULL_WIDTH)).any():
            self.texts = pc.if_else(wide, pc.utf8_normalize(self.texts, "NFKC"), self.texts)
            self._lowercase = pc.utf8_lower(self.texts.take(self._unusual))
        self._lowercase = pc.replace_substring(self._lowercase, "\xa0", " ")
        self._empty = self._equals(["", *missing])
        self._suppressed = (self._where("^suppressed$") | self._equals(hidden)) & ~self._empty
        self._stored[zeros := self._equals(zero) & ~self._empty & ~self._suppressed] = 0
        self._absent = self._empty | (self._where(suppression_marks.NO_NUMBER) & ~self._suppressed & ~zeros)
        self._ranges = self._where(suppression_marks.BOUNDS) & ~self._empty & ~self._suppressed & ~zeros
        self._to_parse = ~(self._absent | self._suppressed | self._ranges) & np.isnan(self._stored)
        self.is_code = as_text or bool(column_names.CODE.search(name)) or (self._where(_CODE) & ~self._empty).any()
        self._marks = np.zeros(len(self.texts), bool)
        self._flag = ""
        # In a column of remarks, "c" or "Suppressed" describes the count in another column.
        self._is_remark = bool(column_names.REMARK.search(name)) and not (
            self._absent.all() or column_names.is_count(name) or matches(self.texts, r"^\W*\d").any()
        )
        if self._to_parse[self._unusual].any() and not self.is_code and not column_names.may_be_id(name):
            self._find_marks(letters)

    def _find_marks(self, letters: str) -> None:
        """Find the marks that replace numbers. In a column with no numbers, most such texts are labels instead."""
        sure = self._where(suppression_marks.SURE_MARK) | self._where(suppression_marks.DASH)
        likely = self._where(suppression_marks.MARK)
        if not column_names.is_band(self.name) and not column_names.UNIT.search(self.name):
            # Unless the column is a measurement, a letter may be a label, as in wards 1, 2, C and D.
            measured = column_names.is_measure(self.name) or re.search(r"\d", self.name)
            likely |= self._where(suppression_marks.LETTER_MARK if measured else "^x$")
            flag = suppression_marks.FLAG + (f"|[{letters}]+$" if letters else "")
            self._flag = flag if (self._where(rf"^[-+−]?[\d., ]*\d(?:{flag})") & self._to_parse).any() else ""
        numbers = (self._to_parse & ~sure & ~likely).any() or not np.isnan(self._stored).all()
        self._marks = self._to_parse & (sure | (likely & bool(numbers or column_names.is_count(self.name))))
        self._to_parse &= ~self._marks

    @cached_property
    def marks(self) -> list[str]:
        """The column's marks, such as "*" or "-", except those given in `missing`, `hidden` or `zero`."""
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
        found = pc.extract_regex(self.texts.filter(self._to_parse), rf"(?i)\d(?P<flag>{self._flag})").drop_null()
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
        return self._equals([text])[self._rows]

    def cells_in(self, rows: np.ndarray) -> pa.Array:
        """Return the texts of the rows where `rows` is true."""
        return self.texts.take(self._rows[rows])

    @property
    def looks_like_ids(self) -> bool:
        """Whether the column's name, or a leading zero, suggests that it identifies places or people."""
        return bool(self.is_code or column_names.may_be_id(self.name) or column_names.UNIT.search(self.name))

    def keep_ids_as_text(self, before: list["TextColumn"]) -> None:
        """Keep the column as text if it seems to hold ids that would change as numbers, such as tract 101.10.

        `before` is the columns to its left. A warning is given if the choice is uncertain.
        """
        is_measurement = column_names.MEASURE.search(self.name) and not self.looks_like_ids
        if self.is_code or is_measurement or not self.may_be_numbers:
            return
        typed = self.texts.filter(self._to_parse)
        if not (lost := matches(typed, _CHANGED_AS_NUMBER)).any():
            return
        example, collision = typed.filter(lost)[0].as_py(), _same_number(typed)
        if not collision and matches(typed, r"^\d+(?:\.0+)?$").all():
            return
        lettered = bool(matches(typed, r"^\d+[eE]\d+$").any())
        after_ids = any(column.looks_like_ids for column in before)
        place = bool(column_names.PLACE.search(self.name))
        if column_names.ID.search(self.name) or (place and not after_ids):
            self.is_code = True
        elif (collision and column_names.ID_WORD.search(self.name)) or (
            self.looks_like_ids and (lettered or (place and self.name.lower() != "area"))  # a second `area` is a size
        ):
            self.is_code = True
            warn(
                f"Column {self.name!r} was kept as text, since it seems to hold ids, such as "
                f"{listed(collision or [example])}. If they are measurements, convert it with pandas.to_numeric."
            )
        elif collision and (lettered or re.match(r"\d{3}", collision[0]) or self._is_key(before)):
            warn(
                f"In column {self.name!r}, {collision[0]!r} and {collision[1]!r} were read as one number. If they are "
                f"different ids, pass text=[{self.name!r}]."
            )

    def _is_key(self, before: list["TextColumn"]) -> bool:
        """Whether it looks like an id: every text has as many rows, and earlier label columns have fewer texts."""
        sizes = pc.value_counts(self.texts.take(self._rows)).field("counts").to_numpy()
        labels = (column for column in before if column.looks_like_ids or not column.may_be_numbers)
        return bool(np.ptp(sizes) == 0) and all(len(column.texts) < len(sizes) for column in labels)

    def _equals(self, texts: Collection[str]) -> np.ndarray:
        if not texts:
            return np.zeros(len(self.texts), bool)
        return pc.is_in(self.texts, pa.array(list(texts), pa.string())).to_numpy(zero_copy_only=False)

    def _where(self, pattern: str) -> np.ndarray:
        found = np.zeros(len(self.texts), bool)
        found[self._unusual] = matches(self._lowercase, pattern)
        return found

    @cached_property
    def candidates(self) -> pa.Array:
        """The texts to parse as numbers, stripped of flags, and of "%" if the column is named as a percentage."""
        texts = self.texts if self._to_parse.all() else self.texts.filter(self._to_parse)
        ending = r"(?i) ?\(unreliable\)$" + ("| ?%$" if re.search("(?i)%|percent", self.name) else "")
        ending += f"|{self._flag}" if self._flag else ""
        return pc.replace_substring_regex(texts, ending, "") if self._where(ending).any() else texts

    @cached_property
    def formats(self) -> number_formats.Formats:
        """Which candidates parse with a decimal point, and which with a decimal comma."""
        return number_formats.try_formats(self.candidates, plain=not self._to_parse[self._unusual].any())

    @property
    def may_be_numbers(self) -> bool:
        """Whether all the candidates parse as numbers with the same decimal mark."""
        return not (self.is_code or self._is_remark) and bool(self.formats.point.all() or self.formats.comma.all())

    def numbers(self, decimal: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Return each row's number, and its bounds if any are written, or None if the column is not numbers.

        The bounds have a row for the lower and one for the upper. A bare "Suppressed" gets -1 in both.
        """
        if not self.formats.parses_with(decimal).all():
            return None
        values = self._stored.copy()
        values[self._to_parse] = number_formats.to_numbers(self.candidates, decimal, self.formats.plain)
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
            bounds[:, self._equals([text]) & self._suppressed] = np.c_[list(ends)]
        return values[self._rows], bounds[:, self._rows]

    @cached_property
    def _written_bounds(self) -> np.ndarray:
        texts = self._lowercase.filter(self._ranges[self._unusual]).to_pylist()
        return np.array([suppression_marks.written_bounds(text) for text in texts], dtype=float).reshape(-1, 2)

    def _ranges_hide_counts(self, known: np.ndarray) -> bool:
        """Whether ranges such as "1-9" are suppressed counts and not age bands: there are one or two, and low."""
        low, high = np.unique(self._written_bounds, axis=0).T
        if column_names.is_band(self.name) or (low > high).any() or high.max() < 1:
            return False
        if len(low) == 1:
            return bool(low[0] <= 1 or known.max(initial=0) > high[0])
        return len(low) == 2 and bool(known.max(initial=0) > high.max())

    def to_text(self) -> np.ndarray:
        """Return each row's text, with NaN where it is empty, or booleans if that is what the texts are."""
        if not self.is_code and len(self.texts) and self._where("^(?:true|false)$").all():
            return self._where("^true$")[self._rows]
        # Remove spreadsheet escapes: ="01001" around a code, or ' before text that looks like a formula.
        texts = pc.replace_substring_regex(self.texts, r"""(?s)^="([^"]*)"$|^'('*\s*[-+=@].*)$""", r"\1\2")
        values = texts.to_numpy(zero_copy_only=False)
        # R writes NA for a missing value, but among two-letter codes it is Namibia or Naples.
        marks = self._where("^#?n/a$")
        if matches(texts, "^[A-Z]{2}$").sum() <= 1:
            marks = (marks | self._where("^na$")) & matches(texts, "^[^a-z]*$")
        values[self._empty | marks] = np.nan
        return values[self._rows]

    def warn_if_mostly_numbers(self, lines: np.ndarray, decimal: str | None) -> None:
        """Warn if the column is mostly numbers, and say what kept it as text."""
        if self.is_code or column_names.is_band(self.name):
            return
        readable = max((self.formats.parses_with(mark) for mark in decimal or number_formats.DECIMAL_MARKS), key=np.sum)
        non_numbers = self._ranges | self._marks
        non_numbers[self._to_parse] = ~readable
        tally = np.bincount(self._rows, minlength=len(non_numbers))
        numbers = tally[~non_numbers & ~self._absent].sum()
        if non_numbers.any() and numbers >= max(tally[non_numbers & ~self._marks].sum(), 1):
            first = lines[np.argmax(non_numbers[self._rows])]
            warn(
                f"Column {self.name!r} is mostly numbers, but was kept as text because of "
                f"{listed(self.texts.filter(non_numbers).unique().to_pylist())} (first on line {first}). Correct those "
                "cells, or list them in missing=, zero= or suppressed=."
            )
