"""A tiny TIDE on this device, against values that the PyTorch reference gave in float64."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from tide_jax.config.loss import LossConfig
from tide_jax.config.model import BackboneConfig, ModelConfig
from tide_jax.models import build_model
from tide_jax.ops.tuning import for_these_devices
from tide_jax.runtime.devices import jit
from tide_jax.training.objective import objective

_SMALL = ModelConfig(
    backbone=BackboneConfig(stem=(3, 4), features=8),
    d_model=15,
    d_sync=(7, 5, 3),
    d_attn=6,
    heads=2,
    nlm_window=4,
    nlm_hidden=3,
    d_mem=6,
    d_head=7,
    ticks=7,
    lateral_steps=3,
    dropout=0.0,
)
CASES: dict[str, tuple[dict[str, Any], str]] = {
    "small_images": ({}, "energy"),
    "imagenet": (
        {"attention_residual": True, "sync_clamp": 0.2, "tbptt": 3, "remat": True},
        "residual",
    ),
}
"""The options and the game loss of each case that scripts/make_golden.py stores."""
_PENALTIES = ("ei", "game", "sync", "recall", "spectral")


class Errors(NamedTuple):
    """The largest errors: absolute of the logits, and relative of a loss term and of a gradient."""

    logits: float
    losses: float
    gradients: float


def stored(prefix: str) -> dict[str, np.ndarray]:
    """Return the stored arrays whose names begin with a prefix, by the rest of their names."""
    with np.load(Path(__file__).with_name("golden.npz")) as arrays:
        return {k.removeprefix(prefix): arrays[k] for k in arrays if k.startswith(prefix)}


def compare_with_reference(
    case: str = "small_images", *, tuned: bool = True, precision: str | None = "highest"
) -> Errors:
    """Compute a case's logits, loss terms and gradients on the default device.

    `precision` is that of matrix products. With None it is the one that training has.
    """
    options, game = CASES[case]
    model = build_model(dataclasses.replace(_SMALL, tuned=tuned, **options), classes=5)
    weights: dict[str, Any] = {f"{name}_weight": 1.0 for name in _PENALTIES}
    loss = functools.partial(objective, model=model, config=LossConfig(game=game, **weights))
    given, key = stored(""), jax.random.key(0)
    images, labels = given["images"], given["labels"]

    @jit
    def run(params: Any) -> Any:
        state = {
            "batch_stats": model.init(key, images, train=False)["batch_stats"],
            "constants": {"core": {"synchronisation": {"pairs": {"pairs": given["pairs"]}}}},
        }
        output, _ = model.apply({"params": params, **state}, images, train=True, mutable=True)
        return output.logits, jax.grad(loss, has_aux=True)(params, state, images, labels, 9000, key)

    precision = precision or jax.config.values["jax_default_matmul_precision"]
    with for_these_devices(), jax.default_matmul_precision(precision):
        logits, (gradient, (_, metrics)) = run(unflatten_dict(stored("params/"), "/"))
    return Errors(
        float(np.abs(logits - given[f"{case}/logits"]).max()),
        _largest_error({x: metrics[f"loss/{x}"] for x in ("task", *_PENALTIES)}, f"{case}/loss/"),
        _largest_error(flatten_dict(gradient, sep="/"), f"{case}/gradient/"),
    )


def _largest_error(found: dict[str, Any], prefix: str) -> float:
    expected = stored(prefix)
    errors = [
        np.abs(found[name] - expected[name]).max() / (np.abs(expected[name]).max() + 1e-30)
        for name in expected.keys() | found.keys()
    ]
    return float(np.max(errors))  # Unlike Python's max, it keeps a NaN.
