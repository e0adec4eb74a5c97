"""Load ahead with Grain, in worker processes that live exactly as long as their parent wants."""

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker, util
from typing import TypeVar

from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.runtime.limits import room_for_files, usable_cores

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_MAX_WORKERS = 16
_FILES_PER_WORKER = 70
"""On macOS, each of a worker's semaphores is an open file."""
_NO_SCRIPT = ModuleSpec("__main__", None)


def default_workers() -> int:
    """Return a worker for each core that this process may use, but one for itself."""
    return min(max(usable_cores() - 1, 1), _MAX_WORKERS)


class Prefetcher(Iterator[T]):
    """Yields `load(step)` in order, and starts loading at once.

    Arrays from workers lie in shared memory: copy those that are kept.
    """

    def __init__(self, load: Callable[[int], T], steps: range, workers: int) -> None:
        self._held, self._starting = contextlib.ExitStack(), contextlib.ExitStack()
        if len(steps) == 1 and not workers:  # There is nothing to load ahead of.
            self._iterator: Iterator[T] = map(load, steps)
            self._unheard, self._finalise = 0, self._held.close
            return
        self._held.enter_context(logging_unconfigured())
        import grain  # It is slow to import, and logs as it is.

        if workers:
            files = self._held.enter_context(room_for_files(_FILES_PER_WORKER * workers))
            workers = files // _FILES_PER_WORKER
        dataset = (
            grain.MapDataset.range(steps.start, steps.stop)
            .map(load)
            .to_iter_dataset(grain.ReadOptions(num_threads=0, prefetch_buffer_size=0))
        )
        if workers:
            options = grain.MultiprocessingOptions(workers, per_worker_buffer_size=1)
            dataset = dataset.mp_prefetch(options, worker_init_fn=_follow_parent)
            _free_shared_memory_at_exit()
        if workers and hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # Starting it later would unblock the signals.
        dataset = grain.experimental.ThreadPrefetchIterDataset(dataset, prefetch_buffer_size=2)
        self._held.push(self._starting)
        self._unheard = workers
        if workers:
            self._starting.enter_context(_main_hidden())
        with _stop_signals_blocked():
            iterator = dataset.__iter__()
            iterator.start_prefetch()
        # The finaliser owns the iterator: Grain complains of one that lasts until Python unloads.
        self._iterator = weakref.proxy(iterator)
        self._held.callback(iterator.close)
        # It also runs when this object is dropped, and at exit before Grain's own (priority 20).
        self._finalise = util.Finalize(self, self._held.close, exitpriority=30)

    def __next__(self) -> T:
        loaded = next(self._iterator)
        self._unheard -= 1
        if not self._unheard:  # The workers take turns, so all have started.
            self._starting.close()
        return loaded

    def close(self) -> None:
        """End the workers, and the iteration."""
        self._iterator = iter(())
        self._finalise()


@functools.cache
def _free_shared_memory_at_exit() -> None:
    """Grain frees each batch in a thread pool, which Python would end with the last ones unfreed.

    So wait for that pool, after Grain has ended its workers (priority 20) and before Python ends
    the pool (15). Without a pool, Grain frees any later batch at once.
    """
    from grain.multiprocessing import SharedMemoryArray

    def finish() -> None:
        if pool := getattr(SharedMemoryArray, "_del_thread_pool", None):
            SharedMemoryArray._del_thread_pool = None
            pool.close()
            pool.join()

    util.Finalize(None, finish, exitpriority=18)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no main guard.

    They do without it: Grain sends what the script defines by value.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    if spec is _NO_SCRIPT:
        yield
        return
    main.__spec__ = _NO_SCRIPT
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Threads and processes inherit the block, so a worker is safe even while it starts.

    Ctrl-C and job schedulers signal the whole process group, and the trainer still needs its
    workers to finish the step.
    """
    if not hasattr(signal, "pthread_sigmask"):  # On Windows, a worker is safe once it has started.
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(_index: int, _count: int) -> None:
    """Make a worker exit when its parent is gone, even after `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.filterwarnings("ignore", module="PIL")  # We check what matters of a picture.

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
