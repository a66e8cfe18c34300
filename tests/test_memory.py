import errno
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

import arealab as al
from arealab import memory
from arealab.models.latent import size_limits
from arealab.models.runs import long_runs
from arealab.models.runs.options import Options

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")


@contextmanager
def leaving(room, limit="RLIMIT_AS"):
    import resource

    usual, used = resource.getrlimit(getattr(resource, limit)), psutil.Process().memory_info()
    resource.setrlimit(getattr(resource, limit), ((used.vms if limit == "RLIMIT_AS" else used.data) + room, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(getattr(resource, limit), usual)


@on_linux
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_a_ulimit_gives_the_early_refusal(sids, sids_fit, limit, method):
    options = {"exposure": "births", "method": method, "progress": lambda *_: pytest.fail("It began.")}
    with leaving(500_000_000, limit), pytest.raises(al.InputError, match=r"but 0\.\d+ GB is free.*fewer with draws="):
        al.fit("deaths ~ bym2(fips)", *sids, draws=2_000_000, **options)


@on_linux
def test_a_run_of_its_own_length_reserves_only_what_it_can_have():
    model = SimpleNamespace(outputs=25_000)
    with leaving(500_000_000):
        assert size_limits.draws_that_fit(model, 4, 2e9) == pytest.approx(625, rel=0.05)
        assert size_limits.draws_that_fit(model, 4, 4e7) == 100


def planned(draws):
    options = Options("mcmc", 4, draws, None, 1, None, False, None, False)
    return long_runs.plan(options, 100, 1, None, 25_000, (1e6, 1e6), False)


@on_linux
def test_a_long_run_counts_draws_on_disk_against_the_addresses():
    assert planned(None).schedule.most == 2000
    with leaving(500_000_000):
        assert 150 < planned(None).schedule.most < 625
        with pytest.raises(al.InputError, match="ulimit -v"):
            planned(2000)
    with leaving(500_000_000, "RLIMIT_DATA"):
        assert planned(2000).on_disk and not planned(200).on_disk


V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "4:cpu,memory:", str(2**63 - 4096)
V2 = "memory.max", "memory.current", "inactive_file", "0::", "max"


@pytest.mark.parametrize(("kind", "spelling"), [("cgroup", V1), ("cgroup2", V2)])
@pytest.mark.parametrize(
    ("root", "group", "limited"),
    [
        ("/", "/job/step", "job/step"),
        ("/", "/job/step", "job"),  # a scheduler limits the job, and runs its steps below that
        ("/", "/", ""),  # a container with a namespace of its own
        ("/docker/abc", "/docker/abc", ""),  # and one without
        ("/", "/job/step", None),
    ],
)
def test_a_containers_limit_counts_but_not_its_cached_files(
    tmp_path, monkeypatch, kind, spelling, root, group, limited
):
    limit, use, cached, controllers, unlimited = spelling
    (tmp_path / "cgroup").write_text(f"9:name=systemd:/elsewhere\n{controllers}{group}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path} rw shared:9 - {kind} cgroup rw,memory\n")
    for name in ("", "job", "job/step"):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        for file, text in {
            limit: 900 if name == limited else unlimited,
            use: 700,
            "memory.stat": f"{cached} 50",
        }.items():
            (folder / file).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=5000))
    assert memory.free_memory() == (5000 if limited is None else 250)


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (MemoryError(), al.InputError),
        (RuntimeError("can't start new thread"), al.InputError),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), al.InputError),
        (OSError(errno.ENOSPC, "No space left on device"), OSError),
        (RuntimeError("something else"), RuntimeError),
    ],
)
def test_memory_that_runs_out_all_the_same_is_refused_in_words(monkeypatch, error, raised):
    def fail(*_):
        raise error

    monkeypatch.setattr(long_runs, "drive", fail)
    data, graph, _, _ = al.simulate.stroke_belt(al.simulate.lattice(2, 2), years=2, seed=1)
    with pytest.raises(raised):
        al.fit_mstcar(data, graph, "deaths", "population", "area", "age", "year")
