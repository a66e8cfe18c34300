"""The speed of our Potts sampler beside the slides', on simulated data. Both sample Lee's model with no switch.

python benchmarks/potts_speed.py
"""

from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from measuring import SamplingClock, describe_parameters

import arealab as al

QUIET: dict[str, Any] = {"exposure": "expected", "area": "area", "time": "year", "seed": 1, "warn": False}
QUIET |= {"priors": {"alpha": al.priors.Normal(0, 1), "sigma": al.priors.HalfNormal(1)}}


def samplers(seed: int) -> None:
    """Compare the effective draws of the classes that are in doubt, which are what a user waits for."""
    data, graph, _, truth = al.simulate.potts_study(seed=seed)
    doubtful, speeds = None, []
    for sampler, thin in (("joint", 2), ("plain", 10)):
        clock, options = SamplingClock(), {"chains": 2, "draws": 1000, "thin": thin, "workers": 1}
        fit = al.fit_potts("y ~ x1 + x2", data, graph, sampler=sampler, progress=clock, **options, **QUIET)
        active = np.hstack([fit.draws(f"{name}.class") for name in fit.varying]).reshape(2, 1000, -1) > 0
        doubtful = np.abs(active.mean(axis=(0, 1)) - 0.5) < 0.45 if doubtful is None else doubtful
        sizes = array_stats.ess(1.0 * active[..., doubtful], chain_axis=0, draw_axis=1)
        # ArviZ gives a chain that never moves a full score.
        sizes = np.where(np.ptp(1 * active[..., doubtful], axis=(0, 1)) > 0, sizes, 1)
        speeds.append(np.quantile(sizes, [0.5, 0.01]) / clock.seconds)
        print(
            f"  {sampler}: {1000 * clock.seconds / (2000 * thin):.1f} ms a sweep, ACA "
            f"{fit.accuracy(truth['classes'])['all'].mean():.3f}, ESS a CPU second of {doubtful.sum():,} classes: "
            f"median {speeds[-1][0]:.2f}, worst 1% {speeds[-1][1]:.2f}"
        )
        describe_parameters(fit, clock.seconds)
    print(f"Seed {seed}: ratios of the median and of the worst 1%: {np.round(speeds[0] / speeds[1], 1)}", flush=True)


if __name__ == "__main__":
    for seed in (1, 2, 3):
        samplers(seed)
