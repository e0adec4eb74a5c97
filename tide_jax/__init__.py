"""TIDE in JAX and Flax.

    run = tide_jax.load("runs/demo")
    run.predict(uint8_images).labels

Names are imported on first use, so that the command and the data workers start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tide_jax.config import Config, load_config
    from tide_jax.errors import TideError
    from tide_jax.models import build_model
    from tide_jax.models.ctm import import_ctm
    from tide_jax.pretrained import load_pretrained
    from tide_jax.run import Run, load
    from tide_jax.training import train

__all__ = [
    "Config",
    "Run",
    "TideError",
    "build_model",
    "import_ctm",
    "load",
    "load_config",
    "load_pretrained",
    "train",
]

_MODULES = {
    "Config": "config",
    "Run": "run",
    "TideError": "errors",
    "build_model": "models",
    "import_ctm": "models.ctm",
    "load": "run",
    "load_config": "config",
    "load_pretrained": "pretrained",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
