"""Chapter 6: refit BYM2 as its priors move."""

from functools import partial
from typing import Any

import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..errors import InputError, require_choice
from ..models.latent.formula import quoted
from ..plots.basemap import Basemap, fit_basemap
from ..plots.layers import PANELS, fit_layers, overall_rate
from .controls import menu, slider
from .map_view import THRESHOLD_STEPS, MapView
from .panel import FittingPanel, Recipe, Settings, watched_by


class Example(Recipe):
    """Code that makes `data` and `graph`, and how to fit them."""

    def __init__(self, code: str, count: str, area: str, **arguments: Any) -> None:
        super().__init__(code)
        self.arguments = arguments
        self.formula, self.term = f"{quoted(count)} ~ bym2({quoted(area)})", f"bym2({quoted(area)})"


def _simulated(states: str, options: str) -> Example:
    setup = (
        f"counties = al.datasets.us_counties({states})\n"
        "data, graph, shapes, truth = al.simulate.bym2(\n"
        f'    counties, "fips", population="population", {options}, seed=1\n)'
    )
    return Example(setup, "cases", "area", exposure="population")


EXAMPLES = {
    "Infant deaths, North Carolina": Example(
        'data = al.datasets.nc_sids()\ngraph = al.neighbors(data, id="fips")', "deaths", "fips", exposure="births"
    ),
    "Stroke deaths by state, 2017": Example(
        'data = al.datasets.state_deaths("stroke", 2017)\ngraph = al.neighbors(al.datasets.us_states(), id="fips")',
        "deaths",
        "fips",
        exposure="expected",
    ),
    "Simulated stroke, Georgia": _simulated('"GA"', "rate=45e-5, sd=0.25"),
    "Simulated stroke, all US counties": _simulated("", "rate=45e-5, sd=0.25, suppress_below=10"),
}
OWN = "Your data"
SD_BOUNDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)
PHI_PRIORS = {
    "PC (the default)": ("PCMixing", 0.5, 0.5),
    "Uniform": ("Beta", 1, 1),
    "Mostly not spatial": ("Beta", 1, 20),
    "Mostly spatial": ("Beta", 20, 1),
}
PRIOR_CHANGES = ({"sd_bound"}, {"phi_prior"}, {"sd_bound", "phi_prior"})


class BYM2Fitter(FittingPanel):
    """Fit BYM2, and see raw beside smoothed rates, their uncertainty and their exceedance.

    Laplace refits whenever a control moves. MCMC waits for the Fit button, and Stop keeps its draws
    so far. `result` is the `Fit`.

    Parameters
    ----------
    data, graph : DataFrame and Graph, optional
        Your own, to offer beside the examples.
    count, area : str
        Their columns of counts and of ids.
    exposure, trials : str, optional
        The column of populations or expected counts, or else of binomial trials.
    example : str, optional
        The name of the example to open with.
    seed : int
        For the fit.
    """

    def __init__(
        self,
        data: pd.DataFrame | None = None,
        graph: Any = None,
        *,
        count: str | None = None,
        area: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        example: str | None = None,
        seed: int = 1,
    ) -> None:
        self._examples = dict(EXAMPLES)
        if data is not None:
            if graph is None or count is None or area is None:
                raise InputError("With your own data, also give graph=, count= and area=.")
            sizes = {"exposure": exposure, "trials": trials, "family": trials and "binomial"}
            own = Example("# data and graph are your own", count, area, **{k: v for k, v in sizes.items() if v})
            own.made = {"data": data, "graph": graph}
            self._examples = {OWN: own} | self._examples
        example = next(iter(self._examples)) if example is None else example
        require_choice("example", example, self._examples)
        self._fixed: dict[str, tuple[Basemap, float, tuple[float, float]]] = {}
        self._last: tuple[Settings, Any] = {}, None  # settings, and their fit under the default priors
        controls = {
            "data": menu("Data", self._examples, example),
            "sd_bound": slider("Prior: 99% sure that sd is below", SD_BOUNDS, 1),
            "phi_prior": menu("Prior on φ", PHI_PRIORS),
            "method": menu("Method", [("Laplace", "laplace"), ("MCMC", "mcmc")]),
        }
        super().__init__(controls, MapView(frame=THRESHOLD_STEPS), seed)

    def _changed(self) -> None:
        if self.controls["method"].value == "laplace":
            self.refresh()
        else:
            self._say("Press Fit to sample with these settings. The maps still show the last fit.")

    def _priors(self, settings: Settings) -> dict[str, tuple[Any, ...]]:
        term = self._examples[settings["data"]].term
        return {f"{term}.sd": ("PC", settings["sd_bound"], 0.01), f"{term}.phi": PHI_PRIORS[settings["phi_prior"]]}

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        example = self._examples[settings["data"]]
        self._say("")
        priors = {name: getattr(al.priors, kind)(*values) for name, (kind, *values) in self._priors(settings).items()}
        options = {"method": settings["method"], "seed": settings["seed"]} | watched_by(monitor) | example.arguments
        fit = partial(al.fit, example.formula, example.made["data"], example.made["graph"], **options)
        if settings["method"] == "mcmc":
            return fit(priors=priors)
        # Only a change of prior reuses the last fit, so pressing Fit reads the user's table again.
        last, default = self._last
        if {name for name in settings if settings[name] != last.get(name)} not in PRIOR_CHANGES:
            default = fit()
        self._last = dict(settings), default
        return default.with_priors(priors, **watched_by(monitor))

    def _present(self, settings: Settings, result: Any) -> None:
        # The first fit of each data set fixes the scale and thresholds, so that refits can be compared.
        if settings["data"] not in self._fixed:
            table, _, ((smoothed,), _) = fit_layers(result, ("smoothed", "raw"), None, None, None)
            self._fixed[settings["data"]] = fit_basemap(result), overall_rate(table), smoothed.scale[1:3]
        base, threshold, limits = self._fixed[settings["data"]]
        self.view.show_fit(base, fit_layers(result, PANELS, threshold, None, limits, THRESHOLD_STEPS), result.simulated)
        self._report.value = result._repr_html_()

    def _write_code(self, settings: Settings) -> str:
        example = self._examples[settings["data"]]
        priors = "".join(
            f"    {name!r}: al.priors.{kind}{tuple(values)},\n"
            for name, (kind, *values) in self._priors(settings).items()
        )
        arguments = self._as_run(example.arguments | {"method": settings["method"], "seed": settings["seed"]})
        call = f"al.fit({example.formula!r}, data, graph=graph,\n                {arguments}"
        ending = ", priors=priors)" if settings["method"] == "mcmc" else ").with_priors(priors)"
        setup = f"import arealab as al\n\n{example.code}\npriors = {{\n{priors}}}"
        return f"{setup}\nresult = {call}{ending}\nresult.explore()"
