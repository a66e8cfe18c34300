"""Running the toolkit's functions while writing down each call, so that the code is what was done."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

WIDTH = 100


class Name(str):
    """An argument that is a variable of the script, and not text."""


class Script:
    """The variables so far, and the lines that made them. Each line is a function of whether paths are whole."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.lines: list[Callable[[bool], str]] = []

    def let(self, target: str, expression: str, value: Any) -> Any:
        """Give a variable a value that is at hand."""
        self.values[target] = value
        self.lines.append(lambda _: f"{target} = {expression}")
        return value

    def run(self, target: str, function: Callable[..., Any], *arguments: Any, known: Any = None, **options: Any) -> Any:
        """Call a function, unless its result is `known`. Options that are empty are left out."""

        def value(argument: Any) -> Any:
            return self.values[argument] if isinstance(argument, Name) else argument

        self.write(target, function, *arguments, **options)
        if known is None:
            known = function(*map(value, arguments), **{name: value(each) for name, each in _given(options).items()})
        self.values[target] = known
        return known

    def write(self, target: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        """Write a call down."""
        start = (
            f"{target}{' = ' * bool(target)}al.{'prepare.' * ('.prepare.' in function.__module__)}{function.__name__}("
        )

        def line(whole_paths: bool) -> str:
            parts = [_written(argument, whole_paths) for argument in arguments]
            parts += [f"{name}={_written(value, whole_paths)}" for name, value in _given(options).items()]
            if len(start + ", ".join(parts)) < WIDTH:
                return f"{start}{', '.join(parts)})"
            return "".join([start, *(f"\n    {part}," for part in parts), "\n)"])

        self.lines.append(line)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, (), [])}


def _written(value: Any, whole_paths: bool) -> str:
    if isinstance(value, Path):
        return repr(str(value.expanduser().resolve()) if whole_paths else value.name)
    return str(value) if isinstance(value, Name) else repr(value)
