"""Config files: the shipped ones by name, and the user's by path."""

import os
import runpy
import traceback
from pathlib import Path

from tide_jax.config.recipes import mark_as_recipe
from tide_jax.config.root import Config
from tide_jax.errors import TideError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
"""The folder of shipped configs: inside the package in a wheel, beside it in a checkout."""


def shipped_names() -> list[str]:
    """Return the names that `load_config` knows."""
    return sorted(path.stem for path in SHIPPED.glob("[!_]*.py"))


def load_config(name_or_file: str | os.PathLike[str]) -> Config:
    """Load a shipped recipe, or a config file of your own.

    Args:
        name_or_file: A name such as "demo", or the path of a Python file that defines
            `get_config()`. The file is run.

    Returns:
        A new config, which you may change.

    Examples:
        >>> config = load_config("cifar10")
        >>> config.model.ticks
        50
    """
    path = _find(os.fspath(name_or_file))
    try:
        get_config = runpy.run_path(str(path)).get("get_config")
        config = get_config() if get_config else None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        cause = error if isinstance(error, TideError) else f"{type(error).__name__}: {error}"
        raise TideError(f"{path}{lines[-1] if lines else ''}: {cause}") from error
    if not isinstance(config, Config):
        raise TideError(f"{path} must define get_config(), returning a tide_jax.config.Config.")
    config.validate()
    if path.resolve().parent == SHIPPED:
        mark_as_recipe(config, path.stem)
    return config


def _find(name: str) -> Path:
    names = shipped_names()
    if name in names:
        return SHIPPED / f"{name}.py"
    path = Path(name).expanduser()
    if not path.is_file():
        raise TideError(
            f"There is no config file or name {name!r}. {suggest(path.stem, names)}\n"
            f"The shipped configs are {', '.join(names)}."
        )
    return path
