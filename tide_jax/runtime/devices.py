"""The devices that compute, and how batches reach them."""

import contextlib
import ctypes
import math
import os
import platform
from pathlib import Path

import jax
import jax.extend.backend
import numpy as np
import platformdirs
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from tide_jax.runtime.host_program import environment

_LEAST_EXAMPLES_PER_CORE = 16
_MONTH = 30 * 24 * 3600
_CPU_FLAGS = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": "false",  # Nearly as quick, and compiles in half the memory.
    # By default XLA aborts when one CPU device waits 40 s for another, as after a laptop's sleep.
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": _MONTH,
    "xla_cpu_collective_call_terminate_timeout_seconds": _MONTH,
    "xla_cpu_collective_timeout_seconds": _MONTH,
}
# Where every core has a device, splitting single operations over threads only adds waiting.
_ONE_THREAD_FLAGS = {
    "xla_cpu_multi_thread_eigen": "false",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def set_up(batch_size: int) -> None:
    """Turn on the compilation cache, and make a CPU device of each core that a batch can feed.

    Call it before JAX first computes: it starts JAX. The user's own JAX settings stand, and the
    CPU devices go unused where there is an accelerator.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        cache = platformdirs.user_cache_path("tide-jax") / "compiled"
        with contextlib.suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))

    given = os.environ.get("XLA_FLAGS", "")
    flags = dict(_CPU_FLAGS)
    chosen = (
        jax.config.values["jax_num_cpu_devices"] > 0
        or "xla_force_host_platform_device_count" in given
    )
    if not chosen and not jax.distributed.is_initialized():
        count = cpu_device_count(batch_size, cores := usable_cores())
        with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices it has.
            jax.config.update("jax_num_cpu_devices", count)
            flags |= _ONE_THREAD_FLAGS if count == cores else {}
    ours = [f"--{name}={value}" for name, value in flags.items() if name not in given]
    # XLA reads its flags once. Left set, they would abort TensorFlow's copy of XLA.
    with environment({"XLA_FLAGS": " ".join([*ours, given]).strip()}):
        jax.devices()
        jax.extend.backend.get_compile_options(num_replicas=1, num_partitions=1)


def release_freed_memory() -> None:
    """Hand back what compiling has freed, which glibc would keep for the rest of the run."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def cpu_device_count(batch_size: int, cores: int) -> int:
    """Return the most devices, one a core, that get equal and worthwhile shares of a batch."""
    most = min(cores, batch_size // _LEAST_EXAMPLES_PER_CORE)
    return max((count for count in range(1, most + 1) if batch_size % count == 0), default=1)


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Count the cores that this process's affinity and its container's quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            quota, period = map(int, " ".join((cgroup / f).read_text() for f in files).split())
            if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def data_mesh() -> Mesh:
    """Return all devices of all processes along one axis, "data", in order of process."""
    return Mesh(np.array(sorted(jax.devices(), key=lambda d: (d.process_index, d.id))), ("data",))


def shard_batch(mesh: Mesh, tree: PyTree) -> PyTree:
    """Turn this process's slice of a batch into global arrays, split along their first axis."""
    sharding = NamedSharding(mesh, PartitionSpec("data"))
    return jax.tree.map(lambda x: jax.make_array_from_process_local_data(sharding, x), tree)
