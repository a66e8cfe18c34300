"""Finding what marks such as "*" and "-" mean from a file's titles and footnotes."""

import re
from collections.abc import Sequence
from functools import cached_property

from . import suppression_marks

Bounds = tuple[int | None, int]  # the lower bound is None where a note gives only the upper

SUPPRESSION = (
    "suppress|hidden|withh[eo]ld|confidential|disclos|masked|redacted|not (?:shown|displayed|published)|geheim"
)
_ZERO = (
    r"(?i)\b(?:zero|nil|no (?:cases|deaths|events)|nichts vorhanden|genau null|igual a 0|cero|zéro|néant)\b"
    r"|^\W*(?:is|means|denotes|indicates|represents)? ?0\W*$"
)
# These agencies' own legends define the dash as zero, but their exports leave the legend out.
_DASH_IS_ZERO = r"(?i)\b(?:datasus|tabnet|ibge|destatis|statistisches bundesamt|statistische ämter)\b|fonte: ms/"
_NUMBER_WORDS = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen"
_MARK_NAMES = {"*": "asterisk|star", "-": "dash|hyphen", "": "blank|empty cell"}
_SMALL_COUNT = r"(\d\d?)(?![\d%]|[.,/]\d|-\d| ?(?:%|per ?cent|years?|yrs|months?|weeks?|days?))"
_NOT_COUNTS = re.compile(r"\b(?:age[sd]?|populations?|denominators?)\b[^\d,;]{0,30}\d+(?: ?(?:-|to) ?\d+)?")
_BETWEEN = re.compile(rf"(?<![\d.,/#-])\b(?:between (\d) and |(\d) ?(?:-|–|to|through) ?){_SMALL_COUNT}")
_BELOW = re.compile(rf"(?:(?:fewer|less|smaller) than|under|below|<) ?{_SMALL_COUNT}")
_AT_MOST = re.compile(rf"(?:<=|≤|than or equal to|at most) ?{_SMALL_COUNT}|\b(\d\d?) (?:\w+ )?or (?:fewer|less)")


def stated_bounds(text: str) -> Bounds | None:
    """Return the bounds that a note gives for suppressed counts: (None, 4) for "fewer than 5", or (1, 9) for "1-9".

    If the note has several rules, the bounds cover them all.
    """
    found: list[Bounds] = []
    for sentence in _sentences(text.lower()):
        about_rates = re.match(r"\W*(?:\S+ ){0,3}(?:rates?|percent\w*)\b", sentence)
        if about_rates and not re.search("counts? and|and counts?", sentence):
            continue  # rates are withheld at higher counts than the counts themselves are
        for value, word in enumerate(_NUMBER_WORDS.split()):
            sentence = re.sub(rf"\b{word}\b", str(value), sentence)
        sentence = _NOT_COUNTS.sub("", sentence)
        found += [(int(a or b), int(high)) for a, b, high in _BETWEEN.findall(sentence) if int(a or b) < int(high)]
        found += [(None, int(limit) - 1) for limit in _BELOW.findall(sentence) if int(limit) > 1]
        found += [(None, int(a or b)) for a, b in _AT_MOST.findall(sentence) if int(a or b)]
    if not found:
        return None
    high = max(high for _, high in found)
    lows = [low for low, _ in found if low is not None]
    return (min(lows) if lows and (min(lows) <= 1 or len(lows) == len(found)) else None), high


def _sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.)\s+", text)


class Legend:
    """What a file's notes say of its marks.

    Parameters
    ----------
    notes : list of str
        The titles and footnotes, each a whole paragraph.
    """

    def __init__(self, notes: Sequence[str]) -> None:
        self._notes = [note[:20_000] for note in notes]

    def entry(self, mark: str) -> str | None:
        """Return the notes' definition of a mark, such as " = nil" for "-", or None if they have none."""
        mark = "-" if re.match(suppression_marks.DASH, mark) else mark
        sign = "[-–—−]" if mark == "-" else re.escape(mark)
        named = [rf"\b(?i:{_MARK_NAMES[mark]})(?:e?s)?\b"] if mark in _MARK_NAMES else []
        if mark:
            verb = r"\s*(?:=|(?:means|denotes|indicates|represents)\b)"
            named += [rf"^{sign}(?=[\s,;:=])", rf"[\"'‘“(]{sign}[\"'’”)]", rf"(?<!\S){sign}(?={verb})"]
        for note in self._notes:
            if named and (found := re.search("|".join(named), note)):
                # The entry ends where the next begins, as in "- = nil; x = suppressed".
                after = re.split(r"[;,.]\s+\S{1,4}\s*=", note[found.end() :])[0]
                return after if found.start() == 0 else after + ". " + _sentences(note[: found.start()])[-1]
        return None

    def is_zero(self, mark: str) -> bool | None:
        """Return whether the notes define this mark as zero, or None if they do not say."""
        if (entry := self.entry(mark)) is not None:
            first = re.split(r"\.\s", entry)[0]
            if re.search(f"(?i){SUPPRESSION}|not a[pv]|unknown|missing|no data", first) or stated_bounds(first):
                return False
            if re.search(_ZERO, first) and not re.search(r"(?i)\b(?:not|non)[- ]zero", first):
                return True
        by_agency = re.match(suppression_marks.DASH, mark) and re.search(_DASH_IS_ZERO, " ".join(self._notes))
        return True if by_agency else None

    def bounds(self, mark: str) -> Bounds | None:
        """Return the bounds of the counts that a mark hides, from its own entry or the notes' general rule."""
        if re.search(r"(?i)(?:secondary|complementary) (?:\w+ )?(?:suppress|disclos)", " ".join(self._notes)):
            return None  # then large counts are hidden too, to protect the small ones
        if (entry := self.entry(mark)) is not None:
            hides = bool(re.search(f"(?i){SUPPRESSION}", entry))
            if not hides and re.search(r"(?i)not a[pv]|missing|no data", _sentences(entry)[0]):
                return None
            if hides or re.search(r"(?i)count|case|death|value|number|fewer", entry):
                return stated_bounds(entry) or (self.rule if hides else None)
            return None
        return self.rule if re.fullmatch(r"(?i)\*|[\[(]?[cs][\])]?|x|supp.*|withheld|confidential", mark) else None

    @cached_property
    def letters(self) -> str:
        """The letters that the notes define as flags, such as Statistics Canada's E for "use with caution"."""
        defined = r"([A-Za-z])\W+(?i:use with caution|revised|pr(?:eliminary|ovisional)|estimate|data quality)"
        return "".join(found[1].lower() for note in self._notes if (found := re.match(defined, note)))

    @cached_property
    def rule(self) -> Bounds | None:
        """The general suppression rule. Only sentences on suppression count: elsewhere "1-9" may be an age group."""
        sentences = [part for note in self._notes for part in _sentences(note) if re.search(f"(?i){SUPPRESSION}", part)]
        return stated_bounds(". ".join(sentences))
