import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from tide_jax.config.data import DataConfig
from tide_jax.data import describe
from tide_jax.runtime import devices


@pytest.mark.parametrize(
    ("batch", "cores", "count"),
    [(64, 2, 2), (64, 3, 2), (64, 32, 4), (96, 3, 3), (8, 8, 1), (67, 4, 1)],
)
def test_cpu_devices_get_equal_shares_of_16_or_more(batch, cores, count):
    assert devices.cpu_device_count(batch, cores) == count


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


@pytest.fixture
def settings_at_start(monkeypatch):
    """Return the environment in which `set_up` starts JAX."""

    def start():
        seen = {}
        with monkeypatch.context() as patch:
            patch.setattr(jax, "devices", lambda: seen.update(os.environ))
            devices.set_up(16)
        return seen

    monkeypatch.delenv("XLA_FLAGS")
    return start


def test_an_untried_jaxlib_gets_none_of_our_flags(monkeypatch, settings_at_start):
    assert "xla_cpu_collective_timeout_seconds" in settings_at_start()["XLA_FLAGS"]
    monkeypatch.setattr(devices.jaxlib, "__version__", "0.99.0")
    assert "XLA_FLAGS" not in settings_at_start()


def test_a_gpus_products_go_to_cublas_unless_the_user_has_said(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # JAX has long since started.
    assert devices.compiler_options() == {"xla_gpu_enable_triton_gemm": False}
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_enable_triton_gemm=true")
    assert devices.compiler_options() == {}


def test_an_option_that_this_xla_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(devices._CPU_OPTIONS, "xla_cpu_of_another_version", True)
    assert "xla_cpu_scheduler_type" in devices.compiler_options()
    assert devices.jit(lambda x: x + 1)(1) == 2


def test_a_gpu_gives_nine_tenths_unless_the_user_has_said(monkeypatch, settings_at_start):
    assert settings_at_start()["XLA_CLIENT_MEM_FRACTION"] == "0.9"
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.5")
    assert "XLA_CLIENT_MEM_FRACTION" not in settings_at_start()


def test_several_hosts_keep_no_cache_of_their_own(tmp_path):
    script = (
        "import jax; from tide_jax.runtime import devices;"
        "jax.distributed.is_initialized = lambda: True;"
        "devices.set_up(64); print(jax.config.jax_compilation_cache_dir)"
    )
    environment = {"HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"None\n"
