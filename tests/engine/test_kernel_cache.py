"""The cache of kernels, in a stand-in engine of two files that compiles in a moment."""

import os
import shutil
import subprocess
import sys

import pytest

from arealab.engine import kernel_cache

INNER = "from .compiled import kernel\n@kernel\ndef step(x):\n    return x + {}\n"
OUTER = "from .compiled import kernel\nfrom .inner import step\n@kernel\ndef twice(x):\n    return 2 * step(x)\n"
CALL = "from toy.outer import twice; {}; print(*map(twice, {}), sum(twice.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    (engine := tmp_path / "toy").mkdir()
    for name in ("__init__.py", "kernel_cache.py", "compiled.py"):
        shutil.copy(kernel_cache.ENGINE / name, engine)
    (engine / "inner.py").write_text(INNER.format(1))
    (engine / "outer.py").write_text(OUTER)
    return engine


def start(toy, values=(1,), first="pass", **variables):
    home = str(toy.parent / "home")
    usual = {**os.environ, "NUMBA_CACHE_DIR": "", "HOME": home, "XDG_CACHE_HOME": home}
    command = [sys.executable, "-B", "-c", CALL.format(first, values)]
    return subprocess.Popen(command, cwd=toy.parent, env=usual | variables, stdout=subprocess.PIPE, text=True)


def answer(process):
    """The results, and then how many of them came from the cache."""
    return process.communicate()[0].split()


def test_a_change_in_one_file_reaches_the_kernels_of_another(toy):
    assert answer(start(toy)) == ["4", "0"]
    (stale,) = toy.glob("__pycache__/kernels-*")
    (toy / "inner.py").write_text(INNER.format(5))
    assert answer(start(toy)) == ["12", "0"] and not stale.exists()
    os.utime(toy / "inner.py", (0, 0))
    assert answer(start(toy)) == ["12", "1"]


def test_workers_that_start_together_keep_each_form_apart_and_damage_is_mended(toy):
    workers = [start(toy, [value]) for value in (1, 0.5, 1j)]
    assert [answer(worker)[0] for worker in workers] == ["4", "3.0", "(2+2j)"]
    assert answer(start(toy, [1, 0.5, 1j])) == ["4", "3.0", "(2+2j)", "3"]
    for file in toy.glob("__pycache__/kernels-*/*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert answer(start(toy)) == ["4", "0"]


def test_a_process_that_outlives_an_upgrade_keeps_nothing(toy):
    assert answer(start(toy, first="open('toy/new.py', 'w').close()")) == ["4", "0"]
    assert not list(toy.glob("__pycache__/kernels-*/*"))


def test_the_chosen_folder_comes_first_and_none_is_needed(toy):
    chosen = toy.parent / "chosen"
    assert answer(start(toy, NUMBA_CACHE_DIR=str(chosen))) == ["4", "0"]
    assert len(list(chosen.glob("*/kernels-*/*"))) == 2 and not (toy / "__pycache__").exists()
    for blocked in (toy / "__pycache__", toy.parent / "home"):
        blocked.touch()  # a file in a folder's place stops even root
    assert answer(start(toy, NUMBA_CACHE_DIR=str(toy / "inner.py"))) == ["4", "0"]
