"""Controls that are as wide as their text, whether that is sized for a notebook or for a projector."""

from collections.abc import Iterable
from typing import Any

import ipywidgets as ui

_WHOLE_LABEL = {"description_width": "initial"}


def _letters(width: float) -> dict[str, str]:
    return {"width": f"calc({width:.1f} * var(--jp-widgets-font-size))"}


def _labelled(label: str, room: float | None = None) -> dict[str, Any]:
    """Return a control's label, and a width that leaves `room` beside it, or else whatever it needs."""
    layout = {"width": "auto"} if room is None else _letters(0.55 * len(label) + room)
    return {"description": label, "style": _WHOLE_LABEL, "layout": layout | {"max_width": "100%"}}


def menu(label: str, options: Iterable[Any], first: Any = None) -> ui.Dropdown:
    """Make a drop-down, which opens on its first option unless another is named."""
    made = ui.Dropdown(options=list(options), **_labelled(label))

    def name_none(_: Any = None) -> None:
        """Show the label of an option whose value is None, where ipywidgets would go blank."""
        values = [each[1] if isinstance(each, tuple) else each for each in made.options]
        if made.index is None and None in values:
            made.index = values.index(None)

    if first is not None:
        made.value = first
    made.observe(name_none, ["index", "options"])
    name_none()
    return made


def slider(label: str, options: Iterable[Any], first: Any) -> ui.SelectionSlider:
    """Make a slider through some values."""
    return ui.SelectionSlider(options=list(options), value=first, **_labelled(label, 16))


def even_slider(label: str, first: float, low: float, high: float, step: float) -> ui.FloatSlider | ui.IntSlider:
    """Make a slider with equal steps, which are whole if `step` is an `int`."""
    kind = ui.IntSlider if isinstance(step, int) else ui.FloatSlider
    return kind(first, min=low, max=high, step=step, **_labelled(label, 16))


def tick_box(label: str) -> ui.Checkbox:
    """Make a box that starts ticked."""
    return ui.Checkbox(True, indent=False, **_labelled(label))


def list_box(label: str) -> ui.SelectMultiple:
    """Make an empty list, from which several can be chosen."""
    return ui.SelectMultiple(rows=3, **_labelled(label, 14))


def text_box(label: str, hint: str, room: float = 9) -> ui.Text:
    """Make an empty box, whose text counts once Enter is pressed."""
    return ui.Text(placeholder=hint, continuous_update=False, **_labelled(label, room))


def whole_box(label: str, first: int) -> ui.BoundedIntText:
    """Make a box for a whole number, which cannot be negative."""
    return ui.BoundedIntText(first, max=2**31, **_labelled(label, 6))


def button(label: str, **options: Any) -> ui.Button:
    """Make a button with a short label."""
    return ui.Button(description=label, layout=_letters(5.5), **options)
