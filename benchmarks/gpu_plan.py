"""Compile recipes with XLA's CUDA compiler, on a machine with no GPU, and print its plans.

Nothing is run. It needs the compiler, at the version of your JAX, in a folder of its own:

pip install --no-deps --target cuda jax-cuda12-pjrt==VERSION nvidia-cuda-nvcc-cu12
python -m benchmarks.gpu_plan cuda --configs cifar10
python -m benchmarks.gpu_plan cuda --configs imagenet --devices 4 8 --cards V100 A100 --scoring

A recipe with the LDS penalty also needs cuSOLVER, for its eigenvalues. For that, install
jax-cuda12-plugin==VERSION and nvidia-cusolver-cu12 beside JAX.

Without --configs, it compiles every shipped recipe. It leans on private names of JAX, and
autotuning is off, so a real card may choose other kernels.
"""

import argparse
import contextlib
import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src import xla_bridge
from jax._src.lib import xla_client
from jax.sharding import Mesh

from benchmarks import hlo
from tide_jax.config import Config, load_config, override
from tide_jax.config.files import shipped_names
from tide_jax.data import ArraySpec, PictureSpec, Spec, describe
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.sets.catalogue import NAMED_SETS
from tide_jax.evaluation import Evaluator
from tide_jax.models import model_class
from tide_jax.ops import tuning
from tide_jax.runtime.devices import GPU_OPTIONS
from tide_jax.tasks import from_arrays, from_spikes
from tide_jax.tasks.opening import open_task
from tide_jax.training import Learner
from tide_jax.training.costs import count_flops
from tide_jax.training.preparation import fit_ticks

# Compute capability, multiprocessors, KiB of shared memory for each and for a block, MiB of L2
# cache, GB/s, GHz and GiB.
CARDS = {
    "V100": (7, 80, 96, 96, 6, 898, 1.53, 32),
    "A100": (8, 108, 164, 163, 40, 2039, 1.41, 80),
    "H100": (9, 132, 228, 227, 50, 3352, 1.98, 80),
}
_HEADERS = ("Recipe", "Step", "Devices", "Kernels", "GB moved", "TFLOP", "GB sent", "GB planned")


def target_config(card: str) -> str:
    """Describe a card to the compiler."""
    major, cores, shared, block, cache, bandwidth, clock, memory = CARDS[card]
    device = {
        "threads_per_block_limit": 1024,
        "threads_per_warp": 32,
        "threads_per_core_limit": 2048,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "shared_memory_per_block": 48 * 1024,
        "shared_memory_per_block_optin": block * 1024,
        "shared_memory_per_core": shared * 1024,
        "core_count": cores,
        "fpus_per_core": 64,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
        "l2_cache_size": cache * 2**20,
        "memory_bandwidth": bandwidth * 10**9,
        "clock_rate_ghz": clock,
        "device_memory_size": memory * 2**30,
        "cuda_compute_capability": f"{{ major: {major} }}",
    }
    fields = " ".join(f"{name}: {value}" for name, value in device.items())
    return (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "{card}" '
        "dnn_version_info { major: 9 minor: 10 patch: 2 }"
    )


def mesh_of(card: str, count: int) -> Mesh:
    """Return so many cards, which can be compiled for and never run."""
    make: Any = xla_bridge._topology_factories["cuda"]
    topology = make("", target_config=target_config(card), topology=f"1x1x{count}")
    return Mesh(np.array(topology._make_compile_only_devices()), ("data",))


def spec_of(config: Config) -> Spec:
    """Return the form of a recipe's examples. Typical ones stand in for a set of the user's."""
    if config.model.kind == "graph":
        return GraphSpec(tuple("ab"), 1, 16, 2, outputs=16)
    if config.data.name in NAMED_SETS:
        return describe(config.data)
    if config.data.name == "masks":
        masks = np.arange(5 * 32 * 32).reshape(5, 32, 32) % 2
        return from_arrays((np.uint8(masks[..., None]), masks)).info
    if config.data.name == "series":
        return ArraySpec(tuple("ab"), "floats", (150, 3), masked=True)
    if config.data.name == "spikes":
        activity = np.random.default_rng(0).poisson(1, (5, 50, 100)), np.ones((5, 50, 4))
        task: Any = from_spikes(activity, cell_types=["E"] * 80 + ["I"] * 20)
        return (task.driven() if config.data.driven else task).info
    if not config.data.is_files:
        return open_task(config.data).info
    side, half = config.data.image_size or 224, (0.5,) * 3
    return PictureSpec(tuple("abcdefghij"), side, 3, half, half, side)


def traced_steps(config: Config, mesh: Mesh, scoring: bool) -> Iterator[tuple[str, Any]]:
    """Yield the training step, and the scoring step if asked, as an accelerator gets them."""
    info = model_class(config.model, None).spec_for(spec_of(config), config.model, None)
    learner = Learner(fit_ticks(config, info), info, mesh)
    with tuning(False):
        steps = {"train": learner.trace()}
        if scoring:
            evaluator = Evaluator(learner.model, info, learner.config, mesh)
            steps["score"] = evaluator.trace(learner.shapes.variables, config.eval.batch_size)
    yield from steps.items()


def plan(traced: Any, devices: int) -> list[str]:
    """Compile a step, and return its cells of the table. The arithmetic is of all devices."""
    compiled = traced.lower(lowering_platforms=("cuda",)).compile()
    counts, memory = hlo.count(compiled.as_text(), devices), compiled.memory_analysis()
    planned = memory.argument_size_in_bytes + memory.temp_size_in_bytes
    amounts = (counts.moved / 1e9, count_flops(traced.jaxpr.jaxpr) / 1e12, counts.sent / 1e9)
    return [f"{counts.kernels:,.0f}", *(f"{x:.4g}" for x in amounts), f"{planned / 1e9:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cuda", type=Path, help="the folder that holds the compiler")
    parser.add_argument("--configs", nargs="+", default=shipped_names())
    parser.add_argument("--cards", nargs="+", default=["V100"], choices=CARDS)
    parser.add_argument("--devices", type=int, nargs="+", default=[1])
    parser.add_argument("--scoring", action="store_true", help="also compile the scoring step")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    cuda = args.cuda.resolve()
    options = {"xla_gpu_cuda_data_dir": f"{cuda}/nvidia/cuda_nvcc", "xla_gpu_autotune_level": "0"}
    options |= {name: str(value).lower() for name, value in GPU_OPTIONS.items()}
    flags = " ".join(f"--{name}={value}" for name, value in options.items())
    os.environ["XLA_FLAGS"] = f"{flags} {os.environ.get('XLA_FLAGS', '')}"
    jax.config.update("jax_platforms", "cpu")
    plugin = cuda / "jax_plugins" / "xla_cuda12" / "xla_cuda_plugin.so"
    api = xla_bridge.register_plugin("cuda", priority=-5, library_path=str(plugin))
    with contextlib.suppress(ImportError):  # Only the LDS penalty needs cuSOLVER.
        from jax_cuda12_plugin import cuda_plugin_extension

        register = functools.partial(cuda_plugin_extension.register_custom_call_target, api)
        xla_client.register_custom_call_handler("CUDA", register)

    changes = {"model.tuned": False, **dict(pair.split("=", 1) for pair in args.set)}
    print(f"| {' | '.join(_HEADERS)} |\n{'|---' * len(_HEADERS)}|")
    for name, card, count in itertools.product(args.configs, args.cards, args.devices):
        config = override(load_config(name), changes)
        for step, traced in traced_steps(config, mesh_of(card, count), args.scoring):
            cells = [f"`{name}`", step, f"{count} × {card}", *plan(traced, count)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
