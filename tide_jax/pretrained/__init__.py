"""The trained model in the package: `fashion_mnist_fast`, stored as a workdir."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tide_jax.errors import TideError
from tide_jax.run import Run, load
from tide_jax.workdir import Workdir
from tide_jax.workdir.checkpoints import CHECKSUMS

SHIPPED = Path(__file__).parent / "fashion_mnist_fast"
DEFAULT_WORKDIR = "runs/pretrained"


def load_pretrained(
    workdir: str | os.PathLike[str] = DEFAULT_WORKDIR, overrides: Mapping[str, Any] | None = None
) -> Run:
    """Open the Fashion-MNIST model that comes with the package.

    Args:
        workdir: Where it is copied on first use, so that results and reports have a place.
        overrides: Options to change, as in `load`.
    """
    return load(unpack(workdir), overrides=overrides)


def unpack(workdir: str | os.PathLike[str]) -> Path:
    """Copy the shipped run to `workdir`, unless it is there already."""
    path = Workdir(workdir).path
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as draft:
            _copy_as_writable(SHIPPED, Path(draft, "run"))
            Path(draft, "run").replace(path)
    if _checksums(path) != _checksums(SHIPPED):
        raise TideError(
            f"{path} holds something other than the pretrained model. Choose another workdir."
        )
    return path


def _copy_as_writable(source: Path, target: Path) -> None:
    """`shutil.copytree` would keep the permissions of a read-only installation."""
    for file in filter(Path.is_file, source.rglob("*")):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def _checksums(workdir: Path) -> list[bytes]:
    return [file.read_bytes() for file in workdir.glob(f"checkpoints/*/{CHECKSUMS}")]
