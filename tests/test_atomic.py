"""Every writer, on a full disk and over files that are already there."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import arealab as al
from arealab import atomic

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's modes and limits")
SETUP = f"""import arealab as al
fit = al.load({str(Path(__file__).parent / "results/saved/format_2.nc")!r})
def write(path):
    if path.suffix == ".gal":
        return al.write_graph(al.neighbors(al.simulate.lattice(3, 3)), path)
    return fit.save(path) if path.suffix == ".nc" else al.export(fit, path)
"""
exec(SETUP, MADE := {})
write, ENDINGS = MADE["write"], [".nc", ".csv", ".xlsx", ".gpkg", ".html", ".gal"]
FILL_THE_DISK = """
import pathlib, resource, sys, tempfile, numpy as np, pytest
folder, draws = pathlib.Path(sys.argv[1]), fit.draws()
tempfile.tempdir = str(folder)
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
for ending in sys.argv[2:]:
    write(path := folder / f"file{ending}")
    old = path.read_bytes()
    for size in np.linspace(0, 0.99 * len(old), 60 if ending == ".nc" else 10).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
        with pytest.raises(OSError):
            write(path)
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert list(folder.iterdir()) == [path] and path.read_bytes() == old, (ending, size)
    path.unlink()
fit.save(folder / "fit.nc")
assert np.array_equal(al.load(folder / "fit.nc").draws(), draws)
"""


def test_a_full_disk_is_an_error_that_leaves_the_old_file_and_the_fit(tmp_path):
    command = [sys.executable, "-B", "-c", SETUP + FILL_THE_DISK, tmp_path, *ENDINGS]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 0 and "Traceback" not in finished.stderr, finished.stderr


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_keeps_its_mode_and_its_link(tmp_path, ending):
    real, link, plain = tmp_path / "real", tmp_path / f"link{ending}", tmp_path / "plain"
    link.symlink_to(real)
    plain.touch()
    write(link)
    assert mode(real) == mode(plain)
    for wanted in (0o600, 0o664):
        real.write_bytes(b"old")
        real.chmod(wanted)
        os.utime(real, (0, 0))
        write(link)
        assert mode(real) == wanted and link.is_symlink() and real.read_bytes() != b"old" and real.stat().st_mtime > 0


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.nc").write_bytes(b"old")
    return path


def test_what_is_being_written_is_as_private_as_the_file(old):
    old.chmod(0o600)
    with atomic.replacing(old) as temporary:
        temporary.write_bytes(b"new")
        assert mode(temporary) == 0o600


@pytest.mark.parametrize("allowed", [True, False])
def test_the_owner_stays_or_else_the_group_loses_its_rights(old, monkeypatch, allowed):
    def refuse(*_):
        raise PermissionError

    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(old, 1234, 5678)
    old.chmod(0o660)
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    write(old)
    expected = (1234, 5678, 0o660) if allowed else (0, os.getegid(), 0o600)
    assert (old.stat().st_uid, old.stat().st_gid, mode(old)) == expected


def test_a_read_only_file_and_a_pipe_are_left_alone(old, monkeypatch):
    os.mkfifo(pipe := old.with_name("pipe.nc"))
    with pytest.raises(al.InputError, match="ordinary file"):
        write(pipe)
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode would bind root
    with pytest.raises(PermissionError, match="read-only"):
        write(old)
    assert old.read_bytes() == b"old" and pipe.is_fifo()


@pytest.mark.parametrize("failures", [2, 99])
def test_a_rename_is_tried_again_before_it_is_given_up(old, monkeypatch, failures):
    tries, replace = [], os.replace

    def scanned(source, target):
        tries.append(source)
        if len(tries) <= failures:
            raise PermissionError(errno.EACCES, "In use", str(source))
        replace(source, target)

    monkeypatch.setattr(atomic, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(os, "replace", scanned)
    if failures == 2:
        write(old)
        assert al.load(old).simulated
    else:
        with pytest.raises(PermissionError, match=r"old\.nc"):
            write(old)
        assert [file.read_bytes() for file in old.parent.iterdir()] == [b"old"]
