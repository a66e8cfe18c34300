"""Programs written against a release keep working: its names, their arguments, and its commands' flags.

`released.json` describes commit 1f7067c. To add a release to it, run this file with that release's `arealab`.
"""

import contextlib
import inspect
import io
import json
import pkgutil
import re
from pathlib import Path

import pytest

from arealab.cli import main

FILE = Path(__file__).with_name("released.json")
# Named by the API page, a docstring or the code that a widget shows.
PATHS = (
    "results.cox_fit:CoxFit results.mstcar_fit:MstcarFit results.potts_fit:PottsFit results.strata:Strata "
    "widgets.panel:Panel engine.draws:Stopped engine.metropolis:metropolis"
)


def arguments(thing):
    """Write a signature as, for example, `["data", "id=", "*", "seed=", "**"]`."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    written = []
    for each in parameters:
        if each.kind == each.KEYWORD_ONLY and not {"*", "*args"} & set(written):
            written.append("*")
        stars = {each.VAR_POSITIONAL: "*args", each.VAR_KEYWORD: "**"}
        written.append(stars.get(each.kind, each.name + "=" * (each.default is not each.empty)))
    return written


def described(path):
    thing = pkgutil.resolve_name(path)
    if inspect.ismodule(thing):
        own = [name for name, value in vars(thing).items() if getattr(value, "__module__", "") == thing.__name__]
        for name in getattr(thing, "__all__", own):
            yield from described(f"{path}.{name}".replace(":.", ":")) if name[0] != "_" else ()
        return
    written = arguments(thing)
    # A constructor with private arguments is ours to call. What is released is the attributes that it sets.
    ours = inspect.isclass(thing) and any(name[0] == "_" for name in written or ())
    yield path, None if ours else written
    yield from ((f"{path}.{name.rstrip('=')}", None) for name in written or () if ours and name[0] not in "_*")
    for kind in reversed(thing.__mro__) if inspect.isclass(thing) else ():
        for name in vars(kind) if kind.__module__.startswith("arealab") else ():
            if name[0] != "_":
                yield f"{path}.{name}", arguments(getattr(thing, name))


def resolved(path):
    owner, _, name = path.rpartition(".")
    if ":" in owner and name in getattr(pkgutil.resolve_name(owner), "__dataclass_fields__", ()):
        return None
    return pkgutil.resolve_name(path)


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z-]+", text.getvalue())))


def breaks(old, new):
    """Yield the ways in which a call that suited the old arguments could fail with the new."""

    def positional(written):
        return [name.rstrip("=") for name in written[: next((i for i, x in enumerate(written) if "*" in x), None)]]

    if positional(new)[: len(positional(old))] != positional(old):
        yield "the order has changed"
    yield from (f"{name} is gone" for name in old if name not in new and f"{name}=" not in new and name != "*")
    yield from (
        f"{name} is now required" for name in new if name not in old and name[-1] not in "=*" and name[0] != "*"
    )


RELEASED = json.loads(FILE.read_text()) if FILE.exists() else {"names": {}, "flags": {}}


def test_every_released_name_takes_its_released_arguments():
    now = {path: arguments(resolved(path)) for path in RELEASED["names"]}
    faults = {path: list(breaks(old, now[path])) for path, old in RELEASED["names"].items() if old is not None}
    assert len(faults) > 200 and not {path: found for path, found in faults.items() if found}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_released_flag_is_kept(command):
    assert set(RELEASED["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize("new", ["b= a * c=", "a b=", "a b * c=", "a b= * c= d", "a * b= c=", "a x= b= * c="])
def test_a_changed_signature_is_caught(new):
    old = ["a", "b=", "*", "c="]
    assert list(breaks(old, new.split())) and not list(breaks(old, ["a=", "b=", "x=", "*", "d=", "c="]))


if __name__ == "__main__":
    paths = ["arealab:", *(f"arealab.{path}" for path in PATHS.split())]
    names = RELEASED["names"] | {name: written for path in paths for name, written in described(path)}
    commands = {command: flags(command) for command in ("fit", "lab", "present", "setup")}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(written)}" for name, written in names.items())
    FILE.write_text(f'{{"flags": {json.dumps(commands)},\n"names": {{\n{lines}\n}}}}\n')
