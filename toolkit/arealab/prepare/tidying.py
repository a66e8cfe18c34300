"""From an agency's table to one row for each cell, in which every event is counted once."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, counted
from ..inputs.columns.cells import cell_codes, is_constant_within, names
from ..inputs.columns.validation import column, observations
from ..plots.basemap import us_layer
from . import absent_rows, area_totals, years_and_ages
from .causes import settle_causes, share_population, sum_causes
from .data_report import report
from .ledger import Ledger, SetAside, in_words, where_label
from .populations import join_populations
from .roles import name_column, with_role
from .selecting import rules, select
from .totals import settle_total, total_rows
from .us_codes import CONNECTICUT_POPULATIONS, is_in_connecticut
from .vocabulary import is_in_thousands, is_named, is_total, is_unstated, mentions, period_in, sex_in


class Tidied(NamedTuple):
    """A table that is ready to fit, and the account of how it was made.

    Attributes
    ----------
    data : DataFrame
        With one row for each area, year, age band and group. Where a sum of causes is known only by its bounds,
        `<count>_shown` has the events that the file shows.
    set_aside : list of SetAside
        Each has a `reason`, a number of `rows` and the `count` in them.
    cautions : list of str
        What a reader of the results should know.
    notes : list of str
        What the analyst may want to change.
    size, time, age : str or None
        The columns of populations, years and age bands. None if there is none, or only one year or band is left.
    groups, covariates : list of str
        The covariates that tell an area's rows apart, and all that are left for the model.
    names : Series or None
        The areas' names, by id.
    """

    data: pd.DataFrame
    set_aside: list[SetAside]
    cautions: list[str]
    notes: list[str]
    size: str | None
    time: str | None
    age: str | None
    groups: list[str]
    covariates: list[str]
    names: pd.Series | None


def tidy_counts(
    data: pd.DataFrame,
    *,
    area: str,
    count: str,
    size: str | None = None,
    time: str | None = None,
    age: str | None = None,
    covariates: str | Sequence[str] = (),
    causes: str | Sequence[str] = (),
    where: str | Sequence[str] | Mapping[str, Any] = (),
    populations: pd.DataFrame | None = None,
    unmapped: Sequence[Any] = (),
) -> Tidied:
    """Make an agency's table fit to model, so that no event is counted twice or lost without a word.

    Rows that total others, partial years, and rows of unstated age or with no population are set aside and counted.
    Causes are added up. Rows that the export says it hid are put back as ranges, where their population is known.

    Parameters
    ----------
    data : DataFrame
        As `al.read_table` returns it.
    area, count, size : str
        The columns of ids, of counts, and of populations or expected counts. `guess_columns` suggests them.
    time, age : str, optional
        The columns of years and of age bands.
    covariates : list of str, optional
        Groups such as sex, and any other columns for the model.
    causes : list of str, optional
        Columns whose rows share one population, such as the cause of death.
    where : list of str or dict, optional
        The rows to keep, such as `["Sex=Female", "Year>=2015", "State!=Alaska"]` or `{"Sex": "Female"}`.
    populations : DataFrame, optional
        From `population_table`, in place of `size`. Finer age bands are summed to those of the counts.
    unmapped : list, optional
        The ids that the map lacks. Those that are sums of the other areas are set aside.

    Returns
    -------
    Tidied

    Examples
    --------
    >>> import pandas as pd
    >>> import arealab as al
    >>> table = pd.DataFrame({"area": "a", "sex": ["F", "M", "Both"], "deaths": [4, 6, 10], "people": [90, 80, 170]})
    >>> tidied = al.prepare.tidy_counts(table, area="area", count="deaths", size="people", covariates="sex")
    >>> tidied.set_aside
    [SetAside(reason='totals over sex (Both), which would count events twice', rows=1, count=10.0)]
    """
    keep, attrs, covariates, causes = select(data, where), data.attrs, names(covariates), names(causes)
    size = None if populations is not None else size
    data = pd.DataFrame(data).copy(deep=False)
    data.attrs = {}
    for name in (area, count, *names(size), *names(time), *names(age), *covariates, *causes):
        data[name] = column(data, name)
    hidden = absent_rows.hidden_bounds(data[count], attrs)
    ledger = Ledger(data, area, count, size, time, age, causes=causes)
    observations(data[keep], count, None, False, data[area][keep])
    if attrs.get("total_rows"):
        ledger.aside.append(SetAside("the file's own rows of totals", attrs["total_rows"], np.nan))
    if keep.all():
        absent_rows.compare_with_own_total(ledger, attrs)
    ledger.set_aside(~keep, f"outside the rows that were chosen ({'; '.join(rules(where))})")
    for name in (*covariates, *causes):
        _join_spellings(ledger, name)
    if size is not None and is_in_thousands(size):
        ledger.notes.append(f"{size!r} is in thousands, so it is multiplied by 1,000.")
        ledger.data, ledger.size = ledger.data.assign(people=1000 * ledger.sizes()), "people"
    _assign_roles(ledger, covariates)
    _settle_totals(ledger, unmapped)

    kinds = sum_causes(ledger, hidden, is_named("expected", size))
    copies = ledger.has_duplicates()  # the data report explains them
    if copies and populations is not None:  # duplicate rows cannot be joined to populations
        found = report(ledger.data, None, area=area, count=count, by=ledger.key_columns(area))
        raise InputError(" ".join(found.problems))
    look_up = None if populations is None else join_populations(ledger, populations)
    _set_aside_without_population(ledger, by_group=True)
    described = [name for name in covariates if name in ledger.data and name not in ledger.groups]
    if not copies:
        hidden = hidden and (hidden[0] * kinds, hidden[1] * kinds)
        whole_states = bool(keep.all()) and absent_rows.asks_for_whole_states(attrs)
        absent_rows.account_for_absent_rows(ledger, hidden, look_up, whole_states, not described)
    _set_aside_without_population(ledger, by_group=False)
    years_and_ages.notice_a_short_year(ledger)
    _describe_counts(ledger)
    _describe_denominator(ledger, size)

    data = ledger.data.copy()
    if ledger.age is not None and isinstance(data[ledger.age].dtype, pd.CategoricalDtype):
        data[ledger.age] = data[ledger.age].cat.remove_unused_categories()
    data.attrs = {name: value for name, value in attrs.items() if name not in ("totals", "total_rows", "hidden_rows")}
    time, age = (name if name and data[name].nunique() > 1 else None for name in (ledger.time, ledger.age))
    groups = [name for name in ledger.groups if data[name].nunique() > 1]
    covariates = [name for name in covariates if name in groups or (name in described and data[name].nunique() > 1)]
    account = ledger.aside, ledger.cautions, ledger.notes
    return Tidied(data, *account, ledger.size, time, age, groups, covariates, _names(data, area))


def _join_spellings(ledger: Ledger, name: str) -> None:
    """Give labels that differ only in case, such as 'Total' and 'TOTAL', the commonest spelling."""
    if (values := ledger.data[name]).dtype == object:
        counts, usual = values.value_counts(), dict[str, Any]()
        labels = {label: usual.setdefault(str(label).casefold(), label) for label in counts.index}
        # Codes such as 'a' and 'A' are two groups if some area has both.
        keys = [ledger.data[key] for key in ledger.key_columns(name)]
        cells = [cell_codes([*keys, each], len(values)).max() for each in (values, values.map(labels))]
        if len(usual) < len(labels) and (cells[0] == cells[1] or min(map(len, usual)) > 1):
            ledger.data = ledger.data.assign(**{name: values.map(labels)})


def _assign_roles(ledger: Ledger, covariates: list[str]) -> None:
    """Sort the covariates into groups (such as sex), causes, and those that only describe a row (such as income)."""
    data = ledger.data
    for role in ("time", "age"):  # a single year or band is no part of the model, but a population has to match it
        if getattr(ledger, role) is None:
            single = (name for name in with_role(data, role) if data[name].nunique() == 1 and name not in covariates)
            setattr(ledger, role, next(single, None))
    for name in sorted(covariates, key=lambda name: data[name].nunique()):
        labels = data[name].dtype.kind != "f" or is_named("sex", name)
        ledger.groups += [name] * (labels and not is_constant_within(data[name], ledger.cells()))
    for name in [name for name in ledger.groups if is_named("cause", name) and share_population(ledger, name)]:
        ledger.groups.remove(name)
        ledger.causes = [*ledger.causes, name]
        ledger.notes.append(f"The values of {name!r} share one population, so they are added up and are no covariate.")


def _find_other_totals(ledger: Ledger) -> None:
    """Find the columns that have no role but tell rows apart and have a total, such as a stage with 'All stages'."""
    if ledger.has_duplicates():
        for name, values in ledger.data.items():
            if values.dtype == object and values.nunique() <= 200 and where_label(values, is_total).any():
                ledger.others += [str(name)] * (not is_constant_within(values, ledger.cells()))


def _settle_totals(ledger: Ledger, unmapped: Sequence[Any]) -> None:
    """Set aside every row that would count events twice.

    Ages come late, so that the bands are compared with their total when the fewest counts are suppressed.
    """
    years_and_ages.settle_partial_years(ledger)
    area_totals.settle_areas(ledger, unmapped)
    area_totals.drop_vanished_counties(ledger, us_layer("us-counties")["fips"])
    area_totals.join_renamed_counties(ledger)
    years_and_ages.settle_periods(ledger)
    _find_other_totals(ledger)
    for name in ledger.causes:
        settle_causes(ledger, name)
    years_and_ages.settle_wide_bands(ledger)
    for name in (*ledger.others, *ledger.groups):
        settle_total(ledger, name, total_rows(ledger, name), str(name).lower())
    ledger.others = []
    years_and_ages.settle_ages(ledger)
    years_and_ages.settle_times(ledger)


def _set_aside_without_population(ledger: Ledger, by_group: bool) -> None:
    """Set aside rows with no population: whole groups, bands and years if `by_group`, and otherwise single rows."""
    if ledger.size is None:
        return
    if not (ledger.sizes() > 0).any():
        raise InputError(f"Column {ledger.size!r} has no populations in it. Give a file of them as populations=.")
    if by_group:
        for key in ledger.key_columns(ledger.area):
            values = ledger.data[key]
            rows = ~values.isin(values[ledger.sizes() > 0].unique()).to_numpy()
            unstated = rows.any() and where_label(values[rows], is_unstated).all()
            noun = "age" if key == ledger.age else str(key).lower()
            if unstated:
                ledger.set_aside(rows, f"no {noun} is stated, so they have no population")
            else:
                ledger.set_aside(rows, f"no population is given for {noun} {in_words(values[rows])}")
        return
    (low, high), sizes = ledger.bounds(), ledger.sizes()
    empty = pd.Series(sizes == 0).groupby(ledger.data[ledger.area].to_numpy()).transform("all").to_numpy()
    rows = empty | (np.isnan(sizes) & np.isfinite(high)) | (~(sizes > 0) & (low > 0))
    if where_label(ledger.data[ledger.area][rows], is_in_connecticut).any():
        ledger.cautions.append(CONNECTICUT_POPULATIONS)
    if rows.any():
        labels = ledger.data[name_column(ledger.data, ledger.area) or ledger.area][rows]
        reason = f"no population is given, in {counted(labels.nunique(), 'area')} ({in_words(labels, 3)})"
        ledger.set_aside(rows, reason)


def _describe_counts(ledger: Ledger) -> None:
    low, high = ledger.bounds()
    if blank := int(np.sum(np.isinf(high) & (low == 0) & (ledger.sizes() > 0))):
        ledger.cautions.append(
            f"The count is blank in {blank:,} of {len(low):,} rows. Blanks are not taken as zeros: the model estimates "
            "them from the other rows. If they hide low counts, the rates there come out too high."
        )
        ledger.notes.append("If a blank count is a hidden one, give its bounds, as in suppressed={'blank': (1, 9)}.")
    if mentions("average|mean", ledger.count):
        ledger.cautions.append(
            "The counts are yearly averages, so the intervals are wider than the whole period's would be."
        )
    for name in ledger.groups:
        varies = not is_named("sex", name) and ledger.data[name].nunique() > 1
        if ledger.size and varies and share_population(ledger, name):
            ledger.notes.append(
                f"Each value of {name!r} has the same population, so the rates are their average. To add them "
                "up, name it in causes=."
            )


def _describe_denominator(ledger: Ledger, size: str | None) -> None:
    """Give a caution where the counts and their populations seem not to be of the same people or length of time."""
    if size is None or is_named("expected", size):
        return
    sizes, everyone = ledger.sizes(), pd.Series(ledger.sizes()).groupby(ledger.data[ledger.area].to_numpy()).max()
    for name in ledger.key_columns(ledger.area, ledger.time):
        split = (name == ledger.age or is_named("sex", name)) and ledger.cells(name).max() < ledger.cells().max()
        if split and everyone.nunique() > 1 and pd.Series(sizes).groupby(ledger.cells(name)).nunique().max() == 1:
            ledger.cautions.append(
                f"Each value of {name!r} has the same population. If that is the whole area's, the rates are too low."
            )
    if ledger.bounds()[0].sum() > 2 * np.nansum(sizes):
        ledger.notes.append(f"There are far more events than people. Check count={ledger.count!r} and size={size!r}.")
    if (sex := sex_in(size)) and sex != sex_in(ledger.count) and not mentions("births", ledger.count):
        ledger.cautions.append(f"The populations are for {sex}s only. Unless the counts are too, the rates are wrong.")
    period = period_in(ledger.count)
    matched = mentions("person years|pyears|average|mean", f"{size} {ledger.count}")
    if period and period != period_in(size) and not matched:
        ledger.cautions.append(
            f"The counts are for {period}. If the populations are one year's, the rates are for that whole period, "
            "and not for a year."
        )
    if ledger.time is not None and not mentions("person years|pyears|births|trials", size):
        labels = pd.Series(ledger.data[ledger.time].unique()).astype(str)
        months = (
            len(labels) > 1
            and labels.str.match(r"\d{4}\W?(Q\d|[MW]?\d\d\b)").all()
            and not years_and_ages.year_spans(labels)
        )
        if mentions("months?|quarters?|weeks?", ledger.time) or (months and not is_named("time", ledger.time)):
            ledger.cautions.append(f"The rates are for one period, such as {labels[0]}, and not for a year.")


def _names(data: pd.DataFrame, area: str) -> pd.Series | None:
    if (title := name_column(data, area)) is None:
        return None
    found = data[title].astype(object).groupby(data[area].to_numpy()).last().dropna().astype(str)
    return found.map(lambda name: re.sub(r"\(\d(,\d)*\)$", "", name).strip()).rename("name").rename_axis(area)
