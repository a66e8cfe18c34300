"""The numbers of a report. Its sentences, maps and tables all read these, and so agree."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...checks.predictive import predictive
from ...engine.compiled import Array
from ...errors import InputError, require_whole
from ...inputs.columns.ids import match, spelling
from ...inputs.columns.years import in_years
from ...prepare.ledger import SetAside, shown_name
from ...prepare.us_codes import bundled_map
from ...results.fit import Fit
from ...results.summaries import COLUMNS, summarize
from .measure import HAZARD_RATIO, MEAN_COUNT, PROPORTION, RATIO, Measure

CLEAR = 0.975  # a difference is called clear if its 95% interval leaves out 0
HIGHER, UNCLEAR, LOWER = "clearly higher", "no clear difference", "clearly lower"
PER = 100_000
LEAST_SHOWN = 0.75  # an area is unreliable if the file shows less than this share of its estimated events
POOR_FIT, REPLICATES, SIMULATED_COUNTS = 0.025, (80, 400), 1e7  # the predictive check's p limit and its size
_EVENTS = r"(?i)(death|case|admission|birth|stroke|hospitali[sz]ation|discharge|visit|event)s?(?![a-z])"
_PLACES = {"county": "counties", "municipality": "municipalities"} | {
    name: f"{name}s" for name in ("state", "tract", "district", "province", "region", "ward", "township")
}


class Account(NamedTuple):
    """What the report needs beyond the fit: the table's source, and which rows were set aside.

    `shapes` is the whole map, by id, if the fit's was cut down to the areas that have rows.
    """

    source: Sequence[str] = ()
    rows_read: int | None = None
    set_aside: Sequence[SetAside] = ()
    cautions: Sequence[str] = ()
    names: pd.Series | None = None
    shapes: Any = None


@dataclass(frozen=True, eq=False)
class Atlas:
    """The numbers that a report shows for a fit with areas, all in one measure, such as the age-adjusted rate.

    Attributes
    ----------
    time, groups
        The column to show a trend along, and columns such as sex to give overall rates by.
    withhold
        No count below this is given out, nor any unsmoothed rate that rests on one.
    """

    fit: Fit
    measure: Measure
    time: str | None = None
    groups: Sequence[str] = ()
    withhold: int = 0
    account: Account = Account()  # noqa: RUF009

    def __post_init__(self) -> None:
        require_whole("withhold", self.withhold, 0)

    @cached_property
    def overall(self) -> pd.Series:
        """The summary of the measure for all the areas together."""
        return summarize([self._overall_draws], pd.RangeIndex(1), False).iloc[0]

    @cached_property
    def areas(self) -> pd.DataFrame:
        """One row for each area, as in `areas.csv`."""
        fit, adjusted = self.fit, self.measure.age is not None
        table = fit.area_rates()
        crude = table["mean"].copy()
        if adjusted:
            headline = fit.area_rates(**self.adjustment)
            table[COLUMNS] = headline[COLUMNS]
        if self.account.names is not None:
            places = match(table.index, self.account.names.index).positions
            own = np.append(self.account.names.fillna("").to_numpy(object), "")[places]
            # A file's "Washington" says less than the map's "Washington County, RI".
            table["name"] = [theirs or ours for theirs, ours in zip(table["name"], own, strict=True)]
        table["measure"] = self.measure.kind
        per = np.nan if self.unit[0] == 1 else PER
        for name, source in (("", "mean"), ("lower_", "lower"), ("upper_", "upper")):
            table[f"{name}per_100000"] = per * table[source]
        table["crude"] = np.nan if np.isnan(per) else crude
        table["raw_adjusted"] = headline["raw"] if adjusted else np.nan
        ranks = fit.ranks(**self.adjustment)
        table["rank"] = table["mean"].rank(ascending=False, method="min").astype("Int64")
        # An area's place among the estimates can lie just outside the interval of its true rank.
        table["rank_lower"] = np.minimum(np.floor(ranks["lower"]).astype("Int64"), table["rank"])
        table["rank_upper"] = np.maximum(np.ceil(ranks["upper"]).astype("Int64"), table["rank"])
        table["p_higher"] = chance = np.concatenate(list(self._exceedance()))
        table["comparison"] = np.select([chance > CLEAR, chance < 1 - CLEAR, chance >= 0], [HIGHER, LOWER, UNCLEAR], "")
        table["reliable"] = fit.reliability(by=fit.area, **self.adjustment)["reliable"].to_numpy()
        table["count_shown"] = np.bincount(fit._area_levels().codes, self._shown_counts, len(table))
        if self.has_hidden_causes:  # each is a sum of causes, which is a range if a small one is hidden
            table["count"] = table["count_shown"].where(table["size"] > 0)
            guessed = table["suppressed"] & (table["count_shown"] < LEAST_SHOWN * crude * table["size"])
            table.loc[guessed, ["reliable", "comparison"]] = False, UNCLEAR
        small = table["count_shown"] < self.withhold
        table["withheld"] = small & (table["count"].notna() | (table["count_shown"] > 0))
        table.loc[small, ["count", "count_shown", "raw", "raw_adjusted"]] = np.nan
        return fit._marked(table)

    @cached_property
    def labels(self) -> pd.Series:
        """Each area's name, with its id if the name is missing or shared."""
        names = self.areas["name"].fillna("").astype(str)
        ids = self.areas.index.map(spelling).to_series(index=names.index)
        return names.mask(names.duplicated(keep=False), names + " (" + ids + ")").mask(names == "", ids)

    @cached_property
    def trend(self) -> pd.DataFrame | None:
        """The overall measure at each time, earliest first, or None if there is only one."""
        return None if len(self.years) < 2 or self.time is None else self.by(self.time).loc[self.years.index]

    @cached_property
    def years(self) -> pd.Series:
        """Each time in years, earliest first. It is empty if there are no times that can be read as such."""
        if self.time is not None:
            times = self.fit._source("A trend").groups(self.time).ids
            with suppress(InputError):
                return pd.Series(in_years(times.to_series()), times).sort_values()
        return pd.Series(dtype=float)

    @cached_property
    def change(self) -> pd.Series | None:
        """The overall change in percent a year, if there is a trend."""
        if self.trend is None or self.time is None:
            return None
        return self.fit.annual_change(self.time, **self.adjustment).iloc[0]

    @cached_property
    def misfit(self) -> float:
        """The posterior predictive p-value of the model's fit, or NaN if it has no counts. Small means a poor fit."""
        replicates = int(np.clip(SIMULATED_COUNTS / len(self.fit._table), *REPLICATES))
        with suppress(InputError):
            return predictive(self.fit, replicates=replicates).table.loc["misfit", "p_value"]
        return np.nan

    def by(self, name: str) -> pd.DataFrame:
        """Summarize the measure at each value of a column, over all the areas."""
        source = self.fit._source("A table by group")
        groups = source.groups(name)
        return summarize(source.rates(groups, **self.adjustment).draws(), groups.ids, False)

    @cached_property
    def unit(self) -> tuple[float, str]:
        """The multiplier for display and its label, such as `(100_000, " per 100,000")`."""
        if self.measure.kind in (RATIO, HAZARD_RATIO, MEAN_COUNT):
            return 1, ""
        if self.measure.kind == PROPORTION and self.overall["mean"] >= 0.01:
            return 100, "%"
        if re.search("(?i)birth|nascid", str(self.fit._record.size)):
            return 1000, " per 1,000 births"
        return PER, f" per {PER:,}"

    def shown(self, value: float) -> str:
        """Format a value of the measure, with the decimals that give the overall value three significant digits."""
        typical = self.unit[0] * self.overall["mean"]
        decimals = 2 if self.unit[0] == 1 else int(np.clip(2 - np.floor(np.log10(typical)), 0, 6))
        return "" if np.isnan(value) else f"{self.unit[0] * value:,.{decimals}f}"

    def interval(self, summary: Any) -> str:
        """Write the ends of a summary's interval."""
        return f"{self.shown(summary.lower)} to {self.shown(summary.upper)}"

    @property
    def events(self) -> str:
        """What is counted, in the plural."""
        found = re.search(_EVENTS, str(self.fit._record.count))
        return f"{found[1].lower()}s" if found else "events"

    @cached_property
    def place(self) -> tuple[str, str]:
        """The singular and plural word for an area, such as `("county", "counties")`."""
        named = [name for name in _PLACES if re.search(rf"(?<![a-z]){name}(?![a-z])", str(self.fit.area).lower())]
        if not named and self.areas["name"].str.contains(", [A-Z]{2}$").mean() > 0.9:
            named = ["county"] * (bundled_map(self.areas.index) == "us-counties")
        if named == ["state"] and self.areas["name"].isin(["District of Columbia", "Puerto Rico"]).any():
            return "state", "jurisdictions"
        return (named[0], _PLACES[named[0]]) if named else ("area", "areas")

    @property
    def period(self) -> str:
        """The period as text: '2015 to 2019', '2019', or '' if there is no time."""
        return " to ".join(dict.fromkeys(map(time_label, [*self.years.index[:1], *self.years.index[-1:]])))

    def counted(self, areas: int) -> str:
        """Write '1 county' or '2 counties'."""
        return f"{areas:,} {self.place[int(areas != 1)]}"

    @property
    def adjustment(self) -> dict[str, Any]:
        """The `age=` and `standard=` to pass to the fit's methods, if the measure is age-adjusted."""
        return {} if self.measure.age is None else {"age": self.measure.age, "standard": self.measure.standard}

    @property
    def has_hidden_causes(self) -> bool:
        """Whether the counts are sums from which the file left out small causes."""
        return shown_name(self.fit._record.count) in self.fit._table

    @property
    def _shown_counts(self) -> Array:
        """The events that the file shows in each row."""
        observations = self.fit._area_observations
        counts = np.asarray(self.fit._table.get(shown_name(self.fit._record.count), observations.counts), float)
        return np.nan_to_num(np.where(observations.informative, counts, 0))

    @cached_property
    def _overall_draws(self) -> Array:
        if self.measure.kind == HAZARD_RATIO:
            return np.ones((*self.fit._posterior.parameters.shape[:2], 1))
        source = self.fit._source("The overall rate")
        return next(source.rates(source.groups(None), **self.adjustment).draws())

    def _exceedance(self) -> Iterator[Array]:
        """Yield P(area's rate > overall rate). The two are correlated, so they are compared within each draw."""
        for rates in self.fit._area_draws(**self.adjustment):
            tied = np.isclose(rates, self._overall_draws, rtol=1e-12, atol=0)
            above = np.where(tied, 0.5, rates > self._overall_draws).mean(axis=(0, 1))
            yield np.where(np.isnan(rates[0, 0]), np.nan, above)


def time_label(time: Any) -> str:
    """Write a year without decimals, and a date without '00:00:00'."""
    return spelling(time).removesuffix(" 00:00:00")
