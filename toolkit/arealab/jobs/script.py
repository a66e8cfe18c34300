"""Running the toolkit's functions while recording each call, so that the code shown is the code that ran."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

WIDTH = 100


class Name(str):
    """An argument that names a variable of the script, and so is written without quotes."""

    def __repr__(self) -> str:
        return str(self)


@dataclass
class Script:
    """The variables so far, and the lines of code that made them.

    Each line is a function that takes `whole_paths`, since the report shows file names and `analysis.py` full paths.
    """

    values: dict[str, Any] = field(default_factory=dict)
    lines: list[Callable[[bool], str]] = field(default_factory=list)

    def copy(self) -> "Script":
        """Return a script that can go on from here without changing this one."""
        return Script(dict(self.values), list(self.lines))

    def let(self, target: str, expression: str, value: Any) -> Any:
        """Record `target = expression`, whose `value` the caller already has."""
        self.values[target] = value
        self.lines.append(lambda _: f"{target} = {expression}")
        return value

    def run(self, target: str, function: Callable[..., Any], *arguments: Any, known: Any = None, **options: Any) -> Any:
        """Record a call and run it, unless its result is already `known`. Empty options are left out."""

        def value(argument: Any) -> Any:
            return self.values[argument] if isinstance(argument, Name) else argument

        self.write(target, function, *arguments, **options)
        if known is None:
            known = function(*map(value, arguments), **{name: value(each) for name, each in _given(options).items()})
        self.values[target] = known
        return known

    def write(self, target: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        """Record a call without running it."""
        package = "al.prepare" if ".prepare." in function.__module__ else "al"
        start = f"{target}{' = ' * bool(target)}{package}.{function.__name__}("

        def line(whole_paths: bool) -> str:
            positional = [_path_text(each, whole_paths) if isinstance(each, Path) else each for each in arguments]
            if len(call := start + as_arguments(_given(options), positional)) < WIDTH:
                return f"{call})"
            return f"{start}\n    " + as_arguments(_given(options), positional, ",\n    ") + ",\n)"

        self.lines.append(line)


def as_arguments(options: Mapping[str, Any], positional: Iterable[Any] = (), separator: str = ", ") -> str:
    """Write the arguments of a call as Python source, such as `'deaths.csv', sheet='A'`."""
    return separator.join([*map(repr, positional), *(f"{name}={value!r}" for name, value in options.items())])


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, (), [])}


def _path_text(path: Path, whole: bool) -> str:
    return str(path.expanduser().resolve()) if whole else path.name
