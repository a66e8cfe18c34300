"""Colors that readers with color blindness can tell apart, and the book's look."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..errors import InputError
from ..results.display import SIMULATED

# Okabe and Ito's palette.
COLORS = {"blue": "#0072b2", "orange": "#d55e00", "green": "#009e73", "purple": "#cc79a7", "gray": "#777777"}
NO_VALUE = "#bbbbbb"


def use_style() -> None:
    """Give all later figures the book's look. Nothing else in arealab changes matplotlib's settings."""
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=list(COLORS.values())),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": 11,
            "figure.constrained_layout.use": True,
            "figure.dpi": 110,
            "figure.figsize": (7, 3.2),
            "legend.frameon": False,
        }
    )


class _ShownOnce(Figure):
    """A notebook would show a returned figure twice: as the cell's value, and because it is open."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        plt.close(self)
        return {}

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, but by default a map too detailed for vectors gets 200 dots to the inch."""
        detailed = any(drawn.get_rasterized() for ax in self.axes for drawn in ax.collections)
        if detailed and plt.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", 200)
        super().savefig(fname, **options)


def new_figure(size: tuple[float, float] | None = None) -> Figure:
    """Open a figure."""
    return plt.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


class _MapLayout(ConstrainedLayoutEngine):
    """Repeats the layout until it is stable, since a map's fixed aspect ratio moves its title and legend."""

    def execute(self, fig: Figure) -> Any:
        for _ in range(6):
            before = [ax.get_position().bounds for ax in fig.axes]
            grids = super().execute(fig)
            if np.allclose(before, [ax.get_position().bounds for ax in fig.axes], rtol=0, atol=1e-3):
                break
        return grids


def make_room(ax: Axes) -> None:
    """Keep a map's title and legend on the page, if the figure is one of ours."""
    if isinstance(ax.figure, _ShownOnce) and type(ax.figure.get_layout_engine()) is ConstrainedLayoutEngine:
        ax.figure.set_layout_engine(_MapLayout())


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the caller's axes, or those of a new figure."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax= takes one Axes, but got a {type(ax).__name__}.")
    return new_figure(size).subplots() if ax is None else ax


def literal(text: Any) -> str:
    """Escape dollar signs, so that matplotlib does not read a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def titled(title: str, simulated: bool) -> str:
    """Mark a title if what it shows is simulated."""
    return f"{title} (simulated data)" if simulated else title


def mark_simulated(figure: Any, simulated: bool) -> Figure:
    """Put a banner over a figure if it shows simulated data, and return the figure."""
    if simulated:
        figure.suptitle(SIMULATED, color=COLORS["orange"], fontweight="bold")
    return figure


def nth_color(number: int) -> str:
    """Return the color of a figure's nth series. The palette starts again when it runs out."""
    return list(COLORS.values())[number % len(COLORS)]
