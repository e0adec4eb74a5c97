"""The devices that compute, and how batches reach them."""

import contextlib
import ctypes
import functools
import os
import platform
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.backend
import jaxlib
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from tide_jax.runtime.files import user_cache
from tide_jax.runtime.host_program import environment
from tide_jax.runtime.limits import usable_cores

_LEAST_EXAMPLES_PER_CORE = 16
_TRIED_JAXLIB = ("0.10.", "0.11.", "0.12.")
_GPU_SHARE = "0.9"  # JAX's own 75% of the paper's 32 GB card would barely hold the ImageNet recipe.
_GPU_MEMORY_SETTINGS = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_MONTH = 30 * 24 * 3600
# By default XLA aborts when one CPU device waits 40 s for another, as after a laptop's sleep. These
# must also reach the programs of JAX and Orbax, so they are flags of the whole process.
_WAITING_FLAGS = {
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": _MONTH,
    "xla_cpu_collective_call_terminate_timeout_seconds": _MONTH,
    "xla_cpu_collective_timeout_seconds": _MONTH,
}

GPU_OPTIONS = {"xla_gpu_enable_triton_gemm": False}
"""Products go to cuBLAS. For an A100, XLA fails to tile Triton's after some convolutions."""
_CPU_OPTIONS = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": False,  # Nearly as quick, in half the memory.
}
# Where every core has a device, splitting single operations over threads only adds waiting.
_ONE_THREAD_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def set_up(batch_size: int) -> None:
    """Turn on the compilation cache, and make a CPU device of each core that a batch can feed.

    Call it before JAX first computes: it starts JAX. The user's own JAX settings stand, and the
    CPU devices go unused where there is an accelerator.
    """
    # Only the first process writes the cache. One that found its program there would leave the
    # others, with homes of their own, waiting for its share of a GPU's autotuning.
    shared = jax.distributed.is_initialized()
    is_cached = jax.config.values["jax_enable_compilation_cache"]
    if jax.config.values["jax_compilation_cache_dir"] is None and is_cached and not shared:
        cache = user_cache() / "compiled"
        with contextlib.suppress(OSError):
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))

    given = os.environ.get("XLA_FLAGS", "")
    chosen = (
        jax.config.values["jax_num_cpu_devices"] > 0
        or "xla_force_host_platform_device_count" in given
    )
    if not chosen and not shared:
        count = cpu_device_count(batch_size, usable_cores())
        with contextlib.suppress(RuntimeError):  # JAX has started, and keeps the devices it has.
            jax.config.update("jax_num_cpu_devices", count)
    ours = [f"--{name}={value}" for name, value in _WAITING_FLAGS.items() if name not in given]
    settings = {"XLA_FLAGS": " ".join([*ours, given]).strip()} if knows_our_flags() else {}
    if not any(name in os.environ for name in _GPU_MEMORY_SETTINGS):
        settings["XLA_CLIENT_MEM_FRACTION"] = _GPU_SHARE
    # XLA reads its flags once. Left set, they would abort TensorFlow's copy of XLA.
    with environment(settings):
        jax.devices()
        jax.extend.backend.get_compile_options(num_replicas=1, num_partitions=1)


def knows_our_flags() -> bool:
    """Say whether this is a jaxlib that the flags were tried on. An unknown flag is fatal."""
    return jaxlib.__version__.startswith(_TRIED_JAXLIB)


def jit(function: Callable[..., Any], **settings: Any) -> Any:
    """Return `jax.jit(function, **settings)`, to be compiled with our options for XLA."""
    options = compiler_options() | settings.pop("compiler_options", {})
    return jax.jit(function, **settings, compiler_options=options)


def compiler_options() -> dict[str, Any]:
    """Return our options for these devices, except any that the user has set in XLA_FLAGS."""
    options: dict[str, Any] = dict(GPU_OPTIONS)
    if jax.default_backend() == "cpu":
        has_all_cores = jax.device_count() == usable_cores() and jax.process_count() == 1
        options = _CPU_OPTIONS | (_ONE_THREAD_OPTIONS if has_all_cores else {})
    given = os.environ.get("XLA_FLAGS", "")
    return {name: x for name, x in options.items() if name not in given and _is_known(name, x)}


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """XLA's options come and go between its versions."""
    try:
        jax.jit(lambda: None, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def release_freed_memory() -> None:
    """Hand back what compiling has freed, which glibc would keep for the rest of the run."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def cpu_device_count(batch_size: int, cores: int) -> int:
    """Return the most devices, one a core, that get equal and worthwhile shares of a batch."""
    most = min(cores, batch_size // _LEAST_EXAMPLES_PER_CORE)
    return max((count for count in range(1, most + 1) if batch_size % count == 0), default=1)


def data_mesh() -> Mesh:
    """Return all devices of all processes along one axis, "data", in order of process."""
    return Mesh(np.array(sorted(jax.devices(), key=lambda d: (d.process_index, d.id))), ("data",))


def shard_batch(mesh: Mesh, tree: PyTree) -> PyTree:
    """Turn this process's slice of a batch into global arrays, split along their first axis."""
    sharding = NamedSharding(mesh, PartitionSpec("data"))
    return jax.tree.map(lambda x: jax.make_array_from_process_local_data(sharding, x), tree)
