import math

import numba
import pytest

from popnoise import cgroups
from popnoise.engines import workers

V1 = {"cpu/docker/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "quota", "threads"),
    [
        ("", {}, math.inf, 64),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf, 64),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 2.5, 3),
        ("0::/elsewhere\n", {"cpu.max": "20000 100000\n"}, 0.2, 1),
        ("0::/job/step\n", {"job/cpu.max": "200 100", "job/step/cpu.max": "800 100"}, 2, 2),
        ("3:cpu,cpuacct:/docker\n", V1 | {"cpu/docker/cpu.cfs_quota_us": "400000\n"}, 4, 4),
        ("3:cpu,cpuacct:/docker\n", V1 | {"cpu/docker/cpu.cfs_quota_us": "-1\n"}, math.inf, 64),
    ],
)
def test_threads_stay_within_the_quota(membership, files, quota, threads, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(workers, "_cpu_quota", cgroups.cpu_quota)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.setattr(numba, "get_num_threads", lambda: 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert cgroups.cpu_quota() == quota and workers.thread_count() == threads
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert workers.thread_count() == 64


def test_the_memory_limit_of_a_batch_job(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in {
        "own": "0::/job/step",
        "job/memory.max": "4000\n",
        "job/step/memory.max": "max",
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")
    assert cgroups.memory_limit() == 4000
