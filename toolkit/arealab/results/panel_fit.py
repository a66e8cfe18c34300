"""The base class of the MSTCAR and Potts fits, which need a full grid of areas and times."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..errors import InputError, listed
from ..inputs.columns import even_steps
from ..inputs.columns.cells import names
from ..inputs.columns.validation import column, refuse_empty
from .fit import Fit
from .posterior import Levels
from .record import ALL


class PanelFit(Fit):
    """A `Fit` whose parameters belong to the times that it saw, so that it cannot forecast."""

    @property
    def times(self) -> pd.Index:
        """The times, in order."""
        return self._time_axis.ids.copy()

    @property
    def _time_axis(self) -> Levels:
        raise NotImplementedError

    def _time_places(self, times: Any) -> Array:
        if times is None:
            return np.arange(len(self.times))
        values = pd.Series(names(times), name=self.times.name)
        if len(self.times) == 1 or values.empty:
            places = self.times.get_indexer(values)
        else:
            places = even_steps.place(values, self.times, False)
        outside = (places < 0) | (places >= len(self.times))
        if outside.any() or values.empty:
            raise InputError(
                f"The fit runs from {self.times[0]} to {self.times[-1]}, and has no time {listed(values[outside])}. "
                "This model cannot forecast. For that, use rw1 in al.fit."
            )
        return places

    def _some_times(self, times: Any) -> pd.Index:
        """Return the times to draw: by default the first, the middle and the last."""
        last = len(self.times) - 1
        return self.times[np.unique([0, last // 2, last]) if times is None else self._time_places(times)]

    def _require_known_times(self, new: pd.DataFrame) -> None:
        if self.times[0] != ALL:
            values = column(new, self.times.name)
            refuse_empty(values)
            self._time_places(values.drop_duplicates())
