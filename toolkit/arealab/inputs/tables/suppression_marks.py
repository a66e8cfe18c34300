"""Patterns for what agencies write in place of a number (marks) or after one (flags). They match lower case."""

import re

_NO_NUMBER = ["na", "n/a", "#n/a", "n.a.", "nan", "null", "none", ".", "..", "...", "…", ":"]
_NO_NUMBER += ["not applicable", "not available", "data not available", "missing", "unreliable"]
NO_NUMBER = "^(?:" + "|".join(word.replace(".", r"\.") for word in _NO_NUMBER) + ")$"

_FLAG_LETTERS = "[bcdefnprsuz]{1,3}"  # Eurostat's: break, confidential, estimated, provisional and so on
# These are marks even in a column with no numbers. The Census Bureau writes ***** for an exact figure's margin.
SURE_MARK = r"^(?:: ?(?:[a-z]{1,3})?(?:@[a-z])?|\*{5}|\(x\)|\[[cxz]\])$"
MARK = (
    r"^(?:\*+|[†‡^~#/§¶]{1,2}|--+|\.{4}|\[(?:[a-z]{1,3}|[a-z0-9 ]*note[ 0-9]*)\]|\((?:[dns]|n/?a)\)|#[a-z/0]+[!?]"
    r"|n\.?[pdr]\.?|dsu|supp?r?\.?|withheld|confidential|masked|redacted|hidden|not (?:published|reported|shown))$"
)
LETTER_MARK = "^[xcsdnf]$"
DASH = "^[-–—−‐]$"
FLAG = rf"(?: {_FLAG_LETTERS}| ?[*†‡#^]{{1,3}}| ?\([a-z]\)| ?\[(?:[a-z]{{1,3}}|note \d+)\])+$"

_BELOW = r"(<=?|≤|(?:fewer|less) than|under|below) ?([0-9]{1,3})"
_BETWEEN = r"(?:between )?([0-9]{1,3})(?: ?[-–] ?| to | and )([0-9]{1,3})"
BOUNDS = rf"^\[?(?:{_BELOW}|([0-9]{{1,3}}) or (?:fewer|less)|{_BETWEEN})\]?$"

_ANY = re.compile("|".join([NO_NUMBER, SURE_MARK, MARK, LETTER_MARK, DASH, "^suppressed$"]))


def written_bounds(text: str) -> tuple[int, int]:
    """Return the lower and upper bound of a text that matches `BOUNDS`: "<5" gives (0, 4), and "1-9" gives (1, 9)."""
    sign, limit, most, low, high = re.findall(BOUNDS, text)[0]
    if sign:
        return 0, int(limit) - (sign not in ("<=", "≤"))
    return (0, int(most)) if most else (int(low), int(high))


def stands_for_number(cell: str) -> bool:
    """Return whether a cell is a mark, a low count's bounds, or a number with a flag."""
    text = cell.strip().lower()[:100]
    hidden = re.match(BOUNDS, text) and not re.search("[-–]| to ", text)  # "1-4" may be an age band in a header
    return bool(_ANY.match(text) or hidden or re.match(rf"[-+−]?\d[\d.,]*(?:{FLAG}| ?\(unreliable\)$)", text))
