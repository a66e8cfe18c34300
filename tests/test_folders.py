"""Work that is kept in a `folder=`: locks, failed saves and damage."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import arealab as al
from arealab import atomic, folders
from arealab.models.runs import long_runs

BELT = al.simulate.stroke_belt(al.simulate.lattice(2, 3), population=60_000, years=3, seed=1)


def mstcar(folder, **options):
    options = {"chains": 2, "warmup": 30, "draws": 30, "thin": 1, "seed": 1, "warn": False} | options
    return al.fit_mstcar(*BELT[:2], "deaths", "population", "area", "age", "year", folder=folder, **options).draws()


def strata(folder):
    options = {"formula": "deaths ~ 1", "exposure": "population", "draws": 20, "seed": 1, "warn": False}
    with ThreadPoolExecutor(1) as pool:
        return np.array([fit.draws() for fit in al.fit_by(al.fit, BELT.data, "year", pool, folder, **options).values()])


def study(folder):
    return al.simulate.study(lambda seed: {"x": seed / 7}, 3, folder=folder).to_numpy()


def flip(file, place):
    content = bytearray(file.read_bytes())
    content[place] ^= 4
    file.write_bytes(content)


def test_a_second_run_is_refused_before_the_first_checkpoint(tmp_path):
    refused = []

    def intrude(*_):
        if not refused:
            assert not (tmp_path / "checkpoint.npz").exists()
            with pytest.raises(al.InputError, match="in use by another run"):
                mstcar(tmp_path / ".." / tmp_path.name, seed=2)
            refused.append(True)

    mstcar(tmp_path, progress=intrude)
    assert refused
    np.testing.assert_array_equal(mstcar(tmp_path, draws=40), mstcar(None, draws=40))


@pytest.mark.parametrize("run", [mstcar, strata, study])
def test_another_process_holds_a_folder_until_it_is_killed(tmp_path, run):
    code = "import sys; from arealab.folders import claimed\nwith claimed(sys.argv[1]): input('held\\n')"
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline().strip() == b"held"
        with pytest.raises(al.InputError, match="in use by another run"):
            run(tmp_path)
        other.kill()
    np.testing.assert_array_equal(run(tmp_path), run(None))
    assert not (tmp_path / folders.LOCK).exists()


def test_a_disk_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(folders, "_lock", unsupported)
    with pytest.warns(al.InputWarning, match="has no locks"):
        assert len(study(tmp_path)) == 3


@pytest.mark.parametrize("run", [mstcar, strata, study])
def test_saves_that_keep_failing_are_warned_of_once_and_lose_nothing(tmp_path, monkeypatch, run):
    expected, tries = run(None), []

    def scanned(source, target):
        tries.append(source)
        raise PermissionError(errno.EACCES, "In use")

    monkeypatch.setattr(long_runs, "SECONDS_BETWEEN_CHECKPOINTS", -1)
    monkeypatch.setattr(atomic, "PAUSES", (0,))
    monkeypatch.setattr(os, "replace", scanned)
    with pytest.warns(al.FitWarning, match="Could not save.*The run goes on") as caught:
        np.testing.assert_array_equal(run(tmp_path), expected)
    assert len(caught) == 1 and len(tries) == 2 * len(set(tries)) > 2
    assert {file.name for file in tmp_path.iterdir()} <= {"draws.float32"}


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_run_that_fills_the_disk_resumes_once_there_is_room(tmp_path):
    import resource

    mstcar(tmp_path)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * (tmp_path / "draws.float32").stat().st_size, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            mstcar(tmp_path, draws=100)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    np.testing.assert_array_equal(mstcar(tmp_path, draws=100), mstcar(None, draws=100))


@pytest.mark.parametrize(("run", "pattern"), [(strata, "*.nc"), (study, "*.parquet")])
@pytest.mark.parametrize("damage", ["zeroed", "emptied"])
def test_a_damaged_result_is_done_again(tmp_path, run, pattern, damage):
    expected = run(tmp_path)
    file, *others = sorted(tmp_path.glob(pattern))
    content, before = file.read_bytes(), [other.stat().st_mtime_ns for other in others]
    file.write_bytes(content[:40] + bytes(200) + content[240:] if damage == "zeroed" else b"")
    with pytest.warns(al.FitWarning, match="again, since what was saved cannot be read.*damaged"):
        np.testing.assert_array_equal(run(tmp_path), expected)
    assert file.read_bytes() == content and [other.stat().st_mtime_ns for other in others] == before


def test_draws_that_are_damaged_or_another_runs_are_refused(tmp_path):
    mstcar(tmp_path / "one"), mstcar(tmp_path / "two", seed=2)
    draws = tmp_path / "one/draws.float32"
    own = draws.read_bytes()
    for place in (0, len(own) // 2, -1, None):
        draws.write_bytes((tmp_path / "two/draws.float32").read_bytes() if place is None else own)
        if place is not None:
            flip(draws, place)
        with pytest.raises(al.InputError, match="damaged, or are another run's"):
            mstcar(tmp_path / "one")


def test_a_damaged_checkpoint_is_refused_or_changes_nothing(tmp_path):
    expected, refused = mstcar(None, draws=32), 0
    mstcar(tmp_path)
    whole = (checkpoint := tmp_path / "checkpoint.npz").read_bytes()
    for place in np.random.default_rng(1).integers(len(whole), size=40):
        checkpoint.write_bytes(whole)
        flip(checkpoint, place)
        try:
            np.testing.assert_array_equal(mstcar(tmp_path, draws=32), expected)
        except al.InputError as error:
            assert "damaged checkpoint" in str(error)
            refused += 1
    assert refused > 20
