"""One step of training or inference on a random batch, in JAX or in PyTorch."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

LARGE_SIDE, LARGE_TICKS = 201, 340
"""A sheet's inference is so many ticks on one picture of this side. A search has as many."""


@dataclasses.dataclass
class Job:
    """One call to time.

    Attributes:
        call: Runs the step, and waits for it.
        device: The name of what it runs on.
        device_peak: Gives the peak bytes on the accelerator, or None without one.
        flops: Gives the arithmetic of a call; None where it is not counted.
    """

    call: Callable[[], Any]
    device: str
    device_peak: Callable[[], int | None]
    flops: Callable[[], float] | None = None


def random_batch(config: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the spec, and inputs and labels of its shapes."""
    random, size = np.random.default_rng(0), config.data.batch_size
    if config.data.is_files:
        from tide_jax.data import describe
        from tide_jax.data.sets.catalogue import IMAGENET

        # ImageNet's class names would need TFDS.
        is_imagenet = config.data.name == "imagenet"
        info = IMAGENET.pictures.reshaped(config.data) if is_imagenet else describe(config.data)
        shape = (size, info.image_size, info.image_size, info.channels)
        labels = random.integers(len(info.class_names), size=size, dtype=np.int32)
        return info, random.integers(256, size=shape, dtype=np.uint8), labels
    from tide_jax.data.route_spec import RouteSpec
    from tide_jax.tasks.opening import open_task

    task = open_task(config.data)
    examples = [task.test[i] for i in range(size)]
    if config.model.kind == "search":
        examples = [(task.info.prepare(x), task.info.prepare_labels(y)) for x, y in examples]
    if isinstance(task.info, RouteSpec):
        task.info = dataclasses.replace(task.info, black_is_wall=config.model.sheet.walls)
    inputs, labels = map(np.stack, zip(*examples, strict=True))
    if inputs.dtype == np.uint8 != task.info.input_dtype:
        inputs = inputs.astype(task.info.input_dtype)
    return task.info, inputs, labels.astype(np.int32)


def _large(inputs: np.ndarray) -> np.ndarray:
    """Tile a batch's first picture, as a sheet's input for inference."""
    repeats = -(-LARGE_SIDE // inputs.shape[1])
    return np.tile(inputs[:1], (1, repeats, repeats, 1))[:, :LARGE_SIDE, :LARGE_SIDE]


def jax_job(task: str, config: Any) -> Job:
    """Return our step, by names that release 0.3 has too."""
    import jax

    from tide_jax.ops.tuning import for_these_devices, tuning
    from tide_jax.runtime import devices
    from tide_jax.training.costs import count_flops
    from tide_jax.training.learner import Learner

    jax.config.update("jax_enable_compilation_cache", False)
    devices.set_up(config.data.batch_size)
    mesh, is_large = devices.data_mesh(), task == "infer" and config.model.kind == "sheet"
    if (device := mesh.devices[0]).platform != "cpu" or is_large:  # PyTorch uses one GPU.
        mesh = jax.sharding.Mesh(mesh.devices[:1], mesh.axis_names)
    info, inputs, labels = random_batch(config)
    learner = Learner(config, info, mesh)
    state, step = learner.initialise(), functools.cache(learner.compile)
    batch = devices.shard_batch(mesh, (_large(inputs) if is_large else inputs, labels))
    if task == "infer":
        state = state.replace(optimiser=None)  # PyTorch's has no moments before a step either.

    def forward(variables: Any, inputs: jax.Array) -> jax.Array:
        apply, x = functools.partial(learner.model.apply, variables), info.normalise(inputs)
        with for_these_devices():
            if config.model.kind == "search":
                return apply(*apply(x, method="start"), LARGE_TICKS, None, method="_leap")[1]
            if not is_large:
                return apply(x, train=False).logits
            drive, (rates,) = apply(x, method="start")
            return apply(apply(drive, rates, LARGE_TICKS, method="advance"), method="read")

    logits = getattr(devices, "jit", jax.jit)(forward)

    def train() -> None:
        nonlocal state
        state, _ = jax.block_until_ready(step()(state, *batch))

    def flops() -> float:
        with tuning(False):
            traced = learner.trace() if task == "train" else logits.trace(state.variables, batch[0])
        return count_flops(traced.jaxpr.jaxpr)

    return Job(
        train if task == "train" else lambda: logits(state.variables, batch[0]).block_until_ready(),
        f"{mesh.size} × {device.device_kind}",
        lambda: (device.memory_stats() or {}).get("peak_bytes_in_use"),
        flops,
    )


def reference_sizes(config: Any, channels: int, classes: int) -> Any:
    """Return the reference's sizes for one of the paper's configs."""
    from benchmarks import reference

    model, is_deep = config.model, config.model.backbone.kind == "deep_hrf"
    same = ("d_model", "d_sync", "d_attn", "heads", "nlm_hidden", "d_head", "ticks", "sync_clamp")
    return reference.Sizes(
        channels,
        classes,
        d_feat=reference.STAGES[-1][0] if is_deep else model.backbone.features,
        attn_residual=model.attention_residual,
        tbptt=model.tbptt,
        deep=is_deep,
        **{name: getattr(model, name) for name in same},
    )


def torch_jobs(task: str, config: Any) -> dict[str, Job]:
    """Return the PyTorch port's step in each way that it can run. They share their weights.

    "torch" is eager. "torch.compile" compiles the backbone and the tick. On a GPU, "CUDA graph"
    replays the whole compiled step with no Python in it, which is the quickest that we know.
    """
    import torch

    cuda = torch.cuda.is_available()
    # On a GPU both frameworks multiply in TF32, which is JAX's default.
    torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.benchmark = cuda
    with torch.device("cuda" if cuda else "cpu"):
        step = _torch_step(task == "train", config, cuda)

    @functools.cache
    def graph() -> Any:
        with torch.cuda.stream(torch.cuda.Stream()):
            step(True)
        torch.cuda.synchronize()
        with torch.cuda.graph(captured := torch.cuda.CUDAGraph()):
            step(True)
        return captured

    def job(call: Callable[[], Any]) -> Job:
        if not cuda:
            return Job(call, f"{torch.get_num_threads()} threads", lambda: None)

        def waited() -> None:
            call()
            torch.cuda.synchronize()

        return Job(waited, torch.cuda.get_device_name(), torch.cuda.max_memory_allocated)

    jobs = {"torch": job(lambda: step(False)), "torch.compile": job(lambda: step(True))}
    return jobs | ({"CUDA graph": job(lambda: graph().replay())} if cuda else {})


def _torch_step(train: bool, config: Any, cuda: bool) -> Callable[[bool], Any]:
    """Return the step of TIDE, a ResNet, a sheet or a search, given whether to compile."""
    import torch

    from benchmarks import reference
    from benchmarks.torch_resnet import resnet_step

    def optimiser(weights: Any) -> Any:
        return torch.optim.AdamW(weights, config.optim.lr, fused=cuda or None, capturable=cuda)

    info, images, labels = random_batch(config)
    if config.model.kind in ("sheet", "search"):
        import jax

        jax.config.update("jax_platforms", "cpu")  # JAX only draws the first weights.
    if config.model.kind == "search":
        return _search_step(train, config, optimiser)
    if config.model.kind == "sheet":
        from benchmarks.torch_sheet import TorchSheet

        sheet = TorchSheet.untrained(config, info, images if train else _large(images))
        if not train:
            return torch.no_grad()(lambda x: sheet.logits(LARGE_TICKS, 0, noisy=False, compiled=x))
        graded = torch.tensor(np.fmod(labels, info.target.width)).long().ravel()
        return functools.partial(sheet.train_step, optimiser(sheet.p.values()), graded)
    x, y = torch.tensor(images) / 128 - 1, torch.tensor(labels).long()
    if config.model.backbone.kind == "resnet":
        return resnet_step(config, x, y, train=train)
    sizes = reference_sizes(config, info.channels, len(info.class_names))
    p, pairs = reference.init(sizes)
    if not train:
        return functools.partial(torch.no_grad()(reference.forward), p, pairs, sizes, x)
    return functools.partial(reference.train_step, p, pairs, sizes, optimiser(p.values()), x, y)


def _search_step(
    train: bool, config: Any, optimiser: Callable[[Any], Any]
) -> Callable[[bool], Any]:
    """Its ticks have no noise, and its loss is a plain mean, which flatters PyTorch a little."""
    import torch

    from benchmarks import dense_sudoku
    from benchmarks.torch_sheet import mean_lead

    circuit, options = dense_sudoku.untrained(config), config.model.sheet
    shape = (config.data.batch_size, 1053, circuit.neurons.size)
    w, run = dense_sudoku.in_torch(circuit, np.random.default_rng(0).standard_normal(shape, "f"))
    update = optimiser(w.values())

    def learn(compiled: bool) -> None:
        update.zero_grad()
        run(mean_lead(options), options.span, compiled).mean().backward()
        torch.nn.utils.clip_grad_norm_(w.values(), 1.0)
        update.step()

    return learn if train else functools.partial(run, LARGE_TICKS, 0)
