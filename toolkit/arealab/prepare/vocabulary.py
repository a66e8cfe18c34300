"""The words that agencies use for their columns, and for rows that are totals or of unstated value."""

import re
import unicodedata
from typing import Any

_YEAR = r"year|yr|ano|annee|anno|jahr|ar|aar|tid"
PLACES = (
    r"fips|geoid|geo|geography|area|county|cnty|state|region|district|tract|municip\w*|township|location|place|zip|"
    r"zcta\d*|[lm]soa\d*|ward|council|authority|province|commune|kommune|kreis|nuts|borough|parish|city|town|"
    r"neighbou?rhood|prefecture|department|canton|country|jurisdiction"
)
NAMES = {
    "time": rf"((calendar|data|report|reporting|financial|fiscal|death|diagnosis) )?({_YEAR})( of \w+| do \w+| code)?"
    r"|(time )?period|time",
    "age": r"(.* )?age ?(groups?|bands?|grp|cat|category|class|range)( .*)?|(single year )?ages?( code| years)?"
    r"|age (at|in) \w+|faixa etaria.*|edad|alder|alter",
    "sex": r"(sex|gender|sexo|sexe|geschlecht|kjonn)( name| label| code)?",
    "race": r"(single |bridged )?(race|ethnicity|race (and )?ethnicity|hispanic origin|ethnic group)( \d+| code)?",
    "cause": r"(.* )?(causes?|causa|diagnosis|icd|cid|cancer|sites?|disease|condition|manner|mechanism|intent)( .*)?",
    "level": r"sumlev|(.* )?(area|geo|geography|geographic|region|location|summary) (type|level)|level|type",
    "expected": r"(.* )?expected( .*)?|exp|e",
}
_TOTAL = (
    r"(?!.*\b(other|remaining|residual|except|excluding)\b)"
    r"((all|both|total|totals|overall|todos|todas|ambos|alle|begge)( .*)?|.* total|\w+ combined|persons?"
    r"|people|everyone|t|tot|btsx|insgesamt|ensemble|totale|totalt|i alt|males? (and )?females?"
    r"|females? (and )?males?)"
)
_UNSTATED = (
    r"(.* )?(not (stated|specified|reported|available|known|recorded)|unknown|unstated|unspecified|missing|"
    r"unallocated|unassigned|ignorad[oa]|uoppgitt)( .*)?|ns|unk|na|n a|u|ign"
)


def words(name: Any) -> str:
    """Write a name as plain words: 'NumberOfDeaths' is 'number of deaths', and 'POP_2023' is 'pop 2023'."""
    text = "".join(
        c for c in unicodedata.normalize("NFKD", str(name).replace("ø", "o")) if not unicodedata.combining(c)
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", text.replace("%", " percent "))
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def is_named(role: str, name: Any) -> bool:
    """Tell whether a column's name suggests one of the roles in `NAMES`."""
    return bool(re.fullmatch(NAMES[role], words(name)))


def mentions(pattern: str, name: Any) -> bool:
    """Tell whether a name has one of some words in it."""
    return bool(re.search(rf"\b(?:{pattern})\b", words(name)))


def is_total(label: str) -> bool:
    """Tell whether a label reads as a total, as 'All ages' and 'Persons' do and 'All other causes' does not."""
    return bool(re.fullmatch(_TOTAL, words(label)))


def is_unstated(label: str) -> bool:
    """Tell whether a label is empty, or says that the value is not known."""
    return not label or bool(re.fullmatch(_UNSTATED, words(label)))


def year_in(name: Any) -> int | None:
    """Return the year in a column's name, as in 'POPESTIMATE2023'."""
    years = re.findall(r"\b(?:19|20)\d\d\b", words(name))
    return int(years[0]) if len(years) == 1 else None
