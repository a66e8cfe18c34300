"""A register of stroke patients and their deaths, after Shu (2023)."""

from typing import Any

import numpy as np
import pandas as pd

from ..datasets import norway_graph
from ..engine.latent.terms import Fields
from ..errors import require_whole
from ..inputs.graphs.neighbors import adjacency
from .common import generator, one_draw
from .incidence import BANDS
from .simulation import Simulation

CAUSES, SEXES = ("stroke", "other"), ("female", "male")
# Each factor's levels, the first being the reference, and our guess at their shares.
FACTORS = {
    "type": {"hemorrhagic": 0.14, "ischemic": 0.86},
    "travel": {"0-30": 0.66, "31-60": 0.19, "61-90": 0.08, "91-120": 0.04, "over 120": 0.03},
    "education": {"basic": 0.36, "high school": 0.46, "university": 0.18},
    "income": {"lowest": 0.42, "second": 0.3, "third": 0.16, "highest": 0.12},
}
NAMES = ["age_group", *(f"{name}[T.{level}]" for name, levels in FACTORS.items() for level in list(levels)[1:])]
# Shu (2023), tables 4 and 5. For stroke deaths in women, the midpoints of the intervals.
COEFFICIENTS = {
    ("stroke", "female"): [0.35, -0.795, 0.01, 0.15, 0.08, -0.135, -0.06, -0.21, -0.11, -0.2, -0.295],
    ("stroke", "male"): [0.34, -0.83, 0.02, -0.08, -0.09, -0.17, -0.04, -0.2, -0.19, -0.39, -0.61],
    ("other", "female"): [0.35, -0.15, 0.01, -0.17, -0.13, -0.25, -0.19, -0.35, -0.17, -0.24, -0.16],
    ("other", "male"): [0.36, -0.26, 0.01, -0.18, 0.07, 0.08, -0.1, -0.25, -0.29, -0.45, -0.52],
}
# The log hazard per month at the reference levels, chosen to give about as many deaths as in Shu (2023).
LEVELS = {("stroke", "female"): -8.55, ("stroke", "male"): -8.4, ("other", "female"): -7.45, ("other", "male"): -7.1}
EDGES = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 8, 12, 24, 36, 48, 60, 84])
STROKE_SHAPE = np.array([150, 70, 30, 12, 6, 3, 1.8, 1.3, 1, 1, 1, 1, 1])
RECRUITING, CLOSING = 60, 84  # months from the start of 2014


def stroke_registry(
    patients: int = 30_302, *, sd: float = 0.1, phi: float = 0.5, seed: int | None = None
) -> Simulation:
    """Simulate patients who have a stroke in Norway in 2014 to 2018, and are followed to the end of 2020.

    The graph, the covariates and their coefficients by cause and sex are from Shu (2023). So are the totals, about
    5,000 deaths from stroke and 6,000 from other causes, and the outline of the hazards: that of stroke peaks at
    once and levels out after five months, and it is U-shaped in the log of the days in hospital. The numbers
    behind those shapes, the mix of patients and the area effects are ours. Days in hospital are taken as known
    at the start, which in life they are not.

    Parameters
    ----------
    patients : int
        The size of the register.
    sd, phi : float
        Of each cause's BYM2 effect of place. Shu (2023) found little or none.
    seed : int, optional
        The same seed gives the same data.

    Returns
    -------
    Simulation
        `data` has `area`, `sex`, `age` (a band), `age_group` (its number, 1 to 11), `type`, `travel`, `education`,
        `income`, `days`, `log_days`, the `onset` date, `months` of follow-up and the `outcome`: "stroke",
        "other" or "censored". `truth` has the `coefficients` by cause and sex, the `breaks` and `baseline` of the
        true hazard, each cause's `area_effect` and `days_effect`, and each patient's `hazard` where the baseline is 1.
    """
    require_whole("patients", patients, 1)
    rng, graph = generator(seed), norway_graph()
    ids, matrix, shapes = adjacency(graph)
    fields, sizes = Fields(matrix), np.exp(0.7 * np.sin(2.4 * np.arange(len(ids)) + 4))
    effects = pd.DataFrame({cause: one_draw("bym2", fields, len(ids), rng, sd=sd, phi=phi) for cause in CAUSES}, ids)
    data = _patients(patients, rng.choice(ids, patients, p=sizes / sizes.sum()), rng)
    stays = np.log(np.arange(1, 61))
    by_stay = pd.DataFrame({"stroke": 0.3 * (stays - 1.8) ** 2, "other": 0.15 * (stays - 1.8)}, pd.Index(stays))

    values = np.column_stack([data["age_group"], *(pd.get_dummies(data[name], drop_first=True) for name in FACTORS)])
    baseline = pd.DataFrame({"stroke": STROKE_SHAPE, "other": 1.0}, pd.IntervalIndex.from_breaks(EDGES))
    hazards, waits = pd.DataFrame(index=data.index), {}
    for cause in CAUSES:
        by_sex = [LEVELS[cause, sex] + values @ COEFFICIENTS[cause, sex] for sex in SEXES]
        others = effects[cause][data["area"]].to_numpy() + by_stay[cause].to_numpy()[data["days"] - 1]
        hazards[cause] = np.exp(np.where(data["sex"] == SEXES[0], *by_sex) + others)
        cumulative = np.append(0, np.cumsum(baseline[cause] * np.diff(EDGES)))
        waits[cause] = np.interp(rng.exponential(size=patients) / hazards[cause], cumulative, EDGES, right=np.inf)
    onset = rng.uniform(0, RECRUITING, patients)
    ends = pd.DataFrame(waits | {"censored": CLOSING - onset})
    data["onset"] = pd.Timestamp("2014-01-01") + pd.to_timedelta(np.floor(onset * 1826 / RECRUITING), "D")
    data["months"], data["outcome"] = ends.min(axis=1), ends.idxmin(axis=1)
    data.attrs["simulated"] = True
    truth: dict[str, Any] = {
        "coefficients": pd.DataFrame(COEFFICIENTS, NAMES).rename_axis(columns=["cause", "sex"]),
        "breaks": EDGES.tolist(),
        "baseline": baseline,
        "area_effect": effects.rename_axis("area"),
        "days_effect": by_stay.rename_axis("log_days"),
        "hazard": hazards,
    }
    return Simulation(data, graph, shapes, truth)


def _patients(count: int, areas: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    male = rng.random(count) < 0.54
    group = np.rint(rng.normal(np.where(male, 6.1, 7.3), 2.3)).clip(1, len(BANDS)).astype(int)
    data = pd.DataFrame({"area": areas, "sex": np.where(male, SEXES[1], SEXES[0]).astype(object)})
    data["age"], data["age_group"] = pd.Categorical.from_codes(group - 1, BANDS, ordered=True), group
    for name, levels in FACTORS.items():
        codes = rng.choice(len(levels), count, p=list(levels.values()))
        data[name] = pd.Categorical.from_codes(codes, list(levels), ordered=True)
    data["days"] = np.ceil(rng.lognormal(1.6, 0.8, count)).clip(1, 60).astype(int)
    return data.assign(log_days=np.log(data["days"]))
