"""The trained models in the package, each stored as a workdir named after its recipe."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tide_jax.errors import TideError
from tide_jax.run import Run, load
from tide_jax.runtime.console import warn
from tide_jax.workdir import Workdir
from tide_jax.workdir.checkpoints import CHECKSUMS

SHIPPED = Path(__file__).parent / "fashion_mnist_fast"
"""The model that is opened when none is named. Its weights stay when its recipe changes."""
DEFAULT_WORKDIR = "runs/pretrained"


def pretrained_names() -> list[str]:
    """Return the names of the models in the package."""
    return sorted(path.parent.name for path in SHIPPED.parent.glob("*/config.json"))


def load_pretrained(
    workdir: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    name: str = "",
) -> Run:
    """Open a model that comes with the package.

    Args:
        workdir: Where it is copied on first use, so that results and reports have a place. The
            default is runs/pretrained, or runs/pretrained_NAME.
        overrides: Options to change, as in `load`.
        name: One of `pretrained_names()`, such as "mazes". Without one, the Fashion-MNIST model.

    Returns:
        The run, as `load` gives it.

    Examples:
        >>> run = load_pretrained(name="sheet_parity")
        >>> run.predict([[1, 0, 1, 1, 0]]).labels.tolist()  # Is the count of ones so far odd?
        [[1, 1, 0, 1, 1]]
    """
    if not name and workdir in pretrained_names():
        warn(f"The first argument is a folder. For that model, pass name={workdir!r}.")
    return load(unpack(workdir, name), overrides=overrides)


def unpack(workdir: str | os.PathLike[str] | None = None, name: str = "") -> Path:
    """Copy a shipped run to `workdir`, unless it is there already."""
    if name and name not in (names := pretrained_names()):
        raise TideError(f"There is no pretrained model {name!r}. Choose from {', '.join(names)}.")
    shipped = SHIPPED.with_name(name) if name else SHIPPED
    if workdir is None:
        workdir = f"{DEFAULT_WORKDIR}_{name}" if name else DEFAULT_WORKDIR
    path = Workdir(workdir).path
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as draft:
            _copy_as_writable(shipped, Path(draft, "run"))
            try:
                Path(draft, "run").replace(path)
            except OSError:
                if not (path / "config.json").exists():  # Another process may have been quicker.
                    raise
    if _checksums(path) != _checksums(shipped):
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
