"""TIDE in JAX and Flax.

    task = tide_jax.tasks.from_arrays(train=(x, y), test=(x2, y2))
    run = tide_jax.train("demo", "runs/mine", task=task)
    run.predict(x3).labels

The public API is what `__all__` lists, here and in the modules that it lists. Names are imported
on first use, so that the command and the data workers start quickly.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tide_jax import (
        analysis,
        circuit,
        config,
        data,
        evaluation,
        models,
        optim,
        plots,
        search,
        targets,
        tasks,
    )
    from tide_jax.config import Config, load_config
    from tide_jax.errors import TideError
    from tide_jax.evaluation import evaluate
    from tide_jax.experiments.compare.comparison import compare
    from tide_jax.experiments.sweep.in_python import sweep
    from tide_jax.models import build_model
    from tide_jax.models.ctm import import_ctm
    from tide_jax.pretrained import load_pretrained
    from tide_jax.run import Run, load
    from tide_jax.trained import TrainedModel
    from tide_jax.training import train

__version__ = "0.4.0"

_HOMES = {
    "Config": "config",
    "Run": "run",
    "TideError": "errors",
    "TrainedModel": "trained",
    "build_model": "models",
    "compare": "experiments.compare.comparison",
    "evaluate": "evaluation",
    "import_ctm": "models.ctm",
    "load": "run",
    "load_config": "config",
    "load_pretrained": "pretrained",
    "sweep": "experiments.sweep.in_python",
    "train": "training",
}

__all__ = [
    "Config",
    "Run",
    "TideError",
    "TrainedModel",
    "analysis",
    "build_model",
    "circuit",
    "compare",
    "config",
    "data",
    "evaluate",
    "evaluation",
    "import_ctm",
    "load",
    "load_config",
    "load_pretrained",
    "models",
    "optim",
    "plots",
    "search",
    "sweep",
    "targets",
    "tasks",
    "train",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
