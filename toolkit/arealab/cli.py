"""The `arealab` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from . import __version__
from .lab.kernels import compile_kernels
from .resources import shipped


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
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
    options, others = parser.parse_known_args(arguments)
    if others and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    compile_kernels()
    return _open_lab(options.folder.resolve(), others) if options.command == "lab" else 0


def _open_lab(folder: Path, options: list[str]) -> int:
    from .lab.copies import copy_pages

    try:
        copies = copy_pages(shipped("book"), folder)
    except OSError as error:
        print(f"Cannot keep your notebooks in {folder}: {error}. Choose another with --folder.", file=sys.stderr)
        return 1
    print(f"Your notebooks are in {folder}. Press Ctrl-C twice to close JupyterLab.", flush=True)
    for notebook in copies.outdated:
        print(
            f"Kept your {notebook.name}, though the book has a newer version. Rename yours to get that too.", flush=True
        )

    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's kernel, not another of the user's
    from jupyterlab.labapp import LabApp

    settings = [
        f"--ServerApp.root_dir={folder}",
        "--LabApp.default_url=/lab/tree/00-introduction.ipynb",
        # No news from the network, and no cell toolbar, which throws on jupyterlab-myst's cells.
        f"--LabApp.app_settings_dir={Path(__file__).parent / 'lab'}",
        "--LabApp.extension_manager=readonly",  # the usual one asks a package index for its list
        "--ServerApp.ip=127.0.0.1",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        settings.append("--allow-root")
    LabApp.launch_instance(settings + options)
    return 0
