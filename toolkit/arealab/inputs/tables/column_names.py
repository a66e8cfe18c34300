"""Guessing from a column's name whether it holds ids, counts, rates, age bands or remarks."""

import re


def _word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?:^|[\W_])(?:{words})\d*(?:$|[\W_])")


_PLACE = (
    "area|region|district|ward|county|state|province|municipality|commune|parish|zone|geography|geo|postcode"
    "|neighbou?rhood"
)
# These may name an id or a measurement: "household" could be a household's number or its size.
_UNIT = "block|place|unit|location|site|cluster|psu|stratum|household|hospital|patient|name"
CODE = re.compile(r"(?i)(?:^|[\s_])(?:code|fips|geoid\d*|zip|zcta|tract)$")
ID = re.compile(
    rf"(?i:(?:^|[\s_.])(?:id|key)$|^id[\s_.]|^(?:{_PLACE}|{_UNIT}|tract)[\s_.]?(?:id|no|nr|num|number)$)|[a-z]I[Dd]$"
)
PLACE = re.compile(f"(?i)^(?:{_PLACE})$")
UNIT = re.compile(f"(?i)^(?:{_UNIT})$")
ID_WORD = _word(f"{_PLACE}|{_UNIT}|tract|id|no|nr|code|icd|[lm]soa|nuts|sa|ct|dx|diagnosis|cause")
MEASURE = _word(
    "[a-z]|rates?|ratio|percent|pct|share|mean|median|average|value|score|index|size|weight|height|length|distance"
    r"|density|dose|time|age|income|cost|price|expected|exposure|population|km|sq\w*"
)
RATE = re.compile(r"(?i)(?:^|[\W_])(?:rates?|percent|ratio)(?:$|[\W_])|%")
REMARK = re.compile(r"(?i)note|flag|status|comment|remark|symbol|suppress|qualifier|QF$")
_BAND = re.compile(r"(?i)(?:^|[\W_])(?:ages?|agegroup|ageband|years?|period|band|group)(?:$|[\W_])")
_COUNT = _word("counts?|deaths?|cases?|events?|births|admissions|numerator|observed")
_NO_COUNT = re.compile(
    r"(?:Rate|Rank|Pop)(?![a-z])|(?i:population|denominator|person.years|^(?:date|month|week)$"
    r"|(?:^|[\W_])(?:pop\w*|rank|expected|margin|interval|limit|income|trend|change|net|index|quartile|ci|se|moe|mean"
    r"|median|per|lower|upper|min|max)(?:$|[\W_]))"
)


def is_band(name: str) -> bool:
    """Return whether a column holds age bands or periods: "Age group" does, but "Deaths, age 0-4" holds counts."""
    return bool(_BAND.search(name)) and not (_COUNT.search(name) or re.search(r"\d[-+– ]|\W\d\d?$", name))


def may_be_id(name: str) -> bool:
    """Return whether a column is named for ids or places."""
    return any(pattern.search(name) for pattern in (CODE, ID, PLACE))


def is_count(name: str) -> bool:
    """Return whether a column is named for counts of events."""
    return bool(_COUNT.search(name)) and may_be_count(name)


def may_be_count(name: str) -> bool:
    """Return whether a column could hold counts of events. One named as a rate, rank or population cannot."""
    name = re.sub(r"(?i)\b(?:lower|upper) resp|\bper (?:year|month|week)\b", "", name)
    return not (RATE.search(name) or _NO_COUNT.search(name) or is_band(name) or may_be_id(name))


def is_measure(name: str) -> bool:
    """Return whether a column is named for something counted or measured."""
    return bool(_COUNT.search(name) or MEASURE.search(name) or _NO_COUNT.search(name)) and not may_be_id(name)
