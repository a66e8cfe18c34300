"""How large an effect Potts selection can find in a given table: plant one, and fit again."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..engine.compiled import Array
from ..errors import FitWarning, InputError, collected_warnings, require_between, require_whole, unknown, warn
from ..inputs.columns.cells import names
from ..inputs.columns.validation import bound_names
from ..models.potts.fitting import fit_potts
from ..results.potts_fit import PottsFit


class Power(NamedTuple):
    """What was found of the planted effects.

    Attributes
    ----------
    table : DataFrame
        By covariate and effect, the means over the replicates of: `found`, the share of the patch's rows whose
        likeliest sign is the planted one; `false`, the share of the other rows that are given an effect of that
        covariate; and `p_matters`, from `PottsFit.matters`. `least_found` is the worst replicate.
    runs : DataFrame
        The same for each replicate, with the area at the `center` of its patch and its number of `warnings`.
    reference : PottsFit
        The fit to the real counts.
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    reference: PottsFit

    def __repr__(self) -> str:
        return "Effects planted in simulated counts\n" + self.table.to_string(float_format="{:.2f}".format)


def potts_power(
    *arguments: Any,
    covariate: str | Sequence[str],
    effect: float | Sequence[float] = 0.3,
    share: float = 0.2,
    times: Any = None,
    replicates: int = 3,
    **options: Any,
) -> Power:
    """Plant an effect of a stated size in your own design, and see how much of it `al.fit_potts` finds.

    The real counts are fitted first. Each replicate takes a draw from that fit, replaces one covariate's effects by a
    patch, simulates counts, and fits them. Populations, covariates and missing rows stay, and small counts are
    suppressed as yours are. If most of a patch is found, a blank map is evidence against an effect of that size.

    Parameters
    ----------
    *arguments, **options
        For `al.fit_potts`, without `folder`. Every replicate is a whole fit, so consider a short run.
    covariate : str or list of str
        The varying covariates to try, one at a time.
    effect : float or list of float
        The change in the log rate (or log odds) for one sd of the covariate. 0.3 is a rate ratio of 1.35.
    share : float
        The share of the areas in the patch: those fewest steps from an area chosen at random.
    times : optional
        The times at which the patch has its effect. By default all.
    replicates : int
        The number of patches for each covariate and effect. Each effect is tried on the same patches.

    Examples
    --------
    >>> import arealab as al
    >>> data, graph, _, _ = al.simulate.potts_study(size=10, years=3, effects=False, seed=1)
    >>> model = dict(exposure="expected", area="area", time="year", linked=True, draws=50, seed=1, warn=False)
    >>> power = al.checks.potts_power("y ~ x1", data, graph, covariate="x1", effect=0.5, replicates=1, **model)
    >>> bool(power.table["found"].item() > 0.5)
    True
    """
    if options.get("folder") is not None:
        raise InputError("The replicates have different counts, so they cannot share a folder=. Leave that out.")
    require_whole("replicates", replicates, 1)
    require_between("share", share, 0, 1)
    covariates, effects = names(covariate), names(effect)
    for size in effects:
        require_between("effect", size, -3, 3, closed=True)
    if not covariates or not effects or 0 in effects:
        raise InputError("Name a covariate= and an effect= that is not 0, such as covariate='income', effect=0.3.")
    given = inspect.signature(fit_potts).bind(*arguments, **options).arguments
    reference, runs = fit_potts(**given), {}
    given["seed"] = reference.seed
    for name in covariates:
        if name not in reference.varying:
            raise unknown("varying covariate", name, reference.varying)
    during = np.isin(reference._time_axis.codes, reference._time_places(times))
    for replicate, rng in enumerate(np.random.default_rng(reference.seed).spawn(replicates), 1):
        center, inside = _patch(reference, share, rng)
        for name in covariates:
            for size in effects:
                planted = _planted(reference, name, size * (inside & during), rng)
                with collected_warnings():  # the reference gave the input warnings, and the rest are counted
                    fit = fit_potts(**given | {"data": planted})
                signs = fit.signs()[name].to_numpy()
                runs[name, size, replicate] = {
                    "found": np.mean(signs[inside & during] == np.sign(size)),
                    "false": np.mean(signs[~(inside & during)] != 0),
                    "p_matters": fit.matters()[name],
                    "center": center,
                    "warnings": len(fit.warnings),
                }
    every = pd.DataFrame(runs.values(), pd.MultiIndex.from_tuples(runs, names=["covariate", "effect", "replicate"]))
    every = every.sort_index(level=["covariate", "effect"], sort_remaining=True)
    by_effect = every.groupby(["covariate", "effect"])
    table = by_effect[["found", "false", "p_matters"]].mean()
    table.insert(1, "least_found", by_effect["found"].min())
    table.attrs["simulated"] = every.attrs["simulated"] = True
    if (warned := int(np.count_nonzero(every["warnings"]))) and options.get("warn", True):
        warn(
            f"{warned} of the {len(every)} fits to planted effects have warnings, so the shares are rough.", FitWarning
        )
    return Power(table, every, reference)


def _patch(fit: PottsFit, share: float, rng: np.random.Generator) -> tuple[Any, Array]:
    """Return an area chosen at random, and which rows lie in the share of the areas that are nearest to it."""
    areas = fit._require_areas()
    with_rows = np.unique(areas.levels.codes)
    if len(with_rows) < 2:
        raise InputError("A patch needs a table of two or more areas.")
    center, count = rng.choice(with_rows), np.clip(round(share * len(with_rows)), 1, len(with_rows) - 1)
    steps = csgraph.shortest_path(areas.adjacency, unweighted=True, indices=center)[with_rows]
    nearest = with_rows[np.lexsort([rng.random(len(steps)), steps])[:count]]
    return areas.levels.ids[center], np.isin(areas.levels.codes, nearest)


def _planted(fit: PottsFit, covariate: str, effects: Array, rng: np.random.Generator) -> pd.DataFrame:
    """Return the table with counts simulated from one draw, in which the covariate has these effects per sd."""
    draw = fit._posterior.subset(rng.integers(np.prod(fit._posterior.parameters.shape[:2]), size=1))
    term, seen = draw.terms[covariate], fit._observations
    assert term.slope is not None
    x, used = term.slope.values, seen.informative
    change = effects / x[used].std() - draw.effect(covariate, term.levels.codes).ravel()
    rates = fit._family.inverse_link(draw.predictor(np.arange(len(x))).ravel() + x * change)
    counts, bounds = np.full(len(x), np.nan), np.full((2, len(x)), np.nan)
    counts[used] = fit._family.draw(rates[used], seen.size[used], None, rng)
    hidden, shown = used & (seen.lower < seen.upper), seen.lower[used & (seen.lower == seen.upper)]
    for low, high in dict.fromkeys(zip(seen.lower[hidden], seen.upper[hidden], strict=True)):
        # A range with no published count in it is the publisher's rule. Any other hid its own rows only.
        by_rule = not np.any((low <= shown) & (shown <= high))
        within = (low <= counts) & (counts <= high) & (by_rule | (seen.lower == low) & (seen.upper == high))
        counts[within], bounds[:, within] = np.nan, [[low], [high]]
    table = fit.data
    table[fit._record.count] = counts
    table[list(bound_names(fit._record.count))] = bounds.T
    return table
