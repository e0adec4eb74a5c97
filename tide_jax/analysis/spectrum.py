"""What the weights alone say about stability."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import scipy.linalg
from jaxtyping import ArrayLike

from tide_jax.circuit import Circuit, Dense
from tide_jax.circuit.stability import perron


def summed_weights(circuit: Circuit) -> np.ndarray:
    """Return a bound circuit's signed weights, (target, source), summed over its wiring's taps."""
    weights = np.asarray(circuit.weights(), np.float64)
    return weights.sum(tuple(range(weights.ndim - 2)))


def measure_weights(circuit: Circuit, *, is_unchanged: bool = True) -> dict[str, Any]:
    """Return each population's Perron value with its bound, each pathway's σ_max, and the LDS test.

    The test certifies only the standard step at one site. `is_unchanged` says that the model around
    the circuit does not change that step.
    """
    weights, neurons = summed_weights(circuit), circuit.neurons
    pairs = [(x, y) for x in neurons.slices for y in neurons.slices]
    if len(pairs) > 4:  # The paper's four blocks are always given.
        pairs = list(circuit.connections)
    pathways = {neurons.pair_key(*pair): pair for pair in pairs}
    blocks = {
        key: weights[neurons.slices[x], neurons.slices[y]] for key, (x, y) in pathways.items()
    }

    loops, runaway = {}, False
    for population in circuit.populations:
        if (key := neurons.pair_key(population.name, population.name)) not in blocks:
            continue
        eigenvalues, share = scipy.linalg.eigvals(blocks[key]), circuit.step_size / population.tau
        runaway |= eigenvalues.real.max() >= 1
        loops[key] = {
            "value": np.abs(eigenvalues).max(),
            "estimate": float(jax.jit(perron)(np.float32(population.sign * blocks[key].T))),
            "bound": 1.0 if population.sign > 0 else 2 / share - 1,
            "stable_alone": bool(np.abs(1 + share * (eigenvalues - 1)).max() < 1),
        }
    # Every diagonal block of an LDS matrix is stable, so one that runs away rules out any D.
    largest = np.linalg.eigvalsh(weights + weights.T)[-1] / 2
    verdict = "certified" if largest < 1 else "ruled out" if runaway else "undecided"
    applies = is_unchanged and circuit.is_standard and type(circuit.wired) is Dense
    return {
        "pathways": pathways,
        "perron": loops,
        "sigma_max": {key: np.linalg.norm(block, 2) for key, block in blocks.items()},
        "lds": {"lambda_max": largest, "verdict": verdict if applies else "does not apply"},
    }


def lateral_gain(lateral: Mapping[str, ArrayLike]) -> float:
    """Return the spectral radius of γ·|W_up|·|W_down|. Below 1, the lateral rounds converge."""
    gain, up, down = (
        np.abs(np.asarray(lateral[x], np.float64)) for x in ("gain", "w_up", "w_down")
    )
    return float(gain * np.abs(scipy.linalg.eigvals(up @ down)).max())
