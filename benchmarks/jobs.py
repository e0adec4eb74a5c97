"""One step of training or inference on a random batch, in JAX or in PyTorch."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np


@dataclasses.dataclass
class Job:
    """One call to time, and the peak bytes on the accelerator if there is one."""

    call: Callable[[], Any]
    device: str
    device_peak: Callable[[], int | None]


def _batch(config: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the spec, and inputs and labels of its shapes."""
    random, size = np.random.default_rng(0), config.data.batch_size
    if config.data.is_files:
        from tide_jax.data import describe

        info = describe(config.data)
        shape = (size, info.image_size, info.image_size, info.channels)
        labels = random.integers(len(info.class_names), size=size, dtype=np.int32)
        return info, random.integers(256, size=shape, dtype=np.uint8), labels
    from tide_jax.tasks.opening import open_task

    task = open_task(config.data)
    inputs, labels = map(np.stack, zip(*(task.test[i] for i in range(size)), strict=True))
    if inputs.dtype == np.uint8 != task.info.input_dtype:
        inputs = (inputs / 255).astype(task.info.input_dtype)
    return task.info, inputs, labels.astype(np.int32)


def jax_job(task: str, config: Any) -> Job:
    """Return our step, by names that release 0.3 has too."""
    import jax

    from tide_jax.runtime import devices
    from tide_jax.training.learner import Learner

    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_default_matmul_precision", "highest")
    devices.set_up(config.data.batch_size)
    mesh = devices.data_mesh()
    if (device := mesh.devices[0]).platform != "cpu":  # The reference uses one GPU.
        mesh = jax.sharding.Mesh(mesh.devices[:1], mesh.axis_names)
    info, inputs, labels = _batch(config)
    learner = Learner(config, info, mesh)
    state, step = learner.initialise(), functools.cache(learner.compile)
    if task == "infer":
        state = state.replace(optimiser=None)  # PyTorch's has no moments before a step either.

    @getattr(devices, "jit", jax.jit)
    def logits(variables: Any, inputs: jax.Array) -> jax.Array:
        scaled = inputs / 128 - 1 if inputs.dtype == np.uint8 else inputs
        return learner.model.apply(variables, scaled, train=False).logits

    def train() -> None:
        nonlocal state
        batch = devices.shard_batch(mesh, (inputs, labels))
        state, _ = jax.block_until_ready(step()(state, *batch))

    def infer() -> None:
        logits(state.variables, devices.shard_batch(mesh, inputs)).block_until_ready()

    return Job(
        train if task == "train" else infer,
        f"{mesh.size} × {device.device_kind}",
        lambda: (device.memory_stats() or {}).get("peak_bytes_in_use"),
    )


def reference_sizes(config: Any, channels: int, classes: int) -> Any:
    """Return the reference's sizes for one of the paper's small-image configs."""
    from benchmarks import reference

    return reference.Sizes(
        channels, classes, d_model=config.model.d_model, ticks=config.model.ticks
    )


def torch_job(task: str, config: Any, *, compiled: bool) -> Job:
    """Return the step of the PyTorch port: the paper's TIDE, or a ResNet with a head."""
    import torch

    from benchmarks import reference
    from benchmarks.torch_resnet import resnet_step

    cuda = torch.cuda.is_available()
    torch.set_default_device("cuda" if cuda else "cpu")
    torch.backends.cudnn.allow_tf32, torch.backends.cudnn.benchmark = False, True
    info, images, labels = _batch(config)
    x, y = torch.tensor(images) / 128 - 1, torch.tensor(labels).long()
    if config.model.backbone.kind == "resnet":
        step = resnet_step(config, x, y, train=task == "train", compiled=compiled)
    else:
        if compiled:  # Part by part: a whole forward pass would be unrolled 50 times.
            for name in ("backbone", "_nlm", "_sync"):
                setattr(reference, name, torch.compile(getattr(reference, name), dynamic=False))
        sizes = reference_sizes(config, info.channels, len(info.class_names))
        p, pairs = reference.init(sizes)
        optimiser = torch.optim.AdamW(p.values(), config.optim.lr)
        step = functools.partial(reference.train_step, p, pairs, sizes, optimiser, x, y)
        if task == "infer":
            step = functools.partial(torch.no_grad()(reference.forward), p, pairs, sizes, x)

    def call() -> None:
        step()
        if cuda:
            torch.cuda.synchronize()

    device = torch.cuda.get_device_name() if cuda else f"{torch.get_num_threads()} threads"
    return Job(call, device, lambda: torch.cuda.max_memory_allocated() if cuda else None)
