"""`arealab fit`: the workbench's job from a shell."""

import argparse
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, collected_warnings, listed


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the options. Nothing heavy is imported until the job is run."""
    parser.add_argument("table", type=Path, help="a CSV file, a workbook or a CDC WONDER export")
    helps = {
        "map": "a map or graph file, or us-counties or us-states (default: whichever of those the ids are on)",
        "map-id": "the map's column of ids",
        "area": "the table's column of ids",
        "count": "its column of counts",
        "size": "its column of populations, expected counts or trials",
        "time": "a column of years, to get a random walk",
        "age": "a column of age bands, likewise",
    }
    for name, text in helps.items():
        parser.add_argument(f"--{name}", help=text)
    parser.add_argument("--covariates", nargs="*", metavar="COLUMN", help="columns to get fixed effects")
    parser.add_argument("--suppressed", default="", metavar="MARKS", help="what hides a count, such as '*=1-4; x=5-9'")
    parser.add_argument("--standard", default="us2000", help="for age adjustment: us2000 (default), who or europe2013")
    parser.add_argument("--withhold", type=int, default=0, metavar="N", help="show no count below N in the results")
    parser.add_argument("--title", help="of the report")
    parser.add_argument("--effect", default="bym2", help="bym2 (default), leroux, besag or iid")
    parser.add_argument(
        "--family", default="poisson", help="poisson (default), negative-binomial, binomial or log-binomial"
    )
    parser.add_argument("--method", default="laplace", choices=("laplace", "mcmc"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write in (default: results)")
    parser.add_argument("--overwrite", action="store_true", help="replace the results that are there")
    parser.add_argument("--check", action="store_true", help="only report on the data")


def run(options: argparse.Namespace) -> int:
    """Run the job, and return 0, or 2 if the input was refused."""
    from ..memory import within_memory

    try:
        with within_memory("The job", "Fit fewer rows at a time, or run it where there is more."):
            return _run(options)
    except (InputError, OSError) as error:
        print(f"arealab fit: {error}", file=sys.stderr)
        return 2


def _run(options: argparse.Namespace) -> int:
    from ..folders import claimed
    from ..inputs.tables import read_table
    from .guessing import likely_columns
    from .job import RESULTS, Job, write_results

    out = options.out.expanduser()
    files = [out / name for name in (*RESULTS, "fit.nc")]
    if not options.check:
        _require_room(files, options.overwrite)
    with collected_warnings():  # given when the job reads it
        guessed = likely_columns(data := read_table(options.table))
    print("The columns are:", listed(data.columns, 30))
    chosen = _with_guesses({name: getattr(options, name) for name in Job.__dataclass_fields__}, guessed)
    inputs = (job := Job(**chosen)).read()
    print(*(f"Warning: {text}" for text in inputs.said), inputs.report, sep="\n", flush=True)
    if options.check or inputs.report.problems:
        return 2 * bool(inputs.report.problems)
    new_folder = not out.exists()
    try:
        with claimed(out):
            _require_room(files, options.overwrite)  # another job may have finished in the meantime
            (result := job.fit(inputs)).save(files[-1])  # first, since all the rest can be made from it
            print(result)
            write_results(out, inputs, result, job.code(), job.code(whole_paths=True))
    finally:
        if new_folder:
            with suppress(OSError):  # it goes only if it is empty
                out.rmdir()
    print("Wrote", *files)
    return 0


def _require_room(files: list[Path], overwrite: bool) -> None:
    """Refuse before the fit what could not be written after it."""
    there = [file for file in files if file.exists()]
    if there and not overwrite:
        raise InputError(f"{there[0]} is there already. Choose another --out, or add --overwrite.")
    folder = next(parent for parent in files[0].absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another --out.")
    if barred := [path for path in (folder, *there) if not os.access(path, os.W_OK)]:
        raise InputError(f"{barred[0]} is read-only. Choose another --out.")


def _with_guesses(chosen: dict[str, Any], guessed: dict[str, Any]) -> dict[str, Any]:
    """Fill in the options that were left out, with columns that have no other role, and say so."""
    taken = [*chosen.values(), *(chosen["covariates"] or ())]
    for name, guess in guessed.items():
        free = [each for each in (guess if isinstance(guess, list) else [guess]) if each not in (None, *taken)]
        if chosen[name] is None and free:
            chosen[name] = free if name == "covariates" else free[0]
            print(f"Taking --{name}", *map(repr, free))
    return chosen | {"covariates": chosen["covariates"] or ()}
