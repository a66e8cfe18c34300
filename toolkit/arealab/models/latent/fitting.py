"""`al.fit`: from a formula and a table to a `Fit`."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from ...engine.latent.families import FAMILIES
from ...errors import InputError, counted, require_choice
from ...inputs.columns import cells, covariates, validation
from ...results.fit import Fit
from ..priors import Prior
from ..runs.calls import remembered
from ..runs.options import Options
from ..runs.progress import Progress
from .assembly import Assembly, require_information
from .formula import parse
from .levels import locate
from .running import method_for, run
from .survey_variance import SurveyAssembly, corrected
from .survey_weights import weigh


@remembered
def fit(
    formula: str,
    data: pd.DataFrame,
    graph: Any = None,
    family: str = "poisson",
    *,
    exposure: str | None = None,
    trials: str | None = None,
    weights: str | None = None,
    strata: str | Sequence[str] | None = None,
    clusters: str | Sequence[str] | None = None,
    design_effect: bool | float | None = None,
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
) -> Fit:
    """Fit a Bayesian model to counts.

    Parameters
    ----------
    formula : str
        Such as `"deaths ~ poverty + bym2(area)"`. The latent terms are `iid`, `rw1`, `rw2`, `ar1`, `besag`, `bym`,
        `dean`, `bym2`, `leroux`, `car` and `adaptive`, which take `by=` and `slope=`, and
        `interaction(area, year, type=1)` to `type=4` or `type='ar1'`. With `by=`, `besag`, `leroux`, `bym2`, `rw1`
        and `adaptive` also take `correlated=True`. A Besag field or a walk takes `scale=False`.
        Fixed effects use formulaic's syntax. A formula can run Python, so use only formulas that you trust.
    data : DataFrame
        An empty count `y` is interval-censored if `y_min` or `y_max` bounds it, and is otherwise predicted.
    graph : libpysal.graph.Graph, optional
        From `neighbors`. Spatial terms need it.
    family : {"poisson", "negative-binomial", "binomial", "log-binomial"}
        The binomial has a logit link, and the rest a log link.
    exposure, trials : str, optional
        The column of populations or expected counts, or for the binomial of trials. 1 if left out.
    weights : str, optional
        A column of survey weights, in any units, for the two binomial families.
    strata, clusters : str or list of str, optional
        The survey's design, as in `al.survey.direct`.
    design_effect : bool or float, optional
        Allow for unequal weights and clusters. If true, each estimate is made as uncertain as the design makes it. A
        number divides the whole log-likelihood. By default true only if there are `strata` or `clusters`.
    priors : dict, optional
        Priors from `al.priors`, by the names in `Fit.summary`.
    method : {"laplace", "mcmc"}, optional
        A fast approximation, or exact sampling. The default is Laplace, except for `adaptive`, a correlated walk, and
        a large term of areas × times. `Fit.method` says which was used.
    chains, draws, warmup : int, optional
        MCMC runs 4 chains, each with 300 sweeps of warm-up, or about 100 for such a large term. With no `draws` it
        goes on until R-hat < 1.01 and ESS ≥ 400, up to 10,000 draws a chain or 2 GB. Laplace takes 1,000 to 4,000
        draws, by size.
    seed : int, optional
        The same seed gives the same draws, whatever the order of the rows or the number of workers.
    area : str, optional
        The column to map by, if no term shows which it is.
    workers : int, optional
        Threads for the chains, or for Laplace's grid and draws. By default one a core, or one for a small model.
    progress : bool or callable
        Whether a long fit shows a bar, or a function to call with `(stage, done, total)`.
    stop : threading.Event, optional
        Setting it ends the fit early, as an interrupt does. MCMC keeps its draws so far.
        With none yet, `arealab.engine.draws.Stopped` is raised.
    warn : bool
        Whether to issue each of the fit's warnings as a `FitWarning`. They are in `Fit.warnings` either way.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import arealab as al
    >>> counties = al.datasets.nc_sids()
    >>> graph = al.neighbors(counties, id="fips")
    >>> result = al.fit("deaths ~ bym2(fips)", counties, graph=graph, exposure="births", seed=1)
    >>> len(result.rates())
    100
    """
    parsed = parse(formula)
    options = Options(method_for(parsed.terms, method), chains, draws, warmup, seed, workers, progress, stop, warn)
    require_choice("family", family, FAMILIES)
    validation.require_table(data)
    size = size_column(family, exposure=exposure, trials=trials)
    geography = locate(parsed.terms, data, graph, area)
    ids = None if geography.areas is None else data[geography.areas.ids.name]
    observations = validation.observations(data, parsed.response, size, FAMILIES[family].bounded, ids)
    require_information(observations, parsed.response)
    if size is not None and ids is not None:
        cells.refuse_accidental_duplicates(data, parsed.response, size)
    design = {"weights": weights, "strata": strata, "clusters": clusters}
    weighted = weigh(data, parsed.response, observations, FAMILIES[family], geography, design, design_effect)
    parts = covariates.fixed_effects(parsed.fixed, data), geography, FAMILIES[family], priors
    assembly = Assembly(*parts, may_split=method != "laplace") if weighted.design is None else SurveyAssembly(*parts)
    described = {
        "formula": formula,
        "family": family,
        "count": parsed.response,
        "size": size,
        "fixed": parsed.fixed,
        "notes": [*data_notes(observations), *weighted.notes],
        "warnings": weighted.warnings,
        "options": ({} if weights is None else {"weights": weights})
        | {name: cells.names(design[name]) for name in ("strata", "clusters") if cells.names(design[name])},
    }
    model = assembly.latent_model(weighted.corrected, collapse=FAMILIES[family].bounded and size is None)
    result = run(Fit, assembly, model, geography, data, weighted.observations, options, **described)
    if weighted.design is None:
        return result
    return corrected(result, cast(SurveyAssembly, assembly), observations, weighted.design)


def size_column(family: str, **given: str | None) -> str | None:
    """Return the column of exposures or of trials, whichever the family takes."""
    wanted = FAMILIES[family].size_argument
    for argument, value in given.items():
        if value is not None and argument != wanted:
            raise InputError(f"The {family} family takes {wanted}=, not {argument}=. Change one or the other.")
    return given[wanted]


def data_notes(observations: validation.Observations) -> list[str]:
    """Say how many counts were suppressed or missing."""
    suppressed, missing = observations.censored & observations.informative, np.isnan(observations.lower)
    tallies = {
        "Used as an interval, not a number: {}.": ("suppressed count", suppressed),
        "Predicted, for want of a count: {}.": ("row", missing),
        "Predicted, for want of a population: {}.": ("row", ~missing & (observations.size == 0)),
    }
    return [text.format(counted(rows.sum(), noun)) for text, (noun, rows) in tallies.items() if rows.any()]
