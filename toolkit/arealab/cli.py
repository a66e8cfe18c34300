"""The `arealab` command."""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from . import __version__
from .jobs import fit_command
from .lab.kernels import compile_kernels


class _Log:
    """An output stream that never raises on an unencodable character, a closed pipe or a full disk."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        with self._dropped_if_broken():
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._dropped_if_broken():
            self._stream.flush()

    @contextmanager
    def _dropped_if_broken(self) -> Iterator[None]:
        try:
            yield
        except OSError:  # redirect to the null device, or Python fails again when it flushes at exit
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    logs: list[Any] = [stream and _Log(stream) for stream in (sys.stdout, sys.stderr)]
    try:
        with redirect_stdout(logs[0]), redirect_stderr(logs[1]):
            return _run(arguments)
    finally:
        for log in filter(None, logs):
            log.flush()


def _run(arguments: Sequence[str] | None) -> int:
    parser = argparse.ArgumentParser(prog="arealab", description="Small-area epidemiology: the book and its toolkit.")
    parser.add_argument("--version", action="version", version=f"arealab {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    lab = commands.add_parser(
        "lab", help="open JupyterLab on your own copies of the chapters", epilog="Other options go to JupyterLab."
    )
    lab.add_argument(
        "--folder", type=Path, default=Path("notebooks"), help="where your copies are kept (default: notebooks)"
    )
    commands.add_parser("setup", help="compile the numerical kernels, if that has not been done")
    commands.add_parser(
        "present", help="serve a gallery of the widgets, without code", epilog="Other options go to Voilà."
    )
    summary = "Fit a model to a table and a map, and write a report. Columns that you do not name are guessed."
    fit_command.add_options(
        commands.add_parser("fit", help="go from a table and a map to a report", description=summary)
    )
    options, others = parser.parse_known_args(arguments)
    if others and options.command not in ("lab", "present"):
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    if options.command == "fit":
        return fit_command.run(options)
    compile_kernels()
    if options.command == "setup":
        return 0
    from .lab import servers

    if options.command == "present":
        return servers.present(others)
    return servers.open_lab(options.folder.resolve(), others)
