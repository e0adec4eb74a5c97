import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from tide_jax.config.data import DataConfig
from tide_jax.data import describe
from tide_jax.errors import TideError
from tide_jax.runtime import devices
from tide_jax.runtime.hosts import join_hosts


@pytest.mark.parametrize(
    ("batch", "cores", "count"),
    [(64, 2, 2), (64, 3, 2), (64, 32, 4), (96, 3, 3), (8, 8, 1), (67, 4, 1)],
)
def test_cpu_devices_get_equal_shares_of_16_or_more(batch, cores, count):
    assert devices.cpu_device_count(batch, cores) == count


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
    assert devices.usable_cores(tmp_path) == cores


@pytest.mark.parametrize(
    ("setting", "count"),
    [({}, 2), ({"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}, 3)],
)
def test_set_up_makes_the_devices_unless_the_user_has(tmp_path, setting, count):
    script = (
        "import jax; from tide_jax.runtime import devices; devices.usable_cores = lambda: 2;"
        "devices.set_up(64); print(jax.device_count(), jax.config.jax_compilation_cache_dir)"
    )
    environment = {"HOME": str(tmp_path), "JAX_PLATFORMS": "cpu", **setting}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.startswith(f"{count} {tmp_path}")


def test_a_batch_is_split_in_order():
    rows = devices.shard_batch(devices.data_mesh(), np.arange(8))
    assert [s.data.tolist() for s in rows.addressable_shards] == [[0, 1], [2, 3], [4, 5], [6, 7]]


def test_each_channel_is_standardised():
    info = describe(DataConfig(name="cifar10"))
    result = jax.jit(info.normalise)(np.uint8([[0, 51, 255]]))
    np.testing.assert_allclose(result[0], (np.array([0, 0.2, 1]) - info.mean) / info.std, rtol=1e-5)


def test_half_a_description_of_the_hosts_is_refused(monkeypatch):
    monkeypatch.setenv("JAX_NUM_PROCESSES", "2")
    monkeypatch.delenv("JAX_COORDINATOR_ADDRESS", raising=False)
    with pytest.raises(TideError, match="JAX_COORDINATOR_ADDRESS"):
        join_hosts()


@pytest.mark.parametrize(("tasks", "methods"), [("1", []), ("8", ["slurm"])])
def test_only_an_srun_of_several_tasks_is_joined(monkeypatch, tasks, methods):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **settings: calls.append(settings))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", tasks)
    join_hosts()
    assert [call["cluster_detection_method"] for call in calls] == methods
