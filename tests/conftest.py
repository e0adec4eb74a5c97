"""What all tests share: four CPU devices, a compilation cache, and a tiny model.

With JAX_PLATFORMS=cuda they run on a GPU instead, in full float32 and with repeatable sums.
"""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import filelock
import jax
import pytest
from hypothesis import settings

from tide_jax.config import load_config, override
from tide_jax.config.model import BackboneConfig, ModelConfig
from tide_jax.runtime import devices

CACHE = Path(tempfile.gettempdir()) / "tide-jax-test-cache"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))
IS_ON_CPU = os.environ.setdefault("JAX_PLATFORMS", "cpu") == "cpu"
# The suite's time is nearly all tracing and compiling, which these make several times quicker.
QUICK_COMPILATION = (
    "--xla_backend_optimization_level=0",
    *(["--xla_cpu_use_fusion_emitters=false"] if jax.__version__.startswith("0.10.") else []),
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
)
REPEATABLE = ("--xla_gpu_deterministic_ops=true", "--xla_gpu_autotune_level=0")
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILATION if IS_ON_CPU else REPEATABLE))
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # The workers share a GPU.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on other workers' cores.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Each new process would compile our source.
gc.set_threshold(200_000, 50, 1000)
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
for name, value in (
    ("jax_persistent_cache_min_compile_time_secs", 0.05),
    *([] if IS_ON_CPU else [("jax_default_matmul_precision", "highest")]),
    ("jax_traceback_in_locations_limit", 0),
    ("jax_include_full_tracebacks_in_locations", False),
):
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)
jax.config.update("jax_platforms", os.environ["JAX_PLATFORMS"])
jax.config.update("jax_num_cpu_devices", 4)
devices.set_up(batch_size=16)  # Before JAX starts, so that subprocesses have the same flags.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def make_tiny_model_config():
    return ModelConfig(
        backbone=BackboneConfig(stem=(4,), scales=(1, 2), grid=4, features=16),
        ticks=4,
        d_model=20,
        d_attn=16,
        heads=2,
        nlm_window=3,
        nlm_hidden=2,
        lateral_steps=1,
        d_sync=(12, 8, 4),
        d_mem=8,
        d_head=16,
    )


def make_tiny_config():
    config = load_config("paper_small")
    config.model = make_tiny_model_config()
    return override(
        config,
        {"data.batch_size": 16, "train.steps": 60, "train.log_every": 10, "optim.lr": 1e-2},
    )


@pytest.fixture
def tiny_model_config():
    return make_tiny_model_config()


@pytest.fixture
def tiny_config():
    return make_tiny_config()


def train_once(tmp_path_factory, name, config):
    """Return the workdir of a run that all workers share. The first that needs it trains it."""
    from tide_jax.training import train

    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with filelock.FileLock(shared / f"{name}.lock"):
        if not (shared / name).exists():
            train(config, shared / f"{name}-draft")
            (shared / f"{name}-draft").rename(shared / name)
    return shutil.copytree(shared / name, tmp_path_factory.mktemp(name) / "run")


@pytest.fixture(scope="session")
def trained_workdir(tmp_path_factory):
    """A short run of `tiny_config`. Copy it before writing to it."""
    return train_once(tmp_path_factory, "tiny", make_tiny_config())
