"""Maps of each area's residual relative risk, after adjusting for covariates."""

from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError, listed
from ..results.fit import Fit, require_fit
from ..survey.risks import relative_risks
from .basemap import fit_basemap
from .layers import Layer, scale_for
from .multiples import draw_all


def residual_risk(
    fit: Fit, shapes: Any = None, id: str | None = None, *, term: str | None = None, ax: Any = None
) -> Figure:
    """Map an area effect as a relative risk, for each group of its `by=`. Areas whose interval holds 1 are hatched.

    Parameters
    ----------
    fit : Fit
        With a log link.
    shapes, id
        As in `fit_maps`.
    term : str, optional
        Which area effect, if there are several.
    ax : Axes or sequence of Axes, optional
        One for each group.
    """
    require_fit(fit)
    mapped = [name for name, each in fit._posterior.row_terms.items() if each.axes[-1].ids.name == fit.area]
    if not mapped or (term is None and len(mapped) > 1) or (term is not None and fit._term_name(term) not in mapped):
        raise InputError(
            f"Choose one of {listed(mapped)} with term=." if mapped else "The fit has no area effect to map."
        )
    table = relative_risks(fit, term or mapped[0])
    scale = scale_for(table["median"], center=1)
    parts = table.groupby(level=0, sort=False) if table.index.nlevels > 1 else [("", table)]
    layers = []
    for group, rows in parts:
        includes_one = (rows["lower"] < 1) & (rows["upper"] > 1)
        layers.append(Layer(str(group), rows["median"].to_numpy(), scale, hatched=includes_one.to_numpy()))
    base = fit_basemap(fit, shapes, id)
    return draw_all(base, layers, fit.simulated, ax, "Relative risk (hatched if its interval holds 1)")
