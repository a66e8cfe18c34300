"""Starting JupyterLab and Voilà, on this machine only and with no use of the network."""

import os
import sys
import tempfile
import threading
import webbrowser
from pathlib import Path

import nbformat

from ..resources import shipped
from .notebook_copies import KERNEL, copy_pages

# An upload travels as one message, and the usual limit of 10 MB would drop it without a word.
UPLOADS = {"websocket_max_message_size": 500 * 2**20}


def _use_own_kernel() -> None:
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"  # this environment's, not another of the user's


def open_lab(folder: Path, options: list[str]) -> int:
    """Open JupyterLab on the reader's own copies of the chapters."""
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
    _use_own_kernel()
    from jupyterlab.labapp import LabApp

    settings = [
        f"--ServerApp.root_dir={folder}",
        "--LabApp.default_url=/lab/tree/00-introduction.ipynb",
        # No news from the network, and no cell toolbar, which throws on jupyterlab-myst's cells.
        f"--LabApp.app_settings_dir={Path(__file__).parent}",
        "--LabApp.extension_manager=readonly",  # the usual one asks a package index for its list
        "--ServerApp.ip=127.0.0.1",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        settings.append("--allow-root")
    LabApp.serverapp_config = {**LabApp.serverapp_config, "tornado_settings": UPLOADS}
    LabApp.launch_instance(settings + options)
    return 0


def _write_gallery(path: Path) -> None:
    """Write the one notebook that serves every page."""
    code = "import os\n\nfrom arealab.lab.gallery import show\n\nshow(os.environ.get('QUERY_STRING', ''))"
    metadata = {"kernelspec": KERNEL, "title": "arealab"}
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=metadata), path)


def present(options: list[str]) -> int:
    """Serve the gallery of widgets."""
    _use_own_kernel()
    os.environ["JUPYTER_PATH"] = os.pathsep.join(
        filter(None, [str(Path(__file__).parent), os.environ.get("JUPYTER_PATH")])
    )
    from voila.app import Voila

    with tempfile.TemporaryDirectory(prefix="arealab-gallery-") as folder:
        _write_gallery(notebook := Path(folder) / "gallery.ipynb")

        class Gallery(Voila):
            def launch_browser(self) -> None:
                """Open the address with its token, which Voilà leaves out. A private file keeps it out of `ps`."""
                redirect = Path(folder) / "open.html"
                redirect.write_text(f'<meta http-equiv="refresh" content="0;url={self.display_url}">', encoding="utf-8")
                threading.Thread(target=webbrowser.open, args=[redirect.as_uri()], daemon=True).start()

        print("Opening the gallery. Press Ctrl-C to close it.", flush=True)
        settings = [
            "--Voila.ip=127.0.0.1",
            "--template=arealab",
            "--token",  # a page can start a kernel, so it is not for every user of this machine
            "--VoilaConfiguration.extension_denylist=jupyterlab-myst",
            "--MappingKernelManager.cull_idle_timeout=60",  # of pages that were closed
            "--MappingKernelManager.cull_interval=20",
        ]
        Gallery.launch_instance([str(notebook), *settings, *options], tornado_settings=UPLOADS)
    return 0
