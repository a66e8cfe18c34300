"""The base class of drawings, which run the same JavaScript in a live notebook and on a static page."""

import json
import uuid
from pathlib import Path
from typing import Any, ClassVar

import anywidget
import numpy as np
import traitlets

_SCRIPTS = Path(__file__).parent / "scripts"
STYLES = (_SCRIPTS / "view.css").read_text(encoding="utf-8")


def script(*names: str) -> str:
    """Return a view's JavaScript, after the helpers that all views share."""
    return "\n".join((_SCRIPTS / file).read_text(encoding="utf-8") for file in ("shared.js", *names))


def plain(values: Any) -> list[float | None]:
    """Round numbers to four significant digits for JSON, with None for any that is not finite."""
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in np.asarray(values, float).tolist()]


class View(anywidget.AnyWidget):
    """An anywidget that also gives itself as self-contained HTML."""

    _css = STYLES
    _state: ClassVar[tuple[str, ...]] = ("scene", "frame")
    scene = traitlets.Dict().tag(sync=True)
    frame = traitlets.Int(0).tag(sync=True)

    def to_html(self) -> str:
        """Return the view as HTML that stays interactive with no kernel and no network."""
        name = f"arealab-{uuid.uuid4().hex}"
        # With no "<" left in the data, no label can close the script that holds it.
        values = {key: getattr(self, key) for key in self._state}
        state = json.dumps(values, separators=(",", ":")).replace("<", "\\u003c")
        return (
            f'<style>{STYLES}</style><div id="{name}" class="tex2jax_ignore mathjax_ignore"></div>'
            f'<script type="module">{self._esm}\nrender({{model: offlineModel({state}), '
            f'el: document.getElementById("{name}")}});</script>'
        )

    def _repr_mimebundle_(self, **options: Any) -> Any:
        data, metadata = super()._repr_mimebundle_(**options) or ({}, {})
        return data | {"text/plain": f"<{type(self).__name__}>", "text/html": self.to_html()}, metadata
