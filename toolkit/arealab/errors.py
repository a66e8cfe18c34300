"""The errors and warnings that arealab raises, and the pieces that their messages share."""

import difflib
import inspect
import numbers
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from . import r_hints

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """The data, graph, formula or an option cannot be used. The message says why, and what to do."""


class InputWarning(UserWarning):
    """The input was usable, but something was assumed or left out that you should know of."""


class FitWarning(UserWarning):
    """A result may not be reliable."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather arealab's warnings for a widget to show. Unlike `warnings.catch_warnings`, this is safe on a thread."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Issue a warning that points at the caller's own line, however deep in arealab it arises."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    # A context manager that decorates a fitter puts a frame of its own between us and the caller.
    ours, frame, level = (str(Path(__file__).parent), inspect.getfile(contextmanager)), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    if frame is not None and "ipykernel" in frame.f_code.co_filename:
        # A cell's file name is a temporary path, which would only push the message out of sight.
        warnings.warn_explicit(message, category, "cell", frame.f_lineno, module="__main__")
    else:
        warnings.warn(message, category, stacklevel=level)


def listed(items: Iterable[Any], most: int = 5) -> str:
    """List the first few items for a message, as in `'a', 'b' and 3 more`."""
    items = list(items)
    shown = [item.item() if hasattr(item, "item") else item for item in items[:most]]
    return ", ".join(map(repr, shown)) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(number: Any, noun: str) -> str:
    """Write '1 area' or '2 areas'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, name: Any, choices: Iterable[Any], hint: str | None = None) -> InputError:
    """Build the error for a name that is not among the choices. With no `hint`, suggest the nearest."""
    folded = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if kind.startswith("family"):  # the closest spelling may be a different distribution
        hint = r_hints.FAMILIES.get(r_hints.folded(name))
        if (ours := r_hints.FAMILY_NAMES.get(r_hints.folded(name))) is not None:
            near = [ours] * (ours in folded)
    hint = f" {hint}" if hint else f" Did you mean {folded[near[0]]!r}?" if near else ""
    return InputError(f"There is no {kind} {name!r}.{hint} The choices are: {listed(folded.values(), 12) or 'none'}.")


def as_in_formula(written: Any, names: Collection[str]) -> str | None:
    """Return the one of `names` that matches `written` when spaces and backticks are ignored, or None."""
    if isinstance(written, str) and written in names:
        return written
    bare = re.sub(r"[\s`]", "", str(written))
    return next((name for name in names if re.sub(r"[\s`]", "", name) == bare), None)


def require_choice(kind: str, name: Any, choices: Collection[Any]) -> None:
    """Raise an `InputError` unless `name` is one of the choices."""
    if not isinstance(name, str | numbers.Number | tuple) or name not in choices:
        raise unknown(kind, name, choices)


def require_whole(name: str, value: Any, least: int) -> None:
    """Raise an `InputError` unless an option is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}= must be a whole number of at least {least}, but is {value!r}.")


def require_seed(seed: Any) -> None:
    """Raise an `InputError` unless a seed is None or a whole number of at least 0."""
    if seed is not None:
        require_whole("seed", seed, 0)


def require_kind(is_right_kind: bool, expected: str, value: Any) -> None:
    """Raise an `InputError` such as "Expected the result of al.lisa, but got a list." unless `is_right_kind`."""
    if not is_right_kind:
        raise InputError(f"Expected {expected}, but got a {type(value).__name__}.")


def require_between(name: str, value: Any, low: float, high: float, closed: bool = False) -> None:
    """Raise an `InputError` unless an option is a finite number between two bounds."""
    number = float(value) if isinstance(value, numbers.Real) else float("nan")
    if not (low < number < high or (closed and number in (low, high) and abs(number) < float("inf"))):
        span = (
            f"between {low:g} and {high:g}" if high < float("inf") else f"{'at least' if closed else 'above'} {low:g}"
        )
        raise InputError(f"{name} must be a finite number{'' if low == -high else ' ' + span}, but is {value!r}.")
