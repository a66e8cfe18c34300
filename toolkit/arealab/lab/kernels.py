"""Compiling the engine ahead of time, so that the first fit in a class is as quick as the rest."""

import time
from typing import Any

import arealab as al

from ..engine import kernel_cache

STAMP = "all-compiled"


def compile_kernels() -> None:
    """Run each kernel once, unless this version of the engine has been compiled already."""
    if kernel_cache.fetch(STAMP) is not None:
        return
    if not kernel_cache.writable():
        print("No folder can keep the kernels, so each session compiles its own. Set NUMBA_CACHE_DIR to one that can.")
        return

    print("Compiling the numerical kernels. This happens once and takes a minute or two.", flush=True)
    started = time.monotonic()

    def announce(step: str) -> None:
        print(f"  {step} ({time.monotonic() - started:.0f} s)", flush=True)

    quiet: dict[str, Any] = {"seed": 1, "progress": False, "warn": False}
    short: dict[str, Any] = quiet | {"warmup": 2, "draws": 8}
    announce("1 of 5: sparse matrices")
    data, graph, _, _ = al.simulate.bym2(al.simulate.lattice(4, 4), suppress_below=8, seed=1)
    for step, method in (("2 of 5: Laplace", "laplace"), ("3 of 5: MCMC", "mcmc")):
        announce(step)
        fit = al.fit("cases ~ bym2(area)", data, graph, exposure="expected", method=method, draws=200, **quiet)
    al.checks.compare([fit])
    al.fit("cases ~ adaptive(area)", data, graph, exposure="expected", **short)
    data, graph, _, _ = al.simulate.space_time(al.simulate.lattice(2, 2), years=100, seed=1)  # enough to be split
    al.fit("deaths ~ interaction(area, year, type=2)", data, graph, exposure="population", method="mcmc", **short)

    announce("4 of 5: MSTCAR")
    data, graph, _, _ = al.simulate.stroke_belt(al.simulate.lattice(2, 2), years=2, seed=1)
    for sampler in ("joint", "plain"):
        al.fit_mstcar(data, graph, "deaths", "population", "area", "age", "year", sampler=sampler, **short).rates()
    announce("5 of 5: Potts selection")
    data, graph, _, _ = al.simulate.potts_study(4, 2, seed=1)
    for sampler in ("joint", "plain"):
        fit = al.fit_potts("y ~ x1", data, graph, "expected", "area", "year", sampler=sampler, **short)
    al.checks.compare([fit])
    al.fit_potts("y ~ x1", data, graph, "expected", "area", "year", linked=True, **short)
    kernel_cache.keep(STAMP, b"")
