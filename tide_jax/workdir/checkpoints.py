"""Finding, checking and reading the checkpoints of a workdir.

`checkpoints/STEP/` is an Orbax checkpoint of {"variables": what evaluation uses, "training": what
else a resume needs}, with the trainer's notes and a checksum of each file. Orbax alone
would not notice a changed byte in an array.
"""

import contextlib
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.workdir.paths import join_parts, plainly_named

CHECKSUMS = "checksums.json"
NOTES = "notes.json"


def checksum(path: Path) -> int:
    """Return a file's CRC-32."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            crc = zlib.crc32(block, crc)
    return crc


def _orbax() -> Any:
    with logging_unconfigured():
        import orbax.checkpoint  # It is slow to import, and logs as it is imported.
    return orbax.checkpoint


class Checkpoints:
    """The finished checkpoints in a folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def folder(self, step: int) -> Path:
        """Return where the checkpoint of a step is, or will be."""
        return self.path / str(step)

    def steps(self) -> list[int]:
        """Return the steps that have a checkpoint, oldest first."""
        return sorted(int(path.name) for path in self.path.glob("*") if path.name.isdecimal())

    def notes(self, step: int) -> dict[str, Any]:
        """Return what was noted with a checkpoint, such as its "score"."""
        return json.loads((self.folder(step) / NOTES).read_bytes())

    def scores(self) -> dict[int, float]:
        """Map the evaluated steps to their scores, best first; of equals, the earliest."""
        scores = {}
        for step in self.steps():
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                scores[step] = float(self.notes(step)["score"])
        return dict(sorted(scores.items(), key=lambda item: -item[1]))

    def find(self, which: str | int = "latest") -> int:
        """Return the step of the "latest", the "best" or a numbered checkpoint that is intact."""
        for step in self._candidates(str(which)):
            if self._is_intact(step):
                return step
            warn(f"The checkpoint {self.folder(step)} is damaged, and is passed over.")
        raise TideError(
            f"{self.path} has no intact checkpoint for {which!r}. Choose another, restore the "
            "folder from a copy, or train in a new workdir."
        )

    def read_variables(self, step: int) -> dict[str, Any]:
        """Return the variables to evaluate as NumPy arrays, whatever devices saved them."""
        ocp = _orbax()
        with self._reading(step) as folder, ocp.PyTreeCheckpointer() as reader:
            wanted = {"variables": reader.metadata(folder).item_metadata.tree["variables"]}
            how = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), wanted)
            part = ocp.args.PyTreeRestore(wanted, how, partial_restore=True)
            return reader.restore(folder, part)["variables"]

    def read(self, step: int, target: PyTree) -> PyTree:
        """Return a whole checkpoint with the structure, shapes and shardings of `target`."""
        ocp = _orbax()
        placement = ocp.checkpoint_utils.construct_restore_args(target)
        with self._reading(step) as folder, ocp.PyTreeCheckpointer() as reader:
            stored = reader.metadata(folder).item_metadata
            if "training" in target and "training" not in stored:
                raise TideError(
                    f"{self.path.parent} has weights but no optimiser state, so it cannot resume. "
                    "Train in a new workdir, with train.init_from naming this one."
                )
            return reader.restore(folder, ocp.args.PyTreeRestore(target, placement))

    @contextlib.contextmanager
    def _reading(self, step: int) -> Iterator[Path]:
        """Under some paths Orbax leaves the parts of a checkpoint unjoined, so they are joined."""
        with logging_unconfigured(), plainly_named(self.path) as path:
            try:
                join_parts(path / str(step))
            except ValueError as error:
                raise TideError(
                    f"{self.folder(step)} must be mended before it opens, and cannot be: "
                    f"{str(error).partition(' [')[0]}. Copy the workdir to a writable folder."
                ) from error
            yield path / str(step)

    def _candidates(self, which: str) -> list[int]:
        steps = self.steps()
        if not steps:
            raise TideError(f"{self.path.parent} has no checkpoint yet. Let it train for longer.")
        if which == "best":
            if ranked := list(self.scores()):
                return ranked
            warn(
                "No checkpoint has been scored on a validation set, "
                "so the latest stands in for the best."
            )
        if which in ("latest", "best"):
            return steps[::-1]
        if which.isdecimal() and int(which) in steps:
            return [int(which)]
        raise TideError(
            f"{self.path.parent} has no checkpoint {which!r}. "
            f"Choose from latest, best, {', '.join(map(str, steps))}."
        )

    def _is_intact(self, step: int) -> bool:
        try:
            files = json.loads((self.folder(step) / CHECKSUMS).read_bytes())
            return all(checksum(self.folder(step) / name) == files[name] for name in files)
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return False
