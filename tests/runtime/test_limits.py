import os

import pytest

from tide_jax.data.pipeline import prefetching
from tide_jax.runtime import limits


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "200000 100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert limits.usable_cores(tmp_path) == cores


def test_the_data_workers_follow_the_usable_cores(monkeypatch):
    monkeypatch.setattr(prefetching, "usable_cores", lambda: 3)
    assert prefetching.default_workers() == 2


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_limit_bounds_the_memory(tmp_path, name):
    (tmp_path / "memory").mkdir()
    (tmp_path / name).write_text("max\n")
    assert limits.usable_memory(tmp_path) > 10**8
    (tmp_path / name).write_text("1000000\n")
    assert limits.usable_memory(tmp_path) == 10**6
