"""The words that agencies use for their columns, and for rows that are totals or of unstated value."""

import re
import unicodedata
from typing import Any

_YEAR = r"years?|yr|ano|annee|anno|jahr|ar|aar|tid"
PLACES = (
    r"fips|geoid|geo|geography|area|county|cnty|state|region|district|tract|municip\w*|township|location|place|zip|"
    r"zcta\d*|[lm]soa\d*|ward|council|authority|province|commune|kommune|kreise?|provincias?|nuts|borough|parish|city|town|"
    r"neighbou?rhood|prefecture|department|canton|country|jurisdiction"
)
NAMES = {
    "time": r"((calendar|data|report|reporting|financial|fiscal|death|diagnosis|registration|event|reference) )?"
    rf"({_YEAR})( of \w+| do \w+| code| id)?|(time |reference )?period[eo]?n?|time|ref date",
    "age": r"(.* )?age ?(groups?|bands?|grp|cat|category|class|range)( .*)?|(single year )?ages?( code| years)?"
    r"|age (at|in|of|recode) .*|age (name|label|\d+)|(patient|decedent) age|faixa etaria.*|(grupos? de )?edad"
    r"|(groupe|classe|tranche)s? d ages?|alder|alter|altersgruppen?|leeftijd|eta",
    "sex": r"(sex|gender|sexo|sexe|geschlecht|kjonn)( name| label| code)?",
    "race": r"(single |bridged )?(race|ethnicity|race (and )?ethnicity|hispanic origin|ethnic group)( \d+| code)?",
    "cause": r"(.* )?(causes?|causa|diagnosis|icd|cid|cancer|sites?|disease|condition|manner|mechanism|intent)( .*)?",
    "level": r"sumlev|(.* )?(area|geo|geography|geographic|region|location|summary) (type|level)|level|type",
    "expected": r"(.* )?expected( .*)?|exp|e",
}
_TOTAL = (
    r"(?!.*\b(others?|otros|otras|outros|outras|andere|ubrigen?|remaining|residual|except|excluding)\b)"
    r"((all|both|total|totals|overall|todos|todas|ambos|alle|begge)( .*)?|.* total|\w+ combined|persons?"
    r"|people|everyone|t|tot|btsx|insgesamt|ensemble|totale|totalt|i alt|males? (and )?females?"
    r"|females? (and )?males?)"
)
SEXES = {
    "male": r"m|males?|men|man|masculino|hombres?|hommes?|mannlich|menn",
    "female": r"f|females?|women|woman|feminino|mujeres|femmes?|weiblich|kvinner",
}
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


def _without_code(text: Any) -> str:
    """Take off the code that SDMX files put before a label, as in 'SEX: Sex' and '3: Persons'."""
    return re.sub(r"^([A-Z_]{3,}|\d+): ", "", str(text))


def is_named(role: str, name: Any) -> bool:
    """Tell whether a column's name suggests one of the roles in `NAMES`."""
    return bool(re.fullmatch(NAMES[role], words(_without_code(name))))


def mentions(pattern: str, name: Any) -> bool:
    """Tell whether a name has one of some words in it."""
    return bool(re.search(rf"\b(?:{pattern})\b", words(name)))


def is_total(label: str) -> bool:
    """Tell whether a label reads as a total, as 'All ages' and 'Persons' do and 'All other causes' does not."""
    return bool(re.fullmatch(_TOTAL, words(_without_code(label))))


def is_unstated(label: str) -> bool:
    """Tell whether a label is empty, or says that the value is not known."""
    return not label or bool(re.fullmatch(_UNSTATED, words(label)))


def year_in(name: Any) -> int | None:
    """Return the year in a column's name, as in 'POPESTIMATE2023'."""
    years = re.findall(r"\b(?:19|20)\d\d\b", words(name))
    return int(years[0]) if len(years) == 1 else None


def period_in(name: Any) -> str | None:
    """Return the years in a column's name, as '2015-2019' from 'deaths_2015_19'."""
    if found := re.search(r"\b((?:19|20)\d\d) (?:to )?((?:19|20)?\d\d)\b", words(name)):
        first, last = int(found[1]), int(found[1][: 4 - len(found[2])] + found[2])
        if first + (len(found[2]) == 2) < last < first + 30:  # 2019-20 is one financial year
            return f"{first}-{last}"
    return None


def sex_in(name: Any) -> str | None:
    """Return the one sex that a column's name mentions, as in 'TOT_FEMALE'."""
    text = re.sub(r"\b[mf] (?!(19|20)\d\d\b)", "", words(name))  # F10 and M. tuberculosis are diagnoses
    found = [sex for sex, forms in SEXES.items() if mentions(forms, text)]
    return found[0] if len(found) == 1 else None


def is_in_thousands(name: Any) -> bool:
    """Tell whether a column's name gives its unit as thousands, as "Population ('000)" does."""
    return mentions(r"thousands?|(?<!\d )000|(in|x|en) 1 ?000|1 ?000 s|milliers|miles de|tausend", name)
