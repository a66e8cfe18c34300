"""Chapter 5: watch a Metropolis chain walk over a posterior."""

from typing import Any

import numpy as np

from ..engine.draws import Monitor
from ..engine.metropolis import metropolis
from ..errors import require_whole
from ..results.summaries import convergence
from .controls import even_slider
from .panel import Panel, Settings
from .view import View, plain, script

STEPS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
LENGTH, EVERY = 1000, 50
# The chapter's village: its expected count, and the prior on its log relative risk.
EXPECTED, PRIOR_SD = 2.0, 0.5
SPAN = (-2.2, 2.2)


class ChainView(View):
    """The posterior with the chain's histogram, the trace, and a player."""

    _esm = script("chain.js")


class ChainWalk(Panel):
    """Run Metropolis on one village's log relative risk, and see what the step size does to the ESS.

    `result` is the `Walk` at the slider's step size.

    Parameters
    ----------
    cases : int
        The strokes seen where 2 were expected.
    seed : int
        Picks the walk.
    """

    def __init__(self, cases: int = 5, seed: int = 1) -> None:
        require_whole("cases", cases, 0)
        controls = {
            "cases": even_slider("Strokes seen", cases, 0, max(cases, 15), 1),
            "start": even_slider("Start at", -1.5, -2, 2, 0.5),
        }
        super().__init__(controls, ChainView(frame=STEPS.index(0.1)), seed)

    @staticmethod
    def _log_posterior(log_risk: Any, cases: int) -> Any:
        return cases * log_risk - EXPECTED * np.exp(log_risk) - log_risk**2 / (2 * PRIOR_SD**2)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        def target(point: np.ndarray) -> float:
            return self._log_posterior(point[0], settings["cases"])

        return [metropolis(target, settings["start"], step, LENGTH, settings["seed"]) for step in STEPS]

    def _present(self, settings: Settings, result: Any) -> None:
        grid = np.linspace(*SPAN, 221)
        density = np.exp(self._log_posterior(grid, settings["cases"]))
        draws = np.column_stack([walk.draws for walk in result])[None]
        sizes = np.array([convergence(draws[:, :end])[0] for end in range(EVERY, LENGTH + 1, EVERY)])
        # Cap the ESS at the number of distinct values, since its formula fails for a chain that has hardly moved.
        moves = np.cumsum([walk.accepted for walk in result], axis=1)[:, EVERY - 1 :: EVERY].T
        sizes = np.fmin(sizes, moves + 1)
        self.view.scene = {
            "caption": f"An invented village: {settings['cases']} strokes seen, {EXPECTED:g} expected",
            "span": SPAN,
            "density": plain(density / np.trapezoid(density, grid)),
            "steps": [f"{step:g}" for step in STEPS],
            "every": EVERY,
            "walks": [
                {
                    "draws": plain(walk.draws[:, 0]),
                    "proposals": plain(walk.proposals[:, 0]),
                    "accepted": (1 * walk.accepted).tolist(),
                    "ess": plain(ess),
                }
                for walk, ess in zip(result, sizes.T, strict=True)
            ],
        }

    def _write_code(self, settings: Settings) -> str:
        return (
            "import numpy as np\nfrom arealab.engine.metropolis import metropolis\n\n"
            "def log_posterior(point):\n    log_risk = point[0]\n"
            f"    return {settings['cases']} * log_risk - {EXPECTED:g} * np.exp(log_risk)"
            f" - log_risk**2 / (2 * {PRIOR_SD:g}**2)\n\n"
            f"result = metropolis(log_posterior, start={settings['start']:g}, step={STEPS[self.view.frame]:g}, "
            f"draws={LENGTH}, seed={settings['seed']})"
        )
