"""What the benchmarks time. Each contender lives in its own process, which imports one framework
and one version of tide-jax, so that its peak memory and its threads are its own."""

import io
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks import jobs

RELEASE = "1dffc33"
TASKS = ("train", "infer")

_job: jobs.Job


def release_source() -> Path:
    """Return a folder with the source of release 0.3, taken from git."""
    root = Path(__file__).parents[1]
    folder = root / "runs" / f"source-{RELEASE}"
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


class Contender:
    """A process that has built one variant's step and run it once.

    Args:
        variant: "jax", "release", "torch" or "torch.compile".
        name: A config.
        changes: Overrides of it.
        prepare: Is called in the process, before the step is built.
    """

    def __init__(
        self,
        variant: str,
        task: str,
        name: str,
        changes: Mapping[str, Any] | None = None,
        prepare: Callable[[], None] | None = None,
    ) -> None:
        from tide_jax.runtime.launch import ENVIRONMENT  # Not at the top: see `_build`.

        os.environ.update(ENVIRONMENT)  # What `tide` starts under; PyTorch gets it too.
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        if prepare:
            self._process.submit(prepare).result()
        self.device = self._process.submit(_build, variant, task, name, changes or {}).result()
        self.first_seconds = self.seconds()
        """The first call, which includes tracing and compiling."""

    def seconds(self) -> float:
        """Time one call."""
        return self._process.submit(_time).result()

    def finish(self) -> int:
        """End the process. Return its peak bytes: on the accelerator, or else resident."""
        with self._process:
            return self._process.submit(_peak).result()


def race(contenders: Mapping[str, Contender], rounds: int, calls: int) -> list[dict[str, Any]]:
    """Time the contenders in turns, end them, and return a row for each."""
    times: dict[str, list[float]] = {variant: [] for variant in contenders}
    for _ in range(rounds):
        for variant, contender in contenders.items():
            contender.seconds()  # A pause leaves caches cold, and memory reclaimed by the host.
            times[variant] += [contender.seconds() for _ in range(calls)]
    return [
        {
            "variant": variant,
            "device": contender.device,
            "median_seconds": (median := statistics.median(times[variant])),
            "seconds": times[variant],
            "compile_seconds": max(contender.first_seconds - median, 0),
            "peak_bytes": contender.finish(),
        }
        for variant, contender in contenders.items()
    ]


def _build(variant: str, task: str, name: str, changes: Mapping[str, Any]) -> str:
    """Choose the version of tide-jax, which nothing in this process has imported yet."""
    global _job
    if variant == "release":
        sys.path.insert(0, str(release_source()))
    from tide_jax import config as configs

    assert (RELEASE in configs.__file__) == (variant == "release")
    config = configs.override(configs.load_config(name), changes)
    if variant.startswith("torch"):
        _job = jobs.torch_jobs(task, config)[variant]
    else:
        _job = jobs.jax_job(task, config)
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
