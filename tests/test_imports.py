"""Imports run one way: between the layers, and between the rooms inside the three big ones."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "toolkit/arealab"
# Each part may import those before it. Parts that are joined by "|" may not import one another.
ORDER = {
    (): "r_hints errors resources engine atomic memory folders execution inputs datasets explore results models priors "
    "simulate survival survey checks plots prepare exports jobs widgets lab cli __main__",
    ("inputs",): "limits files|columns tables graphs",
    ("engine",): "kernel_cache compiled simd|threads|vector_math|draws|metropolis linalg latent "
    "laplace|mstcar|potts kronecker mcmc",
    ("models",): "priors hyperparameters runs latent panels cox|mstcar|potts other_priors",
}


def imported(source, parts):
    """Yield what a module imports from arealab, as paths."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (tuple(each.name.split(".")[1:]) for each in node.names if each.name.startswith("arealab."))
        elif isinstance(node, ast.ImportFrom):
            named = tuple(node.module.split(".")) if node.module else ()
            if node.level or named[0] == "arealab":
                home = (*parts[: -node.level], *named) if node.level else named[1:]
                yield from ((*home, each.name) for each in node.names if each.name != "__version__")


def wrong_way(source, parts):
    for target in imported(source, parts):
        for home, order in ORDER.items():
            depth, ranks = len(home), {name: at for at, peers in enumerate(order.split()) for name in peers.split("|")}
            between_parts = parts[:depth] == target[:depth] == home and parts[depth] != target[depth]
            if between_parts and ranks[target[depth]] >= ranks[parts[depth]]:
                yield f"{'/'.join(parts)} imports {'.'.join(target)}"


def test_imports_run_one_way():
    files = [file for file in PACKAGE.rglob("*.py") if file != PACKAGE / "__init__.py"]
    parts = [file.relative_to(PACKAGE).with_suffix("").parts for file in files]
    sources = [file.read_text(encoding="utf-8") for file in files]
    assert not [fault for each in zip(sources, parts, strict=True) for fault in wrong_way(*each)]


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("inputs/columns/ids", "from ..tables.reading import read_table"),
        ("engine/laplace/mode", "from ..mcmc import sampler"),
        ("engine/potts/chain", "from .. import mstcar"),
        ("models/runs/options", "import arealab.models.latent.fitting"),
        ("results/fit", "from arealab.plots import maps"),
    ],
)
def test_an_import_the_wrong_way_is_caught(module, source):
    assert list(wrong_way(source, tuple(module.split("/"))))


def test_every_package_says_what_it_may_import():
    for file in set(PACKAGE.rglob("__init__.py")) - {PACKAGE / "__init__.py"}:
        assert "import" in ast.get_docstring(ast.parse(file.read_text(encoding="utf-8"))), file
