"""The values, titles and color scales of maps. Figures and widgets both draw from these, so they agree."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from ..errors import InputError, listed, require_between, require_choice
from ..explore.autocorrelation import CLUSTERS
from ..results.fit import Fit, require_fit
from ..results.grouping import Standard
from ..results.record import ALL, COX
from ..results.summaries import warn_if_out_of_scale

SEQUENTIAL, DIVERGING, UNCERTAINTY = "YlOrBr", "RdBu_r", "Purples"
PANELS = ("raw", "smoothed", "uncertainty", "exceedance")
UNRELIABLE = 30  # percent, a usual bound on the relative standard error of a published rate


class Scale(NamedTuple):
    """A color scale: a color map's name and the values at its two ends.

    For a categorical scale, `classes` has a (name, color) pair for each of the values 0, 1, 2 and so on.
    """

    colors: str
    low: float
    high: float
    classes: tuple[tuple[str, str], ...] = ()

    @property
    def ticks(self) -> np.ndarray:
        """Round values for the legend."""
        ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high)
        slack = 1e-9 * (self.high - self.low)
        return np.array([tick for tick in ticks if self.low - slack <= tick <= self.high + slack])


class Layer(NamedTuple):
    """One value for each area, with its interval, hatching and text if it has any.

    `hatched` and `flagged` are boolean arrays, such as for withheld and for unreliable values. They are hatched in
    opposite directions, and the legend calls them `hatch_label` and `flag_label`.
    If `points` maps two axis labels to coordinates, the widget draws a scatterplot in place of a map.
    """

    title: str
    values: np.ndarray
    scale: Scale
    interval: tuple[np.ndarray, np.ndarray] | None = None
    hatched: np.ndarray | None = None
    hatch_label: str = ""
    texts: np.ndarray | None = None
    points: dict[str, Any] | None = None
    flagged: np.ndarray | None = None
    flag_label: str = "unreliable"

    @property
    def marks(self) -> list[tuple[str, np.ndarray]]:
        """The label of each of the two kinds of hatching, and whether each area has it."""
        return [
            (label, np.zeros(len(self.values), bool) if marked is None else np.asarray(marked, bool))
            for label, marked in ((self.hatch_label, self.hatched), (self.flag_label, self.flagged))
        ]


def _classed(*classes: tuple[str, str]) -> Scale:
    return Scale("", 0, len(classes) - 1, classes)


CLUSTER_SCALE = _classed(
    *zip(CLUSTERS, ("#b2182b", "#2166ac", "#f4a582", "#92c5de", "#f2f2f2", "#8c8c8c"), strict=True)
)
PAIR_SCALE = _classed(("row is higher", "#d55e00"), ("cannot tell", "#eeeeee"), ("row is lower", "#0072b2"))
SIGN_SCALE = _classed(("no effect", "#f2f2f2"), ("positive", "#b2182b"), ("negative", "#2166ac"))


def class_scale(groups: int) -> Scale:
    """Return gray for class 0, and red to blue for the classes from the highest mean to the lowest."""
    shades = colormaps["RdYlBu"](np.linspace(0.05, 0.95, groups))
    return _classed(
        ("no effect", "#f2f2f2"), *((f"class {each}", to_hex(shade)) for each, shade in enumerate(shades, 1))
    )


def joined(*labels: Any) -> str:
    """Join the labels of a map, leaving out any axis that the table lacks."""
    return ", ".join(str(label) for label in labels if label != ALL)


def cluster_layer(title: str, clusters: pd.Series) -> Layer:
    """Turn LISA's labels into a layer."""
    codes = pd.Index(CLUSTERS).get_indexer(clusters.fillna("undefined"))
    return Layer(title, codes.astype(float), CLUSTER_SCALE)


def scale_for(
    values: Any, limits: tuple[float, float] | None = None, center: float | None = None, colors: str | None = None
) -> Scale:
    """Span the middle 96% of the values, so that a few extremes do not flatten the rest."""
    if limits is None:
        finite = np.asarray(values, dtype=float)[np.isfinite(np.asarray(values, dtype=float))]
        tail = 0.02 if len(finite) > 50 else 0
        low, high = np.quantile(finite, [tail, 1 - tail]) if len(finite) else (0, 1)
        if center is not None:
            reach = max(center - low, high - center)
            low, high = center - reach, center + reach
        limits = (low, high) if low < high else (low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10)
    if np.shape(limits) != (2,) or not limits[0] < limits[1]:
        raise InputError(f"limits= must be (lowest, highest), but is {limits!r}.")
    return Scale(colors or (SEQUENTIAL if center is None else DIVERGING), float(limits[0]), float(limits[1]))


def overall_rate(table: pd.DataFrame) -> float:
    """Return the smoothed rate of the whole map, from `Fit.area_rates`, to three digits."""
    return float(f"{(table['mean'] * table['size']).sum() / table['size'].sum():.3g}")


def rate_unit(table: pd.DataFrame, per: float | None) -> tuple[float, str]:
    """Choose a multiplier that makes the rates readable, and the words for it."""
    if per is None:
        overall = overall_rate(table)
        per = 1 if overall >= 0.05 else 1000 if overall >= 0.001 else 100_000
    require_between("per", per, 0, np.inf)
    return per, "" if per == 1 else f" per {per:,.10g}"


def trend_layers(fit: Fit, term: str | None = None) -> list[Layer]:
    """Work out the maps of each area's whole slope: its mean, its sd, and the chance that it is positive."""
    require_fit(fit)
    terms = fit._posterior.terms
    sloped = {name: each.slope.name for name, each in terms.items() if each.slope and each.levels.ids.name == fit.area}
    if not sloped or (term is None and len(sloped) > 1):
        raise InputError(
            f"Choose one of {listed(sloped)} with term=."
            if sloped
            else "The fit has no slope for each area. Add a term such as car(area, slope=trend)."
        )
    term = next(iter(sloped)) if term is None else fit._term_name(term)
    require_choice("term with a slope for each area named", term, sloped)
    plus = sloped[term] if sloped[term] in fit._posterior.fixed_names else None
    table = fit.effect(term, plus)
    rising = np.mean(fit.draws(term) + (0 if plus is None else fit.draws(plus)[:, None]) > 0, axis=0)
    mean, sd, lower, upper = (table[name].to_numpy() for name in ("mean", "sd", "lower", "upper"))
    return [
        Layer(f"Slope on {sloped[term]}", mean, scale_for(mean, center=0), (lower, upper)),
        Layer("Its posterior sd", sd, scale_for(sd, colors=UNCERTAINTY)._replace(low=0)),
        Layer("P(slope > 0)", rising, Scale(DIVERGING, 0, 1)),
    ]


class Chart(NamedTuple):
    """Series with 95% bands and the raw values, each array by series and step.

    With no `names` there is a series for each area, and the widget shows those that are selected.
    Steps from `forecast` on were not fitted. `across` names the steps, and `dashed` lists series to draw so.
    A chart `of_maps` reads one selected area's series from the maps, and has only `raw`, by map, area and step.
    """

    title: str
    steps: Sequence[str]
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    raw: np.ndarray
    names: Sequence[str] | None = None
    forecast: int | None = None
    logarithmic: bool = False
    across: str = ""
    limits: tuple[float, float] | None = None
    dashed: Sequence[int] = ()
    of_maps: bool = False


class FitLayers(NamedTuple):
    """A fit's areas, its thresholds as they are shown, and each panel's layers: one, or one per threshold."""

    table: pd.DataFrame
    thresholds: list[str]
    panels: list[list[Layer]]


def fit_layers(
    fit: Fit,
    show: str | Sequence[str],
    threshold: float | None,
    per: float | None,
    limits: tuple[float, float] | None,
    steps: int = 0,
    *,
    age: str | None = None,
    standard: Standard = "us2000",
) -> FitLayers:
    """Work out the maps of a fit, with `steps` more thresholds on each side of the given one."""
    require_fit(fit)
    show = [show] if isinstance(show, str) else list(show)
    for name in show or [""]:
        require_choice("map", name, PANELS)
    table = fit.area_rates(age=age, standard=standard)
    per, unit = rate_unit(table, per)
    if threshold is None:
        threshold = 1.0 if fit.family == COX else overall_rate(table)
    require_between("The threshold", threshold, 0, np.inf)
    warn_if_out_of_scale(threshold, table["mean"].max())
    ratio = max(table["mean"].quantile(0.98) / table["mean"].quantile(0.02), 1.5) ** (0.5 / max(steps, 1))
    thresholds = [float(f"{threshold * ratio**step:.3g}") if step else threshold for step in range(-steps, steps + 1)]
    probabilities: Any = []
    if "exceedance" in show:
        probabilities = fit.area_rates(thresholds, age=age, standard=standard).iloc[:, -len(thresholds) :].to_numpy().T

    raw, mean, lower, upper = (per * table[name].to_numpy() for name in ("raw", "mean", "lower", "upper"))
    spans = [
        scale_for(values, limits)
        for name, values in (("raw", raw), ("smoothed", mean))
        if name in show and np.isfinite(values).any()
    ]
    shared = Scale(
        SEQUENTIAL, min((span.low for span in spans), default=0), max((span.high for span in spans), default=1)
    )
    error = 100 * (table["sd"] / table["mean"]).to_numpy()
    labels = [f"{per * value:,.4g}" for value in thresholds]
    rate = "rate" if age is None else "age-adjusted rate"
    error_title = f"Uncertainty: sd as % of the {rate}"
    error_scale = scale_for(error, colors=UNCERTAINTY)._replace(low=0)
    layers = {
        "raw": [Layer(f"Raw {rate}{unit}", raw, shared, None, table["suppressed"].to_numpy(), "suppressed")],
        "smoothed": [Layer(f"Smoothed {rate}{unit}", mean, shared, (lower, upper))],
        "uncertainty": [Layer(error_title, error, error_scale, None, error > UNRELIABLE, f"over {UNRELIABLE}%")],
        "exceedance": [
            Layer(f"P({rate} > {label}{unit})", values, Scale(DIVERGING, 0, 1))
            for label, values in zip(labels, probabilities, strict=False)
        ],
    }
    if fit.family == COX:
        ratios = scale_for(mean, limits, center=1)
        layers["raw"] = [Layer("Observed ÷ expected events", raw, ratios)]
        layers["smoothed"] = [Layer("Hazard ratio of the area", mean, ratios, (lower, upper))]
        layers = {
            name: [each._replace(title=re.sub(r"\brate\b", "ratio", each.title)) for each in panel]
            for name, panel in layers.items()
        }
    return FitLayers(table, [label + unit for label in labels], [layers[name] for name in show])
