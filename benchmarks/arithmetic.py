"""How much arithmetic a model needs, and how quickly this machine can do it."""

import time

import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import reference
from benchmarks.jobs import reference_sizes
from tide_jax.config import load_config
from tide_jax.data import describe


def matmul_rate(size: int = 2048) -> float:
    """Return the best FLOP/s of a large float32 matrix product."""
    x = torch.randn(size, size, device="cuda" if torch.cuda.is_available() else "cpu")
    times = []
    for _ in range(10):
        start = time.perf_counter()
        (x @ x)[0, 0].item()
        times.append(time.perf_counter() - start)
    return 2 * size**3 / min(times)


def model_flops(name: str, task: str) -> float:
    """Count the reference's products and convolutions; training is taken as three passes."""
    config = load_config(name)
    info = describe(config.data)
    sizes = reference_sizes(config, info.channels, len(info.class_names))
    images = torch.randn(1, info.image_size, info.image_size, info.channels)
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        reference.forward(*reference.init(sizes), sizes, images)
    return counter.get_total_flops() * config.data.batch_size * (3 if task == "train" else 1)
