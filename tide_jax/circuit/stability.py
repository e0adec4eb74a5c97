"""Spectral measures of a circuit's weights, which training logs and can penalise."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tide_jax.circuit.parameters import effective_weights

Scalar = Float[Array, ""]
Blocks = Mapping[str, Float[ArrayLike, "..."]]
"""What `Circuit.blocks` gives. A circuit with one sign has empty ones."""

_POWER_STEPS = 10
_LANCZOS_STEPS = 48
_MOST_SOLVED_EXACTLY = 600


def perron(weights: Float[Array, "n n"]) -> Scalar:
    """Estimate a non-negative matrix's largest eigenvalue: power iteration, then a sum ratio."""

    def iterate(vector: Array, _: None) -> tuple[Array, None]:
        image = vector @ weights
        return image * jax.lax.rsqrt(jnp.square(image).sum() + 1e-24), None

    start = jnp.full(len(weights), 1 / len(weights), weights.dtype)
    vector, _ = jax.lax.scan(iterate, start, length=_POWER_STEPS)
    return (vector @ weights).sum() / (vector.sum() + 1e-12)


def top_eigenvalue(symmetric: Float[Array, "n n"], key: Array) -> Scalar:
    """Estimate λ_max from below in O(n²), differentiably.

    Lanczos iteration finds the eigenvector v; the gradient of vᵀSv at fixed v is that of λ_max.
    """
    fixed = jax.lax.stop_gradient(symmetric)
    vector = _top_eigenvector(lambda x: fixed @ x, len(fixed), key)
    with jax.default_matmul_precision("highest"):
        return vector @ symmetric @ vector / (vector @ vector)


def _top_eigenvector(multiply: Callable[[Array], Array], size: int, key: Array) -> Array:
    steps = min(_LANCZOS_STEPS, size)
    # The noise keeps the basis growing where the Krylov space runs out.
    noise = jax.random.normal(key, (steps, size))

    def extend(index: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, images = found
        previous = images[index - 1]
        vector = previous + 1e-6 * (jnp.abs(previous).max() + 1e-6) * noise[index]
        for _ in range(2):  # Once leaves too much rounding error.
            vector -= (basis @ vector) @ basis
            vector /= jnp.linalg.norm(vector)
        return basis.at[index].set(vector), images.at[index].set(multiply(vector))

    with jax.default_matmul_precision("highest"):
        basis, images = jax.lax.fori_loop(0, steps, extend, (jnp.zeros_like(noise),) * 2)
        return jnp.linalg.eigh(basis @ images.T)[1][:, -1] @ basis


def spectra(blocks: Blocks) -> dict[str, float]:
    """Return the Perron estimates, each block's σ_max, and the λ_max of the LDS test.

    σ_max and λ_max come from a dense eigensolver in float64.
    """
    filled = {name: np.asarray(x, np.float64) for name, x in _filled(blocks).items()}
    effective = np.asarray(jax.jit(effective_weights)(dict(blocks)), np.float64)
    return {
        **{f"perron_{x}": float(jax.jit(perron)(blocks[f"w_{x}"])) for x in _loops(filled)},
        **{f"sigma_{x}": _largest(w.T @ w) ** 0.5 for x, w in filled.items()},
        "lds": _largest((effective + effective.T) / 2),
    }


def quick_spectra(blocks: Blocks) -> dict[str, float]:
    """Return `spectra`, for training to log. Of a large circuit the device gives estimates.

    A dense solver would keep the devices waiting for half a minute at ImageNet's size.
    """
    if max(np.shape(blocks["w_ei"])) <= _MOST_SOLVED_EXACTLY:
        return spectra(blocks)
    return {name: float(x) for name, x in jax.device_get(_estimates(dict(blocks))).items()}


@jax.jit
def _estimates(blocks: dict[str, Array]) -> dict[str, Scalar]:
    key, effective, filled = jax.random.key(0), effective_weights(blocks), _filled(blocks)
    return {
        **{f"perron_{x}": perron(filled[x]) for x in _loops(filled)},
        **{f"sigma_{x}": _top_singular_value(w, key) for x, w in filled.items()},
        "lds": top_eigenvalue((effective + effective.T) / 2, key),
    }


def _filled(blocks: Blocks) -> dict[str, Any]:
    return {name.removeprefix("w_"): x for name, x in blocks.items() if np.size(x)}


def _loops(filled: Mapping[str, Any]) -> list[str]:
    return [name for name in ("ee", "ii") if name in filled]


def _top_singular_value(matrix: Array, key: Array) -> Scalar:
    vector = _top_eigenvector(lambda x: (matrix @ x) @ matrix, matrix.shape[1], key)
    image = jnp.matmul(matrix, vector, precision="highest")
    return jnp.linalg.norm(image) / jnp.linalg.norm(vector)


def _largest(symmetric: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(symmetric)[-1])
