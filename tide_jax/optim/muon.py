"""Muon (Jordan et al., 2024): momentum whose singular values are all brought near 1."""

import math
from fnmatch import fnmatchcase

import jax
import optax
from jaxtyping import Array

from tide_jax.models.base import Classifier, is_decayed
from tide_jax.optim.paths import first_match, map_with_path

_LEAST_SIDE = 16
_ADAMS_SIZE = 0.2
"""The usual root mean square of Adam's updates. Matching it lets one rate serve both."""


def muon_beside(
    other: optax.GradientTransformation, rate: optax.Schedule, decay: float, model: Classifier
) -> optax.GradientTransformation:
    """Return Muon for the dense and convolution kernels, and `other` for the rest.

    The rest includes the classifier, and whatever has bounds, as TIDE's Dale weights do.
    """

    def label(path: str, x: Array) -> str:
        has_taps = path.endswith("w_recurrent")
        is_matrix = (
            is_decayed(path) and (x.ndim in (2, 4) or has_taps) and min(_sides(x)) >= _LEAST_SIDE
        )
        is_bounded = first_match(model.bounds(), path) and not model.muon_takes_bounded
        is_special = is_bounded or fnmatchcase(path, model.class_parameters())
        return "muon" if is_matrix and not is_special else "other"

    def axes(x: Array) -> optax.contrib.MuonDimensionNumbers:
        return optax.contrib.MuonDimensionNumbers(tuple(range(x.ndim - 1)), x.ndim - 1)

    muon = optax.chain(
        optax.contrib.scale_by_muon(
            beta=0.9, weight_dimension_numbers=lambda x: jax.tree.map(axes, x)
        ),
        optax.stateless_with_tree_map(lambda x, _: x * _ADAMS_SIZE * max(_sides(x)) ** 0.5),
        optax.add_decayed_weights(decay),
        optax.scale_by_learning_rate(rate),
    )
    return optax.partition({"muon": muon, "other": other}, lambda x: map_with_path(label, x))


def _sides(x: Array) -> tuple[int, int]:
    return math.prod(x.shape[:-1]), x.shape[-1]
