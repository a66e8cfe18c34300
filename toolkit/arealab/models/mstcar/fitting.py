"""`al.fit_mstcar`: rates by area, group and year that borrow strength along all three."""

import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.latent.families import FAMILIES
from ...engine.mstcar.chain import ARRAYS_OVER_CELLS, Chain, shared_eigenbasis
from ...engine.mstcar.eigenbasis import SQUARES_OVER_AREAS
from ...engine.mstcar.model import NONSEPARABLE, SEPARABLE, SMOOTH, STRUCTURES, Model
from ...errors import InputError, counted, listed, require_choice
from ...inputs.columns import validation
from ...inputs.columns.cells import names
from ...inputs.columns.covariates import fixed_effects, plain_terms
from ...results.mstcar_fit import FIELD, NOISE, MstcarFit
from ...results.parameter_names import WALK_SD, parameter_places
from ...results.posterior import Posterior, Slope, Term
from ...results.record import MSTCAR
from .. import panels
from ..latent.assembly import require_information
from ..latent.fitting import data_notes
from ..latent.identification import first_dependent
from ..latent.running import conclude
from ..priors import Prior
from ..runs import long_runs
from ..runs.calls import remembered
from ..runs.options import Options
from ..runs.progress import Progress
from . import diagnostics
from .priors import choose_priors, fixed_rho

WARMUP, COLLAPSED_WARMUP = 500, 300
THREADED_CELLS, MOST_GROUPS = 5000, 40
MOST_COLLAPSED_AREAS = 4000  # the time that the eigenbasis takes grows as the cube of the areas


@remembered
def fit_mstcar(
    data: pd.DataFrame,
    graph: Any,
    count: str,
    population: str,
    area: str,
    group: str | None = None,
    time: str | None = None,
    covariates: str | Sequence[str] | None = None,
    structure: str = NONSEPARABLE,
    *,
    family: str = "poisson",
    rho: float | Sequence[float] | Mapping[Any, float] | None = None,
    priors: Mapping[str, Prior] | None = None,
    nu: float | None = None,
    sampler: str = "joint",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = True,
    stop: threading.Event | None = None,
    warn: bool = True,
) -> MstcarFit:
    """Fit the multivariate space-time CAR model of Quick, Waller and Casper (2017), by MCMC.

    Parameters
    ----------
    data : DataFrame
        With at most one row for each area, group and time. Suppressed and missing counts are as in `al.fit`.
    graph : libpysal.graph.Graph
        From `neighbors`.
    count, population, area, group, time : str
        Its columns. Leave out `group` or `time` if there is only one. Times must be evenly spaced.
    covariates : list of str, optional
        Columns that each get a coefficient for every group and time, as the intercept does.
    structure : {"nonseparable", "smooth", "separable", "independent"}
        The paper's, with a covariance between groups G_t for each time and a ρ for each group; ours, in which G_t
        changes gradually, at a speed that is learned; one G_t and one ρ for all; or no correlation between groups.
    family : {"poisson", "binomial"}
        With a log or a logit link.
    rho : float, or one for each group, optional
        Fix the correlation from one time to the next, instead of estimating it.
    priors : dict, optional
        For `"tau"` (by default `InverseGamma(0.5, 0.0005)`), `"rho"` (`Beta(1, 1)`), `"G"` (`Wishart(K, 0.1)` for
        K groups), and `"Intercept"` or a covariate (`Normal(0, 10)`). Each holds for all groups and times. The
        smooth structure also has `"walk.sd"` (`PC(0.5, 0.01)`), the sd of the change in log G_t at each step.
    nu : float, optional
        The ν in G_t ~ InvWishart(G, ν). The default, K + 2, lets them differ freely. More makes them alike.
        The smooth structure has none.
    sampler : {"joint", "plain"}
        Ours, or the paper's, which has the same posterior and mixes far more slowly. The smooth structure needs ours.
    chains, draws, warmup, thin : int, optional
        4 chains, each with 300 or 500 sweeps of warm-up, keep every 3rd to 12th sweep, by size. With no `draws` they
        go on until 99% of the rates have R-hat < 1.05 and ESS ≥ 200, up to 2,000 draws a chain or 3 GB. The smooth
        and separable structures also wait for every row of `summary()`.
    folder : path-like, optional
        Keep the draws here, with a checkpoint every 30 s. The same call then resumes a run that was stopped or
        killed, and gives the same draws. Only `draws` and `workers` may differ. The fit reads from the folder.
    seed, workers, progress, stop, warn
        As in `al.fit`.

    Returns
    -------
    MstcarFit

    Examples
    --------
    >>> import arealab as al
    >>> deaths = al.datasets.traffic_deaths()
    >>> graph = al.neighbors(al.datasets.us_states(deaths["state"].unique()), id="fips")
    >>> fit = al.fit_mstcar(deaths, graph, "deaths", "population", "fips", "age", "year", seed=1, warn=False)
    >>> fit.declines().shape[0]
    144
    """
    options = Options("mcmc", chains, draws, warmup, seed, workers, progress, stop, warn)
    require_choice("structure", structure, STRUCTURES)
    require_choice("family for MSTCAR named", family, ("poisson", "binomial"))
    require_choice("sampler", sampler, ("joint", "plain"))
    if structure == SMOOTH and sampler == "plain":
        raise InputError("The plain sampler is the paper's, and cannot fit the smooth structure. Use the joint one.")
    validation.require_table(data)
    panel = panels.lay_out(data, graph, area, group, time, "group= or time=")
    observations = validation.observations(data, count, population, family == "binomial", data[area])
    require_information(observations, count)
    covariates = list(dict.fromkeys(names(covariates)))
    fixed = fixed_effects(plain_terms(covariates, data), data)
    reserved = FIELD, NOISE, "tau", "rho", "G", "G_t", WALK_SD if structure == SMOOTH else None, "Intercept", count
    if taken := [name for name in covariates if name in reserved]:
        raise InputError(f"The name {listed(taken)} is taken by a part of the model. Rename that covariate.")

    (areas, width), groups, effects = panel.shape, len(panel.groups.ids), fixed.shape[1]
    cells = areas * width
    if groups > MOST_GROUPS:
        raise InputError(
            f"{group!r} has {groups:,} groups, and the limit is {MOST_GROUPS}. Pool them, or use al.fit_by."
        )
    collapsed = sampler == "joint" and (areas <= MOST_COLLAPSED_AREAS or structure == SMOOTH)
    shared = 8 * cells * (12 + 2 * effects) + 8 * areas**2 * SQUARES_OVER_AREAS * collapsed
    working = shared, 8 * cells * ARRAYS_OVER_CELLS + 64 * width * groups * effects**2
    waits = collapsed and structure in (SEPARABLE, SMOOTH)  # for every parameter, and not only for the rates
    sweeps, most_thin = (COLLAPSED_WARMUP, 8 if waits else 4) if collapsed else (WARMUP, 12)
    thin = int(np.clip(np.sqrt(cells) / 50, 3, most_thin)) if thin is None else thin
    plan = long_runs.plan(options, sweeps, thin, folder, 2 * cells + effects * width, working, cells > THREADED_CELLS)

    design = _design(panel, fixed, observations.informative)
    estimated = rho is None and len(panel.times.ids) > 1
    chosen, numbers = choose_priors(list(fixed.columns), groups, len(panel.times.ids), structure, estimated, priors, nu)
    model = Model(
        panel.graph.matrix,
        panel.likelihood(FAMILIES[family], observations),
        design,
        groups,
        structure,
        numbers,
        None if rho is None else fixed_rho(rho, panel.groups.ids, structure),
    )
    watched = diagnostics.watched_cells(panel)
    places = parameter_places(structure, panel.groups.ids, panel.times.ids, list(fixed.columns), estimated)
    awaited = list(places.values()) if waits else []
    basis = shared_eigenbasis(model, plan.schedule.warmup) if collapsed else None
    links = model.map.starts, model.map.neighbors
    run = long_runs.sample(
        plan,
        options,
        [
            MSTCAR,
            family,
            structure,
            sampler,
            groups,
            *links,
            model.likelihood.rows,
            design,
            *numbers,
            model.fixed_rho,
            watched,
        ],
        lambda rng: Chain(model, plan.schedule.warmup, sampler == "joint", watched, rng, basis),
        lambda precise: diagnostics.shortfall(precise[..., -len(watched) :], len(data), precise[..., awaited]),
    )

    parameters = run.precise[..., list(places.values())]
    posterior = Posterior(list(places), parameters, run.field, np.empty((len(data), 0)), _terms(panel, fixed))
    diagnosis = diagnostics.diagnose(run, posterior, panel, model, chosen, len(watched))
    keys = ", ".join(str(key) for key in (area, group, time) if key is not None)
    notes = [
        *data_notes(observations),
        *panel.notes,
        *_notes(model),
        f"The {sampler} sampler kept 1 sweep in {thin}. summary() also has every G_t and coefficient.",
    ]
    return conclude(
        MstcarFit,
        posterior,
        diagnosis,
        panel.geography,
        data,
        observations,
        options,
        formula=f"{count} ~ {''.join(f'{name} + ' for name in covariates)}mstcar({keys}, {structure})",
        family=family,
        count=count,
        size=population,
        seed=run.seed,
        priors=chosen,
        notes=notes,
        fixed=(),
        model=MSTCAR,
        options={
            "structure": structure,
            "covariates": covariates,
            "rho": None if model.fixed_rho is None else model.fixed_rho.tolist(),
        },
    )


def _design(panel: panels.Panel, fixed: pd.DataFrame, counted_rows: Array) -> Array:
    """Put the covariates on the grid, and check that every group and time can tell their effects apart."""
    known = panel.spread(counted_rows, 0)
    if len(empty := np.flatnonzero(known.sum(axis=0) == 0)):
        raise InputError(
            f"No area has a count where {panel.label(empty[0])}{f', nor in {len(empty) - 1} more' * (len(empty) > 1)}. "
            "Each group and time has its own intercept, which nothing else can supply. Drop that group or time."
        )
    design = np.array([panel.spread(values, np.nan) for values in fixed.to_numpy().T])
    # A cell with no row has no count either, so any value will do there.
    design = np.where(np.isnan(design), np.nanmean(design, axis=1, keepdims=True), design)
    for place, rows in enumerate(known.T > 0):
        covariates = pd.DataFrame(design[:, rows, place].T, columns=fixed.columns)
        if repeated := first_dependent(covariates, tolerance=panels.COLLINEAR):
            raise InputError(
                f"Where {panel.label(place)}, {repeated[0]!r} is the same in every area with a count, "
                "or follows from the other covariates. Each group and time has its own coefficients, so drop it."
            )
    return design


def _terms(panel: panels.Panel, fixed: pd.DataFrame) -> dict[str, Term]:
    """Describe the field of the draws, so that a row's predictor is a sum of terms as in any other fit."""
    terms, start = {}, 0
    for name in [*fixed.columns, FIELD, NOISE]:
        axes = (panel.groups, panel.times) if name in fixed else (panel.areas, panel.groups, panel.times)
        slope = Slope(name, fixed[name].to_numpy()) if name in fixed.columns[1:] else None
        terms[name] = Term(MSTCAR, None, axes, slope, {"whole": start})
        start += int(np.prod(terms[name].lengths))
    return terms


def _notes(model: Model) -> list[str]:
    notes, sizes = [], model.map.sizes
    if len(sizes) > 1:
        notes.append(
            f"The graph has {counted(np.sum(sizes > 1), 'connected part')} and {counted(np.sum(sizes == 1), 'island')}."
            " The field sums to zero in each part, and an island is smoothed towards the overall mean."
        )
    if model.fixed_rho is not None:
        notes.append(f"rho is fixed at {listed(model.fixed_rho, MOST_GROUPS)}.")
    return notes
