"""Simulation-based calibration of every kind of term that can be split into maps, with controls that must fail.

It uses the tests' harness and their map of ten areas, which has two connected parts and two islands.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from arealab.engine.kronecker import maps
from calibration import LEVEL, smallest_p_value
from replicates import replicate

MODELS = {
    "type 2": ("binomial", ["besag(area)", "interaction(area, year, type=2)"]),
    "type 3": ("negative-binomial", ["iid(area)", "interaction(area, year, type=3)"]),
    "type 4": ("poisson", ["bym2(area)", "rw1(year)", "interaction(area, year, type=4)"]),
    "ar1": ("poisson", ["iid(area)", "interaction(area, year, type='ar1')"]),
    "correlated": ("poisson", ["bym2(area, by=cause, correlated=True)"]),
}


def with_half_the_determinant(replicate: Callable[..., Any], rng: np.random.Generator) -> Any:
    """Break the sampler: count only half of the maps' log-determinant."""
    build = maps.Maps.__init__

    def broken(self: maps.Maps, *arguments: Any) -> None:
        build(self, *arguments)
        self.log_determinant /= 2

    with mock.patch.object(maps.Maps, "__init__", broken):
        return replicate(rng)


def main() -> None:
    """Print each adjusted p-value, and fail unless the samplers pass and the controls do not."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=200, help="the controls take a quarter as many")
    options, wrong = parser.parse_args(), False
    for name in options.models:
        family, terms = MODELS[name]
        right = partial(replicate, family=family, terms=terms, method="split")
        p_value, worst = smallest_p_value(right, options.replicates)
        control = smallest_p_value(partial(with_half_the_determinant, right), options.replicates // 4)[0]
        print(f"{name:11} p = {p_value:.3f} for {worst}; control p = {control:.1g}", flush=True)
        wrong |= not control < LEVEL < p_value
    sys.exit(wrong)


if __name__ == "__main__":
    main()
