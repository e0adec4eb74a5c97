"""Having TFDS download a set, once for all tasks, and in a process of its own."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cloudpickle
import filelock

from tide_jax.data.formats.tfds import base_name, find_version, first_line, image_and_label_keys
from tide_jax.errors import TideError, suggest


def prepare(folder: Path, name: str) -> Path:
    """Have TFDS download a set and write it as ArrayRecord files; return their folder."""
    import tensorflow_datasets as tfds

    known = tfds.list_builders(with_community_datasets=False)
    if base_name(name) not in known:
        raise TideError(
            f"{folder} has no prepared {name}, and TFDS knows no such set. "
            + suggest(base_name(name), known)
        )
    if not _has_tensorflow():
        raise TideError(
            f"{folder} has no prepared {name}, and TFDS needs TensorFlow to prepare it.\n"
            "Install the extra with pip install '.[tfds]', or set data.dir to a prepared copy."
        )
    folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(folder / f".{base_name(name)}.lock"):
        if prepared := find_version(folder, name):  # By the task that held the lock.
            return prepared
        # TensorFlow would take the GPU's memory, and keep it for as long as its process lives.
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch, "job")
            builder = tfds.builder_cls(base_name(name))
            job.write_bytes(cloudpickle.dumps((builder, folder, name)))
            command = [sys.executable, "-P", "-m", __name__, str(job)]
            paths = os.pathsep.join(filter(None, sys.path))
            settings = os.environ | {"CUDA_VISIBLE_DEVICES": "-1", "PYTHONPATH": paths}
            status = subprocess.run(command, env=settings, stdout=2, check=False).returncode
            outcome = job.with_suffix(".json")
            result = json.loads(outcome.read_bytes()) if outcome.exists() else {}
    if "folder" not in result:
        cause = result.get("error", f"it ended with status {status}.")
        raise TideError(
            f"TFDS cannot prepare {name}: {cause}\n"
            f"Check the name and the network, or prepare it in {folder} with `tfds build`."
        )
    return Path(result["folder"])


def _has_tensorflow() -> bool:
    return importlib.util.find_spec("tensorflow") is not None


def _run_job(job: Path) -> None:
    """Prepare a set in this process, and write the outcome beside the job."""
    import tensorflow_datasets as tfds

    try:
        kind, folder, name = cloudpickle.loads(job.read_bytes())
        path, _, version = name.partition(":")
        options = {"config": path.partition("/")[2], "version": version}
        given = {key: value for key, value in options.items() if value}
        builder = kind(data_dir=folder, file_format="array_record", **given)
        image_and_label_keys(builder.info)
        from_the_source = tfds.download.DownloadConfig(try_download_gcs=False)
        builder.download_and_prepare(download_config=from_the_source)
        result = {"folder": str(builder.data_dir)}
    except Exception as error:  # Each set runs its own code.
        result = {"error": first_line(error)}
    job.with_suffix(".json").write_text(json.dumps(result))


if __name__ == "__main__":
    _run_job(Path(sys.argv[1]))
