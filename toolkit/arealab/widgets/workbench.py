"""Chapter 13: from your own files to a report, with no code."""

import base64
import re
import tempfile
import uuid
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as ui

import arealab as al

from ..engine.draws import Monitor
from ..engine.families import FAMILIES
from ..errors import InputError, collected_warnings
from ..inputs.files import read_file
from ..inputs.map_files import is_map, read_map
from ..jobs.guessing import BUNDLED, likely_columns
from ..jobs.job import EFFECTS, Inputs, Job, write_results
from ..plots.basemap import fit_basemap
from ..plots.layers import PANELS, fit_layers
from .controls import list_box, menu, text_box
from .map_view import THRESHOLD_STEPS, MapView
from .panel import FittingPanel, Settings

EXAMPLE = "simulated-wonder.txt"
MAKE_EXAMPLE = f"al.simulate.wonder_export({EXAMPLE!r}, seed=1)\n"
MOST_DOWNLOAD_BYTES = 30e6
COLUMNS = {"area": "Area", "count": "Count", "size": "Population", "time": "Year", "age": "Age band"}


class Workbench(FittingPanel):
    """Upload a table and a map, choose the columns, read the data report, fit, and download the results.

    It opens on a simulated export. Uploads stay on this machine, in a temporary folder that goes with the widget.
    `result` is the last `Fit`, and `code` reproduces it when it is run beside your files.

    Parameters
    ----------
    seed : int
        For the fit.
    """

    def __init__(self, seed: int = 1) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="arealab-")
        self._example = Path(self._folder.name) / EXAMPLE
        al.simulate.wonder_export(self._example, seed=1)
        self._fitting, self._tables = True, {EXAMPLE: self._example}
        self._maps: dict[str, Any] = {key: key for key in BUNDLED}
        self.controls = controls = {
            "table": menu("Table", [EXAMPLE]),
            "map": menu("Map", BUNDLED),
            "map_id": menu("Map's id", []),
            **{name: menu(label, []) for name, label in COLUMNS.items()},
            "effect": menu("Area effect", EFFECTS),
            "family": menu("Family", FAMILIES),
            "method": menu("Method", ("laplace", "mcmc")),
            "covariates": list_box("Covariates"),
            "suppressed": text_box("Hidden counts", "such as *=1-4"),
        }
        self._data_report, self._downloads = ui.HTML(), ui.HTML()
        self._offer_columns()
        self._offer_map_ids()
        super().__init__(controls, MapView(frame=THRESHOLD_STEPS), seed)
        self._offered = self._settings()
        uploads = [self._uploader("Upload a table", "table"), self._uploader("Upload a map", "map")]
        self._report_box = ui.Accordion([self._data_report], titles=["The data report"])
        top, buttons, message, *rest = self.children  # type: ignore[has-type]
        self.children = ui.HBox(uploads), top, buttons, message, self._report_box, self._downloads, *rest

    def add_file(self, kind: str, name: str, content: bytes) -> None:
        """Take a "table" or a "map", as the upload buttons do, and report on it."""
        # The name comes from a browser, so it is never trusted as a path.
        name = re.sub(r'[<>:"|?*\x00-\x1f]', "_", re.split(r"[/\\]", name)[-1]).strip(". ")[-120:] or "file"
        (path := Path(self._folder.name) / uuid.uuid4().hex / name).parent.mkdir()
        path.write_bytes(content)
        known = self._tables if kind == "table" else self._maps
        label = f"{name} ({len(known) + 1})" if name in known else name
        known[label] = path
        with self._quietly():
            self.controls[kind].options = list(known)
            self.controls[kind].value = label
        self._changed()

    def refresh(self) -> None:
        """Fit with the current settings."""
        self._fitting = True
        super().refresh()

    def reset(self) -> None:
        """Go back to the example."""
        with self._quietly():
            self.controls["table"].value, self.controls["map"].value = EXAMPLE, self._initial["map"]
            self._offer_columns()
            self._offer_map_ids()
        self._offered = self._settings()
        super().reset()

    def _uploader(self, label: str, kind: str) -> ui.FileUpload:
        button = ui.FileUpload(description=label, layout={"width": "200px"})

        def receive(_: Any) -> None:
            for file in button.value:
                self.add_file(kind, file["name"], bytes(file["content"]))

        button.observe(receive, "value")
        return button

    def _offer_columns(self) -> None:
        with collected_warnings():  # the report has them
            data = al.read_table(self._tables[self.controls["table"].value])
        guessed, names = likely_columns(data), [name for name in data if not str(name).endswith(("_min", "_max"))]
        for role in COLUMNS:
            self.controls[role].options = [("(none)", None), *((str(name), name) for name in names)]
            self.controls[role].value = guessed[role] if guessed[role] in names else None
        self.controls["covariates"].options = names
        self.controls["covariates"].value = guessed["covariates"] or ()
        if guessed["map"] and self.controls["map"].value in BUNDLED:
            self.controls["map"].value = guessed["map"]

    def _offer_map_ids(self) -> None:
        source, names = self._maps[self.controls["map"].value], []
        if isinstance(source, Path) and is_map(file := read_file(source)):
            with collected_warnings():
                names = [name for name in read_map(file) if name != "geometry"]
        self.controls["map_id"].options = [("(work it out)", None), *((name, name) for name in names)]
        self.controls["map_id"].value = None

    def _changed(self) -> None:
        now, before = self._settings(), self._offered
        try:
            with self._quietly():
                if now["table"] != before["table"]:
                    self._offer_columns()
                if now["map"] != before["map"]:
                    self._offer_map_ids()
        except InputError as error:
            self._say(f"That file could not be read. {error}")
            return
        finally:
            self._offered = self._settings()
        self._fitting = False
        super().refresh()

    def _job(self, settings: Settings) -> Job:
        files: Settings = {"table": self._tables[settings["table"]], "map": self._maps[settings["map"]]}
        return Job(**settings | files)

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        fitting, job = self._fitting, self._job(settings)
        self._say("")
        self._data_report.value = ""
        self._inputs: Inputs = job.read()
        self._data_report.value = self._inputs.to_html()
        if fitting:
            return job.fit(self._inputs, progress=monitor.report, stop=monitor.stop)
        return None

    def _finish(self, settings: Settings, result: Any) -> None:
        if result is not None:
            super()._finish(settings, result)
            return
        self._report_box.selected_index = 0
        ready = (
            "Mend the problems in the data report."
            if self._inputs.report.problems
            else "Read the data report, and press Fit."
        )
        self._say(f"{ready} The maps and downloads are still those of the last fit.")

    def _present(self, settings: Settings, result: Any) -> None:
        layers, card = fit_layers(result, PANELS, None, None, None, THRESHOLD_STEPS), result._repr_html_()
        try:
            with collected_warnings():
                self.view.show_fit(fit_basemap(result), layers, result.simulated)
            self.view.layout.display = None
        except InputError as error:
            self.view.layout.display = "none"
            card = f'<div class="arealab-message">There is no map. {escape(str(error))}</div>{card}'
        self._report.value = card
        files = write_results(Path(self._folder.name) / "results", self._inputs, result, self._write_code(settings))
        self._downloads.value = "<b>Download:</b> " + " · ".join(map(_link, files))
        if hasattr(self, "_report_box"):
            self._report_box.selected_index = None

    def _write_code(self, settings: Settings) -> str:
        job = self._job(settings)
        return job.code().replace("data = ", MAKE_EXAMPLE * (job.table == self._example) + "data = ", 1)


def _link(file: Path) -> str:
    if file.stat().st_size > MOST_DOWNLOAD_BYTES:
        return f"{file.name} is too large for the browser, so make it with <code>arealab fit</code>"
    content = base64.b64encode(file.read_bytes()).decode()
    address = f"data:application/octet-stream;base64,{content}"
    return f'<a download="{file.name}" href="{address}" class="arealab-download">{file.name}</a>'
