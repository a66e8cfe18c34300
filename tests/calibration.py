"""One harness for simulation-based calibration (Talts and others, 2018).

If the truth is drawn from the prior and the data from the truth, then the truth's rank among draws
from a correct posterior is uniform, for any quantity at all.
"""

import numpy as np
from scipy import stats

LEVEL = 0.001  # the chance that a correct method fails one whole check
KEPT = 49


def smallest_p_value(replicate, count):
    """Return the Bonferroni-adjusted p-value of uniform ranks, and the quantity with the least.

    `replicate(rng)` returns a dict from each quantity's name to its truth and its draws.
    """
    rng = np.random.default_rng(2026)
    ranks = {}
    for _ in range(count):
        for name, (truth, draws) in replicate(rng).items():
            thinned = draws[np.linspace(0, len(draws) - 1, KEPT).astype(int)]
            ranks.setdefault(name, []).append((np.sum(thinned < truth) + rng.random()) / (KEPT + 1))
    # A shift shows in the ranks, and a wrong width in their distance from the middle.
    p_values = {
        (name, kind): stats.kstest(values, "uniform").pvalue
        for name, found in ranks.items()
        for kind, values in (("location", found), ("width", np.abs(2 * np.array(found) - 1)))
    }
    worst = min(p_values, key=p_values.get)
    return min(p_values[worst] * len(p_values), 1), worst
