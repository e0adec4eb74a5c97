"""Load ahead with Grain, in worker processes that live exactly as long as their parent wants."""

import contextlib
import multiprocessing
import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker, util
from typing import TypeVar

import grain

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_MAX_WORKERS = 16


def default_workers() -> int:
    """Return a worker for each core that this process may use, but one for itself."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(max((cores or 1) - 1, 1), _MAX_WORKERS)


class Prefetcher(Iterator[T]):
    """Yields `load(step)` in order, and starts loading at once.

    Arrays from workers lie in shared memory: copy those that are kept.
    """

    def __init__(self, load: Callable[[int], T], steps: range, workers: int) -> None:
        dataset = (
            grain.MapDataset.range(steps.start, steps.stop)
            .map(load)
            .to_iter_dataset(grain.ReadOptions(num_threads=0, prefetch_buffer_size=0))
        )
        if workers:
            options = grain.MultiprocessingOptions(workers, per_worker_buffer_size=1)
            dataset = dataset.mp_prefetch(options, worker_init_fn=_follow_parent)
            resource_tracker.ensure_running()  # Starting it later would unblock the signals.
        dataset = grain.experimental.ThreadPrefetchIterDataset(dataset, prefetch_buffer_size=2)
        with _stop_signals_blocked():
            iterator = dataset.__iter__()
            iterator.start_prefetch()
        # The finaliser owns the iterator: Grain complains of one that lasts until Python unloads.
        self._iterator: Iterator[T] = weakref.proxy(iterator)
        # It also runs when this object is dropped, and at exit before Grain's own (priority 20).
        self._finalise = util.Finalize(self, iterator.close, exitpriority=30)

    def __next__(self) -> T:
        return next(self._iterator)

    def close(self) -> None:
        """End the workers, and the iteration."""
        self._iterator = iter(())
        self._finalise()


@contextlib.contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Threads and processes inherit the block, so a worker is safe even while it starts.

    Ctrl-C and job schedulers signal the whole process group, and the trainer still needs its
    workers to finish the step.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(_index: int, _count: int) -> None:
    """Make a worker exit when its parent is gone, even after `kill -9`."""

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
