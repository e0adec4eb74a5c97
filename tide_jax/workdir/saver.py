"""Writing checkpoints in the background."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from tide_jax.errors import TideError
from tide_jax.runtime.files import flush_to_disk, is_disk_full, to_json, write_atomically
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.runtime.hosts import is_primary
from tide_jax.workdir.checkpoints import CHECKSUMS, NOTES, Checkpoints, checksum
from tide_jax.workdir.paths import join_parts, plainly_named

with logging_unconfigured():
    import orbax.checkpoint as ocp

_UNFINISHED = "unfinished-"


class Saver:
    """Saves one checkpoint at a time, and keeps the best and the `keep` most recent.

    A checkpoint gets its step's name only when all of it is on the disk, and older ones go only
    after that. All processes must make the same calls.
    """

    def __init__(self, checkpoints: Checkpoints, keep: int) -> None:
        self._checkpoints, self._keep = checkpoints, keep
        # A reader chooses its own devices, so no record of these is written.
        arrays = ocp.type_handlers.ArrayHandler(
            use_replica_parallel=False, enable_write_sharding_file=False
        )
        handlers = ocp.type_handlers.create_type_handler_registry(
            (jax.Array, arrays), (np.ndarray, ocp.type_handlers.NumpyHandler())
        )
        self._writer = ocp.AsyncCheckpointer(
            ocp.PyTreeCheckpointHandler(type_handler_registry=handlers, use_ocdbt=True),
            async_options=ocp.AsyncOptions(create_directories_asynchronously=False),
        )
        self._finisher = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None
        self._held = contextlib.ExitStack()
        self._plain_path = self._held.enter_context(plainly_named(checkpoints.path))

    def save(self, step: int, tree: PyTree, notes: Mapping[str, Any]) -> None:
        """Copy `tree` off the devices, and return while it is being written."""
        self.wait()
        draft = self._plain_path / f"{_UNFINISHED}{step}"
        with self._explaining(step):
            self._checkpoints.path.mkdir(parents=True, exist_ok=True)
            self._writer.save(draft, ocp.args.PyTreeSave(tree))
        self._pending = self._finisher.submit(self._finish, draft, step, notes)

    def check(self) -> None:
        """Raise the error of a save that has failed, without waiting for one that is running."""
        if self._pending and self._pending.done():
            self.wait()

    def wait(self) -> None:
        """Wait for the last save, and raise its error if it failed."""
        pending, self._pending = self._pending, None
        if pending:
            pending.result()

    def close(self) -> None:
        """Wait for the last save, and free the threads."""
        with self._held, self._finisher, contextlib.closing(self._writer):
            self.wait()

    def _finish(self, draft: Path, step: int, notes: Mapping[str, Any]) -> None:
        with self._explaining(step):
            self._writer.wait_until_finished()
            if is_primary():
                join_parts(draft)
                _seal(draft, notes)
                if (earlier := self._checkpoints.folder(step)).exists():  # It was not yet scored.
                    earlier.rename(earlier.with_name(f"{_UNFINISHED}removal-{step}"))
                draft.rename(self._checkpoints.folder(step))
                flush_to_disk(self._checkpoints.path)
                shutil.rmtree(earlier.with_name(f"{_UNFINISHED}removal-{step}"), True)
                self._prune()

    def _prune(self) -> None:
        checkpoints = self._checkpoints
        for step in set(checkpoints.steps()[: -self._keep]) - set(list(checkpoints.scores())[:1]):
            doomed = checkpoints.path / f"{_UNFINISHED}removal-{step}"
            shutil.rmtree(checkpoints.folder(step).rename(doomed), ignore_errors=True)

    @contextlib.contextmanager
    def _explaining(self, step: int) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
            if is_primary():
                _remove_unfinished(self._checkpoints)
            cause = str(error).partition(" [")[0]
            fix = "Make room on the disk" if is_disk_full(error) else "Mend that"
            if jax.process_count() > 1 and not is_disk_full(error):
                fix = "Another process may have ended. See its messages"
            raise TideError(
                f"Could not save step {step} in {self._checkpoints.path}: {cause}\n"
                f"Earlier checkpoints are intact. {fix}, then run the command again."
            ) from error


def rewind(checkpoints: Checkpoints, step: int) -> None:
    """Clear the way to go on from `step`. Later checkpoints, being damaged, are set aside."""
    _remove_unfinished(checkpoints)
    for later in checkpoints.steps():
        if later > step:
            aside = checkpoints.path / f"damaged-{later}-{uuid.uuid4().hex[:6]}"
            checkpoints.folder(later).rename(aside)


def _remove_unfinished(checkpoints: Checkpoints) -> None:
    for path in checkpoints.path.glob(f"{_UNFINISHED}*"):
        shutil.rmtree(path, ignore_errors=True)


def _seal(folder: Path, notes: Mapping[str, Any]) -> None:
    (folder / NOTES).write_text(to_json(notes))
    (folder / "commit_success.txt").write_text("Complete.\n")  # Orbax's own text is a local path.
    paths = sorted(folder.rglob("*"))
    files = {
        path.relative_to(folder).as_posix(): checksum(path) for path in paths if path.is_file()
    }
    write_atomically(folder / CHECKSUMS, to_json(files))
    for path in [*paths, folder]:
        flush_to_disk(path)
