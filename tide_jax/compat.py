"""The names of earlier releases. What has moved stays importable where it was.

Nothing in the package uses these names. `tests/release/` holds each release to them.
"""

import functools
import importlib
import importlib.abc
import pkgutil
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_MODULES = {
    "analysis.experiments": "analysis.responses",
    "analysis.survey": "analysis.stability",
    "console": "runtime.console",
    "devices": "runtime.devices",
    "evaluation.trained": "run",
    "experiments.compare.figures": "report.comparison.plots",
    "experiments.compare.page": "report.comparison.page",
    "experiments.compare.tables": "report.comparison.tables",
    "experiments.official_checkpoint": "workdir.official_ctm",
    "experiments.sweep.plot": "report.sweep.plots",
    "experiments.sweep.tables": "report.sweep.tables",
    "experiments.timing": "workdir.metrics",
    "hosts": "runtime.hosts",
    "launch": "runtime.launch",
    "models.task": "tasks.loss",
    "models.tide.attention": "models.attention",
    "models.tide.synchronisation": "models.tide.latent",
    "report.film": "report.attention",
    "report.thoughts": "report.traces",
    "training.journal": "training.log",
    "workdir.files": "runtime.files",
}
"""Where each former module is now."""

_NAMES = {
    "config.data": {"DATA_KEYS_FREE_ON_RESUME": "compat:_DATA_KEYS_FREE_ON_RESUME"},
    "data.formats.folders": {"find": "data.formats.pictures:find"},
    "data.formats.stored": {"TRAIN_SPLITS": "data.formats.names:TRAIN_SPLITS"},
    "data.formats.tfds": {"prepare": "data.formats.tfds_preparation:prepare"},
    "devices": {"batch_shape": "compat:_batch_shape", "normalise": "compat:_normalise"},
    "evaluation.early_exit": {"run_until_certain": "compat:_run_until_certain"},
    "evaluation.forward": {
        **{name: f"tasks.answers:{name}" for name in ("Answers", "at_tick", "read_answers")},
        "PixelBatch": "models.base:Inputs",
    },
    "evaluation.suites.plan": {"Figures": "evaluation.suites.plan:Result"},
    "evaluation.trained": {"Trained": "run:Run"},
    "experiments.compare.figures": {
        "attention": "report.comparison.plots:compared_attention",
        "learning_curves": "report.comparison.plots:compared_curves",
        "over_ticks": "report.comparison.plots:compared_ticks",
    },
    "experiments.sweep.plot": {"plot_sweep": "report.sweep.plots:sweep_scores"},
    "models.tide.synchronisation": {"Synchronisation": "models.tide.latent:Latent"},
    "report.thoughts": {"Thought": "report.traces:Trace", "think": "report.traces:trace_examples"},
    "run": {
        "initial_variables": "models.variables:initial_variables",
        "misfits": "models.variables:mismatched_paths",
    },
    "training.journal": {"Journal": "training.log:TrainingLog"},
    "training.loop": {"train": "training.trainer:train"},
    "training.resuming": {"Claim": "training.resuming:LockedWorkdir"},
    "training.signals": {"obey": "training.signals:exit_for_signal"},
}
"""For each module, the names that it has lost, and where each is now."""

_PREFIX = "tide_jax."
_DATA_KEYS_FREE_ON_RESUME = ("dir", "workers", "skip_broken")


def formerly(**renamed: str) -> Callable[[Function], Function]:
    """Let a function take its arguments by their former names too: `@formerly(old="new")`."""

    def decorate(function: Function) -> Any:
        @functools.wraps(function)
        def with_former_names(*args: Any, **keywords: Any) -> Any:
            return function(*args, **{renamed.get(name, name): x for name, x in keywords.items()})

        vars(with_former_names)["former_names"] = renamed
        return with_former_names

    return decorate


def keep_former_names(module: str) -> None:
    """Let a module answer to the names that it has lost."""
    lost = _NAMES.get(module.removeprefix(_PREFIX), {})

    def find(name: str) -> Any:
        if name not in lost:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return pkgutil.resolve_name(_PREFIX + lost[name])

    vars(sys.modules[module])["__getattr__"] = find


class _FormerModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports a former module as a copy of the one that took its place."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_former = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MODULES
        return ModuleSpec(name, self) if is_former else None

    def exec_module(self, module: ModuleType) -> None:
        present = importlib.import_module(_PREFIX + _MODULES[module.__name__.removeprefix(_PREFIX)])
        vars(module).update({k: x for k, x in vars(present).items() if not k.startswith("__")})
        keep_former_names(module.__name__)


sys.meta_path.append(_FormerModules())


def _batch_shape(size: int, info: Any) -> tuple[int, ...]:
    return size, *info.input_shape


def _normalise(images: Any, info: Any) -> Any:
    import jax.numpy as jnp

    return info.normalise(jnp.asarray(images))


def _run_until_certain(
    tick: Any, context: Any, state: Any, mask: Any, threshold: Any, shape: Any
) -> Any:
    from tide_jax.evaluation.early_exit import exit_when_certain
    from tide_jax.models import certainty

    def with_certainty(context: Any, state: Any, _: Any) -> Any:
        state, logits = tick(context, state)
        return state, logits, certainty(logits)

    return exit_when_certain(with_certainty, context, state, mask, threshold, shape)
