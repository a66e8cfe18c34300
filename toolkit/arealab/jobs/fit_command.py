"""`arealab fit`: running a `Job` from the command line."""

import argparse
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, collected_warnings, counted, listed
from .flag_messages import name_the_flag, with_flags

if TYPE_CHECKING:
    from .inputs import Inputs
    from .job import Job

LOG_SECONDS = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the options. Nothing heavy is imported until the job is run."""
    parser.add_argument("table", type=Path, help="a CSV file, a workbook or a CDC WONDER export")
    helps = {
        "map": "a map or graph file, or us-counties or us-states (default: whichever of those the ids are on)",
        "map-id": "the map's column of ids",
        "area": "the table's column of ids, or two such as STATE+COUNTY",
        "count": "its column of counts",
        "size": "its column of populations, expected counts or trials",
        "time": "its column of years, to get a trend",
        "age": "its column of age bands, to get age-adjusted rates",
        "populations": "a second file with the populations; --size is then a column of that file",
        "title": "of the report",
    }
    for name, text in helps.items():
        parser.add_argument(f"--{name}", help=text)
    lists = {
        "covariates": ("COLUMN", "columns to get fixed effects, such as sex"),
        "causes": ("COLUMN", "columns whose rows share one population, and are added up"),
        "where": ("RULE", "the rows to keep, such as Sex=Female 'Year>=2015' 'State!=Alaska'"),
        "population-columns": ("ROLE=COLUMN", "the populations' area, time, age or groups, such as area=GEOID"),
        "population-where": ("RULE", "the rows of the populations to keep"),
    }
    for name, (metavar, text) in lists.items():
        parser.add_argument(f"--{name}", nargs="*", action="extend", metavar=metavar, help=text)
    parser.add_argument(
        "--suppressed", default="", metavar="MARKS", help="what hides a count, such as '*=1-4; blank=5-9'"
    )
    parser.add_argument(
        "--standard", default="us2000", help="for age adjustment: us2000 (default), who, europe2013 or pooled"
    )
    parser.add_argument("--withhold", type=int, default=0, metavar="N", help="show no count below N in the results")
    parser.add_argument("--effect", default="bym2", help="bym2 (default), leroux, besag or iid")
    parser.add_argument(
        "--family", default="poisson", help="poisson (default), negative-binomial, binomial or log-binomial"
    )
    parser.add_argument("--method", default="laplace", choices=("laplace", "mcmc"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write in (default: results)")
    parser.add_argument("--overwrite", action="store_true", help="replace the results that are there")
    parser.add_argument("--check", action="store_true", help="only report on the data")
    seldom = parser.add_argument_group(
        "reading the files", "Seldom needed. A message names the one that settles a doubt."
    )
    seldom.add_argument("--sheet", help="of a workbook")
    seldom.add_argument("--header", type=int, metavar="LINE", help="the line that has the column names")
    seldom.add_argument("--encoding", help="such as cp1250")
    seldom.add_argument("--separator", help="the character between cells")
    seldom.add_argument("--decimal", help="the decimal mark")
    seldom.add_argument("--missing", nargs="*", action="extend", metavar="TEXT", help="more texts that mean no value")
    seldom.add_argument("--zero", nargs="*", action="extend", metavar="TEXT", help="texts that mean 0, such as -")
    seldom.add_argument("--member", metavar="FILE", help="the table to read from a zip archive")
    seldom.add_argument("--layer", help="of the map")
    seldom.add_argument("--tolerance", type=float, help="shapes this close, in the map's units, are neighbors")


def run(options: argparse.Namespace) -> int:
    """Run the job, and return 0, or 2 if the input was refused."""
    from ..memory import within_memory

    try:
        with within_memory("The job", "Fit fewer rows at a time, or run it where there is more."):
            return _run(options)
    except (InputError, OSError) as error:
        print(f"arealab fit: {name_the_flag(with_flags(str(error)), vars(options))}", file=sys.stderr)
        return 2


def _run(options: argparse.Namespace) -> int:
    from ..folders import claimed
    from .outputs import RESULTS, atlas_of, write_results

    out = options.out.expanduser()
    files = [out / name for name in (*RESULTS, "fit.nc")]
    if not options.check:
        _require_writable(files, options.overwrite)
    job, inputs = _read(vars(options))
    if options.check or inputs.report.problems:
        return 2 * bool(inputs.report.problems)
    new_folder = not out.exists()
    try:
        with claimed(out):
            _require_writable(files, options.overwrite)  # another job may have finished in the meantime
            print("Fitting", inputs.formula, flush=True)
            (result := job.fit(inputs, progress=_progress())).save(files[-1])  # first: the rest can be made from it
            print(with_flags(str(result)), "Writing the report", sep="\n", flush=True)
            write_results(
                out, inputs, atlas_of(inputs, result, job.withhold), job.title, job.code(), job.code(whole_paths=True)
            )
    finally:
        if new_folder:
            with suppress(OSError):  # rmdir removes only an empty folder
                out.rmdir()
    print("Wrote", *files)
    return 0


def _require_writable(files: list[Path], overwrite: bool) -> None:
    """Check before fitting that the output files can be written."""
    there = [file for file in files if file.exists()]
    if there and not overwrite:
        raise InputError(f"{there[0]} is there already. Choose another --out, or add --overwrite.")
    folder = next(parent for parent in files[0].absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another --out.")
    if barred := [path for path in (folder, *there) if not os.access(path, os.W_OK)]:
        raise InputError(f"{barred[0]} is read-only. Choose another --out.")


def _read(options: dict[str, Any]) -> tuple["Job", "Inputs"]:
    """Read the table once, guess what was not chosen, and say what was understood."""
    from ..inputs.tables.reading import read_table
    from .guessing import what_is_missing
    from .inputs import account, still_true
    from .job import Job, reading_options

    with collected_warnings() as said:
        data = read_table(options["table"], **reading_options(options))
    print("The columns are:", listed(data.columns, 30), flush=True)
    chosen = _with_guesses({name: options[name] for name in Job.__dataclass_fields__}, data)
    if missing := what_is_missing(data, chosen):
        _say("Warning: ", said)
        _say("", _understood(data, chosen))
        raise InputError("\n".join(missing))
    inputs = (job := Job(**chosen)).read(data)
    inputs = inputs._replace(said=still_true([*said, *inputs.said], inputs.set_aside))
    _say("Warning: ", inputs.said)
    _say("", account(inputs.set_aside))
    _say("Caution: ", inputs.cautions)
    print(f"The measure is {inputs.measure}.")
    _say("", [str(inputs.report)])
    return job, inputs


def _say(start: str, messages: list[str]) -> None:
    for message in messages:
        print(start + with_flags(message), flush=True)


def _with_guesses(chosen: dict[str, Any], data: Any) -> dict[str, Any]:
    """Fill in the options that were left out, with columns that have no other role, and say so."""
    from .guessing import likely_columns, other_counts

    with collected_warnings():
        guessed = likely_columns(data, **chosen)
    if chosen["populations"] is not None:  # --size is then a column of that file
        del guessed["size"]
    for name, guess in guessed.items():
        if chosen[name] is None and guess is not None:
            chosen[name], others = guess, other_counts(data, guess) if name == "count" else []
            rivals = [f"(it could also be {listed(others)})"] * bool(others)
            print(f"Taking --{name}", *map(repr, guess if isinstance(guess, list) else [guess]), *rivals)
    lists = "covariates", "causes", "where", "population_columns", "population_where", "missing", "zero"
    return chosen | {name: chosen[name] or () for name in lists}


def _understood(data: Any, chosen: dict[str, Any]) -> list[str]:
    """Summarize a table that cannot be fitted yet, so that the user can see whether it was read correctly."""
    from ..prepare import area_ids, tidy_counts
    from ..prepare.ledger import shown_name
    from ..prepare.roles import id_columns
    from .inputs import account

    if chosen["area"] is None or chosen["count"] not in data:
        return []
    roles = {role: chosen[role] for role in ("area", "count", "size", "time", "age", "covariates", "causes", "where")}
    with collected_warnings(), suppress(InputError):
        tidied = tidy_counts(area_ids(data, id_columns(data, chosen["area"])), **roles)
        table, count = tidied.data, chosen["count"]
        shown, areas = table.get(shown_name(count), table[count]).sum(), table[chosen["area"]].nunique()
        return [*account(tidied.set_aside), f"The table has a count of {shown:,.0f} in {counted(areas, 'area')}."]
    return []


def _progress() -> Any:
    """Return True for a bar on a terminal, or else a function that writes a line to the log now and then."""
    if sys.stderr is not None and sys.stderr.isatty():
        return True
    began = last = time.monotonic()

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) - last > LOG_SECONDS:
            last = now
            print(f"{stage}: {done:,} of {total:,}, after {now - began:.0f} s", flush=True)

    return report
