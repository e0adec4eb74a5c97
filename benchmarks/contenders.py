"""What the benchmarks time: our step, and the PyTorch reference's. Each lives in its own process,
which imports one framework alone, so that its peak memory and its threads are its own."""

import dataclasses
import functools
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.config import Config
from tide_jax.runtime.launch import ENVIRONMENT

VARIANTS = ("jax", "torch", "torch.compile")
TASKS = ("train", "infer")


@dataclasses.dataclass
class Job:
    """One call to time, and the peak bytes on the accelerator if there is one."""

    call: Callable[[], Any]
    device: str
    device_peak: Callable[[], int | None]


_job: Job


class Contender:
    """A process that has built one variant's step and run it once."""

    def __init__(self, variant: str, task: str, config: Config) -> None:
        from tide_jax.data import describe

        info = describe(config.data)
        shape = (config.data.batch_size, info.image_size, info.image_size, info.channels)
        os.environ.update(ENVIRONMENT)  # What `tide` starts under; PyTorch gets it too.
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        built = self._process.submit(_build, variant, task, config, shape, len(info.class_names))
        self.device = built.result()
        self.first_seconds = self.seconds()
        """The first call, which includes tracing and compiling."""

    def seconds(self) -> float:
        """Time one call."""
        return self._process.submit(_time).result()

    def finish(self) -> int:
        """End the process. Return its peak bytes: on the accelerator, or else resident."""
        with self._process:
            return self._process.submit(_peak).result()


def _build(variant: str, task: str, config: Config, shape: tuple[int, ...], classes: int) -> str:
    global _job
    generator = np.random.default_rng(0)
    images = generator.integers(256, size=shape, dtype=np.uint8)
    labels = generator.integers(classes, size=len(images), dtype=np.int32)
    if variant == "jax":
        _job = _jax_job(task, config, images, labels)
    else:
        sizes = reference_sizes(config, shape[-1], classes)
        _job = _torch_job(task, config, images, labels, sizes, compiled=variant != "torch")
    return _job.device


def _time() -> float:
    start = time.perf_counter()
    _job.call()
    return time.perf_counter() - start


def _peak() -> int:
    if peak := _job.device_peak():
        return peak
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, ru_maxrss starts at the parent's size.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def _jax_job(task: str, config: Config, images: np.ndarray, labels: np.ndarray) -> Job:
    import jax

    from tide_jax.data import describe
    from tide_jax.runtime import devices
    from tide_jax.training.learner import Learner

    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_default_matmul_precision", "highest")
    devices.set_up(config.data.batch_size)
    mesh = devices.data_mesh()
    if (device := mesh.devices[0]).platform != "cpu":  # The reference uses one GPU.
        mesh = jax.sharding.Mesh(mesh.devices[:1], mesh.axis_names)
    learner = Learner(config, describe(config.data), mesh)
    state, step = learner.initialise(), functools.cache(learner.compile)
    if task == "infer":
        state = state.replace(optimiser=None)  # PyTorch's has no moments before a step either.

    @jax.jit
    def logits(variables: Any, images: jax.Array) -> jax.Array:
        images = learner.info.normalise(images)
        output: Any = learner.model.apply(variables, images, train=False)
        return output.logits

    def train() -> None:
        nonlocal state
        state, _ = jax.block_until_ready(
            step()(state, *devices.shard_batch(mesh, (images, labels)))
        )

    def infer() -> None:
        logits(state.variables, devices.shard_batch(mesh, images)).block_until_ready()

    return Job(
        train if task == "train" else infer,
        f"{mesh.size} × {device.device_kind}",
        lambda: (device.memory_stats() or {}).get("peak_bytes_in_use"),
    )


def reference_sizes(config: Config, channels: int, classes: int) -> Any:
    """Return the reference's sizes for one of the paper's small-image configs."""
    from benchmarks import reference

    return reference.Sizes(
        channels, classes, d_model=config.model.d_model, ticks=config.model.ticks
    )


def _torch_job(
    task: str, config: Config, images: np.ndarray, labels: np.ndarray, sizes: Any, *, compiled: bool
) -> Job:
    import torch

    from benchmarks import reference

    cuda = torch.cuda.is_available()
    torch.set_default_device("cuda" if cuda else "cpu")
    torch.backends.cudnn.allow_tf32, torch.backends.cudnn.benchmark = False, True
    if compiled:  # Part by part: a whole forward pass would be unrolled 50 times.
        for name in ("backbone", "_nlm", "_sync"):
            setattr(reference, name, torch.compile(getattr(reference, name), dynamic=False))
    p, pairs = reference.init(sizes)
    optimiser = torch.optim.AdamW(p.values(), config.optim.lr)
    x, y = torch.tensor(images) / 128 - 1, torch.tensor(labels).long()

    def call() -> None:
        if task == "train":
            reference.train_step(p, pairs, sizes, optimiser, x, y)
        else:
            with torch.no_grad():
                reference.forward(p, pairs, sizes, x)
        if cuda:
            torch.cuda.synchronize()

    device = torch.cuda.get_device_name() if cuda else f"{torch.get_num_threads()} threads"
    return Job(call, device, lambda: torch.cuda.max_memory_allocated() if cuda else None)
