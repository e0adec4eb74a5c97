"""What the weights alone say about stability."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
from jaxtyping import ArrayLike

from tide_jax.analysis.circuit import BareCircuit
from tide_jax.config.model import ModelConfig
from tide_jax.models.tide.circuit import BLOCKS
from tide_jax.models.tide.stability import spectra


def measure_weights(circuit: Mapping[str, ArrayLike], config: ModelConfig) -> dict[str, Any]:
    """Return the Perron values with their bounds, each block's σ_max, and the LDS test."""
    bare, n_e = BareCircuit.of(circuit, config), config.n_excitatory
    logged = spectra(circuit)
    blocks = {  # The signed block, its τ, and the paper's bound on its Perron value.
        "ee": (bare.weights[:n_e, :n_e], config.tau_e, 1.0),
        "ii": (bare.weights[n_e:, n_e:], config.tau_i, 2 * config.tau_i / config.dt - 1),
    }
    perron, runaway = {}, False
    for name, (block, tau, bound) in blocks.items():
        eigenvalues = scipy.linalg.eigvals(block)
        runaway |= eigenvalues.real.max() >= 1
        perron[name] = {
            "value": np.abs(eigenvalues).max(),
            "estimate": logged[f"perron_{name}"],
            "bound": bound,
            "stable_alone": bool(np.abs(1 + config.dt / tau * (eigenvalues - 1)).max() < 1),
        }
    # Every diagonal block of an LDS matrix is stable, so one that runs away rules out any D.
    verdict = "certified" if logged["lds"] < 1 else "ruled out" if runaway else "undecided"
    return {
        "perron": perron,
        "sigma_max": {name: logged[f"sigma_{name}"] for name in BLOCKS},
        "lds": {"lambda_max": logged["lds"], "verdict": verdict},
    }


def lateral_gain(lateral: Mapping[str, ArrayLike]) -> float:
    """Return the spectral radius of γ·|W_up|·|W_down|. Below 1, the lateral rounds converge."""
    gain, up, down = (
        np.abs(np.asarray(lateral[x], np.float64)) for x in ("gain", "w_up", "w_down")
    )
    return float(gain * np.abs(scipy.linalg.eigvals(up @ down)).max())
