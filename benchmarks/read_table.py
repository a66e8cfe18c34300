"""`al.read_table` beside `pandas.read_csv`, on clean simulated tables of growing size."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import arealab as al
from arealab.inputs.limits import LIMITS

SIZES = (400_000, 1_200_000, 4_000_000)
READERS = {"pandas": pd.read_csv, "arealab": al.read_table}


def write(path: Path, rows: int) -> None:
    """Write counts by area, age and year, with a column of decimals that seldom repeat."""
    rng, row = np.random.default_rng(1), np.arange(rows)
    population = rng.integers(100, 500_000, rows)
    ages = np.array([f"{age}-{age + 4}" for age in range(0, 100, 5)])
    table = {"area": pd.Series(row // 400).map("{:05}".format), "age": ages[row % 20], "year": 2000 + row // 20 % 20}
    table |= {"deaths": rng.poisson(population * 4e-4), "population": population}
    pd.DataFrame(table | {"expected": (population * rng.uniform(3e-4, 5e-4, rows)).round(6)}).to_csv(path, index=False)


def peak_megabytes() -> float:
    """Return the most memory that this process has used."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(reader: str, path: str) -> dict[str, float]:
    """Read a file once, in a process that does nothing else."""
    memory, wall, cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    READERS[reader](path)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "MB": peak_megabytes() - memory}


def child(*arguments: object) -> bytes:
    """Run this script again. The parent stays small, since a child's peak memory starts from it."""
    return subprocess.check_output([sys.executable, __file__, *map(str, arguments)])


def main() -> None:
    """Run the benchmark."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for rows in SIZES:
            child("write", path, rows)
            runs = [(reader, json.loads(child(reader, path))) for _ in range(3) for reader in READERS]
            table = pd.DataFrame([run for _, run in runs], [reader for reader, _ in runs]).groupby(level=0).median()
            table.loc["ratio"] = table.loc["arealab"] / table.loc["pandas"]
            print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB\n{table.round(2)}\n", flush=True)

        with path.open("wb") as file:
            file.truncate(LIMITS["bytes"] + 1)
        started = time.perf_counter()
        try:
            al.read_table(path)
        except al.InputError as error:
            print(f"Refused in {1000 * (time.perf_counter() - started):.1f} ms: {error}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["write"]:
        write(Path(sys.argv[2]), int(sys.argv[3]))
    elif sys.argv[1:]:
        print(json.dumps(measure(*sys.argv[1:])))
    else:
        main()
