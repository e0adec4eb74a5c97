"""All that is known of older workdirs. What the rest of the package reads is in today's format.

Every format has the same arrays in its checkpoints, so only config.json is migrated, and only in
memory. A run that resumes writes it anew.
"""

from collections.abc import Callable
from typing import Any

from tide_jax.config import Config
from tide_jax.config.recipes import Origin, origin_of
from tide_jax.data.spike_spec import BY_MIDDLES

FORMAT_VERSION = 4

Description = dict[str, Any]
"""The content of config.json."""

_FORMAT_1_STEPS = {
    **dict.fromkeys(("demo", "ctm_demo", "feedforward_demo", "paper_small"), 800),
    **dict.fromkeys(("ctm_mnist", "ctm_fashion_mnist"), 50_000),
    "ctm_cifar100": 300_000,
    "mnist_fast": 6500,
    "fashion_mnist_fast": 10_500,
    "cifar10_fast": 11_000,
}
"""Workdirs of format 1 do not say whether the user chose their length. These are their recipes'."""
_RESHAPED_SINCE_FORMAT_1 = (
    *("demo", "ctm_demo", "feedforward_demo"),
    *("mnist_fast", "fashion_mnist_fast", "cifar10_fast"),
)


def migrated(description: Description) -> Description:
    """Return a description of any earlier format as today's format would have it."""
    for version in range(description["format_version"], FORMAT_VERSION):
        description = _FROM[version](description)
    return description


def origin_to_resume(stored: Config, config: Config) -> Origin | None:
    """Format 1 did not store its recipe. Infer it from the config that resumes the run."""
    if (stored.model.kind, stored.data.name) != (config.model.kind, config.data.name):
        return None
    recipe = origin_of(config).recipe
    has_usual_length = stored.train.steps == _FORMAT_1_STEPS.get(recipe)
    return Origin(recipe, [] if has_usual_length else ["train.steps"])


def origin_to_fine_tune(stored: Config, config: Config) -> Origin | None:
    """Infer it from a config that starts from the run's weights, if the recipe has changed."""
    recipe = origin_of(config).recipe
    is_reshaped = recipe in _RESHAPED_SINCE_FORMAT_1 and stored.model.kind == config.model.kind
    return Origin(recipe, []) if is_reshaped else None


def _from_1(description: Description) -> Description:
    """Format 1 drew a dropout mask at each tick, without an option for it."""
    config = description["config"]
    model = {"dropout_masks": "per_tick"} | config.get("model", {})
    return description | {"config": config | {"model": model}}


def _from_2(description: Description) -> Description:
    """Format 2 had a second kind of spec for pictures, which it used for those in arrays."""
    fields = dict(description["data"])
    if fields.get("kind") != "images" or "pixel_bytes" in fields:
        return description
    del fields["kind"]
    height, width, channels = fields.pop("shape")
    fields.pop("vocabulary", None)
    for name, usual in (("mean", [0.0]), ("std", [1.0])):
        values = fields.get(name, usual)
        fields[name] = values * channels if len(values) == 1 else values
    fields |= {"image_size": height, "resize": height, "channels": channels, "deep": True}
    fields |= {"fit": "exact", "width": None if width == height else width}
    return description | {"data": fields}


def _from_3(description: Description) -> Description:
    """Format 3 did not name its spec's type, or say outright how it reads folders and NWB files.

    Nor did it store how a table is read. Such a run's columns and classes show that, as they do for
    a run on arrays: see `data.tables.matching.reading_for`.
    """
    fields = dict(description["data"])
    marks = {"pixel_bytes": "PlaceSpec", "held_out_neurons": "SpikeSpec", "kind": "ArraySpec"}
    kind = next((name for key, name in marks.items() if key in fields), "PictureSpec")
    is_folder = description["config"].get("data", {}).get("name") == "folder"
    if kind == "PictureSpec" and not fields.pop("measured", False) and is_folder:
        fields["every_picture"] = True
    if kind == "SpikeSpec":
        fields["read_by"] = BY_MIDDLES
    return description | {"data": fields, "data_type": kind}


_FROM: dict[int, Callable[[Description], Description]] = {1: _from_1, 2: _from_2, 3: _from_3}
