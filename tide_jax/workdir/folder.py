"""A workdir's description, metrics and results."""

import contextlib
import importlib.metadata
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

from tide_jax.config import Config, from_dict, to_dict
from tide_jax.config.recipes import Origin, earlier_values, origin_of
from tide_jax.data import ArraySpec, PictureSpec, PlaceSpec, Spec, SpikeSpec
from tide_jax.data.cover_spec import CoverSpec
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.route_spec import RouteSpec
from tide_jax.data.splits.identity import DataRecord
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.runtime.files import to_json, write_atomically
from tide_jax.runtime.host_program import logging_unconfigured
from tide_jax.workdir import migrations
from tide_jax.workdir.checkpoints import Checkpoints
from tide_jax.workdir.migrations import FORMAT_VERSION

_SPECS: tuple[type[Spec], ...] = (
    CoverSpec,
    GraphSpec,
    RecordedSpec,
    RouteSpec,
    PlaceSpec,
    SpikeSpec,
    ArraySpec,
    PictureSpec,
)
"""The types of spec that are stored, each before any that it derives from."""
_PACKAGES = ("tide-jax", "jax", "flax", "optax", "orbax-checkpoint", "grain", "numpy")


class Workdir:
    """The files of one run. Nothing in them depends on where the folder is."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path) or "://" in os.fspath(path):
            raise TideError(f"A workdir must be a folder on a mounted disk, not {path!r}.")
        self.path = Path(path).expanduser().resolve()
        self.checkpoints = Checkpoints(self.path / "checkpoints")
        self._description = self.path / "config.json"
        self._metrics = self.path / "metrics.jsonl"
        self._data_record = self.path / "examples.npz"

    def holds_run(self) -> bool:
        """Say whether a run is here. Raise if the files that one would write are something else."""
        if self.path.is_file():
            raise TideError(f"{self.path} is a file. A workdir must be a folder.")
        found = any(p.exists() for p in (self._description, self._metrics, self.checkpoints.path))
        return found and bool(self._read_description())

    def read_config(self) -> Config:
        """Return the config that the run was last trained with."""
        return from_dict(self._read_description()["config"])

    def read_info(self, *, allow_imports: bool = False) -> Spec:
        """Return the spec of the task. With `allow_imports`, a target of the user's is imported."""
        description = self._read_description()
        kind = next(x for x in _SPECS if x.__name__ == description["data_type"])
        return kind.from_dict(description["data"], allow_imports=allow_imports)

    def read_data_record(self) -> DataRecord | None:
        """Return what the run knows of its data. A run from before 0.3 has no such record."""
        if not self._data_record.is_file():
            return None
        try:
            with np.load(self._data_record) as stored:
                digests = json.loads(stored["digests"].item())
                files = str(stored.get("files", ""))
                wholes = stored.get("wholes", np.zeros(0, np.uint64))
                return DataRecord(digests, stored["trained"], stored["inherited"], files, wholes)
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            warn(f"{self._data_record} is damaged, so the run cannot tell if its data has changed.")
            return None

    def write_data_record(self, record: DataRecord) -> None:
        """Write examples.npz."""
        file, digests = io.BytesIO(), json.dumps(dict(record.digests))
        np.savez(file, **vars(record) | {"digests": digests})
        write_atomically(self._data_record, file.getvalue())

    def values_to_resume(self, config: Config) -> dict[str, Any]:
        """Return the stored values that `config` lacks only because its recipe has changed."""
        stored = self.read_config()
        origin = self._read_origin() or migrations.origin_to_resume(stored, config)
        return earlier_values(stored, origin, config) if origin else {}

    def values_to_fine_tune(self, config: Config) -> dict[str, Any]:
        """Return those of the model, loss and optimiser, for a new run from these weights."""
        stored = self.read_config()
        origin = self._read_origin() or migrations.origin_to_fine_tune(stored, config)
        earlier = earlier_values(stored, origin, config) if origin else {}
        return {key: x for key, x in earlier.items() if key.startswith(("model", "loss", "optim"))}

    def read_test_set(self) -> str | None:
        """Return the fingerprint of the test set, if the task was the user's own."""
        return self._read_description().get("test_set")

    def describe(self, config: Config, info: Spec, test_set: str | None = None) -> None:
        """Write config.json."""
        values = to_dict(config)
        if config.data.dir:  # Later commands may run in another folder.
            values["data"]["dir"] = str(Path(config.data.dir).expanduser().absolute())
        description = {
            "format_version": FORMAT_VERSION,
            "versions": {name: importlib.metadata.version(name) for name in _PACKAGES},
            "config": values,
            "origin": origin_of(config)._asdict(),
            "data": info.to_dict(),
            "data_type": next((x for x in _SPECS if isinstance(info, x)), ArraySpec).__name__,
            "test_set": test_set,
        }
        write_atomically(self._description, to_json(description, indent=2) + "\n")

    def lock(self) -> filelock.BaseFileLock:
        """Create the folder and return its lock, held. A process that dies lets go of it."""
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise TideError(
                f"Another process is training in {self.path}. Stop it, or choose another workdir.\n"
                f"On a disk without file locks, a killed job leaves {lock.lock_file} behind. "
                "If no trainer is running on any host, delete that file."
            ) from None
        except OSError as error:
            raise TideError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another workdir."
            ) from error
        return lock

    def read_metrics(self) -> list[dict[str, Any]]:
        """Return the rows of metrics.jsonl, but for one that a crash cut short."""
        return list(self._rows()) if self._metrics.exists() else []

    def append_metrics(self, row: Mapping[str, Any]) -> None:
        """Add a row, and wait until it is on the disk: no checkpoint may be ahead of it."""
        try:
            with self._metrics.open("a", encoding="utf-8") as file:
                print(to_json(row), file=file, flush=True)
                os.fsync(file.fileno())
        except OSError as error:
            raise TideError(
                f"Could not write to {self._metrics}: {error.strerror}.\n"
                "The checkpoints are intact. Make room on the disk, then run the command again."
            ) from error

    def rewind_metrics(self, step: int) -> None:
        """Drop the rows after `step`, which training is about to write again."""
        rows = [row for row in self.read_metrics() if row["step"] <= step]
        write_atomically(self._metrics, "".join(to_json(row) + "\n" for row in rows))

    def write_result(self, name: str, result: Mapping[str, Any]) -> None:
        """Store results/NAME.json."""
        (self.path / "results").mkdir(exist_ok=True)
        write_atomically(self.path / "results" / f"{name}.json", to_json(result, indent=2) + "\n")

    def read_results(self) -> dict[str, dict[str, Any]]:
        """Return every stored result by name."""
        results = {}
        for path in sorted(self.path.glob("results/*.json")):
            try:
                results[path.stem] = dict(json.loads(path.read_bytes()))
            except (ValueError, TypeError):
                warn(f"{path} is damaged, and is passed over.")
        return results

    def _read_origin(self) -> Origin | None:
        origin = self._read_description().get("origin")
        return origin and Origin(**origin)

    def _rows(self) -> Iterator[dict[str, Any]]:
        for line in self._metrics.read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                if isinstance(row := json.loads(line), dict) and "step" in row:
                    yield row

    def _read_description(self) -> dict[str, Any]:
        if not self._description.is_file():
            raise TideError(
                f"{self.path} is not a workdir: it has no config.json. "
                "Name the folder that `tide train` wrote, or a new one to train in."
            )
        try:
            description = json.loads(self._description.read_bytes())
            if (version := description["format_version"]) <= FORMAT_VERSION:
                parts = {part: dict(description[part]) for part in ("config", "data")}
                return migrations.migrated(description | parts)
        except (ValueError, KeyError, TypeError) as error:
            raise TideError(
                f"{self._description} is damaged, or was not written by tide. "
                "Restore it from a copy, or choose another workdir."
            ) from error
        raise TideError(
            f"{self.path} has format version {version}, and this tide-jax reads up to "
            f"{FORMAT_VERSION}. Upgrade tide-jax."
        )


@logging_unconfigured()
def create_workdir(
    path: str | os.PathLike[str], config: Config, info: Spec, variables: Mapping[str, Any]
) -> Workdir:
    """Store given weights as a run at step 0, to be evaluated, studied or trained further."""
    from tide_jax.workdir.saver import Saver  # Orbax is slow to import.

    config.validate()
    workdir = Workdir(path)
    with contextlib.ExitStack() as stack:
        workdir.holds_run()
        stack.callback(workdir.lock().release)
        if workdir.checkpoints.steps():
            raise TideError(f"{workdir.path} already holds a run. Choose another workdir.")
        workdir.describe(config, info)
        workdir.rewind_metrics(0)
        saver = Saver(workdir.checkpoints, config.train.keep_checkpoints)
        stack.callback(saver.close)
        saver.save(0, {"variables": jax.device_get(dict(variables))}, {})
    return workdir
