"""The base class of the teaching widgets: a seed, a Reset button, the result, its code, and a worker thread."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from html import escape
from typing import Any

import ipywidgets as ui
import numpy as np
import pandas as pd

import arealab

from ..engine.draws import Monitor, Stopped
from ..errors import collected_warnings
from ..jobs.script import as_arguments
from ..results.record import STOPPED_EARLY
from .controls import button, whole_box
from .view import View

Settings = dict[str, Any]
SHORT, LONG = "short", "until converged"  # the options of a control named "length"


class Recipe:
    """Code that makes a widget's inputs, so that the code shown is the code that ran. It never comes from a user."""

    def __init__(self, code: str) -> None:
        self.code = code

    @cached_property
    def made(self) -> dict[str, Any]:
        """The variables that the code sets."""
        names = {"al": arealab, "np": np, "pd": pd}
        with collected_warnings():  # silence warnings about islands, which the result shows anyway
            exec(self.code, names)
        return names


class Panel(ui.VBox):
    """Controls above a view.

    A subclass supplies `_compute`, `_present` and `_write_code`. If `_compute` returns a list, it has
    one result for each position of the view's slider. Work runs on a thread, and only the
    latest request is kept, so the old picture stays until the new one is ready.

    Attributes
    ----------
    result : object
        What is being shown.
    code : str
        Python that reproduces it, as `result`.
    controls : dict
        The ipywidgets, by name. Setting a `value` is the same as moving the control.
    view : View
        The drawing.
    """

    _failure = "That did not work, so the picture is unchanged."

    def __init__(
        self, controls: dict[str, ui.ValueWidget], view: View, seed: int, rows: Sequence[ui.Widget] = ()
    ) -> None:
        self.controls, self.view = controls | {"seed": whole_box("Seed", seed)}, view
        self.result: Any = None
        self.code = ""
        self._initial = self._settings()
        self._lock, self._idle, self._stop = threading.Lock(), threading.Event(), threading.Event()
        self._waiting: Settings | None = None
        self._quiet = False
        self._idle.set()

        self._message, self._report, self._code_box = ui.HTML(), ui.HTML(), ui.HTML()
        reset = button("Reset")
        reset.on_click(lambda _: self.reset())
        top = ui.HBox([*self.controls.values(), reset], layout={"flex_flow": "row wrap"})
        shown_code = ui.Accordion([self._code_box], titles=["Show the code"])
        super().__init__([top, *rows, self._message, view, self._report, shown_code])
        self.add_class("arealab-panel")
        self._finish(self._initial, self._compute(self._initial, Monitor()))
        self._initial_frame = view.frame
        view.observe(lambda _: self._publish(), "frame")
        for control in self.controls.values():
            control.observe(lambda _: None if self._quiet else self._changed(), "value")

    def refresh(self) -> None:
        """Start computing with the current settings, dropping any work under way."""
        with self._lock:
            self._waiting = self._settings()
            self._stop.set()
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        """End the work under way."""
        with self._lock:
            self._waiting = None
            self._stop.set()

    def reset(self) -> None:
        """Put every control back as it was at first."""
        with self._quietly():
            for name, value in self._initial.items():
                self.controls[name].value = value
        self.view.frame = self._initial_frame
        self.refresh()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until the work is done, and return whether it is."""
        return self._idle.wait(timeout)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Let controls be set without starting a computation."""
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    def _settings(self) -> Settings:
        return {name: control.value for name, control in self.controls.items()}

    def _changed(self) -> None:
        self.refresh()

    def _work(self) -> None:
        while True:
            with self._lock:
                settings, self._waiting, self._stop = self._waiting, None, threading.Event()
                if settings is None:
                    self._progress("", 0, 0)
                    self._idle.set()
                    return
            try:
                self._progress("Working", 0, 1)
                result = self._compute(settings, Monitor(self._progress, self._stop))
                if self._waiting is None:
                    self._finish(settings, result)
            except Stopped:
                if self._waiting is None:
                    self._say("Stopped before there were any draws. The maps still show the last fit.")
            except Exception as error:  # on a thread, nobody else would see it
                self._say(f"{self._failure} {error}")

    def _finish(self, settings: Settings, result: Any) -> None:
        self._shown = settings, result
        self._present(settings, result)
        self._publish()
        self._say("")

    def _publish(self) -> None:
        settings, result = self._shown
        self.result = result[self.view.frame] if isinstance(result, list) else result
        self.code = self._write_code(settings)
        self._code_box.value = f'<pre class="arealab-code">{escape(self.code)}</pre>'

    def _say(self, text: str) -> None:
        self._message.value = text and f'<div class="arealab-message" role="status">{escape(text)}</div>'

    def _note(self, *texts: str, above: str = "") -> None:
        """Show remarks that belong to the result, with some HTML `above` them."""
        self._report.value = above + "".join(f'<div class="arealab-message">{escape(text)}</div>' for text in texts)

    def _progress(self, stage: str, done: int, total: int) -> None:
        """Show progress. A `total` of 0 means that the work is over."""

    def _compute(self, settings: Settings, monitor: Monitor) -> Any:
        raise NotImplementedError

    def _present(self, settings: Settings, result: Any) -> None:
        raise NotImplementedError

    def _write_code(self, settings: Settings) -> str:
        raise NotImplementedError

    def to_html(self) -> str:
        """Return the current state as HTML that needs no kernel and no network."""
        return (
            '<div class="arealab-panel"><p class="arealab-preview">This is a preview. '
            f"Open the chapter in JupyterLab for all the controls.</p>{self.view.to_html()}{self._report.value}"
            f"<details><summary>Show the code</summary>{self._code_box.value}</details></div>"
        )

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return super()._repr_mimebundle_(**options) | {
            "text/plain": f"<{type(self).__name__}>",
            "text/html": self.to_html(),
        }


class FittingPanel(Panel):
    """A panel whose work may take a while, so it also has Fit, Stop and a progress bar."""

    def __init__(self, controls: dict[str, ui.ValueWidget], view: View, seed: int) -> None:
        start, self._stop_button = button("Fit", button_style="primary"), button("Stop", disabled=True)
        start.on_click(lambda _: self.refresh())
        self._stop_button.on_click(lambda _: self.stop())
        self._bar, self._stage = ui.FloatProgress(0, min=0, max=1), ui.Label()
        super().__init__(controls, view, seed, [ui.HBox([start, self._stop_button, self._bar, self._stage])])

    def _changed(self) -> None:
        if self._settings().get("length") == LONG:
            self._say("Press Fit to start. Stop keeps the draws so far.")
        else:
            self.refresh()

    def _progress(self, stage: str, done: int, total: int) -> None:
        self._stop_button.disabled = total == 0
        self._stage.value = stage
        self._bar.value = round(done / total, 2) if total else 0

    def _note_runs(self, runs: dict[str, dict[str, str]], current: str, fit: "arealab.Fit") -> None:
        """Show a table of the runs so far, and the warnings of the current one."""
        table = as_table(pd.DataFrame(runs).T.rename_axis("Run"), current)
        if self._shown[0]["length"] == LONG or not fit.warnings:
            self._note(*fit.warnings, above=table)
            return
        # A short run always fails some convergence checks, so fold the long list of warnings away.
        summary = f'This short run has warnings. Before trusting its intervals, choose "{LONG}".'
        texts = "".join(f"<div>{escape(text)}</div>" for text in fit.warnings)
        self._note(above=f'{table}<details class="arealab-message"><summary>{summary}</summary>{texts}</details>')

    def _as_run(self, options: Settings) -> str:
        """Write a fit's options as code. If it was stopped, they ask for just the draws that it had."""
        stopped = any(text.startswith(STOPPED_EARLY) for text in self.result.warnings)
        return as_arguments(options | ({"draws": self.result._posterior.parameters.shape[1]} if stopped else {}))


def watched_by(monitor: Monitor) -> Settings:
    """Return the options that tie a fit to a panel's bar and Stop. The panel shows its warnings."""
    return {"progress": monitor.report, "stop": monitor.stop, "warn": False}


def as_table(table: pd.DataFrame, current: Any = None) -> str:
    """Write a table of text as HTML, with one row marked."""

    def row(tag: str, cells: Sequence[Any], marked: bool = False) -> str:
        inside = "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
        return f'<tr class="{"arealab-current" * marked}">{inside}</tr>'

    body = "".join(row("td", cells, cells[0] == current) for cells in table.itertuples())
    head = row("th", [table.index.name or "", *table.columns])
    return f'<div style="overflow-x:auto"><table class="arealab-table">{head}{body}</table></div>'
