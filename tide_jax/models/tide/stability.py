"""Spectral measures of the Wilson-Cowan weights."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, ArrayLike, Float

from tide_jax.models.base import Scalar
from tide_jax.models.tide.circuit import BLOCKS, effective_weights

_POWER_STEPS = 10
_LANCZOS_STEPS = 48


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
    steps = min(_LANCZOS_STEPS, len(fixed))
    # The noise keeps the basis growing where the Krylov space runs out.
    noise = jax.random.normal(key, (steps, len(fixed)), fixed.dtype)

    def extend(index: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, images = found
        previous = images[index - 1]
        vector = previous + 1e-6 * (jnp.abs(previous).max() + 1e-6) * noise[index]
        for _ in range(2):  # Once leaves too much rounding error.
            vector -= (basis @ vector) @ basis
            vector /= jnp.linalg.norm(vector)
        return basis.at[index].set(vector), images.at[index].set(fixed @ vector)

    with jax.default_matmul_precision("highest"):
        basis, images = jax.lax.fori_loop(0, steps, extend, (jnp.zeros_like(noise),) * 2)
        vector = jnp.linalg.eigh(basis @ images.T)[1][:, -1] @ basis
        return vector @ symmetric @ vector / (vector @ vector)


def spectra(circuit: Mapping[str, Float[ArrayLike, "..."]]) -> dict[str, float]:
    """Return the Perron estimates, each block's σ_max, and the λ_max of the LDS test.

    σ_max and λ_max come from a dense eigensolver in float64.
    """
    blocks = {name: np.asarray(circuit[f"w_{name}"], np.float64) for name in BLOCKS}
    effective = np.asarray(jax.jit(effective_weights)(dict(circuit)), np.float64)
    return {
        **{f"perron_{x}": float(jax.jit(perron)(circuit[f"w_{x}"])) for x in ("ee", "ii")},
        **{f"sigma_{x}": _largest(w.T @ w) ** 0.5 for x, w in blocks.items()},
        "lds": _largest((effective + effective.T) / 2),
    }


def _largest(symmetric: np.ndarray) -> float:
    last = len(symmetric) - 1
    return float(scipy.linalg.eigvalsh(symmetric, subset_by_index=[last, last])[0])
