"""`al.fit_cox`: proportional hazards with a smooth baseline and any latent terms.

With a baseline that is constant within intervals, each person's likelihood is that of a few Poisson
counts, one for each interval that they reach. So this piecewise exponential model is fitted by the same engine as
`al.fit`.
"""

import threading
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...engine.compiled import Array
from ...engine.latent.cox_hazards import Timeline, timeline
from ...engine.latent.families import FAMILIES
from ...engine.latent.model import LatentModel
from ...errors import InputError, counted, require_whole
from ...inputs.columns import covariates
from ...inputs.columns.even_steps import MOST_STEPS
from ...inputs.columns.follow_up import FollowUp, follow_up
from ...inputs.columns.validation import Observations, numbers
from ...inputs.limits import require_within
from ...results.cox_fit import CoxFit
from ...results.posterior import BASELINE, INTERVALS, Levels, Term
from ...results.record import COX
from ..latent.assembly import Assembly
from ..latent.formula import parse_predictors
from ..latent.levels import locate
from ..latent.running import method_for, run
from ..priors import Prior
from ..runs.calls import remembered
from ..runs.options import Options
from ..runs.progress import Progress

STEEP_HAZARD_RATIO = 3.0  # between the two halves of an interval, above which it is too coarse
FEWEST_EVENTS = 100  # in an interval, for that ratio to be trusted


@remembered
def fit_cox(
    formula: str,
    data: pd.DataFrame,
    graph: Any = None,
    *,
    time: str,
    event: str,
    cause: Any = None,
    entry: str | None = None,
    censored: Any = None,
    breaks: int | Sequence[float] = 15,
    priors: Mapping[str, Prior] | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    area: str | None = None,
    workers: int | None = None,
    progress: Progress = True,
    stop: threading.Event | None = None,
    warn: bool = True,
) -> CoxFit:
    """Fit a Bayesian Cox model to the hazard of one cause.

    Parameters
    ----------
    formula : str
        The right side alone, such as `"age + rw2(log_days) + bym2(area)"`, with any of the terms of `al.fit`.
    data : DataFrame
        With a row for each person.
    graph : libpysal.graph.Graph, optional
        From `neighbors`. Spatial terms need it.
    time, event, entry, censored
        As in `al.kaplan_meier`.
    cause : optional
        The other causes are censored. By default the only one, or else the cause 1.
    breaks : int or sequence of float
        The number of equal intervals from 0 to the last time, or their edges. The log baseline is constant in each,
        and an `rw1` across them, with the hyperparameter `baseline.sd`. Where the hazard changes fast, as just
        after a stroke, give edges that are close together.
    priors, method, chains, draws, warmup, seed, area, workers, progress, stop, warn
        As in `al.fit`.

    Returns
    -------
    CoxFit
        A `Fit` that also has `hazard_ratios()` and `baseline()`.
    """
    found, parsed = follow_up(data, time, event, entry, censored), parse_predictors(formula)
    options = Options(method_for(parsed.terms, method), chains, draws, warmup, seed, workers, progress, stop, warn)
    code, edges = found.code_of(cause), _edges(breaks, found)
    happened = (found.outcome == code) & found.observed
    observations = Observations(1.0 * happened, 1.0 * happened, found.exit - found.entry)
    found = found.aligned(edges)
    pieces = np.sum(edges.searchsorted(found.exit) - edges.searchsorted(found.entry) + 1)
    require_within("rows", int(pieces), "The follow-up, cut into intervals,")
    geography = locate(parsed.terms, data, graph, area)
    if len(edges) > 2:
        intervals = Levels(pd.IntervalIndex.from_breaks(edges, name=time), np.zeros(len(data), int), INTERVALS)
        geography = geography._replace(terms={BASELINE: Term("rw1", None, (intervals,))} | geography.terms)
    assembly = Assembly(covariates.fixed_effects(parsed.fixed, data), geography, FAMILIES["poisson"], priors)

    causes = [cause.item() if hasattr(cause, "item") else cause for cause in found.causes]
    others = np.sum((found.outcome > 0) & ~happened)
    note = f"{counted(happened.sum(), 'event')} of cause {causes[code - 1]}, on {counted(len(edges) - 1, 'interval')}."
    described = {
        "formula": formula,
        "family": COX,
        "count": event,
        "size": time,
        "fixed": parsed.fixed,
        "cause": causes[code - 1],
        "causes": tuple(causes),
        "edges": tuple(edges.tolist()),
        "notes": [note + f" The {others:,} of other causes are censored." * bool(others)],
        "warnings": _coarse_interval_warnings(found, happened, edges),
    }
    model = _latent_model(assembly, found, happened, edges, np.flatnonzero(observations.informative))
    if (numbers(data, time) != found.exit).any():  # the fit reads its table again, and must find the same intervals
        data = data.copy()
        data[time] = found.exit
    return run(CoxFit, assembly, model, geography, data, observations, options, **described)


def _edges(breaks: Any, found: FollowUp) -> Array:
    last = found.exit.max()
    if last == 0:
        raise InputError("Every time is 0, so there is no follow-up to fit a hazard to.")
    if isinstance(breaks, Number):
        require_whole("breaks", breaks, 1)
        edges = np.linspace(0, last, min(int(breaks), MOST_STEPS + 1) + 1)  # type: ignore[call-overload]
    else:
        given = pd.to_numeric(pd.Series(np.ravel(breaks)), errors="coerce").to_numpy(float)
        if len(given) == 0 or not (given >= 0).all() or (np.diff(given) <= 0).any():
            raise InputError(f"breaks= must be a number of intervals, or their edges rising from 0, but is {breaks!r}.")
        edges = np.union1d(0, given[np.isfinite(given)])
        edges = edges if edges[-1] >= found.aligned(edges).exit.max() else np.append(edges, last)
    if len(edges) > MOST_STEPS + 1:
        raise InputError(f"breaks= may make up to {MOST_STEPS:,} intervals. A few dozen are plenty.")
    return edges


def _coarse_interval_warnings(found: FollowUp, happened: Array, edges: Array) -> list[str]:
    """Warn if the crude hazard differs greatly between the two halves of an interval."""
    halves = np.sort(np.append(edges, (edges[1:] + edges[:-1]) / 2))
    exposure, events = (part.sum(axis=0).reshape(-1, 2) for part in timeline(found.entry, found.exit, happened, halves))
    with np.errstate(divide="ignore", invalid="ignore"):
        early, late = ((events + 0.5) / exposure).T
        apart = np.abs(np.log(early / late)) > np.log(STEEP_HAZARD_RATIO)
    steep = apart & (events.sum(axis=1) >= FEWEST_EVENTS) & (exposure > 0).all(axis=1)
    if not steep.any():
        return []
    at = np.argmax(steep * events.sum(axis=1))
    return [
        f"Between {edges[at]:.3g} and {edges[at + 1]:.3g} the baseline is taken as constant, but the crude hazard in "
        f"the first half is {early[at] / late[at]:.2g} times that in the second. That can distort the hazard ratios "
        "and early risks. Give breaks= edges that are closer together there."
    ]


def _latent_model(assembly: Assembly, found: FollowUp, happened: Array, edges: Array, rows: Array) -> LatentModel:
    """Pool people with the same covariates and levels, and give each pool a Poisson count in each interval."""
    keys = assembly.sort_keys()
    rows = rows[np.lexsort([key[rows] for key in (found.entry, found.exit, happened, *keys)])]
    assembly.require_identified(rows)
    new_pool = np.append(True, np.any([np.diff(key[rows]) != 0 for key in keys], axis=0))
    pooling = sparse.csr_array((np.ones(len(rows)), (new_pool.cumsum() - 1, np.arange(len(rows)))))
    apart = timeline(found.entry[rows], found.exit[rows], happened[rows], edges)
    pooled, firsts = Timeline(*(pooling @ part for part in apart)), rows[new_pool]
    pooled.exposure.sort_indices()
    pools, intervals = pooled.exposure.nonzero()
    offset = assembly.fixed.to_numpy()[firsts] @ assembly.prior_means
    counts = pooled.events[pools, intervals]
    likelihood = assembly.family.likelihood(counts, counts, pooled.exposure.data, offset[pools])
    model = assembly.model_of(firsts[pools], likelihood, intervals)
    model.guess = np.log(counts.sum() / pooled.exposure.sum()) - offset[pools]

    to_levels, to_baseline = assembly.reported_design(firsts)
    from_events = pooled.events.sum(axis=1) @ to_levels + pooled.events.sum(axis=0) @ to_baseline
    by_interval = sparse.csc_array(pooled.exposure.T * np.exp(offset))

    def exact(draws: Array) -> Array:
        """Return the whole log-likelihood at the cost of one exponential for each pool, not for each row."""
        levels = to_levels @ draws.T
        at_risk = by_interval @ np.exp(levels, out=levels)
        return draws @ from_events - np.sum(at_risk * np.exp(to_baseline @ draws.T), axis=0)

    model.exact = exact
    return model
