"""Populations from a second table, joined by id, year, age band and group."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, counted, listed
from ..inputs.columns.ages import age_bands, age_bounds, parse_band
from ..inputs.columns.cells import cell_codes, names, refuse_duplicates
from ..inputs.columns.ids import distinct, match, spelling
from ..inputs.columns.validation import column, numbers
from .absent_rows import Lookup
from .area_totals import settle_areas
from .composite_ids import area_ids
from .ledger import Ledger, in_words
from .roles import guess_columns, id_columns, likely_sizes, with_role
from .selecting import select
from .totals import total_rows
from .us_codes import as_fips, bundled_map, current_codes
from .vocabulary import SEXES, is_in_thousands, is_named, is_total, period_in, sex_in, words, year_in
from .years_and_ages import are_numbered, settle_ages, settle_periods, settle_times, settle_wide_bands, year_spans

STANDARD_COLUMNS = "area", "year", "age", "population"


def population_table(
    data: pd.DataFrame,
    *,
    area: str | None = None,
    population: str | None = None,
    time: str | None = None,
    age: str | None = None,
    groups: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] = (),
) -> pd.DataFrame:
    """Put a table of populations in the form that `tidy_counts` joins to counts.

    Its totals are dropped, and a column for each year, as in `POPESTIMATE2023`, becomes a row for each.

    Parameters
    ----------
    data : DataFrame
        The populations.
    area, population, time, age, groups : str, optional
        Its columns, guessed if left out. A split id is written `STATE+COUNTY`.
    where : list of str, optional
        The rows to keep, as in `tidy_counts`.

    Returns
    -------
    DataFrame
        With `area` and `population`, and `year`, `age` and groups such as sex where the table has them.
        `attrs["columns"]` says where each came from.
    """
    data = data[select(data, where)]
    found = guess_columns(
        data, area=area, size=population, time=time, age=age, groups=groups and names(groups), count="", causes=[]
    )
    if found["area"] is None:
        raise InputError(
            f"The populations have no column of ids among {listed(data, 12)}. Name it in "
            "population_columns=['area=COLUMN']."
        )
    data = area_ids(data, parts := id_columns(data, found["area"]))
    area, (sizes, wide) = "+".join(parts), _size_columns(data, population)
    time, age = (found[role] or next(iter(with_role(data, role)), None) for role in ("time", "age"))
    groups = list(found["groups"])
    for role in ("sex", "race"):  # even a column with one value has to match the counts
        if not any(is_named(role, name) for name in groups):
            groups += [name for name in data if is_named(role, name) and data[name].nunique() == 1][:1]
    ledger = Ledger(
        data.assign(**{sizes[-1]: numbers(data, sizes[-1])}), area, sizes[-1], None, None if wide else time, age, groups
    )
    settle_areas(ledger)
    settle_periods(ledger)
    settle_wide_bands(ledger)
    for name in groups:
        # Always keep the parts, which the join needs, even if rounding stops them adding up to the total.
        ledger.set_aside(total_rows(ledger, name), "totals")
    settle_ages(ledger)
    settle_times(ledger)
    fix = (
        "Drop them if they are copies. Or name the column that tells them apart in population_columns=, or keep some "
        "rows with population_where=."
    )
    try:
        refuse_duplicates(ledger.data, ledger.key_columns(), fix)
    except InputError as error:
        raise InputError(f"In the populations: {error}") from None
    roles = {area: "area", ledger.time: "year", ledger.age: "age"}
    labels = ledger.data[ledger.key_columns()].rename(columns=roles)
    years = [
        labels.assign(**{"year": year_in(name)} if wide else {}, population=numbers(ledger.data, name))
        for name in sizes
    ]
    table = pd.concat(years, ignore_index=True)
    if is_in_thousands(sizes[0]):
        table["population"] *= 1000
    if (sex := sex_in(sizes[0])) and not any(is_named("sex", name) for name in groups):
        table["sex"] = sex
    if (table["population"] < 0).any():
        raise InputError(
            f"Some populations in {listed(sizes)} are negative. If that codes a missing one, leave the cell empty."
        )
    sources = {role: name for name, role in roles.items() if name}
    table.attrs = {"columns": sources | {"population": ", ".join(map(str, sizes))}}
    return table


def _size_columns(data: pd.DataFrame, population: str | None) -> tuple[list[Any], bool]:
    """Return the column of populations, or one for each year, and whether they are by year."""
    if population is not None:
        return [column(data, population).name], False
    measures = [name for name, values in data.items() if values.dtype.kind in "if"]
    # A table that holds nothing else may call its populations just values, or years.
    plain = [
        name for name in measures if re.fullmatch(r"(obs )?value|count|total|estimate( total)?|\d{4}", words(name))
    ]
    if not (found := likely_sizes(data, age=True) or plain):
        raise InputError(f"The populations have no column of them among {listed(data, 12)}. Name it with size=.")
    if year_in(found[0]) is None:
        return found[:1], False
    stem = re.sub(r"\d{4}", "", str(found[0]))
    wide = [name for name in found if year_in(name) and re.sub(r"\d{4}", "", str(name)) == stem]
    return sorted(wide, key=str), len(wide) > 1


def join_populations(ledger: Ledger, people: pd.DataFrame) -> Lookup:
    """Give each row its population, or NaN. Return a function that looks up the populations of other rows."""
    for name in ("area", "population"):
        column(people, name)
    if ledger.time is None and (period := period_in(ledger.count)):
        ledger.data, ledger.time = ledger.data.assign(period=period), "period"
    people, pairs = _by_groups(ledger, _by_states(ledger, people))
    for ours, theirs, align in ((ledger.age, "age", _by_bands), (ledger.time, "year", _by_years)):
        people = align(ledger, people)
        pairs |= {ours: theirs} if ours in ledger.key_columns() and theirs in people else {}
    codes, known = distinct(people["area"], "The populations' column of ids")
    cells = cell_codes([codes, *(people[name] for name in pairs.values())], len(people))
    sums = people.iloc[np.unique(cells, return_index=True)[1]].assign(
        population=np.bincount(cells, people["population"]), area=pd.Series(codes).groupby(cells).first().to_numpy()
    )
    rows = pd.Series(np.bincount(cells))
    alike = cell_codes((sums[name] for name in pairs.values()), len(sums))
    if short := int((rows < rows.groupby(alike).transform("max")).sum()):
        ledger.cautions.append(
            f"A row for some age, group or year is absent from {counted(short, 'population')}, and is taken as nobody."
        )

    def look_up(table: pd.DataFrame) -> np.ndarray:
        own, ids = distinct(area_ids(table[[ledger.area]], ledger.area)[ledger.area], f"Column {ledger.area!r}")
        sides = [np.append(sums["area"], match(current_codes(ids), current_codes(known)).positions[own])]
        sides += [np.append(_labels(sums[theirs]), _labels(table[ours])) for ours, theirs in pairs.items()]
        both = cell_codes(sides, len(sums) + len(table))
        return np.append(sums["population"], np.nan)[np.minimum(both[len(sums) :], len(sums))]

    sizes, data = look_up(ledger.data), ledger.data
    if np.isnan(sizes).all():
        for ours, theirs in pairs.items():
            if not set(_labels(data[ours])) & set(_labels(people[theirs])):
                raise InputError(
                    f"No row has a population: {ours!r} has {listed(data[ours].unique())} and the populations "
                    f"{listed(people[theirs].unique())}. Write the same labels in both files."
                )
        offered = [(ledger.area, known), *((ours, people[theirs].unique()) for ours, theirs in pairs.items())]
        sides = [
            f"{ours!r} has {listed(data[ours].unique(), 3)} and the populations {listed(found, 3) or 'none of them'}"
            for ours, found in offered
        ]
        raise InputError(f"No row has a population: {'; '.join(sides)}. Check the file, and population_columns=.")
    with_counts = distinct(area_ids(data, ledger.area)[ledger.area], "")[1]
    if (spare := len(known) - np.sum(match(with_counts, known).positions >= 0)) > 0:
        ledger.notes.append(f"The populations have {counted(spare, 'area')} with no row of counts.")
    ledger.size = "population" if "population" not in (ledger.count, *ledger.key_columns()) else "people"
    ledger.data = data.assign(**{ledger.size: sizes})
    return look_up


def _labels(values: pd.Series) -> np.ndarray:
    """Normalize labels, so that 'M' matches 'Males' and 2019 matches '2019'."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    texts = [spelling(label).casefold() for label in found]
    sexes = [next((sex for sex, forms in SEXES.items() if re.fullmatch(forms, text)), text) for text in texts]
    return np.array(sexes, dtype=object)[codes]


def _by_states(ledger: Ledger, people: pd.DataFrame) -> pd.DataFrame:
    """Add up counties' populations where the counts are by US state."""
    codes, ids = distinct(people["area"], "The populations' column of ids")
    if (bundled_map(pd.Index(ledger.data[ledger.area].unique())), bundled_map(ids)) != ("us-states", "us-counties"):
        return people
    ledger.notes.append("Each state's population is the sum of the counties that the populations have.")
    states = people.assign(area=as_fips(ids).str[:2][codes])
    return states.groupby(list(states.columns.drop("population")), as_index=False, observed=True).sum()


def _by_groups(ledger: Ledger, people: pd.DataFrame) -> tuple[pd.DataFrame, dict[Any, str]]:
    """Match the two tables' group columns, such as sex. A table with a group that the other lacks is summed over it."""
    pairs, matched = {}, set()
    for theirs in people.columns.difference(STANDARD_COLUMNS):
        alike = [
            name
            for name in ledger.data
            if words(name) == words(theirs) or (is_named("sex", name) and is_named("sex", theirs))
        ]
        if not alike and is_named("race", theirs):
            alike = [
                name
                for name in ledger.data
                if is_named("race", name) and set(_labels(ledger.data[name])) & set(_labels(people[theirs]))
            ]
        ours = next((name for name in alike if name in ledger.groups), next(iter(alike), None))
        labels = [] if ours is None else ledger.data[ours].unique()
        if ours is None and is_named("sex", theirs) and (sex := sex_in(ledger.count)):
            labels = [sex]
            ledger.notes.append(f"By its name, {ledger.count!r} counts {sex}s, so their populations are taken.")
        matched |= {*alike, *[ledger.count] * is_named("sex", theirs)}
        if ours in ledger.groups and len(labels) > 1:
            if people[theirs].nunique() > 1 or not is_total(str(people[theirs].iloc[0])):
                pairs[ours] = theirs
        elif len(labels) == 1 and not is_total(str(labels[0])):
            wanted = _labels(people[theirs]) == _labels(pd.Series(labels))[0]
            if not wanted.any():
                raise InputError(
                    f"The counts are for {listed(labels)}, but the populations have {listed(people[theirs].unique())}. "
                    "Write the same labels in both files."
                )
            people = people[wanted]
        elif people[theirs].nunique() > 1:
            ledger.notes.append(
                f"The populations are summed over {theirs!r}. If the counts are for one group, keep it with "
                "population_where=."
            )
        elif _is_one_group(people[theirs]):
            ledger.cautions.append(
                f"The populations are for {in_words(people[theirs])} only. Unless the counts are too, the rates are "
                "too high."
            )
    own = {name: values for name, values in ledger.data.items() if is_named("sex", name) or is_named("race", name)}
    alone = {name: in_words(values) for name, values in own.items() if _is_one_group(values)}
    alone[ledger.count] = sex_in(ledger.count) or ""
    for label in dict.fromkeys(label for name, label in alone.items() if label and name not in matched):
        ledger.cautions.append(
            f"The counts are for {label} only. Unless the populations are too, the rates are too low."
        )
    if lacking := [name for name in ledger.groups if name not in pairs and ledger.data[name].nunique() > 1]:
        ledger.cautions.append(
            f"The populations are not given by {in_words(pd.Index(lacking)).lower()}, so the counts are summed over it."
        )
        ledger.add_up(lacking)
    return people, pairs


def _is_one_group(values: pd.Series) -> bool:
    return values.nunique() == 1 and not is_total(in_words(values.dropna()))


def _some_ages(values: pd.Series) -> str | None:
    """Describe the bands' range, as '45 and over'. Return None if they cover all ages, or are only group numbers."""
    if are_numbered(values):
        return None
    bands = [band for band in map(parse_band, values.unique()) if band] or [(0, np.inf)]
    first, last = min(bands)[0], max(bands)[1]
    return f"{first:g} to {last:g}" if last < 85 else f"{first:g} and over" if first else None


def _by_bands(ledger: Ledger, people: pd.DataFrame) -> pd.DataFrame:
    """Sum both tables to the finest age bands that they have in common."""
    if (age := ledger.age) is None:
        if "age" in people and (ages := _some_ages(people["age"])):
            ledger.cautions.append(
                f"The populations are for ages {ages} only. Unless the counts are too, the rates are too high."
            )
        return people
    if "age" not in people:
        if ledger.data[age].nunique() == 1:
            ledger.cautions.append(
                f"The counts are for ages {in_words(ledger.data[age])}, and the populations are taken to be too."
            )
        else:
            ledger.cautions.append("The populations are not given by age, so the counts are summed over the age bands.")
            if ages := _some_ages(ledger.data[age]):
                ledger.cautions.append(
                    f"The counts are for ages {ages} only. Unless the populations are too, the rates are too low."
                )
            ledger.add_up([age])
        return people
    ours, theirs = age_bounds(ledger.data[age].unique()), age_bounds(people["age"].unique())
    if are_numbered(people["age"]) and ours["last"].max() > people["age"].max() and not are_numbered(ledger.data[age]):
        raise InputError(
            f"The populations' ages ({people['age'].min():g} to {people['age'].max():g}) look like the numbers of "
            "age groups, and not years. Write each group's band in their place, such as '45-54'."
        )
    our_edges, their_edges = ([*side["first"], side["last"].iloc[-1] + 1] for side in (ours, theirs))
    edges = np.intersect1d(our_edges, their_edges)
    if len(edges) < 2:
        raise InputError(
            f"The counts' age bands ({listed(ours.index)}) cannot be made from the populations' "
            f"({listed(theirs.index)})."
        )
    pools = {}
    for first, end in itertools.pairwise(edges):
        inside = ours.index[(ours["first"] >= first) & ((ours["last"] < end) | np.isinf(end))]
        pools[first] = inside[0] if len(inside) == 1 else f"{first:g}+" if np.isinf(end) else f"{first:g}-{end - 1:g}"

    def pooled(bounds: pd.DataFrame) -> pd.Series:
        labels = pd.Series([None, *pools.values(), None], dtype=object)  # None outside the shared edges
        return labels.iloc[np.searchsorted(edges, bounds["first"], "right")].set_axis(bounds.index)

    bands = pooled(ours)
    if merged := [label for label, band in bands.items() if band not in (None, label)]:
        ledger.cautions.append(
            f"The age bands {in_words(pd.Index(merged))} are joined, since the populations do not tell them apart."
        )
        own = ledger.data[age].astype(object)
        ledger.data = ledger.data.assign(**{age: own.map(bands).fillna(own)})
        ledger.add_up([])
        ledger.data = age_bands(ledger.data, age)
    return people.assign(age=people["age"].astype(object).map(pooled(theirs))).dropna(subset="age")


def _by_years(ledger: Ledger, people: pd.DataFrame) -> pd.DataFrame:
    """Give each period of the counts the person-years in it."""
    years = people["year"].unique() if "year" in people else []
    if ledger.time is None:
        if (year := year_in(ledger.count)) in years:
            return people[people["year"] == year]
        if len(years) > 1:
            raise InputError(
                f"The populations are for {listed(sorted(years), 8)}, and the counts name no year. Choose its column "
                "with size=, or its rows with population_where=."
            )
        ledger.cautions.append(
            "The counts name no year. If they cover several, the rates are for that whole period, and not for a year."
        )
        return people
    spans = year_spans(periods := ledger.data[ledger.time].unique())
    if len(years) <= 1 and spans and (len(years) == 0 or any(span != (years[0],) * 2 for span in spans.values())):
        which = f" (that of {years[0]})" if len(years) else ""
        ledger.cautions.append(
            f"One population{which} serves for every year, so a change in population would look like a change "
            "in the rate."
        )
        return pd.concat(
            people.assign(year=label, population=people["population"] * (last - first + 1))
            for label, (first, last) in spans.items()
        )
    if spans is None or people["year"].dtype.kind != "i":
        if len(years) == 0:
            ledger.cautions.append(
                f"One population serves for each period, such as {periods[0]}, so the rates are for such a period."
            )
        return people
    whole = {label: range(int(first), int(last) + 1) for label, (first, last) in spans.items()}
    labels = {year: label for label, own in whole.items() if set(own) <= set(years) for year in own}
    if not labels:
        raise InputError(
            f"The counts are for {listed(periods)}, and the populations for {listed(sorted(years))}. Give "
            "populations for the counts' years."
        )
    people = people[people["year"].isin(labels)]
    return people.assign(year=people["year"].map(labels))
