"""Chapter 13: from your own files to a report, with no code."""

import base64
import re
import tempfile
import uuid
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as ui
import pandas as pd

import arealab as al

from ..engine.draws import Monitor
from ..errors import InputError, collected_warnings
from ..exports.report.figures import show_maps
from ..exports.report.page import opening
from ..inputs.files.opening import read_file
from ..inputs.graphs.map_files import is_map, read_map
from ..jobs.guessing import BUNDLED, likely_columns, what_is_missing
from ..jobs.inputs import Inputs, still_true
from ..jobs.job import Job, reading_options
from ..jobs.outputs import atlas_of, write_results
from ..results.display import as_warnings
from . import workbench_steps as steps
from .map_view import MapView
from .panel import FittingPanel, Settings
from .workbench_steps import COLUMNS, LISTS, NONE, READING

EXAMPLE = "simulated-wonder.txt"
MAKE_EXAMPLE = f"al.simulate.wonder_export({EXAMPLE!r}, seed=1)\n"
MOST_DOWNLOAD_BYTES = 30e6
UPLOADS = {"table": "Upload a table", "map": "Upload a map", "populations": "Upload populations"}


class Workbench(FittingPanel):
    """From your files to a report in five steps: the files, their columns, the data report, the fit and the results.

    Each step shows what it has understood, and has the controls to correct it.
    It opens on a simulated export. Uploads stay on this machine, in a temporary folder that is deleted with the widget.
    `result` is the last `Fit`, and `code` reproduces it when it is run beside your files.

    Parameters
    ----------
    seed : int
        For the fit.
    """

    _failure = "This cannot be fitted yet."

    def __init__(self, seed: int = 1) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="arealab-")
        self._example = Path(self._folder.name) / EXAMPLE
        al.simulate.wonder_export(self._example, seed=1)
        self._files: dict[str, dict[str, Any]] = {
            "table": {EXAMPLE: self._example},
            "map": {key: key for key in BUNDLED},
            "populations": {},
        }
        self._fitting, self.controls = True, steps.make_controls(EXAMPLE)
        self._data: pd.DataFrame | None = None
        self._preview, self._roles, self._data_report, self._downloads = (ui.HTML() for _ in range(4))
        self._results = ui.VBox()
        self._offer({})
        super().__init__(self.controls, MapView(), seed)
        self._offered = self._settings()
        self._lay_out()

    def add_file(self, kind: str, name: str, content: bytes) -> None:
        """Take a "table", a "map" or "populations", as the upload buttons do, and report on it."""
        # The name comes from a browser, so it is never trusted as a path.
        name = re.sub(r'[<>:"|?*\x00-\x1f]', "_", re.split(r"[/\\]", name)[-1]).strip(". ")[-120:] or "file"
        (path := Path(self._folder.name) / uuid.uuid4().hex / name).parent.mkdir()
        path.write_bytes(content)
        known = self._files[kind]
        label = f"{name} ({len(known) + 1})" if name in known else name
        known[label] = path
        with self._quietly():
            self.controls[kind].options = [*((each, each) for each in known), *[NONE] * (kind != "table")]
            self.controls[kind].value = label
        self._changed()

    def refresh(self) -> None:
        """Fit with the current settings."""
        self._fitting = True
        super().refresh()

    def reset(self) -> None:
        """Go back to the example."""
        with self._quietly():
            for name in (*UPLOADS, *READING):
                self.controls[name].value = self._initial[name]
            self._offer({})
        self._offered = self._settings()
        super().reset()

    def _lay_out(self) -> None:
        top, buttons, message, view, _, code = self.children  # type: ignore[has-type]
        seldom = steps.row(self.controls[name] for name in steps.SELDOM)
        self._results.children = self._report, view, self._downloads, code
        below = {
            "file": [self._preview, ui.Accordion([seldom], titles=["If a file was misread"])],
            "columns": [self._roles],
            "data": [self._data_report],
            "fit": [buttons],
            "results": [self._results],
        }
        children = [message.add_class("arealab-status")]
        for step, (heading, rows) in steps.STEPS.items():
            children.append(ui.HTML(f'<h3 class="arealab-step">{heading}</h3>'))
            if step == "file":
                children.append(steps.row([*map(self._uploader, UPLOADS), top.children[-1]]))
            children += [*(steps.row(self.controls[name] for name in row) for row in rows), *below[step]]
        self.children = children
        self.add_class("arealab-workbench")

    def _uploader(self, kind: str) -> ui.FileUpload:
        button = ui.FileUpload(description=UPLOADS[kind], layout={"width": "auto"})

        def receive(_: Any) -> None:
            for file in button.value:
                self.add_file(kind, file["name"], bytes(file["content"]))

        button.observe(receive, "value")
        return button

    def _offer(self, before: Settings) -> None:
        """Read whichever files have changed, and fill the menus that depend on them."""
        now = self._settings()
        changed = {name for name in now if name not in before or now[name] != before[name]}
        if "table" in changed and before:  # these were corrections of the last table
            for name in (*READING, "where"):
                self.controls[name].value = self._initial[name]
        if changed & {"table", *READING}:
            self._read_table()
        if changed & {"table", "populations", *READING} and self._data is not None:
            self._offer_columns(self._data, keep="table" not in changed, keep_size="populations" not in changed)
        if "map" in changed:
            self._offer_map_ids()

    def _read_table(self) -> None:
        choices = steps.as_choices(self._settings())
        self._data = None
        self._preview.value = self._roles.value = self._data_report.value = ""
        with collected_warnings() as said:
            self._data = al.read_table(self._files["table"][choices["table"]], **reading_options(choices))
        self._said = list(dict.fromkeys(said))
        self._preview.value = steps.preview(self._data, [steps.with_labels(text, self.controls) for text in self._said])

    def _offer_columns(self, data: pd.DataFrame, keep: bool, keep_size: bool) -> None:
        """Guess each role. After a correction to the reading, `keep` the choices that still stand."""
        with collected_warnings():  # the data report has them
            guessed, names = likely_columns(data), _measures(data)
            offers = dict.fromkeys([*COLUMNS, *LISTS], names)
            offers["area"] = list(dict.fromkeys([*names, *filter(None, [guessed["area"]])]))
            if (people := self.controls["populations"].value) is not None:
                offers["size"], guessed["size"] = _measures(al.read_table(self._files["populations"][people])), None
        for role, offer in offers.items():
            control = self.controls[role]
            old = control.value if keep and (keep_size or role != "size") else None
            if role in LISTS:
                control.options = offer
                control.value = [name for name in old or guessed[role] or () if name in offer]
            else:
                blank = ("(work it out)", None) if role == "size" and people is not None else NONE
                control.options = [blank, *((str(name), name) for name in offer)]
                control.value = next((name for name in (old, guessed[role]) if name in offer), None)
        if not keep and self.controls["map"].value in (*BUNDLED, None):
            self.controls["map"].value = guessed["map"]

    def _offer_map_ids(self) -> None:
        source, names = self._files["map"].get(self.controls["map"].value), []
        if isinstance(source, Path) and is_map(file := read_file(source)):
            with collected_warnings(), suppress(InputError):  # the job says what is wrong, and knows the layer
                names = [name for name in read_map(file) if name != "geometry"]
        self.controls["map_id"].options = [("(work it out)", None), *((name, name) for name in names)]
        self.controls["map_id"].value = None

    def _changed(self) -> None:
        self._results.add_class("arealab-stale")
        try:
            with self._quietly():
                self._offer(self._offered)
        except InputError as error:
            self.stop()
            self._say(f"That file could not be read. {error}")
            return
        finally:
            self._offered = self._settings()
        self._fitting = False
        super().refresh()

    def _say(self, text: str) -> None:
        super()._say(steps.with_labels(text, self.controls))

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        fitting, data = self._fitting, self._data
        self._say("")
        self._data_report.value = ""
        if data is None:
            raise InputError("The table has not been read. Correct how it is read in step 1, or upload another.")
        self._roles.value = steps.roles(data, settings)
        files: Settings = {kind: self._files[kind].get(settings[kind]) for kind in UPLOADS}
        choices = steps.as_choices(settings) | files
        if missing := what_is_missing(data, choices):
            raise InputError(" ".join(missing))
        self._job = job = Job(**choices)
        inputs = job.read(data)
        self._inputs: Inputs = inputs._replace(said=still_true([*self._said, *inputs.said], inputs.set_aside))
        shown = inputs._replace(said=[steps.with_labels(text, self.controls) for text in inputs.said])
        self._data_report.value = f"<p>The measure is <b>{escape(str(inputs.measure))}</b>.</p>{shown.to_html()}"
        return job.fit(inputs, progress=monitor.report, stop=monitor.stop) if fitting else None

    def _finish(self, settings: Settings, result: Any) -> None:
        if result is not None:
            super()._finish(settings, result)
        elif self._inputs.report.problems:
            self._say("Mend the problems in the data report. The results are still those of the last fit.")
        else:
            self._say("Read the data report, and press Fit. The results are still those of the last fit.")

    def _present(self, settings: Settings, result: Any) -> None:
        job, lack = self._job, ""
        self._fitted_code = job.code().replace("data = ", MAKE_EXAMPLE * (job.table == self._example) + "data = ", 1)
        atlas = atlas_of(self._inputs, result, job.withhold)
        files = write_results(Path(self._folder.name) / "results", self._inputs, atlas, job.title, self._fitted_code)
        with collected_warnings():  # the report has them
            try:
                show_maps(self.view, atlas)
            except InputError as error:
                lack = f'<div class="arealab-message">There is no map. {escape(str(error))}</div>'
            card = f"<details><summary>The model's parameters</summary>{result._repr_html_()}</details>"
            self._report.value = opening(atlas) + as_warnings(result.warnings) + card + lack
        self.view.layout.display = "none" if lack else None
        self._downloads.value = "<b>Download:</b> " + " · ".join(map(_link, files))
        self._results.remove_class("arealab-stale")

    def _write_code(self, settings: Settings) -> str:
        return self._fitted_code


def _measures(data: pd.DataFrame) -> list[Any]:
    return [name for name in data if not str(name).endswith(("_min", "_max"))]


def _link(file: Path) -> str:
    if file.stat().st_size > MOST_DOWNLOAD_BYTES:
        return f"{file.name} is too large for the browser, so make it with <code>arealab fit</code>"
    content = base64.b64encode(file.read_bytes()).decode()
    address = f"data:application/octet-stream;base64,{content}"
    return f'<a download="{file.name}" href="{address}" class="arealab-download">{file.name}</a>'
