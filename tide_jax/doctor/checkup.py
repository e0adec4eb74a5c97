"""The facts about this machine, the checks on it, and what follows from them."""

import contextlib
import importlib.metadata
import math
import os
import platform
import shutil
import subprocess
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tide_jax.config import load_config
from tide_jax.data import describe
from tide_jax.doctor.reference import Errors, compare_with_reference
from tide_jax.runtime import devices, limits, memory
from tide_jax.training import Learner

TOLERANCE = Errors(logits=1e-3, losses=1e-3, gradients=1e-2)

_PACKAGES = (
    *("tide-jax", "jax", "jaxlib", "jax-cuda12-plugin", "jax-cuda13-plugin", "nvidia-cudnn-cu12"),
    *("nvidia-cudnn-cu13", "flax", "optax", "orbax-checkpoint", "grain", "numpy", "pillow"),
    "tensorflow",
)
_SETTINGS = ("JAX_", "XLA_", "CUDA_VISIBLE", "NCCL_", "TIDE_", "GLIBC_TUNABLES", "SLURM_STEP_NUM")
_LITTLE_SHARED_MEMORY = 2**29
_LAST_CUDNN_FOR_VOLTA = (9, 10)
_FIRST_DRIVER_FOR_CUDA_13 = 580


def checkup() -> dict[str, Any]:
    """Return the facts, the checks' results and the advice. A check that fails is a result."""
    found = _facts()
    steps: tuple[tuple[str, Callable[[], Any]], ...]
    steps = (("devices", _devices), ("errors", _errors), ("step_seconds", _time_a_step))
    steps += (("rounding", _rounding), ("cifar10_step_seconds", _time_the_papers_step))
    found["failures"] = {}
    for name, find in steps:
        try:
            found[name] = find()
        except Exception as error:  # This is what a bug report needs most.
            found[name], found["failures"][name] = None, f"{type(error).__name__}: {error}"
    found["healthy"] = not found["failures"] and all(map(_is_right, found["errors"].values()))
    return found | {"advice": list(advise(found))}


def advise(found: dict[str, Any]) -> Iterator[str]:
    """Yield what to change."""
    errors, versions, limit = found["errors"] or {}, found["versions"], found["limits"]
    wrong = {name for name, each in errors.items() if not _is_right(each)}
    if wrong == {"tuned"}:
        yield "The tuned kernels are wrong here. Use --config.model.tuned=false, and report this."
    elif wrong or found["failures"]:
        yield "This device gets the model wrong. Try JAX_PLATFORMS=cpu, and report this."
    cards = [card.split(",") for card in found["nvidia_gpus"]]
    has_old_card = any(float(card[-1]) < 7.5 for card in cards)
    cudnn = tuple(map(int, versions.get("nvidia-cudnn-cu12", "0.0").split(".")[:2]))
    if cards and (found["devices"] or {}).get("platform") != "gpu":
        is_new = all(int(card[-2].split(".")[0]) >= _FIRST_DRIVER_FOR_CUDA_13 for card in cards)
        extra = "volta" if has_old_card else "cuda13" if is_new else "cuda12"
        yield f"JAX does not use the NVIDIA GPU. On Linux or under WSL 2, pip install '.[{extra}]'."
    elif has_old_card and cudnn > _LAST_CUDNN_FOR_VOLTA:
        yield "This cuDNN has dropped your GPU. pip install '.[volta]'."
    if not devices.knows_our_flags():
        yield "This jaxlib is untried, so a run may abort after a long sleep. See constraints.txt."
    if (limit["shared_memory"] or math.inf) < _LITTLE_SHARED_MEMORY:
        yield "Data workers need more shared memory: docker run --shm-size=2g, or data.workers=0."
    if (limit["open_files"] or math.inf) < 100 * min(limit["cores"], 16):
        yield "Few files may be open, so there will be fewer data workers. Raise ulimit -Hn."


def _is_right(errors: dict[str, float]) -> bool:
    return all(errors[name] <= most for name, most in TOLERANCE._asdict().items())


def _facts() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    shared, files = Path("/dev/shm"), limits.file_limits()[1]
    return {
        "system": platform.platform(),
        "processor": processor(),
        "versions": versions,
        "nvidia_gpus": _nvidia_gpus(),
        "limits": {
            "cores": limits.usable_cores(),
            "memory": limits.usable_memory(),
            "shared_memory": shutil.disk_usage(shared).total if shared.is_dir() else None,
            "free_disk": shutil.disk_usage(Path.cwd()).free,
            "open_files": files if files < math.inf else None,
        },
        "settings": {k: x for k, x in sorted(os.environ.items()) if k.startswith(_SETTINGS)},
    }


def processor() -> str:
    """Return the CPU's name."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _nvidia_gpus() -> list[str]:
    command = ["nvidia-smi", "--query-gpu=name,driver_version,compute_cap", "--format=csv,noheader"]
    try:
        printed = subprocess.check_output(command, text=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line for line in printed.splitlines() if line[-1:].isdigit()]


def _devices() -> dict[str, Any]:
    devices.set_up(load_config("demo").data.batch_size)
    return {
        "platform": jax.default_backend(),
        "kinds": [device.device_kind for device in jax.local_devices()],
        "bytes_each": memory.device_budget(),
    }


def _errors() -> dict[str, dict[str, float]]:
    ways = {"plain": False} | ({"tuned": True} if jax.default_backend() == "cpu" else {})
    return {name: compare_with_reference(tuned=x)._asdict() for name, x in ways.items()}


def _rounding() -> dict[str, float] | None:
    """On an accelerator, return the errors at the precision that training has, such as TF32."""
    if jax.default_backend() == "cpu":
        return None
    return compare_with_reference(tuned=False, precision=None)._asdict()


def _time_the_papers_step() -> float | None:
    """On an accelerator, time a step that the manual has a figure for."""
    return None if jax.default_backend() == "cpu" else _time_a_step("cifar10")


def _time_a_step(recipe: str = "demo") -> float:
    """Return the seconds of one of a recipe's steps, at best."""
    config = load_config(recipe)
    mesh = devices.data_mesh()
    config.data.batch_size += -config.data.batch_size % mesh.size
    learner, size = Learner(config, describe(config.data), mesh), config.data.batch_size
    state, step = learner.initialise(), learner.compile()
    images = np.random.default_rng(0).integers(256, size=(size, *learner.info.input_shape))
    batch = devices.shard_batch(mesh, (images.astype(np.uint8), np.zeros(size, np.int32)))

    def advance() -> None:
        nonlocal state
        state, _ = jax.block_until_ready(step(state, *batch))

    return min(timeit.repeat(advance, number=1, repeat=6))
