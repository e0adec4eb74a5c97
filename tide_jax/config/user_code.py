"""A user's own parts, which a config names as module:Name."""

import inspect
import pkgutil
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tide_jax.errors import TideError

GIVEN = "python:"
"""Marks a part that was passed as an object, and that no import can find."""

ARGUMENTS = {
    "data.name": "task",
    "model.kind": "model",
    "model.backbone.kind": "backbone",
    "loss.penalties": "penalties",
    "optim.kind": "optimiser",
}
"""For each option that can name code, the argument that takes the object itself."""


def is_code(value: object) -> bool:
    """Say whether an option's value names a user's own part."""
    return isinstance(value, str) and bool(re.fullmatch(r"(?!tfds:)\w[\w.]*:\w[\w.]*", value))


def name_of(part: object) -> str:
    """Return what a config records for an object: module:Name if that would find it again."""
    if isinstance(part, type) and "<" not in part.__qualname__:
        return f"{part.__module__}:{part.__qualname__}"
    return GIVEN + re.sub(r"\W", "", getattr(part, "__name__", type(part).__name__))


def import_part(name: str, key: str) -> Any:
    """Return the object that the option `key` names, looking in the current folder last."""
    if name.startswith(GIVEN):
        raise TideError(
            f"{key} is {name}, which was given as an object in Python. "
            f"Pass it again as {ARGUMENTS[key]}=..., or set {key} to its module:Name."
        )
    package, here = re.split("[.:]", name)[0], Path.cwd()
    if str(here) not in sys.path and any((here / x).exists() for x in (package, f"{package}.py")):
        sys.path.append(str(here))  # It stays, for the data workers.
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise TideError(
            f"Cannot import {name}, which {key} names: {error}.\n"
            "Its module must be installed, on PYTHONPATH or in the current folder."
        ) from error


def call_with(function: Callable[..., Any], *args: Any, **offered: Any) -> Any:
    """Call a user's function or class, with those of the `offered` keywords that it takes."""
    taken = inspect.signature(function).parameters
    return function(*args, **{name: x for name, x in offered.items() if name in taken})
