"""The options of a run that every fitter shares: chains, draws, seed, workers and progress."""

import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...errors import InputError, require_choice, require_whole
from .progress import Progress


@dataclass(frozen=True)
class Options:
    """How to run, as `al.fit` describes. They are checked as they are made."""

    method: str
    chains: int | None
    draws: int | None
    warmup: int | None
    seed: int | None
    workers: int | None
    progress: Progress
    stop: threading.Event | None
    warn: bool

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("laplace", "mcmc"))
        for name, least in {"chains": 1, "draws": 8, "warmup": 0, "seed": 0, "workers": 1}.items():
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), least)
        if self.method == "laplace" and (self.chains is not None or self.warmup is not None):
            raise InputError("chains= and warmup= belong to MCMC. Add method='mcmc', or leave them out.")

    def chosen_seed(self) -> int:
        """Return the seed, or a new one if none was given."""
        return int(np.random.default_rng().integers(2**31) if self.seed is None else self.seed)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # the search for them takes as long as a twentieth of a small fit


def one_blas_thread() -> Any:
    """Return a context for a fit, whose dense algebra is so small that BLAS threads would only fight the chains."""
    return _thread_pools().limit(limits=1, user_api="blas")
