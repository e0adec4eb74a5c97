"""Check and time tide-jax on one GPU, beside PyTorch, and write what was found to one file.

    python -m benchmarks.accelerator [--models mnist routes] [--json FILE]

It runs from a source tree, needs no data, and stops after eight minutes at most. Each part has a
process of its own, so one that fails or runs out of time is reported and the rest go on. The parts
compile side by side, and are then timed one at a time while the others wait.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks import jobs

MODELS: dict[str, dict[str, Any]] = {
    "mnist": {},
    "cifar10": {},
    "sheet_mazes": {},
    "routes": {},
    "sudoku": {},
    "imagenet": {"data.batch_size": 64, "optim.accumulation": 1},  # One of a step's 16 passes.
}
"""The recipes, with their overrides."""

_TIMED_SECONDS, _LEAST_CALLS = 0.5, 5
_SECONDS_TO_TIME_A_PART = 6
Measure = Callable[[], dict[str, Any]]


class Part(NamedTuple):
    """What one process does: `task` is "check", "train", "infer" or "matmul"."""

    model: str
    task: str
    framework: str = "jax"


def timed(call: Callable[[], Any]) -> dict[str, Any]:
    """Return the median and the range of a call's milliseconds, after an untimed one."""
    call()
    times: list[float] = []
    while len(times) < _LEAST_CALLS or sum(times) < 1e3 * _TIMED_SECONDS:
        start = time.perf_counter()
        call()
        times.append(1e3 * (time.perf_counter() - start))
    return {"ms": statistics.median(times), "range": [min(times), max(times)], "calls": len(times)}


def prepare(part: Part, changes: dict[str, Any]) -> Measure:
    """Compile a part, and return what then measures it."""
    from tide_jax.config import load_config, override

    if part.task == "matmul":
        return _matmul_rates()
    config = override(load_config(part.model), MODELS.get(part.model, {}) | changes)
    if part.task == "check":
        from benchmarks.agreement import errors

        found = errors(config)
        return lambda: found
    return (_ours if part.framework == "jax" else _in_torch)(part.task, config)


def _ours(task: str, config: Any) -> Measure:
    job = jobs.jax_job(task, config)
    job.call()
    assert job.flops is not None
    facts = {"flops": job.flops(), "dtype": config.model.backbone.dtype}
    return lambda: {"ours": timed(job.call) | facts | {"peak_bytes": job.device_peak()}}


def _in_torch(task: str, config: Any) -> Measure:
    import torch

    ways = jobs.torch_jobs(task, config)
    found: dict[str, Any] = {}
    for name in ("torch", "torch.compile"):
        with _noting_failure(found, name):
            ways[name].call()
    torch.cuda.empty_cache()

    def measure() -> dict[str, Any]:
        for name, job in ways.items():
            if name not in found:
                with _noting_failure(found, name):
                    if torch.cuda.is_available():
                        torch.cuda.empty_cache()
                        torch.cuda.reset_peak_memory_stats()
                    found[name] = timed(job.call) | {"peak_bytes": job.device_peak()}
        return found

    return measure


def _matmul_rates() -> Measure:
    """Time a large product of random matrices, as each type is multiplied by default."""
    import jax

    size = 256 if jax.default_backend() == "cpu" else 8192
    square, key = jax.jit(lambda x: x @ x), jax.random.key(0)
    matrices = {x: jax.random.normal(key, (size, size), x) for x in ("float32", "bfloat16")}
    jax.block_until_ready([square(x) for x in matrices.values()])

    def rate(x: Any) -> float:  # Ten at a time, so that the launch does not count.
        ms = timed(lambda: jax.block_until_ready([square(x) for _ in range(10)]))["ms"]
        return 10 * 2 * size**3 / ms * 1e3

    facts = {"device": jax.devices()[0].device_kind, "jax": jax.__version__}
    return lambda: facts | {"flops_per_second": {name: rate(x) for name, x in matrices.items()}}


@contextlib.contextmanager
def _noting_failure(found: dict[str, Any], name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        found[name] = {"failed": f"{type(error).__name__}: {error}"[:2000]}


def _work(part: Part, changes: dict[str, Any], pipe: Any) -> None:
    """Send one message when compiled, wait for a turn, and send the figures."""
    ending: dict[str, Any] = {}
    with _noting_failure(ending, "part"):
        measure = prepare(part, changes)
        pipe.send({})
        pipe.recv()
        ending["part"] = measure()
    pipe.send(ending["part"])


class _Worker:
    """A part's process."""

    def __init__(self, part: Part, changes: dict[str, Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(part, changes, theirs))
        self._process.start()
        theirs.close()

    def answer(self, deadline: float) -> dict[str, Any]:
        """Wait for its next message. After a failure, the process is ended."""
        found = {"failed": "It ran out of time."}
        try:
            if self._pipe.poll(max(deadline - time.monotonic(), 0)):
                found = self._pipe.recv()
        except (EOFError, OSError):
            found = {"failed": "Its process ended with no answer."}
        if found:
            with contextlib.suppress(psutil.NoSuchProcess):
                for process in psutil.Process(self._process.pid).children(recursive=True):
                    process.kill()
            self._process.kill()
            self._process.join()
        return found

    def measure(self, deadline: float) -> dict[str, Any]:
        """Give it its turn, and return its figures."""
        with contextlib.suppress(OSError):
            self._pipe.send(None)
        return self.answer(deadline)


def run_together(
    parts: list[Part], changes: dict[str, Any], deadline: float
) -> dict[Part, dict[str, Any]]:
    """Compile the parts at once, and then measure them in turn."""
    workers = {part: _Worker(part, changes) for part in parts}
    spare = min(_SECONDS_TO_TIME_A_PART * len(parts), (deadline - time.monotonic()) / 3)
    failures = {part: worker.answer(deadline - spare) for part, worker in workers.items()}
    return {part: failures[part] or workers[part].measure(deadline) for part in parts}


def run(parts: list[Part], changes: dict[str, Any], seconds: float) -> dict[Part, dict[str, Any]]:
    """Run two parts for each core at a time. One that lacked memory then has the card to itself."""
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    os.environ.setdefault("TORCHINDUCTOR_COMPILE_THREADS", "4")
    deadline, together = time.monotonic() + seconds, 2 * (os.cpu_count() or 1)
    found: dict[Part, dict[str, Any]] = {}
    for first in range(0, len(parts), together):
        found |= run_together(parts[first : first + together], changes, deadline)
    for part in parts:
        if "out of memory" in str(found[part]).lower() and time.monotonic() < deadline - 30:
            found |= run_together([part], changes, deadline)
    return found


def gathered(found: dict[Part, dict[str, Any]]) -> dict[str, Any]:
    """Arrange the parts' figures by model and task, and add our share of the matmul rate."""
    report: dict[str, Any] = {"models": {}}
    for part, figures in found.items():
        if part.task == "matmul":
            report["card"] = figures
            continue
        if "failed" in figures and part.task != "check":
            figures = {"ours" if part.framework == "jax" else "torch": figures}
        report["models"].setdefault(part.model, {}).setdefault(part.task, {}).update(figures)
    rates = report["card"].get("flops_per_second")
    for tasks in report["models"].values():
        for ours in (ways["ours"] for ways in tasks.values() if "ms" in ways.get("ours", ())):
            if rates:
                ours["matmul_share"] = ours["flops"] / ours["ms"] * 1e3 / rates[ours["dtype"]]
    return report


def lines(report: dict[str, Any]) -> Iterator[str]:
    """Say what was found, a line for each check and each timing."""
    yield f"Card: {report['card']}"
    for model, tasks in report["models"].items():
        for task, ways in tasks.items():
            for way, x in [("", ways)] if task == "check" else ways.items():
                if "ms" not in x:
                    yield f"{model} {task} {way}: {x}"
                    continue
                peak = f", {x['peak_bytes'] / 1e9:.2f} GB" if x["peak_bytes"] else ""
                share = f", {x['matmul_share']:.1%} of matmul" if "matmul_share" in x else ""
                yield f"{model} {task} {way}: {x['ms']:.2f} ms{peak}{share}"


def main(arguments: list[str] | None = None) -> int:
    """Return 1 if one of our own parts failed or disagrees with the CPU."""
    parser = argparse.ArgumentParser(description=__doc__)
    tasks, frameworks = ("check", "train", "infer"), ("jax", "torch")
    parser.add_argument("--models", nargs="+", default=list(MODELS), help="recipes")
    parser.add_argument("--tasks", nargs="+", default=tasks, choices=tasks)
    parser.add_argument("--frameworks", nargs="+", default=frameworks, choices=frameworks)
    parser.add_argument("--set", type=json.loads, default={}, help='as {"model.ticks": 5}')
    parser.add_argument("--minutes", type=float, default=8, help="the most time to take")
    parser.add_argument("--json", type=Path, default=Path("runs/accelerator.json"))
    args = parser.parse_args(arguments)

    parts = [Part("", "matmul")] + [
        Part(model, task, framework)
        for model in args.models
        for task in args.tasks
        for framework in (["jax"] if task == "check" else args.frameworks)
    ]
    found = run(parts, args.set, 60 * args.minutes - 5)
    report = gathered(found)
    args.json.parent.mkdir(parents=True, exist_ok=True)
    args.json.write_text(json.dumps(report, indent=1))
    print(*lines(report), f"This is also in {args.json}.", sep="\n")
    ours = [figures for part, figures in found.items() if part.framework == "jax"]
    return int(any("failed" in x or x.get("agrees") is False for x in ours))


if __name__ == "__main__":
    raise SystemExit(main())
