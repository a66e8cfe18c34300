"""Survival by Kaplan and Meier's method, and the risk of each cause by Aalen and Johansen's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, counted, listed, require_between, require_choice, warn
from ..inputs.columns.follow_up import FollowUp, follow_up
from .groups import Cohort, asked_times, split

ESTIMATES = ("incidence", "se", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """Step functions for each group of a cohort, each known at 0 and at every time of exit."""

    cohort: Cohort
    _steps: dict[Any, pd.DataFrame]

    @property
    def table(self) -> pd.DataFrame:
        """Every step, by group and time."""
        return self.cohort.stack(lambda key: self._steps[key].copy())

    def at_risk(self, times: Any) -> pd.DataFrame:
        """Return how many people are still followed, with a row for each group and a column for each time."""
        asked = asked_times(times)
        counts = [people.at_risk(people.own_times(asked)) for people in self.cohort.groups.values()]
        index = pd.Index(list(self.cohort.groups))
        return pd.DataFrame(
            counts, index.set_names(self.cohort.by) if self.cohort.by else index, pd.Index(asked, name=self.cohort.time)
        )

    def _at(self, times: Any, columns: Any) -> pd.DataFrame:
        asked = asked_times(times)
        own = {key: people.own_times(asked) for key, people in self.cohort.groups.items()}
        ended = [
            key
            for key, people in self.cohort.groups.items()
            if own[key].max() > people.exit.max() and not people.outcome[people.exit == people.exit.max()].all()
        ]
        if ended:
            who = f" of {listed(ended)}" if self.cohort.by else ""
            warn(
                f"Follow-up{who} ends before {asked.max():g}. The last value is carried on, though nothing is "
                "known there."
            )

        def read(key: Any) -> pd.DataFrame:
            steps = self._steps[key][columns]
            return steps.iloc[steps.index.searchsorted(own[key], "right") - 1].set_axis(
                pd.Index(asked, name=self.cohort.time)
            )

        return self.cohort.stack(read)

    def __repr__(self) -> str:
        lines = [type(self).__name__ + " of simulated data" * self.cohort.simulated]
        for key, people in self.cohort.groups.items():
            tally = np.bincount(people.outcome, minlength=len(people.causes) + 1)
            events = "".join(
                f"{count:,} of cause {cause}, " for cause, count in zip(people.causes, tally[1:], strict=True)
            )
            lines.append(f"{key}: {counted(tally.sum(), 'row')}, {events}{tally[0]:,} censored")
        return "\n".join(lines)


class KaplanMeier(Curves):
    """The share still free of the event. `table` has `at_risk, events, censored, survival, lower, upper`."""

    def at(self, times: Any) -> pd.DataFrame:
        """Return `survival`, `lower` and `upper` at some times, by group if there are groups."""
        return self._at(times, ["survival", "lower", "upper"])

    def median(self) -> pd.DataFrame:
        """Return when survival and its two limits first reach a half, or infinity if they never do."""

        def crossings(steps: pd.DataFrame) -> list[float]:
            reached = steps[["survival", "lower", "upper"]] <= 0.5 + 1e-12
            reached["upper"] &= steps["survival"] > 0  # the interval collapses at 0, which is no evidence
            return [min(steps.index[reached[name]], default=np.inf) for name in reached]

        return pd.DataFrame(map(crossings, self._steps.values()), self.at_risk(0).index, ["median", "lower", "upper"])


class CumulativeIncidence(Curves):
    """The risk of having had each cause. `table` has `incidence, se, lower, upper`, each for every cause."""

    def at(self, times: Any, what: str = "incidence") -> pd.DataFrame:
        """Return a column for each cause at some times, by group if there are groups.

        Parameters
        ----------
        times : float or sequence of float
            An event at exactly that time counts.
        what : {"incidence", "se", "lower", "upper"}
            The estimate, its standard error, or a limit of its interval.
        """
        require_choice("estimate", what, ESTIMATES)
        return self._at(times, what)


def kaplan_meier(
    data: pd.DataFrame,
    time: str,
    event: str,
    by: str | Sequence[str] | None = None,
    *,
    cause: Any = None,
    entry: str | None = None,
    censored: Any = None,
    level: float = 0.95,
) -> KaplanMeier:
    """Estimate survival, by lifelines unless there is delayed entry.

    Parameters
    ----------
    data : DataFrame
        With a row for each person.
    time, event : str
        Its columns of the time of exit and of the reason: 0 for censored, and otherwise a cause, which may be a
        number or a word.
    by : str or list of str, optional
        The groups to draw a curve for.
    cause : optional
        Count only this cause, and censor the others. One minus that curve is **not** the risk of the cause, for
        which use `cumulative_incidence`. By default every cause counts.
    entry : str, optional
        The column of times at which people came under observation, if that was after 0.
    censored : optional
        The value or values of `event` that mean censored. By default 0, and words such as "censored" and "alive".
    level : float
        Of the intervals, which are Greenwood's on the log-log scale.
    """
    from lifelines import KaplanMeierFitter

    require_between("level", level, 0, 1)
    found = follow_up(data, time, event, entry, censored, eventless=True)
    counting = np.arange(1, len(found.causes) + 1) if cause is None else [found.code_of(cause)]
    cohort, steps = split(data, found, by, time), {}
    for key, people in cohort.groups.items():
        times, happened = np.union1d(0, people.exit), np.isin(people.outcome, counting)
        at_risk, exits = people.at_risk(times), people.tally(times)
        events = exits[counting].sum(axis=0)
        _require_survivors(times, at_risk, events)
        if people.entry.any():
            estimates = _product_limit(at_risk, events, level)
        else:
            fitter = KaplanMeierFitter(alpha=1 - level).fit(people.exit, happened, timeline=times)
            estimates = np.column_stack([fitter.survival_function_, fitter.confidence_interval_]).T
        table = {"at_risk": at_risk, "events": events, "censored": exits.sum(axis=0) - events}
        steps[key] = pd.DataFrame(
            table | dict(zip(["survival", "lower", "upper"], estimates, strict=True)), pd.Index(times, name=time)
        )
    return KaplanMeier(cohort, steps)


def _product_limit(at_risk: np.ndarray, events: np.ndarray, level: float) -> np.ndarray:
    """Return survival and its limits. lifelines gives NaN before the first entry, and fails on a gap in follow-up."""
    survival = np.cumprod(1 - events / np.maximum(at_risk, 1))
    se = survival * np.sqrt(np.cumsum(events / np.maximum(at_risk * (at_risk - events), 1)))
    return np.array([survival, *_log_log_limits(survival, se, level)])


def _log_log_limits(share: np.ndarray, se: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    inside = (share > 0) & (share < 1 - 1e-12)
    with np.errstate(all="ignore"):
        stretch = np.where(inside, np.exp(special.ndtri((1 + level) / 2) * se / (share * -np.log(share))), 1)
        return share**stretch, share ** (1 / stretch)


def _require_survivors(times: np.ndarray, at_risk: np.ndarray, events: np.ndarray) -> None:
    """Refuse data in which, with delayed entry, everyone at risk has an event before the rest enter."""
    emptied = times[:-1][(events == at_risk)[:-1] & (events[:-1] > 0)]
    if len(emptied):
        raise InputError(
            f"Everybody at risk at {emptied[-1]:g} had an event then, so survival would be 0 for all who enter later. "
            "Start later: drop the exits up to that time, and raise the earlier entries to it."
        )


def cumulative_incidence(
    data: pd.DataFrame,
    time: str,
    event: str,
    by: str | Sequence[str] | None = None,
    *,
    entry: str | None = None,
    censored: Any = None,
    level: float = 0.95,
) -> CumulativeIncidence:
    """Estimate the risk of each cause by each time, allowing that another cause may come first.

    Tied times are used as they are. Standard errors are by the delta method, and intervals on the log-log scale.

    Parameters
    ----------
    data, time, event, by, entry, censored, level
        As in `kaplan_meier`.
    """
    require_between("level", level, 0, 1)
    cohort = split(data, follow_up(data, time, event, entry, censored), by, time)
    return CumulativeIncidence(
        cohort, {key: _aalen_johansen(people, time, level) for key, people in cohort.groups.items()}
    )


def _aalen_johansen(people: FollowUp, time: str, level: float) -> pd.DataFrame:
    """Return each cause's cumulative incidence: the sum over times of its hazard times survival just before."""
    times = np.union1d(0, people.exit)
    at_risk, events = people.at_risk(times), people.tally(times)[1:]
    _require_survivors(times, at_risk, events.sum(axis=0))
    hazards, size = events / np.maximum(at_risk, 1), np.maximum(at_risk, 1)
    overall = hazards.sum(axis=0)
    before = np.append(1, np.cumprod(1 - overall)[:-1])
    incidence = np.cumsum(before * hazards, axis=1)

    # The variance is a sum over earlier times of a quadratic in F(t), so three running sums give it everywhere.
    greenwood = np.divide(overall, size * (1 - overall), out=np.zeros(len(times)), where=events.sum(axis=0) < at_risk)
    own, cross = before**2 * hazards * (1 - hazards) / size, before * hazards / size
    variance = (
        incidence**2 * greenwood.cumsum()
        - 2 * incidence * np.cumsum(greenwood * incidence + cross, axis=1)
        + np.cumsum(greenwood * incidence**2 + 2 * cross * incidence + own, axis=1)
    )
    se = np.sqrt(variance.clip(0))
    values = np.vstack([incidence, se, *_log_log_limits(incidence, se, level)])
    return pd.DataFrame(values.T, pd.Index(times, name=time), pd.MultiIndex.from_product([ESTIMATES, people.causes]))
