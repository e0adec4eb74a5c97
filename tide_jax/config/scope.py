"""Which options can apply to a run. One that a user sets, and that cannot, is refused."""

import json
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from tide_jax.config.data import GENERATED
from tide_jax.config.model import CIRCUIT_FIELDS, ModelConfig
from tide_jax.config.root import Config
from tide_jax.config.user_code import GIVEN, is_code
from tide_jax.errors import TideError

Rule = tuple[str, str]
"""Patterns of keys with spaces between them, and why those cannot apply."""

_PAIR = "model.d_model model.excitatory_fraction model.tau_? model.density model.connectivity"
_CIRCUIT = (
    "model.circuit model.excitatory_fraction model.tau_? model.density model.connectivity "
    + " ".join(f"model.{key}" for key in CIRCUIT_FIELDS.values())
    + " model.target_ratio loss.ei_weight loss.curriculum_*"
)
_ATTENTION = "model.d_attn model.heads model.head_fields"
_QUERY = "model.attention_residual model.query_init_scale"
_NLM = "model.nlm_* optim.group_clip.nlm"
_SUMS = "model.sync_decay_* model.sync_clamp optim.group_clip.sync"
_STREAMS = "model.d_sync model.sync_pairs loss.sync_weight"
_MEMORY = "model.memory_* model.d_mem loss.recall_weight"
_ONLY_TIDE = (
    f"model.input model.readout model.lateral_* model.memory {_MEMORY} {_STREAMS} "
    "loss.game* loss.spectral_* loss.lds_*"
)
_TIDE_OR_CTM = f"model.nlm {_NLM} {_SUMS}"
_UNROLLED = "model.tbptt model.remat model.dropout_masks"
_LACKED_ON_SITES = (
    f"model.ctm.* model.backbone.* model.dropout model.d_head {_UNROLLED} {_ATTENTION} "
    f"{_QUERY} {_ONLY_TIDE} {_TIDE_OR_CTM} optim.group_clip.attention"
)
_GRID = "model.sheet.stencil model.sheet.walls model.sheet.input_reach optim.group_clip.backbone"
_LACKED_BY = {
    "tide": "model.ctm.* model.sheet.*",
    "sheet": _LACKED_ON_SITES,
    "graph": f"{_LACKED_ON_SITES} {_GRID}",
    "search": (
        f"{_LACKED_ON_SITES} {_GRID} model.sheet.input_init_scale model.sheet.lifetime "
        "model.sheet.patience model.sheet.ticks_per_place model.connectivity"
    ),
    "recorded": (
        f"{_LACKED_ON_SITES} model.sheet.* model.circuit model.d_model model.excitatory_fraction "
        "model.density model.connectivity model.target_ratio loss.ei_weight loss.curriculum_*"
    ),
    "ctm": f"model.sheet.* model.d_head {_CIRCUIT} {_ONLY_TIDE} {_QUERY}",
    "lstm": f"model.sheet.* model.ctm.* model.d_head {_CIRCUIT} {_ONLY_TIDE} {_TIDE_OR_CTM}",
    "feedforward": (
        f"model.sheet.* model.ctm.* model.d_model model.head_fields {_UNROLLED} {_QUERY} "
        f"{_CIRCUIT} {_ONLY_TIDE} {_TIDE_OR_CTM} optim.group_clip.attention "
        "optim.group_clip.recurrent"
    ),
}
_BACKBONES = {
    "shallow_hrf": "filters depthwise stem scales expansion grid features",
    "deep_hrf": "filters depthwise widths depths",
    "compact_hrf": "filters depthwise channels poolings",
    "resnet": "layers stages weights frozen",
}

_FILES = "dir holdout_share"
_TABLES = f"{_FILES} id_column label_column keep_labels missing kind test_split"
_ROLES = "time_column group_column feature_columns drop_columns"
_PICTURE_FILES = f"{_TABLES} labels label_pattern deep shrink skip_broken"
_OF_UNITS = "condition_column type_column area_column signs"
_READ_BY = {
    "series": f"{_TABLES} {_ROLES} target label_of decimal",
    "spikes": f"{_FILES} align bin_ms before_ms after_ms held_out_neurons {_OF_UNITS}",
    "masks": "dir keep_labels missing",
    "parity": "bits",
    "sheet_parity": "bits",
    "mazes": "maze_side route_length",
    **dict.fromkeys(("sheet_mazes", "routes"), "maze_side validation_side"),
}
_OF_PICTURES = "image_size channels fit random_resized_crop min_crop_area crop_padding flip cutout"


class Traits(NamedTuple):
    """What the options' scope depends on, once the task is open.

    Attributes:
        kind: What its inputs are: "images", "tokens" or "floats".
        is_resizable: Whether they are pictures that can be resized and augmented.
        has_classes: Whether its labels are classes.
        has_ticks: Whether its inputs change with the tick.
    """

    kind: str
    is_resizable: bool
    has_classes: bool
    has_ticks: bool


def unused(config: Config, task: Traits | None = None) -> dict[str, str]:
    """Return the keys of the options that cannot apply, each with the reason."""
    rules = [*_of_model(config.model), *_of_data(config), *(_of_task(config, task) if task else ())]
    found: dict[str, str] = {}
    for key, _, _ in config.options():
        for patterns, reason in rules:
            if any(fnmatchcase(key, pattern) for pattern in patterns.split()):
                found.setdefault(key, reason)
    return found


def refuse_unused(config: Config, keys: Iterable[str], task: Traits | None = None) -> None:
    """Refuse the first of these keys whose option cannot apply."""
    reasons = unused(config, task)
    for key in keys:
        if key in reasons:
            raise TideError(f"{key} is set, but cannot apply: {reasons[key]}. Leave it out.")


def _of_model(model: ModelConfig) -> Iterator[Rule]:
    if is_code(model.kind):  # A user's model may read any option.
        return
    yield _LACKED_BY.get(model.kind, ""), f"a {model.kind} model does not use it"
    if model.kind != "search":
        yield "model.search.*", f"a {model.kind} model does not search"
    if model.kind != "recorded":
        yield "model.recorded.*", f"a {model.kind} model has no recorded neurons in it"
    if (model.kind, model.input) != ("tide", "direct"):
        yield "model.future", "only TIDE with model.input=direct is told of later ticks"
    if model.circuit:
        yield "model.search.rule_neurons", "the circuit that you gave has its own populations"
        yield _PAIR, "the circuit that you gave has its own populations and connections"
        stated = json.loads(model.circuit) if model.circuit.startswith('{"class"') else {}
        for field, key in CIRCUIT_FIELDS.items():
            if stated.get(field) not in (None, getattr(model, key)):
                yield f"model.{key}", f"the circuit that you gave has {field}={stated[field]}"
    if not model.nlm:
        yield _NLM, "model.nlm is false"
    if not model.sheet.pool:
        yield "model.sheet.lifetime", "model.sheet.pool is 0"
    if model.kind == "tide":
        yield from _of_tide(model)


def _of_tide(model: ModelConfig) -> Iterator[Rule]:
    if model.input == "direct":
        yield f"model.backbone.* {_ATTENTION} {_QUERY}", "model.input=direct has no attention"
    if model.readout == "rates":
        yield "model.d_head", "model.readout=rates has no head"
    if not model.has_synchrony:
        bare = "with model.input=direct and model.readout=rates, the circuit is all there is"
        yield f"{_SUMS} {_STREAMS} model.dropout*", bare
    if not model.lateral_steps:
        yield "model.lateral_tolerance model.lateral_init_scale", "model.lateral_steps is 0"
    if model.memory == "off":
        yield _MEMORY, "model.memory is off"


def _of_data(config: Config) -> Iterator[Rule]:
    name = config.data.name
    if is_code(name) and not name.startswith(GIVEN):  # A user's function may read any option.
        return
    if name != "routes" and not name.startswith(GIVEN):
        yield "loss.timed", "only the labels of routes depend on the tick"
    if config.data.driven:
        yield "data.held_out_neurons", "with data.driven, every neuron is graded"
    else:
        yield "data.type_column data.area_column data.signs", "only the recipe `recorded` uses it"
    read = _PICTURE_FILES if config.data.is_files else _READ_BY.get(name, "")
    unread = set(" ".join([_PICTURE_FILES, *_READ_BY.values()]).split()) - set(read.split())
    if name in GENERATED:
        reason = f"the task {name} draws its own examples, and does not use it"
        yield _keys("data", {*unread, "validation_share", "split_seed"}), reason
    elif name.startswith(GIVEN):
        yield _keys("data", unread - {"skip_broken"}), "the task was given in Python"
    else:
        yield _keys("data", unread), f"data.name={name} does not use it"


def _of_task(config: Config, task: Traits) -> Iterator[Rule]:
    model, backbone = config.model, config.model.backbone.kind
    if not task.is_resizable:
        pictures = _keys("data", [*_OF_PICTURES.split(), "rotation"])
        yield pictures, "the task's inputs are not pictures that can be resized or augmented"
    if not task.has_ticks:
        yield "model.future", "the task's input does not change with the tick"
    if not task.has_classes:
        yield "loss.label_smoothing", "the task's labels are not classes"
    if model.kind == "feedforward" and not task.has_ticks:
        yield "model.ticks", "a feedforward model answers in one step"
    if is_code(model.kind) or is_code(backbone):
        return
    known = set(" ".join(_BACKBONES.values()).split())
    if task.kind == "images":
        unread = {*known, "time_scales"} - set(_BACKBONES[backbone].split())
        yield _keys("model.backbone", unread), f"the backbone {backbone} does not use it"
    else:
        unread = {*known, "kind", "dtype"} - {"features"}
        yield _keys("model.backbone", unread), f"it is for pictures, and the task has {task.kind}"


def _keys(group: str, names: Iterable[str]) -> str:
    return " ".join(f"{group}.{name}" for name in names)
