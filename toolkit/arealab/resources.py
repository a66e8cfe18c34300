"""Where the files that ship with arealab are, in a wheel or in a checkout."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """Return the `data` or `book` folder."""
    package = Path(__file__).parent
    in_wheel = package / f"_{folder}"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / folder
