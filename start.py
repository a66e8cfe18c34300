"""Set arealab up in .venv, and then run it. This needs only Python 3.11 to 3.13.

    python start.py          open JupyterLab on your own copies of the chapters
    python start.py present  serve a gallery of the widgets, for a projector
    python start.py book     build the book as HTML, in _build/html
    python start.py test     run the tests
    python start.py setup    only set up

Further options go to JupyterLab, Voilà, Jupyter Book or pytest.
"""

from __future__ import annotations

import hashlib
import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "arealab-installed"
OLDEST, NEWEST = (3, 11), (3, 13)

COMMANDS: dict[str, list[str]] = {
    "lab": ["-m", "arealab", "lab"],
    "present": ["-m", "arealab", "present"],
    "book": ["-c", "from jupyter_book.cli.main import main; main()", "build", ".", "--all", "-W", "--keep-going"],
    # A file at a time and in order, so that the book is built once, and early.
    "test": ["-m", "pytest", "--numprocesses=2", "--dist=loadfile", "--no-loadscope-reorder"],
    "setup": [],
}


def environment() -> dict[str, str]:
    """Return the variables that make child processes use .venv and nothing else."""
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONHOME", "PYTHONPATH")}
    path = os.pathsep.join([str(PYTHON.parent), variables.get("PATH", "")])
    return {**variables, "PATH": path, "VIRTUAL_ENV": str(VENV), "JUPYTER_PREFER_ENV_PATH": "1", "PYTHONUTF8": "1"}


def run(*arguments: str) -> int:
    """Run .venv's Python, and let it decide what Ctrl-C means."""
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        return subprocess.call([str(PYTHON), *arguments], cwd=ROOT, env=environment())
    finally:
        signal.signal(signal.SIGINT, before)


def works() -> bool:
    """Return whether .venv has a Python with pip. An interrupted set-up or an upgrade can break it."""
    try:
        return run("-c", "import importlib.util as u, sys; sys.exit(u.find_spec('pip') is None)") == 0
    except OSError:
        return False


def create() -> None:
    """Make a new .venv."""
    if sys.version_info[:2] < OLDEST:
        sys.exit(f"arealab needs Python 3.11 to 3.13, but this is {sys.version.split()[0]}. Get one from python.org.")
    if sys.version_info[:2] > NEWEST:
        print("arealab is tested on Python 3.11 to 3.13. If the install fails, delete .venv and use one of those.")
    print("Making a private Python environment in .venv", flush=True)
    if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
        sys.exit("Could not make .venv. On Debian or Ubuntu, install the package python3-venv and try again.")


def pip_install(*arguments: str, total: int) -> None:
    """Run pip, showing a count of its work in place of its output, which appears only on failure."""
    command = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", *arguments]
    width, live = shutil.get_terminal_size().columns - 1, sys.stdout.isatty()
    lines, done = [], 0
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            lines.append(line)
            if line.startswith("Collecting") and total:
                done += 1
                if live or done % 25 == 0:
                    status = f"  fetching {done} of about {total}: {line.split()[1]}"
                    print(status[:width].ljust(width), end="\r" if live else "\n", flush=True)
            elif line.startswith("Installing collected") and total:
                print("  unpacking, which takes a minute or two".ljust(width), flush=True)
    if process.returncode:
        sys.exit(
            "".join(lines[-25:])
            + "\nThe install failed. Check the network and the free disk space, and run this again."
        )


def set_up() -> None:
    """Do whatever is missing or out of date, and nothing else."""
    if not works():
        create()
    pins = (ROOT / "requirements.txt").read_text(encoding="utf-8")
    # The folder counts too, because the install points at it.
    wanted = hashlib.sha256(pins.encode() + os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not STAMP.exists() or STAMP.read_text(encoding="utf-8") != wanted:
        print("Installing the packages. This happens once, and is the only step that needs the network.", flush=True)
        names = {line.partition("==")[0] for line in pins.splitlines() if "==" in line}
        pip_install("--only-binary", ":all:", "--no-deps", "--no-compile", "-r", "requirements.txt", total=len(names))
        pip_install("--no-deps", "--no-build-isolation", "--editable", ".", total=0)
        # Unlike pip, this uses every core. Some packages ship files that are not meant to compile, so it may fail.
        run("-W", "ignore", "-m", "compileall", "-qq", "-j", "0", str(VENV), str(ROOT / "toolkit"))
        STAMP.write_text(wanted, encoding="utf-8")
    if run("-m", "arealab", "setup"):
        sys.exit("The kernels did not compile. Delete the folder .venv and run this again.")


def main(arguments: list[str]) -> int:
    """Set up, run the command, and return its exit status."""
    if arguments[:1] in (["-h"], ["--help"], ["help"]):
        print(__doc__)
        return 0
    name, *options = arguments if arguments and not arguments[0].startswith("-") else ["lab", *arguments]
    if name not in COMMANDS:
        print(f"There is no command {name!r}.\n\n{__doc__}", file=sys.stderr)
        return 2
    set_up()
    if name == "setup":
        print("Ready. `python start.py` opens the chapters.")
        return 0
    return run(*COMMANDS[name], *options)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's encoding may lack a letter of a path
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run this again to carry on.")
