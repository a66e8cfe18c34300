"""Which rates are fit to publish, by the relative precision and the population that CDC's RSTr package uses."""

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.latent.families import FAMILIES
from ..inputs.columns.validation import Observations
from .record import COX, Record

FEWEST_PEOPLE = 100
HIGHEST_RATE = 0.5  # cases per unit of exposure, past which the exposure is an expected count and not people


def has_populations(record: Record, observations: Observations) -> bool:
    """Tell whether the sizes are populations, and not expected counts, follow-up or single respondents."""
    surveyed = not record.model and any(role in record.options for role in ("weights", "strata", "clusters"))
    if record.family == COX or record.size is None or surveyed:
        return False
    used = observations.informative
    if FAMILIES[record.family].bounded:
        return bool((observations.size[used] > 1).any())
    return bool(observations.lower[used].sum() < HIGHEST_RATE * observations.size[used].sum())


def flags(rates: pd.DataFrame, small: Array, min_precision: float) -> pd.DataFrame:
    """Return each rate's median over the width of its interval, and whether it passes. An empty rate does not."""
    precision = (rates["median"] / (rates["upper"] - rates["lower"])).to_numpy()
    reliable = (precision >= min_precision) & ~np.asarray(small)
    return pd.DataFrame({"precision": precision, "small": small, "reliable": reliable}, rates.index)
