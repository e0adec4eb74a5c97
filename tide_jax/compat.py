"""The names of earlier releases. What has moved stays importable where it was, and warns once.

Nothing in the package uses these names. `tests/release/` holds each release to them.
"""

import functools
import importlib
import importlib.abc
import inspect
import pkgutil
import sys
import warnings
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

_MODULES = {
    "analysis.experiments": "analysis.responses",
    "analysis.survey": "analysis.stability",
    "console": "runtime.console",
    "data.archives": "data.storage.archives",
    "data.augmentation": "data.pictures.augmentation",
    "data.batches": "data.pipeline.batches",
    "data.cache": "data.storage.cache_folder",
    "data.caching": "data.sets.in_memory",
    "data.catalogue": "data.sets.catalogue",
    "data.class_names": "data.labels.names",
    "data.dataset": "tasks.picture_sets",
    "data.deep_images": "data.pictures.deep",
    "data.description": "data.sets.description",
    "data.download": "data.sets.download",
    "data.files": "data.pictures.files",
    "data.images": "data.pictures.decoding",
    "data.info": "data.pictures.spec",
    "data.locating": "data.sets.locating",
    "data.overview": "data.splits.overview",
    "data.prefetching": "data.pipeline.prefetching",
    "data.preprocessing": "data.pictures.preprocessing",
    "data.refused_images": "data.pictures.refused",
    "data.sampling": "data.splits.sampling",
    "data.splitting": "data.splits.splitting",
    "data.tables": "data.storage.tables",
    "devices": "runtime.devices",
    **{f"evaluation.{x}": f"inference.{x}" for x in ("batching", "early_exit", "forward")},
    "evaluation.prediction": "inference.prediction",
    "evaluation.scores": "targets.class_scores",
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
    "report.style": "style",
    "report.thoughts": "report.traces",
    "training.journal": "training.log",
    "workdir.files": "runtime.files",
}
"""Where each former module is now."""

_NAMES = {
    "analysis.recording": {"map_batches": "retired:map_batches"},
    "config.data": {"DATA_KEYS_FREE_ON_RESUME": "retired:DATA_KEYS_FREE_ON_RESUME"},
    "data": {
        "DataInfo": "data:PictureSpec",
        "Dataset": "tasks:Task",
        **{name: f"tasks:{name}" for name in ("open_dataset", "open_test_set")},
    },
    "data.array_spec": {"as_array": "data.arrays:as_array"},
    "data.dataset": {"Dataset": "tasks:Task"},
    "data.info": {"DataInfo": "data:PictureSpec"},
    "data.labels": {
        name: f"data.labels.matching:{name}"
        for name in ("simplify", "numbered", "in_order", "match_classes", "check_labels")
    },
    "data.preprocessing": {x: f"data.pictures.spec:{x}" for x in ("prepare", "in_model_colours")},
    "data.formats.folders": {"find": "data.formats.pictures:find"},
    "data.formats.stored": {"TRAIN_SPLITS": "data.formats.names:TRAIN_SPLITS"},
    "data.formats.tfds": {"prepare": "data.formats.tfds_preparation:prepare"},
    "devices": {"batch_shape": "retired:batch_shape", "normalise": "retired:normalise"},
    "evaluation.early_exit": {
        name: f"retired:{name}" for name in ("run_until_certain", "exit_when_certain")
    },
    "evaluation.forward": {
        **{name: f"tasks.answers:{name}" for name in ("Answers", "at_tick", "read_answers")},
        "PixelBatch": "models.base:Inputs",
    },
    "evaluation.prediction": {
        name: f"evaluation.files:{name}" for name in ("predict_files", "predict_array_file")
    },
    "evaluation.suites.plan": {"Figures": "evaluation.suites.plan:Result"},
    "evaluation.trained": {"Trained": "run:Run"},
    "experiments.compare.figures": {
        "attention": "report.comparison.plots:compared_attention",
        "learning_curves": "report.comparison.plots:compared_curves",
        "over_ticks": "report.comparison.plots:compared_ticks",
    },
    "experiments.sweep.plot": {"plot_sweep": "report.sweep.plots:sweep_scores"},
    "models.base": {"certainty": "models:certainty"},
    **{f"models.{x}": {"Tokens": "models.base:Tokens"} for x in ("feedforward", "tide.core")},
    "models.tide.synchronisation": {"Synchronisation": "models.tide.latent:Latent"},
    "report.scoring": {
        **{name: f"targets.plots:{name}" for name in ("calibration", "confusion")},
    },
    "report.thoughts": {"Thought": "report.traces:Trace", "think": "report.traces:trace_examples"},
    "run": {
        "initial_variables": "models.variables:initial_variables",
        "misfits": "models.variables:mismatched_paths",
    },
    "tasks.answers": {"share_right": "targets.classes:share_right"},
    "tasks.arrays": {"from_function": "tasks:from_function"},
    "tasks.labels": {x: f"retired:{x}" for x in ("as_labels", "find_classes", "to_class_numbers")},
    "tasks.mazes": {"Cell": "retired:Cell"},
    "training.journal": {"Journal": "training.log:TrainingLog"},
    "training.loop": {"train": "training.trainer:train"},
    "training.resuming": {"Claim": "training.resuming:LockedWorkdir"},
    "training.trainer": {x: f"training.settling:{x}" for x in ("fit_ticks", "fit_length")},
    "training.signals": {"obey": "training.signals:exit_for_signal"},
}
"""For each module, the names that it has lost, and where each is now."""

_PREFIX = "tide_jax."
_warned: set[str] = set()


def warn_of_former_name(old: str, new: str) -> None:
    """Tell the user's program, once, what a name has become."""
    if old in _warned:
        return
    _warned.add(old)
    frame = inspect.currentframe()
    while frame and frame.f_back and _is_machinery(frame.f_globals.get("__name__", "")):
        frame = frame.f_back
    assert frame is not None
    place = frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "")
    warnings.warn_explicit(
        f"{old} is now {new}. The old name still works.", DeprecationWarning, *place
    )


def formerly(**renamed: str) -> Callable[[Function], Function]:
    """Let a function take its arguments by their former names too: `@formerly(old="new")`."""

    def decorate(function: Function) -> Any:
        @functools.wraps(function)
        def with_former_names(*args: Any, **keywords: Any) -> Any:
            for old in renamed.keys() & keywords.keys():
                warn_of_former_name(f"The argument {old} of {function.__qualname__}", renamed[old])
            return function(*args, **{renamed.get(name, name): x for name, x in keywords.items()})

        vars(with_former_names)["former_names"] = renamed
        return with_former_names

    return decorate


def former_fields(**renamed: str) -> Callable[[Class], Class]:
    """Let a class answer to its fields' former names too: `@former_fields(old="new")`."""

    def decorate(cls: Any) -> Any:
        for method in ("__new__", "_replace") if issubclass(cls, tuple) else ("__init__",):
            setattr(cls, method, formerly(**renamed)(getattr(cls, method)))
        for old, new in renamed.items():
            setattr(cls, old, _former_attribute(f"{cls.__name__}.{old}", new))
        return cls

    return decorate


def keep_former_names(module: str) -> None:
    """Let a module answer to the names and the submodules that it has lost."""
    short, contents = module.removeprefix(_PREFIX), vars(sys.modules[module])
    lost = _NAMES.get(short, {})

    def find(name: str) -> Any:
        if f"{short}.{name}" in _MODULES:
            return importlib.import_module(f"{module}.{name}")
        if name not in lost:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        warn_of_former_name(f"{module}.{name}", _PREFIX + lost[name].replace(":", "."))
        return pkgutil.resolve_name(_PREFIX + lost[name])

    contents["__getattr__"] = find
    if "__all__" in contents:  # For `import *`.
        contents["__all__"] = [*contents["__all__"], *lost]


class _FormerModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports a former module as a copy of the one that took its place."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_former = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MODULES
        return ModuleSpec(name, self) if is_former else None

    def exec_module(self, module: ModuleType) -> None:
        present = importlib.import_module(_PREFIX + _MODULES[module.__name__.removeprefix(_PREFIX)])
        warn_of_former_name(module.__name__, present.__name__)
        vars(module).update({k: x for k, x in vars(present).items() if not k.startswith("__")})
        keep_former_names(module.__name__)


def _former_attribute(old: str, new: str) -> property:
    def read(self: object) -> Any:
        warn_of_former_name(old, new)
        return getattr(self, new)

    return property(read, lambda self, value: setattr(self, new, value))


def _is_machinery(module: str) -> bool:
    return module == __name__ or module.partition(".")[0] in ("importlib", "_frozen_importlib")


sys.meta_path.append(_FormerModules())
