"""Time `arealab fit` from a simulated WONDER export of every US county, 3 age bands and 20 years to its report.

    python benchmarks/file_to_report.py [--years 20]

The baseline is `al.fit` alone on the tidy table: the ratio says what reading, tidying and reporting add.
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import in_own_process

import arealab as al
from arealab.cli import main
from arealab.jobs.job import Job

# Each band's share of the population, and its death rate.
BANDS = {"65-74 years": (0.09, 4e-3), "75-84 years": (0.05, 12e-3), "85+ years": (0.02, 40e-3)}


def write_export(path: Path, years: int) -> int:
    """Write simulated deaths as WONDER would, with counts of 1 to 9 suppressed. Return the number of rows."""
    counties, rng = al.datasets.us_counties(), np.random.default_rng(1)
    risk = al.simulate.bym2(counties, "fips", population="population", rate=1e-3, sd=0.2, seed=1).truth["rate"] / 1e-3
    table = counties[["name", "fips", "population"]].assign(risk=np.asarray(risk))
    table = table.merge(pd.DataFrame(BANDS, ["share", "rate"]).T.reset_index(names="age"), how="cross")
    table = table.merge(pd.Series(range(2020 - years, 2020), name="year"), how="cross")
    people = np.ceil(table["population"] * table["share"]).astype(int)
    deaths = pd.Series(rng.poisson(people * table["rate"] * table["risk"] * 0.98 ** (table["year"] - 2010)))
    columns = {"Notes": "", "County": table["name"], "County Code": table["fips"], "Ten-Year Age Groups": table["age"]}
    columns |= {"Year": table["year"], "Year Code": table["year"]}
    columns |= {"Deaths": deaths.astype(object).mask(deaths.between(1, 9), "Suppressed"), "Population": people}
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, quoting=csv.QUOTE_NONNUMERIC)
    footer = ["---", "Dataset: Simulated deaths, made by arealab", "Query Parameters:", "Show Suppressed: True", "---"]
    with path.open("a", encoding="utf-8") as file:
        file.writelines(f'"{line}"\n' for line in footer)
    return len(table)


def run(path: Path) -> None:
    """Run the command, and print the CPU time of its stages."""
    seconds: dict[str, float] = {}

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.process_time()
            result = function(*arguments, **options)
            seconds[name] = time.process_time() - began
            return result

        return call

    Job.read, Job.fit = timed("tidying and checking", Job.read), timed("fitting", Job.fit)
    al.Fit.save = timed("saving the fit", al.Fit.save)
    began = time.perf_counter()
    status = timed("all", main)(["fit", str(path), "--out", str(path.parent / "results")])
    whole = seconds.pop("all")
    seconds["reading, guessing and the report"] = whole - sum(seconds.values())
    print(*(f"  {name}: {spent:.1f} CPU seconds" for name, spent in seconds.items()), sep="\n")
    print(f"  in all: {whole:.0f} CPU seconds, {time.perf_counter() - began:.0f} by the clock, exit status {status}")
    print(f"  {whole / seconds['fitting']:.2f} times the fit alone")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=20)
    with tempfile.TemporaryDirectory() as folder:
        export = Path(folder) / "simulated.txt"
        print(f"{write_export(export, parser.parse_args().years):,} rows")
        in_own_process(run, export)
